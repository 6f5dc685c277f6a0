"""Moving the formula's sample size until simulation agrees that it has the target power."""

import math
from functools import cached_property

from swsim import limits
from swsim.errors import ModelWarning, NotEstimableError
from swsim.messages import warn
from swsim.planning.confirm import Simulation
from swsim.planning.grids import Execution
from swsim.planning.plan import Plan
from swsim.planning.power import Record, formula_power
from swsim.planning.solve import ANSWERS, Problem, bisected

_STANDARD_ERRORS = 1.96  # of Monte Carlo error
_EFFECT_STEP = 1.01  # between the multiples of the effects that are tried
_FURTHEST = 16  # times the formula's answer


def confirmed_answer(
    problem: Problem, unknown: str, answer: float, execution: Execution
) -> tuple[float, Plan, list[Record]]:
    """Return the answer that simulation supports, with its plan and its records.

    Those hold the formula's answer, and its simulated power, too.
    """
    search = _Search(problem, unknown, answer, execution)
    first = search.simulation(0)
    step = 0 if problem.ideal else search.best_step()
    final = search.simulation(step or 0)
    column = ANSWERS[unknown]
    found = (
        f"{first.plan.title}: the formula gives {column} = {answer:.4g}, but that has "
        f"{first.power:.1%} power in simulation"
    )
    if step is None:
        remedy = f"nothing up to {_FURTHEST} times as large has {problem.target:.1%}"
        warn(f"{found}, and {remedy}. Do not rely on it; add clusters.", ModelWarning)
    elif step:
        moved = f"The answer is moved to {search.value(step):.4g}, which has {final.power:.1%}"
        warn(f"{found}. {moved}.", ModelWarning)
    final.warn_of_failures()
    records = [
        record | {"formula_answer": answer, "formula_rejection": before["rejection"]}
        for record, before in zip(final.records(), first.records(), strict=True)
    ]
    return search.value(step or 0), final.plan, records


class _Search:
    """A search by simulation, in whole steps from the formula's answer."""

    def __init__(self, problem: Problem, unknown: str, answer: float, execution: Execution) -> None:
        self._problem = problem
        self._unknown = unknown
        self._answer = answer
        self._execution = execution
        self._simulations: dict[int, Simulation] = {}

    def value(self, step: int) -> float:
        return (
            self._answer * _EFFECT_STEP**step if self._unknown == "effect" else self._answer + step
        )

    def simulation(self, step: int) -> Simulation:
        if step not in self._simulations:
            change = f"{ANSWERS[self._unknown]} = {self.value(step):.4g}"
            self._simulations[step] = Simulation(self._plan(step), self._execution, change)
        return self._simulations[step]

    def best_step(self) -> int | None:
        """Return 0 if the answer is right to within Monte Carlo error, and otherwise the least
        step that reaches the target. None if no step does."""
        first = self.simulation(0)
        target = self._problem.target
        error = _STANDARD_ERRORS * math.sqrt(target * (1 - target) / first.trials)
        if first.power < target - error:
            return self._upwards()
        # A whole number overshoots anyway. It is too large only if the formula is also too low.
        if (
            first.power
            > max(target, formula_power(first.plan).analysed.mean_power[first.plan.deciding].min())
            + error
        ):
            return self._downwards()
        return 0

    def _upwards(self) -> int | None:
        low, high = 0, self._stride
        while self.value(high) <= _FURTHEST * self._answer and self._is_allowed(high):
            if self._reaches(high):
                return bisected(self._reaches, low, high)
            low, high = high, 2 * high
        return None

    def _downwards(self) -> int:
        low, high = -self._stride, 0
        while self.value(low) > self._answer / _FURTHEST and self._reaches(low):
            low, high = 2 * low, low
        return bisected(self._reaches, low, high)

    @cached_property
    def _stride(self) -> int:
        """About a tenth of the answer, in steps."""
        return 10 if self._unknown == "effect" else math.ceil(self._answer / 10)

    def _plan(self, step: int) -> Plan:
        return self._problem.plan_at(self._unknown, self.value(step))

    def _is_allowed(self, step: int) -> bool:
        if self.value(step) <= 0:
            return False
        if self.value(step) > self._problem.most(self._unknown):
            return False
        plan = self._plan(step)
        mechanism = plan.scenario.mechanism
        small_enough = mechanism.layout.observations <= limits.OBSERVATIONS
        same_interval = plan.interval == self.simulation(0).plan.interval
        return small_enough and same_interval and mechanism.is_possible

    def _reaches(self, step: int) -> bool:
        try:
            return self._is_allowed(step) and self.simulation(step).power >= self._problem.target
        except NotEstimableError:
            return False
