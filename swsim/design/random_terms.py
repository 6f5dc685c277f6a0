"""Random terms. Each is written once here, for the generator, fitting, intervals and planning.

A term is a set of effects with one variance. Its `level` says which effect each cell receives.
Two effects are independent, unless the term `decays`: their correlation is then the decay to the
power of the gap between their levels.

Terms are independent of each other, with one exception. A cluster's effect b may have a correlation
ρ with each of its treatment effects, which are independent given b. Each of those effects then has
a loading a on b's standard normal: σ for b itself, and ρτ for a treatment effect of SD τ. The
covariance of two of them is the product of their loadings.

A scenario's `variance` keys, the choices of `random` and the schema all come from `RANDOM_TERMS`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from swsim.arrays import Bools, Floats, Generators, Ints
from swsim.design.layout import Layout
from swsim.design.trial import Trial

DECAY = "_decay"  # ends the key of a term that replaces another, and of a decay's setting


class Grouping(Enum):
    """Who has their own copy of a term's effects."""

    TRIAL = "all clusters share them"
    CLUSTER = "each cluster"
    SUBCLUSTER = "each ward of a cluster"
    PERSON = "each person"


@dataclass(frozen=True, eq=False)
class RandomTerm(ABC):
    layout: Layout
    intervention: int | None = None  # whose treated cells alone receive it, from 0

    name: ClassVar[str]  # in a table of variances
    description: ClassVar[str]  # as in "a cluster-period variance"
    in_r: ClassVar[str]  # in lme4's or glmmTMB's formula; {k} is the intervention's number
    each_intervention: ClassVar[bool] = False  # whether each has its own, with its own variance
    decays: ClassVar[bool] = False  # whether its effects are correlated, by their gap
    grouping: ClassVar[Grouping] = Grouping.CLUSTER

    # Short for the grouping's being each of the other three
    shared: ClassVar[bool]
    of_subclusters: ClassVar[bool]
    of_people: ClassVar[bool]

    def __init_subclass__(cls) -> None:
        cls.shared = cls.grouping == Grouping.TRIAL
        cls.of_subclusters = cls.grouping == Grouping.SUBCLUSTER
        cls.of_people = cls.grouping == Grouping.PERSON

    @classmethod
    def on(cls, layout: Layout) -> list[Self]:
        """Return the term on this layout: one, or one for each intervention."""
        if cls.each_intervention:
            return [cls(layout, intervention) for intervention in range(layout.interventions)]
        return [cls(layout)]

    @classmethod
    def why_not_simulated(cls) -> str | None:
        if cls.of_people and cls not in (Individual, DecayingIndividual):
            return "the only effect that swsim gives each person is `individual`"
        return None

    @classmethod
    def why_not_fitted(cls) -> str | None:
        """Return why `random` cannot list it, or None if it can."""
        if cls.shared and cls.decays:
            return "no fit allows effects that cross clusters to be correlated"
        if cls.of_people and cls.decays:
            return "no fit allows a person's effect to change; fit `individual`"
        return cls.why_not_simulated()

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
        key = self.level
        if not self.shared:
            key = key + self.levels * self.layout.cell_cluster
        effect = np.full(len(key), -1)
        effect[self._receives] = np.unique(key[self._receives], return_inverse=True)[1]
        return effect

    @cached_property
    def effects(self) -> int:
        return int(self.effect.max()) + 1

    def level_of_rows(self, cell: Ints, subcluster: Ints | None) -> Ints:
        """Return `level` for rows in these cells and wards."""
        return self.level[cell]

    def effect_of_rows(self, trial: Trial) -> Ints:
        """Return which of its effects each of the trial's rows receives, or −1 for none."""
        return self.effect[trial.cell]

    def effect_weights(self, cell_weights: Floats) -> Floats:
        """Return the total weight of the cells that share each effect."""
        return np.bincount(self.effect[self._receives], cell_weights[self._receives]).astype(float)

    def correlation(self, decay: float) -> Floats:
        """Return the correlation of its effects, (levels, levels)."""
        if not self.decays:
            return self._identity
        return np.asarray(decay**self._gaps)

    @cached_property
    def _identity(self) -> Floats:
        """Kept, since each step of a search asks for it twice."""
        identity = np.eye(self.levels)
        identity.setflags(write=False)
        return identity

    def correlation_slope(self, decay: float) -> Floats:
        """Return the derivative of `correlation` in the decay."""
        return np.asarray(self._gaps * decay ** np.maximum(self._gaps - 1, 0))

    def blocks(self, covariance: Floats, clusters: slice = slice(None)) -> Floats:
        """Return what a covariance of the levels gives the cell means, (clusters, periods,
        periods)."""
        level = self._level_grid[clusters]
        padded = np.zeros((self.levels + 1, self.levels + 1))
        padded[1:, 1:] = covariance
        return padded[level[:, :, None], level[:, None, :]]

    def root(self, decay: float) -> Floats:
        """Return F (cells, levels), where F F' is the correlation that a shared term gives."""
        indicators = np.equal.outer(self.level, np.arange(self.levels)).astype(float)
        if not self.decays:
            return indicators
        values, vectors = np.linalg.eigh(self.correlation(decay))
        return np.asarray(indicators @ (vectors * np.sqrt(np.maximum(values, 0))))

    @classmethod
    def draw(cls, rngs: Generators, terms: Sequence[Self], decay: float) -> Floats:
        """Return the sum of each cell's standard normal effects from `terms`, as `on` gave them.

        The result is (trials, cells), with a trial for each generator.
        """
        first, *others = (term._drawn(rngs, decay) for term in terms)
        return sum(others, first)

    def _drawn(self, rngs: Generators, decay: float) -> Floats:
        """Return each cell's standard normal effect, or 0 if it receives none."""
        layout = self.layout
        if self.shared:  # for every level, observed or not
            decay = decay if self.decays else 0.0
            paths = np.array([correlated_paths(rng, 1, self.levels, decay) for rng in rngs])
            effects = paths[:, 0, self.level]
        elif self.decays:
            shape = layout.clusters, max(layout.periods, self.levels)
            paths = np.array([correlated_paths(rng, *shape, decay) for rng in rngs])
            effects = paths[:, layout.cell_cluster, self.level]
        else:
            drawn = np.empty((len(rngs), self.effects))
            for rng, row in zip(rngs, drawn, strict=True):
                rng.standard_normal(out=row)
            effects = drawn.take(self.effect, axis=1)
        return effects if self.intervention is None else np.where(self._receives, effects, 0.0)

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
    name = "cluster"
    description = "cluster"
    in_r = "(1 | cluster)"

    def _level(self) -> Ints:
        return np.zeros_like(self.layout.cell_period)


class DecayingCluster(RandomTerm):
    name = "cluster"
    description = "decaying cluster"
    in_r = "ou(0 + numFactor(period) | cluster)"
    decays = True

    def _level(self) -> Ints:
        return self.layout.cell_period


class ClusterPeriod(RandomTerm):
    name = "cluster_period"
    description = "cluster-period"
    in_r = "(1 | cell)"

    def _level(self) -> Ints:
        return self.layout.cell_period


class Treatment(RandomTerm):
    name = "treatment"
    description = "cluster-by-treatment"
    in_r = "(0 + x{k} | cluster)"
    each_intervention = True

    def _level(self) -> Ints:
        return np.zeros_like(self.layout.cell_period)

    @classmethod
    def draw(cls, rngs: Generators, terms: Sequence[Self], decay: float) -> Floats:
        """Cluster by cluster, treated or not: seeded results depend on this order."""
        layout = terms[0].layout
        shape = layout.clusters, layout.interventions
        slopes = np.array([rng.standard_normal(shape) for rng in rngs])
        received = np.where(layout.cell_exposure > 0, slopes[:, layout.cell_cluster], 0.0)
        return np.asarray(received.sum(axis=2))


class TreatedCell(RandomTerm):
    name = "cell"
    description = "treated-cell"
    in_r = "(0 + x{k} | cell)"
    each_intervention = True

    def _level(self) -> Ints:
        return self.layout.cell_period


class Subcluster(RandomTerm):
    """`level` and `blocks` are those of one ward. A trial's `subcluster` says who is in which."""

    name = "subcluster"
    description = "subcluster"
    in_r = "(1 | cluster:subcluster)"
    grouping = Grouping.SUBCLUSTER

    def _level(self) -> Ints:
        return np.zeros_like(self.layout.cell_period)

    @cached_property
    def levels(self) -> int:
        """The levels of all the wards of the cluster that has most."""
        return (int(self.level.max()) + 1) * int(self.layout.wards.max())

    def level_of_rows(self, cell: Ints, subcluster: Ints | None) -> Ints:
        assert subcluster is not None
        return np.asarray(self.level[cell] + (self.level.max() + 1) * subcluster)

    def effect_of_rows(self, trial: Trial) -> Ints:
        level = self.level_of_rows(trial.cell, trial.subcluster)
        key = level + self.levels * self.layout.cell_cluster[trial.cell]
        return np.unique(key, return_inverse=True)[1]

    def effect_weights(self, cell_weights: Floats) -> Floats:
        return super().effect_weights(cell_weights / self.layout.wards[self.layout.cell_cluster])


class SubclusterPeriod(Subcluster):
    name = "subcluster_period"
    description = "subcluster-period"
    in_r = "(1 | cell:subcluster)"

    def _level(self) -> Ints:
        return self.layout.cell_period


class Exposure(RandomTerm):
    name = "exposure"
    description = "exposure-time"
    in_r = "(0 + x{k} | e{k})"
    each_intervention = True
    grouping = Grouping.TRIAL

    def _level(self) -> Ints:
        return self.layout.cell_exposure[:, self.intervention] - 1

    @classmethod
    def why_not_fitted(cls) -> str | None:
        return super().why_not_fitted() or "it is the random effect of Model C; choose that model"


class Individual(RandomTerm):
    """A trial's `person` says who is who. A layout alone stands for nested cohorts."""

    name = "person"
    description = "person"
    in_r = "(1 | person)"
    grouping = Grouping.PERSON

    def _level(self) -> Ints:
        return np.zeros_like(self.layout.cell_period)

    def effect_of_rows(self, trial: Trial) -> Ints:
        assert trial.person is not None
        return trial.person

    def blocks(self, covariance: Floats, clusters: slice = slice(None)) -> Floats:
        # Two cells share min(n, n') of their n·n' pairs of people.
        sizes = np.maximum(self.layout.sizes[clusters], 1)
        larger = np.maximum(sizes[:, :, None], sizes[:, None, :])
        return np.asarray(super().blocks(covariance, clusters) / larger)


class DecayingIndividual(Individual):
    decays = True

    def _level(self) -> Ints:
        return self.layout.cell_period


# By the key that users write, in the order in which they are drawn and fitted.
RANDOM_TERMS: dict[str, type[RandomTerm]] = {
    "cluster": Cluster,
    "cluster_decay": DecayingCluster,
    "cluster_period": ClusterPeriod,
    "subcluster": Subcluster,
    "subcluster_period": SubclusterPeriod,
    "treatment": Treatment,
    "exposure": Exposure,
    "individual": Individual,
    "individual_decay": DecayingIndividual,
}


def variance_keys() -> list[str]:
    """Return the keys of the terms that have a variance of their own."""
    return [key for key in RANDOM_TERMS if not key.endswith(DECAY)]


def decay_keys() -> list[str]:
    """Return the key of each decay: that of its variance, followed by _decay."""
    return [key.removesuffix(DECAY) + DECAY for key, kind in RANDOM_TERMS.items() if kind.decays]


def fitted_keys() -> list[str]:
    """Return what `random` may list."""
    return [key for key, kind in RANDOM_TERMS.items() if not kind.why_not_fitted()]


def correlated_paths(rng: np.random.Generator, units: int, periods: int, decay: float) -> Floats:
    """Return (units, periods) standard normals, with correlation `decay` ** gap along a row."""
    if decay == 1:
        return np.broadcast_to(rng.standard_normal((units, 1)), (units, periods))
    paths = rng.standard_normal((units, periods))
    if decay == 0:
        return paths
    for period in range(1, periods):
        paths[:, period] = decay * paths[:, period - 1] + np.sqrt(1 - decay**2) * paths[:, period]
    return paths


def cross_blocks(
    terms: Sequence[RandomTerm], cross: Floats, clusters: slice = slice(None)
) -> Floats:
    """Return what covariances between terms add to each cluster's cells, (clusters, periods,
    periods). `cross` is (terms, terms), and is zero but for terms with one effect per cluster."""
    grids = [term.layout.on_grid((term.level >= 0).astype(float)) for term in terms]
    receives = np.stack(grids, axis=2)[clusters]
    return np.asarray(receives @ cross @ receives.mT)


def off_diagonal(left: Floats, right: Floats) -> Floats:
    """Return the outer product of two vectors, with zeros on its diagonal."""
    return np.outer(left, right) - np.diag(left * right)
