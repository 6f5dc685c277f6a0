"""Where a mixed model's variances settle: at the least of its expected deviance.

The cell means y have the true mean μ and covariance Σ. The model weights them by its own V, with
P = V⁻¹ − V⁻¹X(X'V⁻¹X)⁻¹X'V⁻¹. Its sum of squares y'Py is replaced by μ'Pμ + tr(PΣ).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, cross
from swsim.models.core.search import minimise
from swsim.models.failures import NOT_CONVERGED
from swsim.models.fits import Evaluated, Fit, Profiled
from swsim.models.person_effect import PersonEffect
from swsim.models.sandwich import Clusters, Correction
from swsim.planning.formula.gls import Gls
from swsim.planning.formula.spread import VarianceEstimate, robust_spread, variances_of
from swsim.planning.formula.truth import Truth

_SETTLED = 1e-2  # a slope of the expected deviance; power is then within about 0.02 points


class _Evaluation(NamedTuple):
    deviance: float
    gradient: Floats
    gls: Gls  # the working model
    scale: float  # its residual variance


class ExpectedLikelihood(Profiled):
    def __init__(self, truth: Truth) -> None:
        self.truth = truth
        self.terms = truth.terms
        self.columns = truth.terms.columns
        self.units = self.terms.random.units(1 / truth.noise)
        self.degrees_of_freedom = self.terms.model.residual_degrees_of_freedom(
            self.terms.layout.observations, self.columns
        )
        self._last: tuple[Floats, _Evaluation] | None = None

    @cached_property
    def fit(self) -> Fit:
        """The limit of the model's fits. Its coefficients are their bias."""
        values = self.truth.first_parameters
        slopes = self._evaluate(values).gradient * (values + self.units)
        if np.abs(slopes).max(initial=0) > _SETTLED:
            random = self.terms.random
            optimum = minimise(
                lambda x: self._evaluate(x)[:2], [values], random, self.units, _SETTLED
            )
            if not optimum.converged:
                return Fit.failed(self, NOT_CONVERGED)
            values = optimum.point
        _, _, gls, scale = self._evaluate(values)
        bias = gls.covariance @ cross(gls.weighted, self.truth.departures[..., :1])[:, 0]
        return Fit(self, bias, values, np.array(scale), np.array(0.0), np.array(np.inf))

    @cached_property
    def gls(self) -> Gls:
        """The model at that limit."""
        return self._evaluate(self.fit.parameters).gls

    def at(self, parameters: Floats, contrasts: Floats) -> Evaluated:
        _, gradient, gls, scale = self._evaluate(parameters)
        return Evaluated(gradient, scale * contrasts @ gls.covariance @ contrasts.T)

    def true_variances(self, contrasts: Floats) -> Floats:
        """Return w'Σw for each estimate w'y."""
        return variances_of(self.gls.weights(contrasts), self.truth.blocks, self.truth.departures)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        spread = self.robust_spread(contrasts, correction)
        return np.sqrt(spread.mean), spread.reference_df

    def robust_spread(self, contrasts: Floats, correction: Correction) -> VarianceEstimate:
        """Return the spread of a sandwich variance, which works in rows whose noise has unit
        variance."""
        gls = self.gls
        truth = self.truth
        layout = self.terms.layout
        root = np.where(layout.observed, layout.on_grid(truth.noise**-0.5), 1.0)[:, :, None]
        departures = root * truth.departures
        clusters = Clusters(
            root * gls.filled_blocks * root.mT, root * gls.fixed, departures[..., 0]
        )
        true_blocks = root * truth.blocks * root.mT
        return robust_spread(
            clusters, gls.covariance, contrasts, true_blocks, departures, correction
        )

    def _evaluate(self, values: Floats) -> _Evaluation:
        """Return the expected deviance and its gradient, from memory where possible.

        The start and the optimum are asked for again and again, give or take rounding.
        """
        if self._last is None or (np.abs(self._last[0] - values) > 1e-13 * np.abs(values)).any():
            self._last = values.copy(), self._evaluated(values)
        return self._last[1]

    def _evaluated(self, values: Floats) -> _Evaluation:
        """Return the expected deviance and its gradient.

        The gradient is tr(P Vₖ) − E[y'P Vₖ P y] / σ², with V⁻¹ for the first P under ML.
        """
        model = self.terms.model
        random = self.terms.random
        gls = Gls(self.terms, random.blocks(values) + self.truth.noise_blocks)
        projection, squares, products = self._expectations(gls)
        gradient = np.zeros(len(values))
        if model.family.has_residual:
            person, between_people = self._person_effect(values)
            squares += self.truth.within_squares - np.vdot(between_people, 1 - person.shrinkage)
            scale = float(squares / self.degrees_of_freedom)
            deviance = gls.log_determinant + person.log_determinant
            deviance += self.degrees_of_freedom * np.log(scale / self.truth.residual)
            if model.follows_people:
                totals = person.weight * between_people / scale
                gradient[random.person_index] = person.gradient(totals)
        else:
            scale = 1.0
            deviance = gls.log_determinant + squares
        if model.reml:
            deviance -= np.linalg.slogdet(gls.covariance)[1]
        moments = (projection if model.reml else gls.precision) - products / scale
        gradient += [np.vdot(slope, moments) for slope in random.block_slopes(values)]
        return _Evaluation(float(deviance), gradient, gls, scale)

    def _expectations(self, gls: Gls) -> tuple[Floats, float, Floats]:
        """Return each cluster's block of P; E[y'Py]; and each cluster's block of E[Pyy'P]."""
        truth = self.truth
        hat = gls.weighted @ gls.covariance
        projection = gls.precision - hat @ gls.weighted.mT
        projected = gls.project(truth.departures)
        squares = np.vdot(truth.departures, projected) + np.vdot(projection, truth.blocks)
        # PΣP = V⁻¹ΣV⁻¹ − half − half'
        covaried = truth.blocks @ gls.weighted
        half = (gls.precision @ covaried - hat @ cross(gls.weighted, covaried) / 2) @ hat.mT
        of_noise = gls.precision @ truth.blocks @ gls.precision - half - half.mT
        return projection, float(squares), of_noise + projected @ projected.mT

    def _person_effect(self, values: Floats) -> tuple[PersonEffect, Floats]:
        """Return the effect on the contrasts between people, and their expected squares."""
        if not self.terms.model.follows_people:
            return PersonEffect(0.0, np.zeros(0)), np.zeros(0)
        visits, contrasts, squares = self.truth.cohorts
        return PersonEffect(self.terms.random.person(values), visits, contrasts), squares
