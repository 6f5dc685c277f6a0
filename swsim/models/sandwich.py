"""Cluster-robust standard errors, for mixed models and estimating equations alike.

Cluster i has the working covariance Vᵢ, the columns Xᵢ and the residuals eᵢ. With M the inverse of
ΣXᵢ'Vᵢ⁻¹Xᵢ, a contrast c gives it the weights wᵢ = Vᵢ⁻¹XᵢMc. The variance is Σ(aᵢ'eᵢ)², where aᵢ is
wᵢ adjusted for the residuals being too small.

CR2 depends on the scale of the rows, but not on an orthogonal rotation of them. So a cluster's
rows may be any orthonormal basis that spans its fixed columns and that its covariance maps into
itself. Cell means times √n are one, unless something varies within a cell.
"""

from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.models.terms import ModelTerms

_ENTRIES_AT_ONCE = 2_000_000
NO_RESIDUAL = 1e-9  # the share of its variance below which a direction is fitted exactly


class Correction(Enum):
    """How a cluster's weights are adjusted."""

    CR0 = "none, with a normal reference"
    CR2 = "Bell and McCaffrey's, with Satterthwaite degrees of freedom, as in clubSandwich"
    CR3 = "Mancl and DeRouen's, with a t reference on the clusters less 2"

    def fixed_df(self, clusters: int) -> float | None:
        """Return the correction's degrees of freedom, unless they depend on the contrast."""
        return {Correction.CR0: np.inf, Correction.CR3: clusters - 2.0}.get(self)


class Clusters(NamedTuple):
    """Some clusters, in rows whose noise has unit variance. Rows of zeros do no harm."""

    blocks: Floats  # (clusters, rows, rows) V
    fixed: Floats  # (clusters, rows, columns) X
    residuals: Floats  # (clusters, rows) e, from the fixed effects

    def adjusted_weights(
        self, covariance: Floats, contrasts: Floats, correction: Correction
    ) -> Floats:
        """Return a, (clusters, rows, contrasts). `covariance` is M."""
        weights = np.linalg.solve(self.blocks, self.fixed @ (covariance @ contrasts.T))
        if correction == Correction.CR0:
            return np.asarray(weights)
        residual_covariance = self.blocks - self.fixed @ covariance @ self.fixed.mT
        adjust = _bell_mccaffrey if correction == Correction.CR2 else _mancl_derouen
        return adjust(self.blocks, residual_covariance) @ weights


def few_at_a_time(clusters: int, rows: int, columns: int) -> Iterator[slice]:
    """Yield slices of the clusters, whose `Clusters` take little memory."""
    step = max(_ENTRIES_AT_ONCE // (rows * (rows + columns)), 1)
    for first in range(0, clusters, step):
        yield slice(first, first + step)


def cell_clusters(
    terms: ModelTerms, weights: Floats, residuals: Floats, values: Floats
) -> Iterator[Clusters]:
    """Yield a mixed model's clusters, a few at a time, with each cell's row times √weight."""
    layout = terms.layout
    roots = layout.on_grid(np.sqrt(weights))
    scaled_residuals = roots * layout.on_grid(residuals)
    kind = layout.on_grid(terms.kind_of_cell.astype(float)).astype(np.int64)
    for part in few_at_a_time(layout.clusters, layout.periods, terms.columns):
        root = roots[part, :, None]
        blocks = np.eye(layout.periods) + root * terms.random.blocks(values, part) * root.mT
        yield Clusters(blocks, root * terms.distinct[kind[part]], scaled_residuals[part])


class ScoreMoments:
    """The degrees of freedom, gathered over clusters. CR2's are (tr Ω)² / ΣΩᵢⱼ².

    Ω is the covariance of the scores aᵢ'eᵢ under the working model:
    Ωᵢⱼ = δᵢⱼ aᵢ'Vᵢaᵢ − fᵢ'Mfⱼ, where fᵢ = Xᵢ'aᵢ.
    """

    def __init__(self, covariance: Floats, contrasts: Floats, correction: Correction) -> None:
        self._correction = correction
        self._clusters = 0
        self._covariance = covariance
        self._variances = ((contrasts @ covariance) * contrasts).sum(axis=1)
        self._trace = np.zeros(len(contrasts))
        self._diagonal_squares = np.zeros(len(contrasts))  # ΣΩᵢⱼ², less Σ(fᵢ'Mfⱼ)²
        self._products = np.zeros((len(contrasts), *covariance.shape))  # Σfᵢfᵢ'

    def add(self, clusters: Clusters, adjusted: Floats) -> None:
        unfitted = (adjusted * (clusters.blocks @ adjusted)).sum(axis=1).T
        self.add_products(unfitted, (adjusted.mT @ clusters.fixed).swapaxes(0, 1))

    def add_products(self, unfitted: Floats, projected: Floats) -> None:
        """Add each a'Va, (contrasts, clusters), and each f, (contrasts, clusters, columns)."""
        leverage = ((projected @ self._covariance) * projected).sum(axis=2)
        self._clusters += unfitted.shape[1]
        self._trace += (unfitted - leverage).sum(axis=1)
        self._diagonal_squares += (unfitted * (unfitted - 2 * leverage)).sum(axis=1)
        self._products += projected.mT @ projected

    @property
    def df(self) -> Floats:
        """NaN where the residuals say nothing of a contrast, and any SE is rounding error."""
        informative = self._trace > 1e-8 * self._variances
        if fixed_df := self._correction.fixed_df(self._clusters):
            return np.where(informative, fixed_df, np.nan)
        product = self._products @ self._covariance
        squares = self._diagonal_squares + (product * product.mT).sum(axis=(1, 2))
        return np.where(informative, self._trace**2 / squares, np.nan)


def sandwich_se_and_df(
    parts: Iterable[Clusters], covariance: Floats, contrasts: Floats, correction: Correction
) -> tuple[Floats, Floats]:
    """Return each contrast's SE and degrees of freedom. `covariance` is M, in the blocks' units."""
    moments = ScoreMoments(covariance, contrasts, correction)
    variances = np.zeros(len(contrasts))
    for clusters in parts:
        adjusted = clusters.adjusted_weights(covariance, contrasts, correction)
        variances += np.square(clusters.residuals[:, None, :] @ adjusted).sum(axis=(0, 1))
        moments.add(clusters, adjusted)
    return np.where(np.isnan(moments.df), np.nan, np.sqrt(variances)), moments.df


class WorkingModel(NamedTuple):
    """A fit, as a sandwich takes it."""

    parts: Iterable[Clusters]
    covariance: Floats  # M, in the units of the blocks
    columns: Bools | slice = slice(None)  # of the fit's, those that the parts have

    def se_and_df(self, contrasts: Floats, correction: Correction) -> tuple[Floats, Floats]:
        contrasts = contrasts[:, self.columns]
        return sandwich_se_and_df(self.parts, self.covariance, contrasts, correction)

    def joint_covariance(self, contrasts: Floats, correction: Correction) -> tuple[Floats, float]:
        """Return the covariance of q contrasts, and the degrees of freedom η of the Wishart
        distribution with the same total variance (Pustejovsky and Tipton 2018).

        Pᵢⱼ = δᵢⱼ aᵢ'Vᵢaᵢ − fᵢ'Mfⱼ is the covariance of two clusters' scores. With the contrasts
        rescaled so that ΣPᵢᵢ is the identity, η = q(q + 1) / Σᵢⱼ [tr(PᵢⱼPᵢⱼ) + (tr Pᵢⱼ)²].
        """
        contrasts = contrasts[:, self.columns]
        count = len(contrasts)
        scores, unfitted, projected = [], [], []
        for clusters in self.parts:
            adjusted = clusters.adjusted_weights(self.covariance, contrasts, correction)
            scores.append((clusters.residuals[:, None, :] @ adjusted)[:, 0])
            unfitted.append(adjusted.mT @ clusters.blocks @ adjusted)
            projected.append(adjusted.mT @ clusters.fixed)
        score, own, f = map(np.concatenate, (scores, unfitted, projected))
        fitted = f @ self.covariance @ f.mT
        rescaling = np.linalg.inv(np.linalg.cholesky((own - fitted).sum(axis=0)))
        own = rescaling @ own @ rescaling.T
        fitted = rescaling @ fitted @ rescaling.T
        f = rescaling @ f
        total = _spread(own - fitted) - _spread(fitted)  # what δᵢⱼ adds
        for of_cluster in f @ self.covariance:
            total += _spread(of_cluster @ f.mT)
        return score.T @ score, count * (count + 1) / total


def _spread(matrices: Floats) -> float:
    """Return Σ tr(PP) + (tr P)², over a stack of matrices P."""
    traces = np.trace(matrices, axis1=1, axis2=2)
    return float((matrices * matrices.mT).sum() + traces @ traces)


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
    inverse_root = np.where(values > NO_RESIDUAL * unfitted, values, np.inf) ** -0.5
    return np.asarray((directions * inverse_root[:, None, :]) @ directions.mT)


def _mancl_derouen(blocks: Floats, residual_covariance: Floats) -> Floats:
    """Return S⁻¹V, which makes a cluster's score the change in the estimate without that cluster.

    As in CR2, a direction that one cluster alone informs is left out.
    """
    lower = np.linalg.cholesky(blocks)
    whitening = np.linalg.inv(lower)
    values, vectors = np.linalg.eigh(whitening @ residual_covariance @ whitening.mT)
    inverse = 1 / np.where(values > NO_RESIDUAL, values, np.inf)
    return np.asarray(whitening.mT @ (vectors * inverse[:, None, :]) @ vectors.mT @ lower.mT)
