"""The clusters and periods of a real trial, and where each row lies among them."""

from dataclasses import dataclass

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.labels import Categories
from swsim.data.reading.periods import Periods, positions_of

ONLY_PERIOD = "(the only period)"  # the column that is derived for a trial that names none


@dataclass(frozen=True, eq=False)
class Calendar:
    """Where each row that states a cluster and a period lies."""

    clusters: Categories
    periods: Periods
    period_column: DataColumn
    wanted: Bools  # which of those rows meet every condition
    wards: DataColumn | None

    @property
    def rows(self) -> Ints:
        """The rows' numbers in the source."""
        return self.period_column.rows

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.clusters.names), len(self.periods.names)

    @property
    def cell(self) -> Ints:
        return self.clusters.index * self.shape[1] + self.periods.index

    def count(self, chosen: Bools, people: Floats | None = None) -> Ints:
        """Return how many of the chosen rows, or of their people, each cluster-period has."""
        counts = np.bincount(self.cell[chosen], people, np.prod(self.shape))
        return counts.astype(np.int64).reshape(self.shape)

    @property
    def matters(self) -> Bools:
        """(clusters, periods): the cells up to each cluster's last wanted one. A later cell's
        treatment changes no exposure time that is fitted."""
        from_the_end = self.count(self.wanted)[:, ::-1]
        return np.asarray(np.cumsum(from_the_end, axis=1)[:, ::-1] > 0)

    def positions_of(self, column: DataColumn, date_order: str | None) -> Floats:
        """Return the period that each of a column's texts names, or NaN if it names none."""
        position = np.zeros(len(self.period_column.texts), dtype=np.int64)
        position[self.period_column.codes] = self.periods.index
        return positions_of(column, self.period_column, position, date_order)

    def place(self, cluster: int, period: int) -> str:
        return f"cluster '{self.clusters.names[cluster]}', period '{self.periods.names[period]}'"
