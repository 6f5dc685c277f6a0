"""Cluster-robust standard errors: CR2 with Satterthwaite degrees of freedom, as in clubSandwich.

Cluster i has the working covariance Vᵢ, the columns Xᵢ and the residuals eᵢ. With M the inverse of
ΣXᵢ'Vᵢ⁻¹Xᵢ, a contrast c gives it the weights wᵢ = Vᵢ⁻¹XᵢMc. The variance is Σ(aᵢ'eᵢ)², where aᵢ is
wᵢ adjusted for the residuals being too small.

CR2 depends on the scale of the rows, but not on an orthogonal rotation of them. So a cluster's
rows may be any orthonormal basis that spans its fixed columns and that its covariance maps into
itself. Cell means times √n are one, unless something varies within a cell.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.terms import Terms

_ENTRIES_AT_ONCE = 2_000_000
_NO_RESIDUAL = 1e-9  # the share of its variance below which a direction is fitted exactly


class Clusters(NamedTuple):
    """Some clusters, in rows whose noise has unit variance. Rows of zeros do no harm."""

    blocks: Floats  # (clusters, rows, rows) V
    fixed: Floats  # (clusters, rows, columns) X
    residuals: Floats  # (clusters, rows) e, from the fixed effects

    def adjusted_weights(self, covariance: Floats, contrasts: Floats) -> Floats:
        """Return a, (clusters, rows, contrasts). `covariance` is M."""
        weights = np.linalg.solve(self.blocks, self.fixed @ (covariance @ contrasts.T))
        residual_covariance = self.blocks - self.fixed @ covariance @ self.fixed.mT
        return _bell_mccaffrey(self.blocks, residual_covariance) @ weights


def cell_clusters(
    terms: Terms, weights: Floats, residuals: Floats, values: Floats
) -> Iterator[Clusters]:
    """Yield a mixed model's clusters, a few at a time, with each cell's row times √weight."""
    layout = terms.layout
    roots = layout.on_grid(np.sqrt(weights))
    scaled_residuals = roots * layout.on_grid(residuals)
    kind = layout.on_grid(terms.kind_of_cell.astype(float)).astype(np.int64)
    step = max(_ENTRIES_AT_ONCE // (layout.periods * (layout.periods + terms.columns)), 1)
    for first in range(0, layout.clusters, step):
        part = slice(first, first + step)
        root = roots[part, :, None]
        blocks = np.eye(layout.periods) + root * terms.random.blocks(values, part) * root.mT
        yield Clusters(blocks, root * terms.distinct[kind[part]], scaled_residuals[part])


class ScoreMoments:
    """The degrees of freedom (tr Ω)² / ΣΩᵢⱼ², gathered over clusters.

    Ω is the covariance of the scores aᵢ'eᵢ under the working model:
    Ωᵢⱼ = δᵢⱼ aᵢ'Vᵢaᵢ − fᵢ'Mfⱼ, where fᵢ = Xᵢ'aᵢ.
    """

    def __init__(self, covariance: Floats, contrasts: Floats) -> None:
        self._covariance = covariance
        self._variances = ((contrasts @ covariance) * contrasts).sum(axis=1)
        self._trace = np.zeros(len(contrasts))
        self._diagonal_squares = np.zeros(len(contrasts))  # ΣΩᵢⱼ², less Σ(fᵢ'Mfⱼ)²
        self._products = np.zeros((len(contrasts), *covariance.shape))  # Σfᵢfᵢ'

    def add(self, clusters: Clusters, adjusted: Floats) -> None:
        unfitted = (adjusted * (clusters.blocks @ adjusted)).sum(axis=1).T
        projected = (adjusted.mT @ clusters.fixed).swapaxes(0, 1)  # (contrasts, clusters, columns)
        leverage = ((projected @ self._covariance) * projected).sum(axis=2)
        self._trace += (unfitted - leverage).sum(axis=1)
        self._diagonal_squares += (unfitted * (unfitted - 2 * leverage)).sum(axis=1)
        self._products += projected.mT @ projected

    @property
    def df(self) -> Floats:
        """NaN where the residuals say nothing of a contrast, and any SE is rounding error."""
        product = self._products @ self._covariance
        squares = self._diagonal_squares + (product * product.mT).sum(axis=(1, 2))
        informative = self._trace > 1e-8 * self._variances
        return np.where(informative, self._trace**2 / squares, np.nan)


def robust_se_and_df(
    parts: Iterable[Clusters], covariance: Floats, contrasts: Floats
) -> tuple[Floats, Floats]:
    """Return one of each per contrast. `covariance` is M, in the units of the blocks."""
    moments = ScoreMoments(covariance, contrasts)
    variances = np.zeros(len(contrasts))
    for clusters in parts:
        adjusted = clusters.adjusted_weights(covariance, contrasts)
        variances += np.square(clusters.residuals[:, None, :] @ adjusted).sum(axis=(0, 1))
        moments.add(clusters, adjusted)
    return np.where(np.isnan(moments.df), np.nan, np.sqrt(variances)), moments.df


def _bell_mccaffrey(blocks: Floats, residual_covariance: Floats) -> Floats:
    """Return A = L (L'SL)^(−½) L', where V = LL' and S is the residuals' covariance.

    Then A S A = V, wherever that can hold.
    """
    lower = np.linalg.cholesky(blocks)
    values, vectors = np.linalg.eigh(lower.mT @ residual_covariance @ lower)
    # A cluster that alone informs an effect leaves no residual in that direction. Each value is
    # compared with what it would be without fitting, so the test does not depend on the ratios.
    directions = lower @ vectors
    unfitted = (directions * (blocks @ directions)).sum(axis=1)
    inverse_root = np.where(values > _NO_RESIDUAL * unfitted, values, np.inf) ** -0.5
    return np.asarray((directions * inverse_root[:, None, :]) @ directions.mT)
