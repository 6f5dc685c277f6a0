"""Cohorts: who is seen in each cell, and their own random effects.

A cluster has as many places as its largest cell, and a cell of n sees the first n. In a closed
cohort each place is one person. With churn, a new person may take it after each period.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.layout import Layout
from swsim.design.random_terms import correlated_paths


@dataclass(frozen=True, eq=False)
class Cohort:
    layout: Layout
    churn: float  # the chance that a place changes hands after each period

    @cached_property
    def places(self) -> int:
        return int(self.layout.sizes.max(axis=1).sum())

    @cached_property
    def expected_people(self) -> float:
        """A place last seen g periods ago holds someone new with the chance 1 − (1 − churn)ᵍ."""
        if not self.churn:
            return self.places
        order = np.lexsort((self._period, self._place))
        is_seen_again = np.diff(self._place[order]) == 0
        gaps = np.diff(self._period[order])[is_seen_again]
        return self.places + float(np.sum(1 - (1 - self.churn) ** gaps))

    def draw(self, rng: np.random.Generator, decay: float) -> tuple[Ints, Floats]:
        """Return who each observation is of, and that person's standard normal effect then."""
        periods = self.layout.periods
        if not self.churn:
            paths = correlated_paths(rng, self.places, periods, decay)
            return self._place, paths[self._place, self._period]
        is_new = rng.random((self.places, periods)) < self.churn
        paths = rng.standard_normal((self.places, periods))
        for period in range(1, periods):
            kept = decay * paths[:, period - 1] + np.sqrt(1 - decay**2) * paths[:, period]
            paths[:, period] = np.where(is_new[:, period], paths[:, period], kept)
        is_new[:, 0] = True
        anyone = np.cumsum(is_new)[self._place * periods + self._period]
        is_seen = np.zeros(anyone.max() + 1, dtype=np.int64)
        is_seen[anyone] = 1
        return np.cumsum(is_seen)[anyone] - 1, paths[self._place, self._period]

    @cached_property
    def _place(self) -> Ints:
        """(observations,)"""
        layout = self.layout
        of_cluster = layout.sizes.max(axis=1)
        first: Ints = (np.cumsum(of_cluster) - of_cluster)[layout.cell_cluster]
        shift = np.repeat(first - layout.cell_starts, layout.cell_sizes)
        return np.arange(layout.observations) + shift

    @cached_property
    def _period(self) -> Ints:
        """(observations,)"""
        return self.layout.cell_period[self.layout.person_cell]
