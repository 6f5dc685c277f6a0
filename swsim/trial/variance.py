"""Variance components, and the covariance of cell means that they imply."""

from dataclasses import dataclass

import numpy as np

from swsim.arrays import Floats
from swsim.trial.layout import Layout


@dataclass(frozen=True)
class Variance:
    """The variance of each random effect in the data."""

    residual: float
    cluster: float = 0.0
    cluster_period: float = 0.0
    individual: float = 0.0
    treatment: float = 0.0  # of each intervention's effect, between clusters
    exposure: float = 0.0  # of each intervention's effect, between exposure times
    cluster_decay: float = 1.0
    individual_decay: float = 1.0

    def of_cell_means(self, layout: Layout) -> Floats:
        """(clusters, periods, periods), meaningful where observed.

        The exposure variance is left out, because it alone ties clusters together.
        """
        periods = np.arange(layout.periods)
        gap = np.abs(periods[:, None] - periods)
        sizes = np.maximum(layout.sizes, 1)
        treated = (layout.exposure > 0).astype(float)
        # Cohorts are nested, so two cells share min(n, n') of their n·n' pairs of people.
        larger = np.maximum(sizes[:, :, None], sizes[:, None, :])
        return np.asarray(
            self.cluster * self.cluster_decay**gap
            + self.individual * self.individual_decay**gap / larger
            + self.treatment * treated @ treated.mT
            + (gap == 0) * (self.cluster_period + self.residual / larger)
        )


def from_correlations(total: float, icc: float, cac: float, iac: float) -> dict[str, float]:
    """Variance components from the total variance and the three usual correlations."""
    between, within = total * icc, total * (1 - icc)
    return {
        "cluster": between * cac,
        "cluster_period": between * (1 - cac),
        "individual": within * iac,
        "residual": within * (1 - iac),
    }
