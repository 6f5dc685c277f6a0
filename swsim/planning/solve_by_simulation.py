"""The smallest size, number of clusters or effect that reaches a target, where no formula serves.

Each simulation says where to try next, until a value that falls short lies beside one that does
not. The answer depends on which values are tried, so a change here would change seeded results.
"""

import math

from swsim.errors import NotEstimableError
from swsim.planning.confirm import Simulation
from swsim.planning.grids import Execution
from swsim.planning.plan import Plan
from swsim.planning.power import Record
from swsim.planning.simulable import check_simulable
from swsim.planning.solve import ANSWERS, TOTAL_CLUSTERS, Problem

_MOST_SIMULATIONS = 16
_CLOSE = 1.03  # the ratio of two values that Monte Carlo error cannot tell apart
_MOST_OBSERVATIONS = 200_000  # in a trial that is simulated a thousand times over


def solved_by_simulation(
    problem: Problem, unknown: str, execution: Execution
) -> tuple[float | None, Plan, list[Record]]:
    """Return the answer, its plan and its records. Without an answer, those are of the best plan
    that was tried."""
    search = _Search(problem, unknown, execution)
    answer = search.smallest()
    if not search.simulations:
        raise NotEstimableError(
            f"{problem.plan.title}: no {ANSWERS[unknown]} allows this analysis; {search.refusal}"
        )
    best = max(search.simulations.values(), key=lambda simulation: simulation.power)
    final = best if answer is None else search.simulations[answer]
    if answer is None:
        problem.note(
            f"no {ANSWERS[unknown]} up to {max(search.simulations):.4g} reaches "
            f"{problem.target:.1%} power in simulation, where the best is {best.power:.1%}; add "
            "clusters"
        )
    elif unknown == TOTAL_CLUSTERS:  # strata take whole rounds of clusters
        answer = final.plan.scenario.layout.clusters
    elif unknown == "periods":  # a wedge takes whole steps
        answer = final.plan.scenario.layout.periods
    final.warn_of_failures()
    return answer, final.plan, final.records()


class _Search:
    def __init__(self, problem: Problem, unknown: str, execution: Execution) -> None:
        self._problem = problem
        self._unknown = unknown
        self._execution = execution
        self._is_whole = unknown != "effect"
        self.simulations: dict[float, Simulation] = {}
        self.refusal = "it is beyond the limits"  # why the last value could not be simulated

    def smallest(self) -> float | None:
        low, high = 0.0, math.inf  # the largest value that falls short, and the least that does not
        beyond = math.inf  # the least that is too large to try
        value = self._problem.stated_value(self._unknown)
        for _ in range(_MOST_SIMULATIONS):
            power = self._power(value)
            if power is None:
                beyond = value
            elif power >= self._problem.target:
                high = value
            else:
                low = value
            top = min(high, beyond)
            if top <= max(low * _CLOSE, low + self._is_whole):
                break
            value = self._next(value, power, low, top)
        return None if high == math.inf else high

    def _next(self, value: float, power: float | None, low: float, top: float) -> float:
        """Return a value strictly between the two, near where the target should be reached."""
        guess = (low + top) / 2
        if power is not None:
            guess = value * self._problem.factor_to_target(self._unknown, power)
        if low and top < math.inf and not low < guess < top:
            guess = math.sqrt(low * top)
        # A step too small to tell from Monte Carlo error would waste a simulation.
        guess = min(max(guess, low * _CLOSE), top / _CLOSE)
        return min(max(round(guess), low + 1), top - 1) if self._is_whole else guess

    def _power(self, value: float) -> float | None:
        """Return 0 for a trial too small for its analysis, and None for one that is too large."""
        problem = self._problem
        if value > problem.most(self._unknown):
            return None
        try:
            plan = problem.plan_at(self._unknown, value)
            mechanism = plan.scenario.mechanism
            most = max(_MOST_OBSERVATIONS, 2 * problem.plan.scenario.layout.observations)
            if mechanism.layout.observations > most or not mechanism.is_possible:
                return None
            check_simulable(plan)
        except NotEstimableError as error:
            self.refusal = str(error)
            return 0.0
        change = f"{ANSWERS[self._unknown]} = {value:.4g}"
        self.simulations[value] = Simulation(plan, self._execution, change)
        return self.simulations[value].power
