"""Designs: a schedule, its clusters and their sizes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.trial.layout import Layout
from swsim.trial.schedule import Schedule, exposure_times
from swsim.trial.streams import Stream


@dataclass(frozen=True)
class DrawnSizes:
    """Cluster sizes from a gamma distribution, each the same in every period."""

    mean: float
    cv: float
    seed: int

    def draw(self, clusters: int) -> Floats:
        """(clusters, 1). Relative sizes follow from the seed and `cv` alone."""
        if self.cv == 0:
            return np.full((clusters, 1), self.mean)
        rng = Stream.keyed(self.seed, {"cv": self.cv}).for_sizes()
        return self.mean * rng.gamma(self.cv**-2, self.cv**2, size=(clusters, 1))


@dataclass(frozen=True, eq=False)
class Design:
    """What a planner chooses. `layout` is the trial that results."""

    schedule: Schedule
    clusters_per_sequence: Ints  # (sequences,)
    sizes: Floats | DrawnSizes  # people per cell, broadcastable to (clusters, periods)

    @cached_property
    def cluster_sequence(self) -> Ints:
        return np.repeat(np.arange(len(self.clusters_per_sequence)), self.clusters_per_sequence)

    @cached_property
    def layout(self) -> Layout:
        rows = self.cluster_sequence
        wanted = self.sizes.draw(len(rows)) if isinstance(self.sizes, DrawnSizes) else self.sizes
        whole = np.maximum(np.rint(wanted), 1).astype(np.int64)
        sizes = whole * (wanted > 0) * self.schedule.observed[rows]
        exposure = exposure_times(self.schedule.treated)[rows] * (sizes > 0)[:, :, None]
        return Layout(exposure, sizes)
