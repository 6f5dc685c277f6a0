"""The smallest cell size, number of clusters or effect that reaches a target power."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import ndtri

from swsim import limits
from swsim.arrays import Ints
from swsim.design.design import Design, DrawnSizes
from swsim.design.wedge import WEDGES
from swsim.errors import ModelWarning, NotEstimableError
from swsim.messages import held_warnings, notes, option, warn
from swsim.planning.grids import go_on
from swsim.planning.plan import Plan
from swsim.planning.power import Figures, formula_power
from swsim.scenario.resolve.wedge import wedge_of

# What can be solved for, and the column that holds the answer.
UNKNOWNS = {
    "n": "n",
    "clusters": "clusters_per_sequence",
    "effect": "effect_multiplier",
    "periods": "periods",
}
TOTAL_CLUSTERS = "total_clusters"  # what "clusters" means for a file that gives their total
ANSWERS = UNKNOWNS | {TOTAL_CLUSTERS: "clusters"}
MOST_PERIODS = 60  # that are tried; each brings more sequences, and so more clusters
_SILENCE = 3.0  # seconds between two notes of a search's progress
_ROUGH_TOLERANCE = 0.02  # in SEs of the effect, which is half a point of power
_LONGEST_STEP = 3.0  # of a search, as a ratio
_UNBOUNDED_SIZE = 1e10  # people per cell, in units of the residual over the other variances

Solution = tuple[float | None, Plan]  # without an answer, the plan is the best within the limits


class _Patience:
    """Says when a search, whose length is not known, has been silent for long enough."""

    def __init__(self) -> None:
        self._since = time.monotonic()

    def has_run_out(self) -> bool:
        if time.monotonic() - self._since < _SILENCE:
            return False
        self._since = time.monotonic()
        return True


@dataclass(frozen=True)
class Problem:
    plan: Plan
    target: float
    ideal: bool  # whether to size for GLS with known variances even if the file states another
    planned: bool = False  # whether to size for the planned analysis even if the file states none
    checkpoint: Callable[[], None] = field(default=go_on, repr=False, compare=False)
    _patience: _Patience = field(default_factory=_Patience, repr=False, compare=False)

    @cached_property
    def interval(self) -> str | None:
        """The interval to size for, if any. With clusters enough, it may apply where it does not
        yet."""
        enough = self.plan.with_design(_with_clusters(self.plan.scenario.design, 3))
        if self.planned:
            return enough.interval
        return None if self.ideal else enough.stated_interval

    def solve(self, unknown: str) -> Solution:
        solvers = {
            "n": self._size,
            "clusters": self._clusters,
            TOTAL_CLUSTERS: self._total_clusters,
            "effect": self._effect,
            "periods": self._periods,
        }
        return solvers[unknown]()

    def least_above(self, unknown: str, value: float) -> float | None:
        """Return the answer, given a value that falls a little short. Nothing is warned of."""
        if unknown == "effect":
            with held_warnings():
                return self._effect()[0]
        most = int(self.most(unknown))
        low, step = int(value), max(int(value) // 8, 1)
        while low < most:
            high = min(low + step, most)
            if self._reaches(unknown, high):
                return bisected(partial(self._reaches, unknown), low, high)
            low, step = high, 2 * step
        return None

    def plan_at(self, unknown: str, value: float) -> Plan:
        """Return the plan with this n, number of clusters or periods, or multiple of effects."""
        design = self.plan.scenario.design
        if unknown == "n":
            return self.plan.with_design(_with_size(design, value))
        if unknown == "clusters":
            return self.plan.with_design(_with_clusters(design, int(value)))
        if unknown == TOTAL_CLUSTERS:
            counts = design.schedule.shared_out(int(value) // design.strata)
            if not counts.all():
                raise NotEstimableError("a sequence would have no cluster")
            return self.plan.with_design(_with_clusters(design, counts))
        if unknown == "periods":
            return self.plan.with_periods(int(value))
        return self.plan.scaled(value)

    def stated_value(self, unknown: str) -> float:
        """Return the file's own value of an unknown."""
        design = self.plan.scenario.design
        counts = {
            "n": design.mean_size,
            "clusters": design.clusters_per_sequence.mean(),
            TOTAL_CLUSTERS: len(design.cluster_sequence),
            "periods": design.layout.periods,
        }
        return round(counts[unknown]) if unknown in counts else 1.0

    def most(self, unknown: str) -> float:
        """Return the limit on an unknown."""
        layout = self.plan.scenario.layout
        return {
            "n": limits.CELL_SIZE,
            TOTAL_CLUSTERS: limits.most_clusters(layout.periods, layout.interventions),
            "clusters": self.most_per_sequence,
            "periods": self._most_periods,
        }.get(unknown, math.inf)

    def factor_to_target(self, unknown: str, power: float) -> float:
        """Return about what to multiply an unknown by, to take the power to its target.

        Power on the probit scale grows about in step with the effect, and with the root of the
        number of clusters. With the size it grows more slowly.
        """
        critical = -ndtri(self.plan.testing.level(self.plan.scenario) / 2)
        reached = max(critical + ndtri(np.clip(power, 0.01, 0.995)), 0.2)
        ratio = (critical + ndtri(self.target)) / reached
        ratio = ratio ** {"effect": 1, "n": 2.5}.get(unknown, 2)
        return float(np.clip(ratio, 1 / _LONGEST_STEP, _LONGEST_STEP))

    @property
    def _most_periods(self) -> int:
        """The most periods to try. A fixed total of clusters can fill only so many steps."""
        design = self.plan.scenario.design
        given = self.plan.scenario.settings.design
        if given.clusters is None or given.type not in WEDGES:
            return MOST_PERIODS
        steps = given.clusters // (design.strata * design.schedule.arms)
        return min(replace(wedge_of(given), steps=steps).periods, MOST_PERIODS)

    @property
    def most_per_sequence(self) -> int:
        layout = self.plan.scenario.layout
        design = self.plan.scenario.design
        sequences = design.strata * len(design.clusters_per_sequence)
        return limits.most_clusters(layout.periods, layout.interventions) // sequences

    def _size(self) -> Solution:
        if (size := self._smallest("n", limits.CELL_SIZE)) is not None:
            return size, self.plan_at("n", size)
        plan = self.plan_at("n", self._unbounded_size())
        figures = self._figures(plan)
        weakest = int(np.argmin(np.where(plan.deciding, figures.mean_power, np.inf)))
        remedy = f"add clusters ({option('solve', 'clusters')})"
        self.note(
            f"no n up to {limits.CELL_SIZE:,} reaches {self.target:.1%} power. However large n is, "
            f"{plan.targets[weakest].subject} has a ceiling of {figures.mean_power[weakest]:.1%}; "
            + (remedy if figures.mean_expected[weakest] else "its effect is zero")
        )
        return None, plan

    def _unbounded_size(self) -> float:
        """Return an n at which the power has all but reached its ceiling."""
        if self.interval:
            return limits.CELL_SIZE
        variance = self.plan.scenario.mechanism.variance
        between = variance["cluster"] + variance["cluster_period"] + variance["treatment"]
        size = _UNBOUNDED_SIZE * (variance.residual or 1) / between if between else math.inf
        return min(max(size, limits.CELL_SIZE), 1e12)

    def _clusters(self) -> Solution:
        most = self.most_per_sequence
        if (count := self._smallest("clusters", most)) is not None:
            return count, self.plan_at("clusters", count)
        self.note(
            f"even {most:,} clusters per sequence, the limit, miss {self.target:.1%} power; "
            "check that no effect is zero"
        )
        return None, self.plan_at("clusters", most)

    def _total_clusters(self) -> Solution:
        most = int(self.most(TOTAL_CLUSTERS))
        if (count := self._smallest(TOTAL_CLUSTERS, most)) is not None:
            return count, self.plan_at(TOTAL_CLUSTERS, count)
        self.note(
            f"even {most:,} clusters, the limit, miss {self.target:.1%} power; check that no "
            "effect is zero"
        )
        return None, self.plan_at(TOTAL_CLUSTERS, most)

    def _periods(self) -> Solution:
        if (count := self._smallest("periods", self._most_periods)) is not None:
            return count, self.plan_at("periods", count)
        # Under an effect that changes with time, the longest trial need not be the best.
        counts = [int(self.stated_value("periods")), *_ladder(self._most_periods, steps=4)]
        best = self.plan_at("periods", max(counts, key=partial(self._margin_at, "periods")))
        self.note(
            f"even {self._most_periods} periods miss {self.target:.1%} power, and the best that "
            f"was tried has {best.scenario.layout.periods}; add clusters"
        )
        return None, best

    def _effect(self) -> Solution:
        """Scan upwards in units of the weakest estimate's SE, and then find the root."""
        plan = self.plan
        largest_effect = self.plan.scenario.mechanism.effects.largest
        figures = self._figures(plan)
        sizes = np.abs(figures.mean_expected)
        se = figures.se.mean(axis=0)
        weakest = int(np.argmin(np.where(plan.deciding, sizes / se, np.inf)))
        if sizes[weakest] <= 1e-9 * largest_effect or not largest_effect:
            self.note(
                f"the expected estimate of {plan.targets[weakest].subject} is zero, and so is "
                "every multiple of it; give the effects a non-zero average"
            )
            return None, plan
        unit = se[weakest] / sizes[weakest]

        @cache  # the root finder asks again for the ends of its bracket
        def margin(units: float) -> float:
            self._say_progress("effect", units * unit)
            return self._margin(plan.scaled(units * unit))

        def is_possible(units: float) -> bool:
            return plan.scaled(units * unit).scenario.mechanism.is_possible

        units = _first_root(margin, is_possible, is_rough=bool(plan.scenario.design.sets))
        if units is not None:
            # The last factor keeps the answer on the side of the root that reaches the target.
            factor = units * unit * (1 + 1e-10)
            return factor, plan.scaled(factor)
        remedy = "add clusters"
        if (plan.truths * figures.mean_expected < 0)[plan.deciding].any():
            remedy = "this model's expected estimate has the wrong sign, so choose Model B"
        self.note(f"no multiple of the effects gives {self.target:.1%} power; {remedy}")
        return None, plan

    def _smallest(self, unknown: str, most: int) -> int | None:
        """Scan upwards, then bisect: under a changing effect, A's power can fall as n grows."""
        if self._only_rises(unknown):
            return self._smallest_by_extrapolation(unknown, most)
        reaches = partial(self._reaches, unknown)
        scenario = self.plan.scenario
        averages_over_levels = self.interval and self.plan.model.scale.conditional
        is_slow = scenario.design.possible_layouts or averages_over_levels
        low = 0
        for high in _ladder(most, steps=1 if is_slow else 10):
            if reaches(high):
                return bisected(reaches, low, high)
            low = high
        return None

    def _smallest_by_extrapolation(self, unknown: str, most: int) -> int | None:
        """Start from the file's own value, and try next where each power points."""
        low, high = 0, most + 1  # the largest value that falls short, and the least that does not
        value = min(max(int(self.stated_value(unknown)), 1), most)
        last_reached, stretch = None, 1
        while high - low > 1:
            margin = self._margin_at(unknown, value)
            reached = margin >= 0
            if reached:
                high = value
            else:
                low = value
            # Near a ceiling every step is too short, so each that fails to cross is made longer.
            stretch = 2 * stretch if reached == last_reached else 1
            last_reached = reached
            step = value * (self.factor_to_target(unknown, self.target + margin) - 1)
            guess = value + (min(math.ceil(step), -1) if reached else math.ceil(step)) * stretch
            if low < guess < high:
                value = guess
            elif guess == high or high > most:
                value = high - 1
            else:
                value = (low + high) // 2
        return high if high <= most else None

    def _only_rises(self, unknown: str) -> bool:
        """Return whether the power cannot fall as the unknown grows."""
        if unknown != "n":
            return unknown == TOTAL_CLUSTERS
        mechanism = self.plan.scenario.mechanism
        effects = mechanism.effects
        is_constant = not any(np.ptp(curve) for curve in effects.curves)
        has_others = effects.on_other_time_scales or effects.interaction or mechanism.stated_steps
        return bool(is_constant and not has_others and not np.ptp(mechanism.period_effects))

    def _reaches(self, unknown: str, value: int) -> bool:
        return self._margin_at(unknown, value) >= 0

    def _margin_at(self, unknown: str, value: int) -> float:
        self._say_progress(unknown, value)
        with suppress(NotEstimableError):  # too few periods for the design
            return self._margin(self.plan_at(unknown, value))
        return -self.target

    def _say_progress(self, unknown: str, value: float) -> None:
        self.checkpoint()
        if self._patience.has_run_out():
            notes.info(f"{self.plan.title}: trying {ANSWERS[unknown]} = {value:.4g}.")

    def _figures(self, plan: Plan) -> Figures:
        return (
            formula_power(plan).analysed if self.interval else formula_power(plan).known_variances
        )

    def _margin(self, plan: Plan) -> float:
        """Return a plan's least power, less the target. A trial too small for its analysis has
        none."""
        try:
            if self.interval in (None, plan.interval) and plan.deciding.any():
                powers = np.nan_to_num(self._figures(plan).mean_power)
                return float(powers[plan.deciding].min() - self.target)
        except NotEstimableError:
            pass
        return -self.target

    def note(self, message: str) -> None:
        warn(f"{self.plan.title}: {message}.", ModelWarning)


def bisected(reaches: Callable[[int], bool], low: int, high: int) -> int:
    """Return the least whole number that `reaches`, given that `high` does and `low` does not."""
    while high - low > 1:
        middle = (low + high) // 2
        if reaches(middle):
            high = middle
        else:
            low = middle
    return high


def _first_root(
    margin: Callable[[float], float], is_possible: Callable[[float], bool], is_rough: bool
) -> float | None:
    """Return where `margin` first rises through zero, or None if it does at no possible value."""
    from scipy.optimize import brentq  # slow to import

    # An average over a few sets is itself only good to about a point of power.
    first, tolerance = (2, _ROUGH_TOLERANCE) if is_rough else (0, 1e-12)
    low = 0.0
    for rung in (1.5**power for power in range(first, 24)):
        high = rung if is_possible(rung) else _last_possible(is_possible, low, rung)
        if margin(high) >= 0:
            if margin(low) >= 0:
                return None
            return float(brentq(margin, low, high, xtol=tolerance))
        if high < rung:
            return None
        low = high
    return None


def _last_possible(is_possible: Callable[[float], bool], low: float, high: float) -> float:
    """Return about where the effects begin to take a risk out of its range."""
    width = (high - low) / 1024
    return low + width * (bisected(lambda k: not is_possible(low + k * width), 0, 1024) - 1)


def _ladder(most: int, steps: int) -> Iterator[int]:
    """Yield whole numbers, each greater than the last by one part in `steps`."""
    rung = 1
    while rung < most:
        yield rung
        rung += max(rung // steps, 1)
    yield most


def _with_size(design: Design, size: float) -> Design:
    """Return the scenario with another size.

    Unequal sizes keep their proportions, and `size` becomes their mean.
    """
    if isinstance(design.sizes, DrawnSizes):
        return replace(design, sizes=replace(design.sizes, mean=size))
    return replace(design, sizes=design.sizes * size / design.mean_size)


def _with_clusters(design: Design, count: int | Ints) -> Design:
    """Return the design with this many clusters in each sequence.

    Sizes and wards given per cluster repeat in turn within their sequence and stratum.
    """
    sizes = design.sizes
    sequences = len(design.clusters_per_sequence)
    group = design.cluster_stratum * sequences + design.cluster_sequence
    counts = np.full(sequences, count)
    like = np.concatenate(
        [np.resize(np.flatnonzero(group == k), counts[k % sequences]) for k in np.unique(group)]
    )
    if not isinstance(sizes, DrawnSizes) and sizes.ndim:
        sizes = sizes[like]
    wards = None if design.subclusters is None else design.subclusters[like]
    return replace(design, clusters_per_sequence=counts, sizes=sizes, subclusters=wards)
