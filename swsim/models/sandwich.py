"""Cluster-robust CR2 standard errors with Satterthwaite degrees of freedom, as in clubSandwich.

CR2 depends on the scale of the rows, but not on an orthogonal rotation of them. So a cluster's
rows may be any orthonormal basis that spans its fixed columns and that its covariance maps into
itself. Cell means times √n are one, unless something varies within a cell.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.fits import contrast_variances


class Clusters(NamedTuple):
    """Some clusters, in rows whose noise has unit variance. Rows of zeros do no harm."""

    blocks: Floats  # (clusters, rows, rows) the working covariance
    fixed: Floats  # (clusters, rows, columns)
    residuals: Floats  # (clusters, rows) from the fixed effects

    def adjusted_weights(self, covariance: Floats, contrasts: Floats) -> Floats:
        """(clusters, rows, contrasts). A cluster's score is these times its residuals."""
        weights = np.linalg.solve(self.blocks, self.fixed @ (covariance @ contrasts.T))
        return _adjustment(self.blocks, self.fixed @ covariance @ self.fixed.mT) @ weights


class ScoreMoments:
    """Sums over clusters that give the mean and variance of a sum of squared scores.

    The scores have covariance diag(own) - shared shared' under the working model.
    """

    def __init__(self, covariance: Floats, contrasts: Floats) -> None:
        self._root = np.linalg.cholesky(covariance)
        self._variances = contrast_variances(covariance, contrasts)
        self._expected, self._diagonal = np.zeros((2, len(contrasts)))
        self._shared = np.zeros((len(contrasts), *covariance.shape))

    def add(self, clusters: Clusters, adjusted: Floats) -> None:
        own = (adjusted * (clusters.blocks @ adjusted)).sum(axis=1).T
        shared = (adjusted.mT @ clusters.fixed @ self._root).swapaxes(0, 1)
        leverage = np.square(shared).sum(axis=2)
        self._expected += (own - leverage).sum(axis=1)
        self._diagonal += (own * (own - 2 * leverage)).sum(axis=1)
        self._shared += shared.mT @ shared

    @property
    def df(self) -> Floats:
        """NaN where the residuals say nothing of a contrast, and any SE is rounding error."""
        squares = self._diagonal + np.square(self._shared).sum(axis=(1, 2))
        return np.where(
            self._expected > 1e-8 * self._variances, self._expected**2 / squares, np.nan
        )


def robust_se_and_df(
    parts: Iterable[Clusters], covariance: Floats, contrasts: Floats
) -> tuple[Floats, Floats]:
    """One of each per contrast. `covariance` is the coefficients', in the units of the blocks."""
    moments, variances = ScoreMoments(covariance, contrasts), np.zeros(len(contrasts))
    for clusters in parts:
        adjusted = clusters.adjusted_weights(covariance, contrasts)
        variances += np.square(clusters.residuals[:, None, :] @ adjusted).sum(axis=(0, 1))
        moments.add(clusters, adjusted)
    return np.where(np.isnan(moments.df), np.nan, np.sqrt(variances)), moments.df


def _adjustment(blocks: Floats, fitted: Floats) -> Floats:
    """Bell and McCaffrey's A, for which A (V - `fitted`) A = V wherever that can hold."""
    lower = np.linalg.cholesky(blocks)
    values, vectors = np.linalg.eigh(lower.mT @ (blocks - fitted) @ lower)
    # A cluster that alone informs an effect leaves no residual in that direction. Each value is
    # compared with what it would be without fitting, so the test does not depend on the ratios.
    directions = lower @ vectors
    unfitted = (directions * (blocks @ directions)).sum(axis=1)
    inverse_root = np.where(values > 1e-9 * unfitted, values, np.inf) ** -0.5
    return np.asarray((directions * inverse_root[:, None, :]) @ directions.mT)
