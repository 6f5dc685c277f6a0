"""Generalised least squares on cell means. Planning and both engines' standard errors use it.

Arrays are laid out as (clusters, periods, ...), with zeros where a cell is not observed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from swsim.arrays import Floats
from swsim.models.terms import RandomTerm, Terms
from swsim.trial.layout import Layout


def cross(left: Floats, right: Floats) -> Floats:
    """left' right, summed over every cell."""
    cells = left.shape[0] * left.shape[1]
    return left.reshape(cells, -1).T @ right.reshape(cells, -1)


def contrast_variances(covariance: Floats, contrasts: Floats) -> Floats:
    return np.asarray(((contrasts @ covariance) * contrasts).sum(axis=1))


def noise_blocks(layout: Layout) -> Floats:
    """The covariance of cell means under a unit residual variance."""
    return np.eye(layout.periods) * layout.on_grid(1 / layout.cell_sizes)[:, :, None]


def term_blocks(term: RandomTerm, layout: Layout) -> Floats:
    """The covariance of cell means under a unit variance of a term nested in clusters."""
    level = layout.on_grid(term.level.astype(float) + 1)
    return np.asarray((level[:, :, None] == level[:, None, :]) & (level[:, :, None] > 0), float)


@dataclass(frozen=True, eq=False)
class Gls:
    """GLS under the covariance V = blockdiag(`blocks`) + `crossed` `crossed`'."""

    layout: Layout
    fixed: Floats  # (clusters, periods, fixed columns)
    blocks: Floats  # (clusters, periods, periods)
    crossed: Floats  # (clusters, periods, effects shared between clusters)

    @classmethod
    def nested(cls, terms: Terms, blocks: Floats) -> Self:
        """With independent clusters."""
        return cls(terms.layout, terms.layout.on_grid(terms.fixed), blocks, blocks[:, :, :0])

    @classmethod
    def fitted(cls, terms: Terms, ratios: Floats) -> Self:
        """Under the model's own covariance, in units of the residual variance."""
        layout = terms.layout
        blocks, crossed = noise_blocks(layout), [terms.fixed[:, :0]]
        for term, ratio in zip(terms.random, ratios, strict=True):
            if term.kind == "exposure":
                crossed.append(np.sqrt(ratio) * term.indicators)
            else:
                blocks += ratio * term_blocks(term, layout)
        return cls(layout, layout.on_grid(terms.fixed), blocks, layout.on_grid(np.hstack(crossed)))

    @cached_property
    def filled_blocks(self) -> Floats:
        """`blocks`, made invertible by giving unobserved cells independent unit variances."""
        return np.where(self._both_observed, self.blocks, np.eye(self.layout.periods))

    @cached_property
    def precision(self) -> Floats:
        """The inverse of each block."""
        return np.asarray(np.linalg.inv(self.filled_blocks) * self._both_observed)

    @cached_property
    def weighted(self) -> Floats:
        """`precision` times the columns: crossed first, then fixed."""
        return self.precision @ self._columns

    @cached_property
    def henderson(self) -> Floats:
        """The matrix of the mixed-model equations in those columns."""
        penalty = np.arange(self._columns.shape[2]) < self.crossed.shape[2]
        return np.asarray(cross(self._columns, self.weighted) + np.diag(penalty))

    @cached_property
    def inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self.henderson), dtype=float)

    @property
    def covariance(self) -> Floats:
        """Of the fixed effects."""
        shared = self.crossed.shape[2]
        return self.inverse[shared:, shared:]

    def variances(self, contrasts: Floats) -> Floats:
        return contrast_variances(self.covariance, contrasts)

    def weights(self, contrasts: Floats) -> Floats:
        """(clusters, periods, contrasts): each estimate as a weighted sum of the cell means."""
        return self.weighted @ (self.inverse[:, self.crossed.shape[2] :] @ contrasts.T)

    def project(self, values: Floats) -> Floats:
        """P `values`, where P y = V⁻¹ (y - X β̂)."""
        fitted = self.weighted @ (self.inverse @ cross(self.weighted, values))
        return self.precision @ values - fitted

    @cached_property
    def _columns(self) -> Floats:
        return np.concatenate([self.crossed, self.fixed], axis=2)

    @cached_property
    def _both_observed(self) -> Floats:
        observed = self.layout.observed
        return np.asarray(observed[:, :, None] & observed[:, None, :], dtype=float)
