"""Generalised least squares on cell means, with independent clusters.

Arrays are laid out as (clusters, periods, ...), with zeros where a cell is not observed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.arrays import Floats, cross
from swsim.models.fits import contrast_variances
from swsim.models.terms import ModelTerms


@dataclass(frozen=True, eq=False)
class Gls:
    terms: ModelTerms
    blocks: Floats  # (clusters, periods, periods) the covariance, meaningful where observed

    @property
    def fixed(self) -> Floats:
        return self.terms.fixed_on_grid

    @cached_property
    def filled_blocks(self) -> Floats:
        """`blocks`, made invertible by giving unobserved cells independent unit variances."""
        layout = self.terms.layout
        if len(layout.cell_sizes) == layout.sizes.size:
            return self.blocks
        return np.where(layout.observed_pairs, self.blocks, np.eye(layout.periods))

    @cached_property
    def precision(self) -> Floats:
        """The inverse of each block."""
        return np.asarray(np.linalg.inv(self._distinct_blocks) * self.terms.layout.observed_pairs)

    @property
    def log_determinant(self) -> float:
        logs = np.linalg.slogdet(self._distinct_blocks)[1]
        return float(logs.sum()) * len(self.blocks) / len(logs)

    @cached_property
    def weighted(self) -> Floats:
        return self.precision @ self.fixed

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the coefficients."""
        return np.asarray(np.linalg.inv(cross(self.fixed, self.weighted)), dtype=float)

    def variances(self, contrasts: Floats) -> Floats:
        return contrast_variances(self.covariance, contrasts)

    def weights(self, contrasts: Floats) -> Floats:
        """Return each estimate's weights on the cell means, (clusters, periods, contrasts)."""
        return self.weighted @ (self.covariance @ contrasts.T)

    def project(self, values: Floats) -> Floats:
        """Return P `values`, where P y = V⁻¹ (y - X β̂)."""
        fitted = self.weighted @ (self.covariance @ cross(self.weighted, values))
        return self.precision @ values - fitted

    @cached_property
    def _distinct_blocks(self) -> Floats:
        """One stands for all if they are equal, as they usually are."""
        blocks = self.filled_blocks
        return blocks[:1] if (blocks == blocks[0]).all() else blocks
