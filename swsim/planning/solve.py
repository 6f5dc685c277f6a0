"""The smallest cell size, number of clusters or effect that reaches a target power."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swsim import limits
from swsim.arrays import Floats
from swsim.errors import ModelWarning, NotEstimableError
from swsim.messages import option, warn
from swsim.planning.power import Plan
from swsim.trial.design import Design, DrawnSizes

# What can be solved for, and the column that holds the answer.
UNKNOWNS = {"n": "n", "clusters": "clusters_per_sequence", "effect": "effect_multiplier"}
_UNBOUNDED_SIZE = 1e10  # people per cell, in units of the residual over the other variances

Solution = tuple[float | None, Plan]  # without an answer, the plan is the best within the limits


@dataclass(frozen=True)
class Problem:
    plan: Plan
    target: float
    ideal: bool  # whether to size for the ideal analysis even if the file states another

    @cached_property
    def interval(self) -> str | None:
        """The one to size for, if any. With clusters enough, it may apply where it does not yet."""
        enough = self.plan.with_design(_with_clusters(self.plan.scenario.design, 3))
        return None if self.ideal else enough.stated_interval

    def solve(self, unknown: str) -> Solution:
        solver = {"n": self._size, "clusters": self._clusters, "effect": self._effect}[unknown]
        return solver()

    def _size(self) -> Solution:
        def plan_at(size: float) -> Plan:
            return self.plan.with_design(_with_size(self.plan.scenario.design, size))

        if (size := self._smallest(plan_at, limits.CELL_SIZE)) is not None:
            return size, plan_at(size)
        variance = self.plan.scenario.mechanism.variance
        between = variance["cluster"] + variance["cluster_period"] + variance["treatment"]
        unbounded = _UNBOUNDED_SIZE * (variance.residual or 1) / between if between else math.inf
        plan = plan_at(
            limits.CELL_SIZE if self.interval else min(max(unbounded, limits.CELL_SIZE), 1e12)
        )
        expected, _, power = self._figures(plan)
        weakest = int(np.argmin(power))
        remedy = f"add clusters ({option('solve', 'clusters')})"
        self._note(
            f"no n up to {limits.CELL_SIZE:,} reaches {self.target:.1%} power. However large n is, "
            f"{plan.targets[weakest].subject} has a ceiling of {power[weakest]:.1%}; "
            + (remedy if expected[weakest] else "its effect is zero")
        )
        return None, plan

    def _clusters(self) -> Solution:
        design, layout = self.plan.scenario.design, self.plan.scenario.layout

        def plan_at(count: int) -> Plan:
            return self.plan.with_design(_with_clusters(design, count))

        most = limits.most_clusters(layout.periods, layout.interventions)
        most //= len(design.clusters_per_sequence)
        if (count := self._smallest(plan_at, most)) is not None:
            return count, plan_at(count)
        self._note(
            f"even {most:,} clusters per sequence, the limit, miss {self.target:.1%} power; "
            "check that no effect is zero"
        )
        return None, plan_at(most)

    def _effect(self) -> Solution:
        from scipy.optimize import brentq  # slow to import

        plan, effects = self.plan, self.plan.scenario.mechanism.effects
        expected, se, _ = self._figures(plan)
        weakest = int(np.argmin(np.abs(expected) / se))
        if abs(expected[weakest]) <= 1e-9 * effects.largest or not effects.largest:
            self._note(
                f"the expected estimate of {plan.targets[weakest].subject} is zero, and so is "
                "every multiple of it; give the effects a non-zero average"
            )
            return None, plan
        unit, low = se[weakest] / abs(expected[weakest]), 0.0
        largest = math.inf
        if plan.scenario.mechanism.scale.link.gives_ratios:
            largest = limits.PREDICTOR / 2 / effects.largest
        for high in (1.5**power for power in range(24)):
            if high * unit < largest and self._margin(plan.scaled(high * unit)) >= 0:
                if self._margin(plan.scaled(low * unit)) >= 0:
                    break
                shift = brentq(lambda x: self._margin(plan.scaled(x * unit)), low, high, xtol=1e-12)
                factor = shift * unit * (1 + 1e-10)  # on the side of the root that reaches it
                return factor, plan.scaled(factor)
            low = high
        self._note(f"no multiple of the effects gives {self.target:.1%} power; add clusters")
        return None, plan

    def _smallest(self, plan_at: Callable[[int], Plan], most: int) -> int | None:
        """Scan upwards, then bisect: under a changing effect, A's power can fall as n grows."""
        low, averaged = 0, bool(self.plan.scenario.design.possible_layouts)
        for high in _ladder(most, 1 if averaged else 10):
            if self._margin(plan_at(high)) >= 0:
                while high - low > 1:
                    middle = (low + high) // 2
                    reached = self._margin(plan_at(middle)) >= 0
                    low, high = (low, middle) if reached else (middle, high)
                return high
            low = high
        return None

    def _figures(self, plan: Plan) -> Floats:
        return np.asarray((plan.analysed if self.interval else plan.ideal).mean(axis=0))

    def _margin(self, plan: Plan) -> float:
        """A trial too small for its analysis has no power."""
        try:
            if self.interval in (None, plan.interval):
                return float(np.nan_to_num(self._figures(plan)[2]).min() - self.target)
        except NotEstimableError:
            pass
        return -self.target

    def _note(self, message: str) -> None:
        warn(f"{self.plan.title}: {message}.", ModelWarning)


def _ladder(most: int, steps: int) -> Iterator[int]:
    """Whole numbers, each greater than the last by one part in `steps`."""
    rung = 1
    while rung < most:
        yield rung
        rung += max(rung // steps, 1)
    yield most


def _with_size(design: Design, size: float) -> Design:
    """Unequal sizes keep their proportions, and `size` becomes their mean."""
    if isinstance(design.sizes, DrawnSizes):
        return replace(design, sizes=replace(design.sizes, mean=size))
    return replace(design, sizes=design.sizes * size / design.layout.cell_sizes.mean())


def _with_clusters(design: Design, count: int) -> Design:
    """Sizes given per cluster repeat in turn within their sequence."""
    sizes, sequences = design.sizes, range(len(design.clusters_per_sequence))
    if not isinstance(sizes, DrawnSizes) and sizes.ndim:
        members = (np.flatnonzero(design.cluster_sequence == sequence) for sequence in sequences)
        sizes = sizes[np.concatenate([np.resize(rows, count) for rows in members])]
    return Design(design.schedule, np.full(len(sequences), count), sizes)
