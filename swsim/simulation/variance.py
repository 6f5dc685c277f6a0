"""The variances of a trial's data: a residual, and a source for each listed random term."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.layout import Layout
from swsim.design.random_terms import (
    DECAY,
    RANDOM_TERMS,
    Cluster,
    RandomTerm,
    Treatment,
    cross_blocks,
    off_diagonal,
    variance_keys,
)

_OTHERS = ("churn", "treatment_correlation")  # the settings that belong to no one term


class Source(NamedTuple):
    """One kind of random effect in the data."""

    key: str  # in RANDOM_TERMS
    variance: float
    decay: float  # the correlation of its effects one level apart; 1 if they do not change

    @property
    def kind(self) -> type[RandomTerm]:
        if self.decay < 1:
            return RANDOM_TERMS.get(self.key + DECAY, RANDOM_TERMS[self.key])
        return RANDOM_TERMS[self.key]


@dataclass(frozen=True)
class Variance:
    """The variances, on the scale of the linear predictor. `variance["cluster"]` gives one
    setting."""

    residual: float  # 0 for a binary or count outcome
    components: tuple[Source, ...]  # one for each listed term, in the order of the draws
    churn: float = 0.0  # the chance that a person of a cohort is replaced after each period
    treatment_correlation: float = 0.0  # of a cluster's effect with each of its treatment effects

    @classmethod
    def of(cls, residual: float = 0.0, **settings: float) -> "Variance":
        """Return the variances from settings by key. A variance is 0, and a decay 1, unless
        given."""
        components = (
            Source(key, settings.get(key, 0.0), settings.get(key + DECAY, 1.0))
            for key in variance_keys()
        )
        return cls(residual, tuple(components), **{key: settings.get(key, 0.0) for key in _OTHERS})

    @cached_property
    def settings(self) -> dict[str, float]:
        """The settings that differ from their defaults, by key."""
        settings = {"residual": self.residual} if self.residual else {}
        for source in self.components:
            if source.variance:
                settings[source.key] = source.variance
            if source.decay != 1:
                settings[source.key + DECAY] = source.decay
        return settings | {key: getattr(self, key) for key in _OTHERS if getattr(self, key)}

    def __getitem__(self, key: str) -> float:
        return self.settings.get(key, 1.0 if key.endswith(DECAY) else 0.0)

    def changed(self, **settings: float) -> "Variance":
        return Variance.of(**self.settings | settings)

    @cached_property
    def sources(self) -> list[Source]:
        """The components that are not zero."""
        return [source for source in self.components if source.variance]

    @property
    def under_control(self) -> float:
        """The variance of all the random effects of one untreated person."""
        return sum(source.variance for source in self.sources if not source.kind.each_intervention)

    def blocks(self, layout: Layout, people: bool = True) -> Floats:
        """Return the random effects' part in the covariance of each cluster's cell means.

        Its shape is (clusters, periods, periods). Terms that tie clusters together are left out:
        `shared_root` has those.
        """
        total = np.zeros((layout.clusters, layout.periods, layout.periods))
        for source in self.sources:
            if not source.kind.shared and (people or not source.kind.of_people):
                if source.kind.of_people:  # whoever takes a person's place has a new effect
                    source = source._replace(decay=source.decay * (1 - self.churn))
                for term in source.kind.on(layout):
                    blocks = term.blocks(source.variance * term.correlation(source.decay))
                    if term.of_subclusters:  # a cell's mean averages over its wards
                        blocks = blocks / layout.wards[:, None, None]
                    total += blocks
        if self.treatment_correlation:
            terms = [*Cluster.on(layout), *Treatment.on(layout)]
            loadings = np.repeat(self._loadings, [1, layout.interventions])
            total += cross_blocks(terms, off_diagonal(loadings, loadings))
        return total

    @property
    def _loadings(self) -> tuple[float, float]:
        """The loadings of the cluster's effect, and of each treatment effect: see
        `design/random_terms.py`."""
        return self["cluster"] ** 0.5, self.treatment_correlation * self["treatment"] ** 0.5

    def shared_root(self, layout: Layout) -> Floats:
        """Return F (cells, effects), where F F' is the covariance that crosses clusters."""
        roots = [
            np.sqrt(source.variance) * term.root(source.decay)
            for source in self.sources
            if source.kind.shared
            for term in source.kind.on(layout)
        ]
        return np.hstack([np.empty((len(layout.cell_sizes), 0)), *roots])

    def of_a_person(self, interventions: Ints) -> Floats:
        """Return the variance of all the random effects of someone with so many interventions."""
        each = sum(source.variance for source in self.sources if source.kind.each_intervention)
        of_cluster, of_treatment = self._loadings
        cross = interventions * of_treatment * (2 * of_cluster + (interventions - 1) * of_treatment)
        return np.asarray(np.maximum(self.under_control + each * interventions + cross, 0.0))
