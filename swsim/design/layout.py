"""Layouts: everything about a trial but its outcomes, simulated or real."""

import hashlib
import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.design.time_scales import Cells, periods_since_stop, periods_until_start


@dataclass(frozen=True, eq=False)
class Layout:
    """Equal layouts compare and hash equal.

    A *cell* is an observed cluster-period. Cells are numbered cluster by cluster.
    """

    exposure: Ints  # (clusters, periods, interventions); 0 if untreated or unobserved
    sizes: Ints  # (clusters, periods); 0 if unobserved
    # The exposure times of unobserved cells too, where they say more about starts and stops. Its
    # period `first_period` is the first one here.
    schedule: Ints | None = None
    first_period: int = 0
    period_times: Floats | None = None  # (periods,) on any scale, unless they are equally spaced
    strata: Ints | None = None  # (clusters,) the stratum of each, from 0, if there are several
    subclusters: Ints | None = None  # (clusters,) how many wards each has, if it has wards

    @classmethod
    def scheduled(cls, schedule: Ints, sizes: Ints, first_period: int = 0) -> "Layout":
        """Return the layout of the observed part of a schedule of exposure times."""
        span = slice(first_period, first_period + sizes.shape[1])
        exposure = np.where(sizes[:, :, None] > 0, schedule[:, span], 0)
        if np.array_equal(exposure, schedule):
            return cls(exposure, sizes)
        return cls(exposure, sizes, schedule, first_period)

    @property
    def clusters(self) -> int:
        return int(self.exposure.shape[0])

    @property
    def periods(self) -> int:
        return int(self.exposure.shape[1])

    @property
    def interventions(self) -> int:
        return int(self.exposure.shape[2])

    @cached_property
    def stratum(self) -> Ints:
        """(clusters,) from 0."""
        return np.zeros(self.clusters, dtype=np.int64) if self.strata is None else self.strata

    @property
    def stratum_count(self) -> int:
        return int(self.stratum.max()) + 1

    def in_strata(self, labels: Ints) -> "Layout":
        """Return this layout with a stratum for each distinct label of its clusters."""
        strata = np.unique(labels, return_inverse=True)[1]
        return replace(self, strata=strata if strata.any() else None)

    @cached_property
    def wards(self) -> Ints:
        """(clusters,) how many each has. A cluster without wards is one."""
        return (
            np.ones(self.clusters, dtype=np.int64) if self.subclusters is None else self.subclusters
        )

    def with_sizes(self, sizes: Ints) -> "Layout":
        """Return this layout with other sizes, and without the clusters that are then empty."""
        kept = sizes.any(axis=1)
        layout = Layout.scheduled(self.whole_schedule[kept], sizes[kept], self.first_period)
        subclusters = None if self.subclusters is None else self.subclusters[kept]
        layout = replace(layout, period_times=self.period_times, subclusters=subclusters)
        return layout.in_strata(self.stratum[kept])

    def without(self, cluster: int) -> "Layout":
        """Return this layout with nobody in one cluster. The cluster keeps its number and its
        exposure times, so that a model keeps its columns."""
        sizes = self.sizes.copy()
        sizes[cluster] = 0
        return replace(self, sizes=sizes)

    @cached_property
    def time_of_period(self) -> Floats:
        """(periods,) their real spacing, stretched to run from 1 to `periods`."""
        if self.period_times is None or self.periods == 1:
            return np.arange(1.0, self.periods + 1)
        elapsed = (self.period_times - self.period_times[0]) / np.ptp(self.period_times)
        return np.asarray(1 + (self.periods - 1) * elapsed)

    @cached_property
    def gaps(self) -> Ints:
        """(periods, periods) how many periods apart each two are."""
        return np.abs(np.subtract.outer(np.arange(self.periods), np.arange(self.periods)))

    @cached_property
    def observations(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def observed(self) -> Bools:
        return self.sizes > 0

    @cached_property
    def observed_pairs(self) -> Bools:
        """(clusters, periods, periods)"""
        return self.observed[:, :, None] & self.observed[:, None, :]

    @cached_property
    def cell_sizes(self) -> Ints:
        return self.sizes[self.observed]

    @cached_property
    def cell_starts(self) -> Ints:
        """The row at which each cell's observations begin."""
        return np.cumsum(self.cell_sizes) - self.cell_sizes

    @cached_property
    def person_cell(self) -> Ints:
        """The cell of each observation."""
        return np.repeat(np.arange(len(self.cell_sizes)), self.cell_sizes)

    @cached_property
    def cell_cluster(self) -> Ints:
        return np.nonzero(self.observed)[0]

    @cached_property
    def cell_period(self) -> Ints:
        return np.nonzero(self.observed)[1]

    @cached_property
    def cell_rank(self) -> Ints:
        """Each cell's position among its cluster's, from 0."""
        return np.asarray(np.cumsum(self.observed, axis=1)[self.observed] - 1)

    @cached_property
    def most_cells(self) -> int:
        """The largest number of cells that any one cluster has."""
        return int(self.cell_rank.max()) + 1

    @cached_property
    def has_like_sizes(self) -> bool:
        """Whether no cell is more than twice the size of another."""
        return bool(self.cell_sizes.max() <= 2 * self.cell_sizes.min())

    def differs_only_in_sizes(self, other: "Layout") -> bool:
        return (
            np.array_equal(self.observed, other.observed)
            and (self.exposure is other.exposure or np.array_equal(self.exposure, other.exposure))
            and self._setting == other._setting
        )

    @cached_property
    def cell_exposure(self) -> Ints:
        """(cells, interventions)"""
        return self.exposure[self.observed]

    @property
    def whole_schedule(self) -> Ints:
        return self.exposure if self.schedule is None else self.schedule

    @cached_property
    def schedule_through_gaps(self) -> Ints:
        """`whole_schedule`, with a treatment taken to go on through cells that are not observed."""
        schedule = self.whole_schedule.copy()
        for period in range(1, self.periods):
            before = schedule[:, self.first_period + period - 1]
            now = schedule[:, self.first_period + period]
            goes_on = ~self.observed[:, period, None] & (before > 0) & (now == 0)
            now[goes_on] = before[goes_on] + 1
        return schedule

    @cached_property
    def cells(self) -> Cells:
        """The observed cells, with their times on every time scale."""
        schedule = self.whole_schedule
        where = self.cell_cluster, self.cell_period + self.first_period
        until_start = periods_until_start(schedule)[where]
        since_stop = periods_since_stop(schedule)[where]
        return Cells.of(
            self.cell_cluster, self.cell_period, self.cell_exposure, until_start, since_stop
        )

    @cached_property
    def longest_exposure(self) -> tuple[int, ...]:
        """Each intervention's longest observed exposure time."""
        return tuple(self.exposure.max(axis=(0, 1)).tolist())

    @cached_property
    def overlaps(self) -> dict[tuple[int, int], Bools]:
        """For each pair of interventions that ever meet, the cells in which they do."""
        treated = self.cell_exposure > 0
        pairs = itertools.combinations(range(self.interventions), 2)
        both = {(first, second): treated[:, first] & treated[:, second] for first, second in pairs}
        return {pair: cells for pair, cells in both.items() if cells.any()}

    @cached_property
    def digest(self) -> str:
        """Identifies its sizes and exposure times on any platform. Random streams use it."""
        parts = [np.array(self.exposure.shape), self.exposure, self.sizes]
        if self.subclusters is not None:
            parts.append(self.subclusters)
        return hashlib.sha256(b"".join(part.astype("<i8").tobytes() for part in parts)).hexdigest()

    def treatment_columns(self, cells: Ints) -> dict[str, Ints]:
        """Return x1, x2, ... (who is treated) and e1, e2, ... (how long), for rows in these
        cells."""
        exposures = {
            number: times[cells] for number, times in enumerate(self.cell_exposure.T, start=1)
        }
        treated = {f"x{number}": np.minimum(times, 1) for number, times in exposures.items()}
        return treated | {f"e{number}": times for number, times in exposures.items()}

    def on_grid(self, by_cell: Floats) -> Floats:
        """Return (cells, ...) spread over (clusters, periods, ...), with 0 where unobserved."""
        grid = np.zeros((self.clusters, self.periods, *by_cell.shape[1:]))
        grid[self.observed] = by_cell
        return grid

    def diagonal(self, by_cell: Floats) -> Floats:
        """Return (cells,) on the diagonals of (clusters, periods, periods)."""
        return self.on_grid(by_cell)[:, :, None] * np.eye(self.periods)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        return self.digest, *self._setting

    @cached_property
    def _setting(self) -> tuple[object, ...]:
        """All that identifies it but its sizes and exposure times."""
        extras = (self.schedule, self.period_times, self.strata, self.subclusters)
        return self.first_period, *(x if x is None else x.tobytes() for x in extras)
