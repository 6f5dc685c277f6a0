"""Variance components, and the random terms that they stand for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.trial import covariance
from swsim.trial.covariance import RandomTerm
from swsim.trial.layout import Layout


class Source(NamedTuple):
    """One kind of random effect in the data."""

    kind: type[RandomTerm]
    variance: float
    decay: float = 1.0


@dataclass(frozen=True)
class Variance:
    """The variance of each random effect in the data, on the scale of the linear predictor."""

    residual: float = 0.0
    cluster: float = 0.0
    cluster_period: float = 0.0
    individual: float = 0.0
    treatment: float = 0.0  # of each intervention's effect, between clusters
    exposure: float = 0.0  # of each intervention's effect, between exposure times
    cluster_decay: float = 1.0
    individual_decay: float = 1.0

    @property
    def sources(self) -> list[Source]:
        """Those that are not zero, in the order in which they are drawn."""
        cluster = covariance.Cluster if self.cluster_decay == 1 else covariance.DecayingCluster
        person = (
            covariance.Individual if self.individual_decay == 1 else covariance.DecayingIndividual
        )
        sources = [
            Source(cluster, self.cluster, self.cluster_decay),
            Source(covariance.ClusterPeriod, self.cluster_period),
            Source(covariance.Treatment, self.treatment),
            Source(covariance.Exposure, self.exposure),
            Source(person, self.individual, self.individual_decay),
        ]
        return [source for source in sources if source.variance]

    def blocks(self, layout: Layout) -> Floats:
        """(clusters, periods, periods): the random effects' part in the cell means' covariance.

        The exposure variance is left out, because it alone ties clusters together.
        """
        total = np.zeros((layout.clusters, layout.periods, layout.periods))
        for kind, variance, decay in self.sources:
            for term in [] if kind.shared else kind.on(layout):
                total += term.blocks(variance * term.correlation(decay))
        return total


def from_correlations(total: float, icc: float, cac: float, iac: float) -> dict[str, float]:
    """Variance components from the total variance and the three usual correlations."""
    between, within = total * icc, total * (1 - icc)
    return {
        "cluster": between * cac,
        "cluster_period": between * (1 - cac),
        "individual": within * iac,
        "residual": within * (1 - iac),
    }
