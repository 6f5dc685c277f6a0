"""Where a GEE settles, and how its estimates and intervals vary about there.

Its equations are solved with the true cell means for data, and with each sum of squares replaced
by its expectation. The notation is that of `models/core/gee_equations.py`.
"""

from functools import cached_property

import numpy as np

from swsim.arrays import Floats
from swsim.models.core.gee_equations import (
    GeeEquations,
    GeeError,
    Linearised,
    Observations,
    Solution,
)
from swsim.models.fits import contrast_variances
from swsim.models.inference.intervals import SANDWICHES
from swsim.models.sandwich import Clusters, Correction
from swsim.models.terms import ModelTerms
from swsim.planning.formula.cell_means import CellMeans
from swsim.planning.formula.spread import VarianceEstimate, robust_spread, variances_of
from swsim.simulation.mechanism import Mechanism


class _ExpectedEquations(GeeEquations):
    def __init__(self, terms: ModelTerms, mechanism: Mechanism) -> None:
        layout = terms.layout
        self._true = CellMeans(mechanism)
        people = layout.cell_sizes.astype(float)
        time = mechanism.person_time if terms.model.family.has_time else 1.0
        data = Observations(
            cell=np.arange(len(people)),
            fixed=terms.fixed,
            covariates=np.empty((len(people), 0)),
            people=people,
            time=np.full(len(people), time),
            outcome=mechanism.cell_means,
            squares=(people - 1) * self._true.within_variances,
            count=layout.observations,
        )
        super().__init__(terms, data)

    def noise(self, linearised: Linearised) -> tuple[Floats, Floats]:
        """Return the true covariance of e: its blocks, and a root of what crosses clusters."""
        layout = self.terms.layout
        scale = layout.on_grid(linearised.scale)[:, :, None]
        return scale * self._true.blocks * scale.mT, scale * layout.on_grid(self._true.shared_root)

    def sums_of_squares(self, linearised: Linearised) -> Floats:
        """Add what the cell means' noise is expected to contribute to each."""
        blocks, shared_root = self.noise(linearised)
        blocks = blocks + shared_root @ shared_root.mT
        roots = np.sqrt(self.sizes)[:, :, None]
        of_totals = roots * blocks * roots.mT
        noise = [np.einsum("ctt->", blocks), np.einsum("ctt->", of_totals), of_totals.sum()]
        return np.asarray(super().sums_of_squares(linearised) + np.array(noise))


class ExpectedGee:
    """Each figure is (contrasts,), and NaN if the equations have no solution."""

    def __init__(self, terms: ModelTerms, mechanism: Mechanism, contrasts: Floats) -> None:
        self._contrasts = contrasts
        self._equations = _ExpectedEquations(terms, mechanism)
        self._unknown = np.full(len(contrasts), np.nan)

    @property
    def expected(self) -> Floats:
        if self._limit is None:
            return self._unknown
        return self._contrasts @ self._limit.coefficients

    @property
    def sd(self) -> Floats:
        if self._limit is None:
            return self._unknown
        clusters, inverse, true_blocks, departures = self._linear_model
        weights = clusters.adjusted_weights(inverse, self._contrasts, Correction.CR0)
        return np.sqrt(variances_of(weights, true_blocks, departures))

    @property
    def cell_weights(self) -> Floats:
        """A cell's e moves by its scale times the link's slope, for each unit of its predictor."""
        terms = self._equations.terms
        if self._limit is None:
            return np.full((len(self._contrasts), len(terms.fixed)), np.nan)
        clusters, inverse, _, _ = self._linear_model
        of_e = clusters.adjusted_weights(inverse, self._contrasts, Correction.CR0)
        coefficients = self._limit.coefficients
        slopes = terms.model.link.slope(terms.fixed @ coefficients)
        scales = self._equations.linearised(coefficients).scale
        return np.asarray(of_e[terms.layout.observed].T * scales * slopes)

    def spread(self, interval: str) -> VarianceEstimate:
        if self._limit is None:
            return VarianceEstimate(self._unknown, self._unknown, self._unknown)
        clusters, inverse, true_blocks, departures = self._linear_model
        if interval not in SANDWICHES:
            variances = self._limit.dispersion * contrast_variances(inverse, self._contrasts)
            normal = np.full(len(variances), np.inf)
            return VarianceEstimate(variances, normal, normal)
        with np.errstate(all="ignore"):
            return robust_spread(
                clusters, inverse, self._contrasts, true_blocks, departures, SANDWICHES[interval]
            )

    @cached_property
    def _limit(self) -> Solution | None:
        try:
            return self._equations.solve()
        except GeeError:
            return None

    @cached_property
    def _linear_model(self) -> tuple[Clusters, Floats, Floats, Floats]:
        """At the limit: the clusters, M, and the truth about e as `robust_spread` takes it."""
        assert self._limit is not None
        equations = self._equations
        correlations = self._limit.correlations
        linearised = equations.linearised(self._limit.coefficients)
        fixed = linearised.cells[..., :-1]
        residuals = linearised.cells[..., -1]
        clusters = Clusters(equations.blocks(correlations), fixed, residuals)
        information = equations.products(linearised, correlations)[:-1, :-1]
        true_blocks, shared_root = equations.noise(linearised)
        departures = np.concatenate([residuals[..., None], shared_root], axis=2)
        return clusters, np.asarray(np.linalg.inv(information), float), true_blocks, departures
