"""Estimands: weighted means of an intervention's effects in some cells.

The same weights give a model's contrast (`models/terms.py`) and the truth (`simulation/truth.py`).
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.labels import Labels
from swsim.design.layout import Layout
from swsim.design.time_scales import OTHER_TIME_SCALES, Cells, TimeScale
from swsim.design.weighting import WEIGHTINGS, cell_weights, compared_cells
from swsim.errors import InputError, listing
from swsim.files.text import fold
from swsim.messages import option

Part = tuple[int, ...]  # one intervention's own effect, or the interaction of two; from 0
Combination = tuple[tuple[int, ...], tuple[int, ...]]  # two interventions, and their signs

_WITHOUT_CELLS = {
    TimeScale.CALENDAR: "no period has both treated and control clusters; ask for average",
    TimeScale.ANTICIPATION: "no cluster is observed in the periods before it starts; leave it out",
    TimeScale.CARRYOVER: "no cluster is observed in the periods after it stops; leave it out",
}


class Weighted(NamedTuple):
    cells: Cells
    weights: Floats  # (cells,) they add up to 1, unless there are no cells


@dataclass(frozen=True)
class Estimand:
    """A mean effect over the times `first` to `last` of a time scale; by default, over all of
    them."""

    first: int = 1
    last: int | None = None
    time_scale: TimeScale = TimeScale.EXPOSURE
    weighting: str = ""  # a key of WEIGHTINGS, which then decides its cells and their weights

    @classmethod
    def parse(cls, name: str) -> Self:
        name = name.strip().casefold()
        if name == "average":
            return cls()
        if (weighting := name.replace("-", "_")) in WEIGHTINGS:
            return cls(time_scale=TimeScale.CALENDAR, weighting=weighting)
        if (joined := re.sub("[-_]", "", name)) in OTHER_TIME_SCALES:
            return cls(time_scale=TimeScale(joined))
        if window := re.fullmatch(r"exposure_(\d{1,6})(?:_(\d{1,6}))?", name):
            first = int(window[1])
            last = int(window[2] or window[1])
            if 1 <= first <= last:
                return cls(first, last)
        raise InputError(
            f"'{name}' is not an estimand; write average, exposure_4 (one exposure time), "
            "exposure_3_6 (a window, low to high, counted from 1), calendar, anticipation, "
            f"carryover, {', '.join(WEIGHTINGS)}"
        )

    @property
    def name(self) -> str:
        if self.time_scale != TimeScale.EXPOSURE:
            return self.weighting or self.time_scale.value
        if self.last is None:
            return "average"
        if self.last == self.first:
            return f"exposure_{self.first}"
        return f"exposure_{self.first}_{self.last}"

    @property
    def counted_time_scales(self) -> tuple[TimeScale, ...]:
        """The time scales whose effects it adds up in each of its cells."""
        if self.time_scale.runs_while_treated:
            return TimeScale.EXPOSURE, TimeScale.CALENDAR
        return (self.time_scale,)

    def weighted(self, layout: Layout, part: Part) -> Weighted:
        """Return the cells over which it averages one part, and their weights."""
        return _weighted(self, layout, part)


@lru_cache(maxsize=512)
def _weighted(estimand: Estimand, layout: Layout, part: Part) -> Weighted:
    cells = layout.cells
    if len(part) > 1:
        return _equally(cells[np.flatnonzero(cells.treated[:, part].all(axis=1))])
    (intervention,) = part
    if estimand.weighting:
        return _as_standardised(estimand.weighting, layout, intervention)
    time = cells.times[estimand.time_scale][:, intervention]
    last = estimand.last or int(time.max())
    covered = (estimand.first <= time) & (time <= last)
    if estimand.time_scale == TimeScale.EXPOSURE:
        return _by_exposure_time(cells, time, np.arange(estimand.first, last + 1))
    if estimand.time_scale == TimeScale.CALENDAR:
        compared = covered & np.isin(cells.period, cells.period[cells.control])
        return _by_group(cells[compared], time[compared])
    return _equally(cells[covered])


def _equally(cells: Cells) -> Weighted:
    return _by_group(cells, np.zeros(len(cells), dtype=np.int64))


def _as_standardised(weighting: str, layout: Layout, intervention: int) -> Weighted:
    """Return the treated cells, each with its share of its period's weight."""
    is_compared = compared_cells(layout.cells, intervention)
    cells = layout.cells[is_compared]
    sizes = layout.cell_sizes[is_compared].astype(float)
    weights = cell_weights(weighting, sizes, cells.cluster, cells.period)
    treated = ~cells.control
    period = cells.period[treated]
    of_periods = np.bincount(cells.period, weights)[period] / weights.sum()
    within = weights[treated] / np.bincount(period, weights[treated])[period]
    return Weighted(cells[treated], of_periods * within)


def _by_group(cells: Cells, group: Ints) -> Weighted:
    """Return the cells with their weights.

    The cells of one group count equally, whatever their size, and then the groups do.
    """
    _, index, counts = np.unique(group, return_inverse=True, return_counts=True)
    return Weighted(cells, 1 / (counts[index] * len(counts)))


def _by_exposure_time(cells: Cells, time: Ints, wanted: Ints) -> Weighted:
    """Return the cells and weights of a window of exposure times.

    An exposure time that is never observed still counts. Its cells are those that clusters
    passed through, unobserved, on their way to the next time that is.
    """
    seen = np.unique(time[time > 0])
    if not len(wanted) or not len(seen) or wanted[-1] > seen[-1]:
        return _equally(cells[np.zeros(len(cells), dtype=bool)])
    next_seen = seen[np.searchsorted(seen, wanted)]
    which, cell = np.nonzero(np.equal.outer(next_seen, time))
    gaps = (next_seen - wanted)[which]
    return _by_group(cells[cell].earlier(gaps) if gaps.any() else cells[cell], which)


@dataclass(frozen=True)
class Target:
    """An estimand of one intervention, or the interaction of two. Indices count from 0.

    With `signs`, it is the difference between two interventions, or the effect of both together.
    """

    interventions: tuple[int, ...]
    estimand: Estimand
    signs: tuple[int, ...] = ()
    levels: tuple[int, ...] = ()  # of a subgroup: one, or two whose difference it is

    @property
    def level_signs(self) -> dict[int, int]:
        return dict(zip(self.levels, (1, -1), strict=False))

    def subgroup(self, labels: Labels | None = None) -> str | float:
        """Return the column `subgroup`: such as "low" or "low vs high", and NaN for everybody."""
        names = (labels or Labels()).subgroups
        return " vs ".join(names[level] for level in self.levels) or np.nan

    @property
    def is_interaction(self) -> bool:
        return len(self.interventions) > 1 and not self.signs

    @property
    def parts(self) -> dict[Part, int]:
        """What it adds up, with the sign of each. Both together include their interaction."""
        if not self.signs:
            return {self.interventions: 1}
        parts: dict[Part, int] = {
            (index,): sign for index, sign in zip(self.interventions, self.signs, strict=True)
        }
        if min(self.signs) > 0 and self.estimand.time_scale.runs_while_treated:
            parts[tuple(sorted(self.interventions))] = 1
        return parts

    def lack_of_cells(self, layout: Layout) -> str | None:
        """Return why no estimate of it could exist on this layout, or None."""
        if self.is_interaction:
            if self.interventions not in layout.overlaps:
                return "no cluster-period has both interventions"
            return None
        for index in self.interventions:
            longest = layout.longest_exposure[index]
            if not len(self.estimand.weighted(layout, (index,)).cells):
                too_long = f"its longest observed exposure time is {longest}; ask for less"
                return _WITHOUT_CELLS.get(self.estimand.time_scale, too_long)
        return None

    def named(self, names: Sequence[str] | None = None) -> str:
        parts = [names[index] if names else str(index + 1) for index in self.interventions]
        if not self.signs:
            return "+".join(parts)
        return " vs ".join(parts) if -1 in self.signs else " and ".join(parts)

    @property
    def label(self) -> str:
        return self.named()

    @property
    def subject(self) -> str:
        return f"{'interaction' if self.is_interaction else 'intervention'} {self.label}"

    @property
    def in_words(self) -> str:
        return f"{self.estimand.name} of {self.subject}"


def combination_named(text: str, names: Sequence[str], flag: str = "contrast") -> Combination:
    """Return the interventions and signs of a contrast such as 1-2 or 1+2, by number or by name."""
    known = {str(k + 1): k for k in range(len(names))} | {fold(n): k for k, n in enumerate(names)}
    typed = "1+2" if fold(text) == "both" and len(names) == 2 else fold(text)
    for joint in re.finditer(r"[-,+&]|vs\.?|\band\b", typed):
        pair = typed[: joint.start()].strip(), typed[joint.end() :].strip()
        if set(pair) <= known.keys() and known[pair[0]] != known[pair[1]]:
            sign = 1 if joint[0] in ("+", "&", "and") else -1
            return (known[pair[0]], known[pair[1]]), (1, sign)
    raise InputError(
        f"{option(flag, text)}: name two different interventions among {listing(names, 4)}, "
        "as in 1-2 for one against the other, or 1+2 for both against control"
    )
