"""Random terms. Each is written once here, for the generator, fitting, intervals and planning.

A term is a set of effects with one variance. Its `level` says which effect each cell receives.
Two effects are independent, unless the term `decays`: their correlation is then the decay to the
power of the gap between their levels.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.trial.layout import Layout


@dataclass(frozen=True, eq=False)
class RandomTerm(ABC):
    layout: Layout
    intervention: int | None = None

    name: ClassVar[str]
    description: ClassVar[str]
    in_r: ClassVar[str]  # in lme4's or glmmTMB's formula; {k} is the intervention's number
    each_intervention: ClassVar[bool] = False  # whether each has its own, with its own variance
    shared: ClassVar[bool] = False  # whether all clusters share the effects, or each has its own
    decays: ClassVar[bool] = False
    of_people: ClassVar[bool] = False  # whether each person has their own

    @classmethod
    def on(cls, layout: Layout) -> list[Self]:
        which = range(layout.interventions) if cls.each_intervention else [None]
        return [cls(layout, intervention) for intervention in which]

    @abstractmethod
    def _level(self) -> Ints: ...

    @cached_property
    def level(self) -> Ints:
        """(cells,) counted within the cluster unless `shared`; -1 for a cell that receives none."""
        return np.where(self._receives, self._level(), -1)

    @cached_property
    def levels(self) -> int:
        return int(self.level.max()) + 1

    @cached_property
    def effect(self) -> Ints:
        """`level`, numbered without gaps across the whole trial."""
        key = self.level + (not self.shared) * self.levels * self.layout.cell_cluster
        effect = np.full(len(key), -1)
        effect[self._receives] = np.unique(key[self._receives], return_inverse=True)[1]
        return effect

    @cached_property
    def effects(self) -> int:
        return int(self.effect.max()) + 1

    def effect_weights(self, cell_weights: Floats) -> Floats:
        """The total weight of the cells that share each effect."""
        return np.bincount(self.effect[self._receives], cell_weights[self._receives]).astype(float)

    def correlation(self, decay: float) -> Floats:
        """(levels, levels)"""
        return np.asarray((decay if self.decays else 0.0) ** self._gaps)

    def correlation_slope(self, decay: float) -> Floats:
        """The derivative of `correlation`."""
        return np.asarray(self._gaps * decay ** np.maximum(self._gaps - 1, 0))

    def blocks(self, covariance: Floats, clusters: slice = slice(None)) -> Floats:
        """(clusters, periods, periods): what a covariance of the levels gives the cell means."""
        level = self._level_grid[clusters]
        padded = np.zeros((self.levels + 1, self.levels + 1))
        padded[1:, 1:] = covariance
        return padded[level[:, :, None], level[:, None, :]]

    @classmethod
    def draw(cls, rng: np.random.Generator, terms: Sequence[Self], decay: float) -> Floats:
        """For each cell, the sum of its standard normal effects from `terms`, as `on` gave them."""
        return np.asarray(sum(term._drawn(rng, decay) for term in terms))

    def _drawn(self, rng: np.random.Generator, decay: float) -> Floats:
        if self.decays:
            paths = correlated_paths(rng, self.layout.clusters, self.layout.periods, decay)
            return paths[self.layout.cell_cluster, self.level]
        return np.asarray(rng.standard_normal(self.effects)[self.effect] * self._receives)

    @cached_property
    def _receives(self) -> Bools:
        if self.intervention is None:
            return np.ones(len(self.layout.cell_sizes), dtype=bool)
        return self.layout.cell_exposure[:, self.intervention] > 0

    @cached_property
    def _level_grid(self) -> Ints:
        return self.layout.on_grid(self.level.astype(float) + 1).astype(np.int64)

    @cached_property
    def _gaps(self) -> Ints:
        return np.abs(np.subtract.outer(np.arange(self.levels), np.arange(self.levels)))


class Cluster(RandomTerm):
    name, description, in_r = "cluster", "cluster", "(1 | cluster)"

    def _level(self) -> Ints:
        return 0 * self.layout.cell_period


class DecayingCluster(RandomTerm):
    name, description, in_r = "cluster", "decaying cluster", "ar1(0 + factor(period) | cluster)"
    decays = True

    def _level(self) -> Ints:
        return self.layout.cell_period


class ClusterPeriod(RandomTerm):
    name, description, in_r = "cluster_period", "cluster-period", "(1 | cell)"

    def _level(self) -> Ints:
        return self.layout.cell_period


class Treatment(RandomTerm):
    name, description, in_r = "treatment", "cluster-by-treatment", "(0 + x{k} | cluster)"
    each_intervention = True

    def _level(self) -> Ints:
        return 0 * self.layout.cell_period

    @classmethod
    def draw(cls, rng: np.random.Generator, terms: Sequence[Self], decay: float) -> Floats:
        """Cluster by cluster, treated or not: seeded results depend on this order."""
        layout = terms[0].layout
        slopes = rng.standard_normal((layout.clusters, layout.interventions))
        return np.asarray((slopes[layout.cell_cluster] * (layout.cell_exposure > 0)).sum(axis=1))


class TreatedCell(RandomTerm):
    name, description, in_r = "cell", "treated-cell", "(0 + x{k} | cell)"
    each_intervention = True

    def _level(self) -> Ints:
        return self.layout.cell_period


class Exposure(RandomTerm):
    name, description, in_r = "exposure", "exposure-time", "(0 + x{k} | e{k})"
    each_intervention = shared = True

    def _level(self) -> Ints:
        return self.layout.cell_exposure[:, self.intervention] - 1

    def _drawn(self, rng: np.random.Generator, decay: float) -> Floats:
        """For every exposure time, observed or not."""
        return np.append(rng.standard_normal(self.levels), 0.0)[self.level]


class Individual(RandomTerm):
    """A trial's `person` says who is who. A layout alone stands for nested cohorts."""

    name, description, in_r = "person", "person", "(1 | person)"
    of_people = True

    def _level(self) -> Ints:
        return 0 * self.layout.cell_period

    def blocks(self, covariance: Floats, clusters: slice = slice(None)) -> Floats:
        # Two cells share min(n, n') of their n·n' pairs of people.
        sizes = np.maximum(self.layout.sizes[clusters], 1)
        larger = np.maximum(sizes[:, :, None], sizes[:, None, :])
        return np.asarray(super().blocks(covariance, clusters) / larger)


class DecayingIndividual(Individual):
    decays = True

    def _level(self) -> Ints:
        return self.layout.cell_period


# What `random` may list, in the order of a fit's variances. The decay replaces the cluster term.
RANDOM_TERMS: dict[str, type[RandomTerm]] = {
    "cluster": Cluster,
    "cluster_decay": DecayingCluster,
    "cluster_period": ClusterPeriod,
    "treatment": Treatment,
    "individual": Individual,
}


def correlated_paths(rng: np.random.Generator, units: int, periods: int, decay: float) -> Floats:
    """(units, periods) standard normals whose correlation is `decay` to the power of the gap."""
    if decay == 1:
        return np.broadcast_to(rng.standard_normal((units, 1)), (units, periods))
    paths = rng.standard_normal((units, periods))
    for period in range(1, periods):
        paths[:, period] = decay * paths[:, period - 1] + np.sqrt(1 - decay**2) * paths[:, period]
    return paths
