"""Designs: a schedule, its clusters and their sizes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.layout import Layout
from swsim.design.schedule import Schedule
from swsim.streams import Stream

_LARGE_SAMPLE_CELLS = 100_000
_FEW_SETS = 8


@dataclass(frozen=True)
class DrawnSizes:
    """Sizes from a gamma distribution: one for each cluster, or one for each of its cells."""

    mean: float
    cv: float
    seed: int
    redraw: bool = False  # in each replicate of a run
    per_cluster: int = 1  # how many sizes a cluster has: 1, or the number of periods

    def draw(self, clusters: int, rng: np.random.Generator | None = None) -> Floats:
        """Return the sizes, (clusters, per_cluster).

        Without `rng`, relative sizes follow from the seed and `cv` alone.
        """
        if self.cv == 0:
            return np.full((clusters, 1), self.mean)
        rng = rng or Stream.keyed(self.seed, {"cv": self.cv}).for_sizes()
        return self.mean * rng.gamma(self.cv**-2, self.cv**2, size=(clusters, self.per_cluster))

    def representatives(self, clusters: int, draws: int | None = None) -> Floats:
        """Return sets of sizes that stand for all those that could be drawn.

        (draws, clusters, per_cluster), whatever the seed: a Latin hypercube, in which each size
        takes every quantile once. Many clusters vary little in all, and need few draws.
        """
        from scipy.special import gammaincinv  # slow to import

        draws = draws or int(np.clip(2048 // clusters, 16, 128))
        quantiles = gammaincinv(self.cv**-2, (np.arange(draws) + 0.5) / draws)
        table = np.tile(self.mean * quantiles / quantiles.mean(), (clusters * self.per_cluster, 1))
        return np.random.default_rng(0).permuted(table, axis=1).T.reshape(draws, clusters, -1)


@dataclass(frozen=True, eq=False)
class Design:
    """What a planner chooses. `layout` is the trial that results."""

    schedule: Schedule
    clusters_per_sequence: Ints  # (sequences,) in each stratum
    sizes: Floats | DrawnSizes  # people per ward and period, broadcastable to (clusters, periods)
    strata: int = 1  # copies of the design, each with its own clusters
    subclusters: Ints | None = None  # (clusters,) the wards of each, if it has any
    lost: int | None = None  # a cluster that gives no data after all
    # Power is averaged over so many sets of sizes or of cluster effects, if not the usual number.
    sets: int | None = None

    @cached_property
    def cluster_sequence(self) -> Ints:
        """(clusters,) stratum after stratum."""
        sequences = np.arange(len(self.clusters_per_sequence))
        return np.tile(np.repeat(sequences, self.clusters_per_sequence), self.strata)

    @cached_property
    def cluster_stratum(self) -> Ints:
        return np.repeat(np.arange(self.strata), self.clusters_per_sequence.sum())

    @cached_property
    def layout(self) -> Layout:
        sizes = self.sizes
        return self._layout(
            sizes.draw(len(self.cluster_sequence)) if isinstance(sizes, DrawnSizes) else sizes
        )

    @property
    def redraws(self) -> bool:
        return isinstance(self.sizes, DrawnSizes) and self.sizes.redraw

    def redrawn(self, rng: np.random.Generator) -> Layout:
        assert isinstance(self.sizes, DrawnSizes)
        return self._layout(self.sizes.draw(len(self.cluster_sequence), rng))

    @property
    def has_unknown_sizes(self) -> bool:
        return isinstance(self.sizes, DrawnSizes) and self.sizes.cv > 0

    def with_few_sets(self) -> "Design":
        """Return the design whose power is quick to average, at the cost of about a point."""
        return replace(self, sets=_FEW_SETS)

    @cached_property
    def possible_layouts(self) -> list[Layout]:
        """The layouts that power is averaged over. There are none if the sizes are known."""
        if not (isinstance(self.sizes, DrawnSizes) and self.sizes.cv):
            return []
        sets = self.sizes.representatives(len(self.cluster_sequence), self.sets)
        return [self._layout(sizes) for sizes in sets]

    @property
    def mean_size(self) -> float:
        """The mean size of a ward in a period, or of a cell where there are no wards."""
        if isinstance(self.sizes, DrawnSizes):
            return self.sizes.mean
        layout = self.layout
        return float(np.mean(layout.cell_sizes / layout.wards[layout.cell_cluster]))

    @cached_property
    def large_sample_layout(self) -> Layout:
        """A layout with so many clusters that their sizes follow the stated distribution."""
        if not (isinstance(self.sizes, DrawnSizes) and self.sizes.cv):
            return self.layout
        copies = int(np.clip(_LARGE_SAMPLE_CELLS // self.layout.sizes.size, 64, 4096))
        table = self.sizes.representatives(1, copies)[:, 0]
        return Design(
            self.schedule,
            self.clusters_per_sequence * copies,
            np.tile(table, (len(self.cluster_sequence), 1)),
            self.strata,
            None if self.subclusters is None else np.repeat(self.subclusters, copies),
        ).layout

    def _layout(self, wanted: Floats) -> Layout:
        rows = self.cluster_sequence
        whole = np.maximum(np.rint(wanted), 1).astype(np.int64)
        sizes = np.where((wanted > 0) & self.schedule.observed[rows], whole, 0)
        if self.subclusters is not None:
            sizes = sizes * self.subclusters[:, None]
        layout = Layout.scheduled(self.schedule.exposure[rows], sizes)
        layout = replace(layout, subclusters=self.subclusters).in_strata(self.cluster_stratum)
        return layout if self.lost is None else layout.with_sizes(layout.without(self.lost).sizes)
