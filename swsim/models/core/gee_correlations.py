"""Two more working correlations, in the notation of `gee_equations.py`.

Their equations can have several roots, some with a correlation far too negative for a large
cluster. So every cluster's matrix is checked at every step, as it is for the others.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from swsim.arrays import Floats, Ints
from swsim.models.core.gee_equations import HIGHEST_CORRELATION, GeeEquations, Linearised
from swsim.models.core.rotation import in_few_rows
from swsim.models.sandwich import Clusters

_DECAYS = np.linspace(0, 1, 101)
# A matrix can be positive definite and yet give a cluster's total so little variance that the
# equations rest on those totals alone. The root there can even have the wrong sign.
_LEAST_DESIGN_EFFECT = 0.5


class DecayEquations(GeeEquations):
    """Two people whose periods are g apart have the correlation α₀ρᵍ (Li 2020)."""

    def blocks(self, correlations: Floats) -> Floats:
        within, decay = correlations
        root = np.sqrt(self.sizes)[:, :, None]
        diagonal = np.where(self.sizes > 0, 1 - within, 1.0)[:, :, None] * np.eye(root.shape[1])
        return np.asarray(diagonal + within * decay**self.terms.layout.gaps * root * root.mT)

    def correlations(self, linearised: Linearised, products: Floats, dispersion: float) -> Floats:
        """Return α₀ and ρ: the least-squares fit to the mean product at each gap, weighted by its
        number of pairs."""
        gaps = self.terms.layout.gaps.ravel()
        totals = np.sqrt(self.sizes) * linearised.cells[..., -1]
        sums = np.bincount(gaps, (totals.T @ totals).ravel()).astype(float)
        pairs = np.bincount(gaps, (self.sizes.T @ self.sizes).ravel()).astype(float)
        sums[0], pairs[0] = products[0], self.pairs[0]
        gap = np.arange(len(sums))

        def level(decay: float) -> float:
            return float(sums @ decay**gap / max(pairs @ decay ** (2 * gap), 1e-300))

        def slope(decay: float) -> float:
            """Return the slope of the sum of squares that the fit explains."""
            misfits = sums - pairs * level(decay) * decay**gap
            return level(decay) * float(misfits @ (gap * decay ** np.maximum(gap - 1, 0)))

        powers = _DECAYS[:, None] ** gap
        best = int(np.argmax(np.square(powers @ sums) / np.maximum(powers**2 @ pairs, 1e-300)))
        decay = float(_DECAYS[best])
        low, high = _DECAYS[max(best - 1, 0)], _DECAYS[min(best + 1, len(_DECAYS) - 1)]
        if slope(low) > 0 > slope(high):
            decay = float(brentq(slope, low, high, xtol=1e-14))
        return np.array([level(decay) / dispersion, decay])

    def bounded(self, correlations: Floats) -> Floats:
        return np.array([np.clip(correlations[0], 0, HIGHEST_CORRELATION), correlations[1]])


class CohortEquations(GeeEquations):
    """`nested`, with α₂ between one person's visits (Li, Turner and Preisser 2018).

    That is the covariance of a mixed model with the residual variance 1 − α₀ − α₂ + α₁ and the
    person variance α₂ − α₁, and so its rows are rotated in the same way.
    """

    def correlations(self, linearised: Linearised, products: Floats, dispersion: float) -> Floats:
        residuals = linearised.rows[:, -1]
        of_people = np.square(np.bincount(self._person, residuals)).sum() - residuals @ residuals
        visits = np.bincount(self._person)
        own_pairs = visits @ (visits - 1)
        sums = np.array([products[0], products[1] - of_people, of_people])
        pairs = np.array([self.pairs[0], self.pairs[1] - own_pairs, own_pairs])
        return np.asarray(sums / np.maximum(pairs, 1) / dispersion)

    def bounded(self, correlations: Floats) -> Floats:
        within, between = super().bounded(correlations)
        highest = between + HIGHEST_CORRELATION * (1 - within)
        return np.array([within, between, np.clip(correlations[2], between, highest)])

    def products(self, linearised: Linearised, correlations: Floats) -> Floats:
        if (1 + self._partners @ correlations).min() < _LEAST_DESIGN_EFFECT:
            raise np.linalg.LinAlgError("the correlations are too negative for a cluster")
        whitened = [
            np.linalg.solve(
                np.linalg.cholesky(each.blocks[0]),
                np.column_stack([each.fixed[0], each.residuals[0]]),
            )
            for each in self.clusters(linearised, correlations)
        ]
        stacked = np.vstack(whitened)
        return np.asarray(stacked.T @ stacked)

    def clusters(self, linearised: Linearised, correlations: Floats) -> Iterator[Clusters]:
        within, between, own = correlations
        layout, data = self.terms.layout, self.data
        of_cells = between + (within - between) * np.eye(layout.periods)
        edges = np.searchsorted(layout.cell_cluster[data.cell], np.arange(1, layout.clusters))
        for rows in filter(len, np.split(np.arange(len(data.cell)), edges)):
            values = linearised.rows[rows]
            indicators = np.eye(layout.periods)[layout.cell_period[data.cell[rows]]]
            columns = np.hstack(
                [indicators, values[:, :1] * data.fixed[data.cell[rows]], values[:, 1:]]
            )
            visits, few = in_few_rows(columns, np.ones(len(rows)), self._person[rows])
            noise = 1 - within + (own - between) * (visits - 1)
            if noise.min() <= 0:
                raise np.linalg.LinAlgError("the contrasts between visits have no variance")
            periods, few = np.split(few, [layout.periods], axis=1)
            covariance = np.diag(noise) + periods @ of_cells @ periods.T
            yield Clusters(covariance[None], few[None, :, :-1], few[None, :, -1])

    @cached_property
    def _partners(self) -> Floats:
        """(clusters, 3) with how many other rows a row has each correlation, on average."""
        sizes = self.sizes
        rows = sizes.sum(axis=1)
        cluster = self.terms.layout.cell_cluster[self.data.cell]
        own = np.bincount(cluster, np.bincount(self._person)[self._person] - 1, len(rows))
        in_cells = np.square(sizes).sum(axis=1)
        pairs = np.column_stack([in_cells - rows, rows**2 - in_cells - own, own])
        return np.asarray(pairs / np.maximum(rows, 1)[:, None])

    @cached_property
    def _person(self) -> Ints:
        """Somebody who moves to another cluster is a new person there."""
        assert self.data.person is not None
        cluster = self.terms.layout.cell_cluster[self.data.cell]
        key = self.data.person * self.terms.layout.clusters + cluster
        return np.unique(key, return_inverse=True)[1]
