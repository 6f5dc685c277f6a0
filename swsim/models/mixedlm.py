"""The statsmodels engine: MixedLM on person-level data."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize
from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

from swsim.arrays import Floats, Ints
from swsim.models.fits import Fit, Samples
from swsim.models.person_level import Equations, PersonModel

_FLOOR = 1e-8  # the least parameter: MixedLM divides by variances
_MOST_DENSE_ENTRIES = 100_000  # per group; beyond it sparse matrices are quicker and smaller
_DISTINCT = 1e-3  # in log-likelihood, between two optima
_HOPELESS = 1e9  # the deviance of ratios so large that the equations are singular
_FIRST_STEP = 0.3  # Powell's, in units of a random effect's sampling error


class _BoundaryMixedLM(MixedLM):  # type: ignore[misc]
    """MixedLM, made safe at zero variances."""

    def loglike(self, params: Any, profile_fe: bool = True) -> Any:
        if isinstance(params, np.ndarray):
            params = np.maximum(np.abs(params), _FLOOR)
        return super().loglike(params, profile_fe)

    def get_fe_params(self, cov_re: Floats, vcomp: Floats, tol: float = 0.0) -> Any:
        # Below its default `tol`, MixedLM treats a variance as infinite.
        return super().get_fe_params(cov_re, np.maximum(vcomp, _FLOOR**2), tol)

    def get_scale(self, fe_params: Floats, cov_re: Floats, vcomp: Floats) -> Any:
        return super().get_scale(fe_params, cov_re, np.maximum(vcomp, _FLOOR**2))

    def hessian(self, params: Any) -> tuple[Floats, bool]:
        # Only MixedLM's own standard errors need it. They go unused, and it is often singular.
        return -np.eye(self.k_fe + self.k_vc), False


class MixedLMEngine:
    """Fits by MixedLM with Powell's method. Its default optimisers stop short on Model C."""

    def __init__(self, model: PersonModel, contrasts: Floats) -> None:
        self._model, self._contrasts = model, contrasts
        clusters = model.levels[0]
        nested = all(_is_nested(level, clusters) for level in model.levels[1:])
        self._groups = clusters if nested else np.zeros_like(clusters)
        # Powell's first step has length 1, so the columns are scaled to make that a local move.
        self._scales = np.array(
            [_FIRST_STEP * np.sqrt(z.shape[1] / z.nnz) for z in model.indicators]
        )
        self._components = self._variance_components()

    def fit(self, samples: Samples) -> list[Fit]:
        return [self._fit(outcome) for outcome in samples.outcomes()]

    def estimate(self, samples: Samples) -> Floats:
        return np.array([fit.estimates for fit in self.fit(samples)])

    def _variance_components(self) -> Any:
        members = [np.flatnonzero(self._groups == group) for group in np.unique(self._groups)]
        matrices = []
        for indicators, scale in zip(self._model.indicators, self._scales, strict=True):
            blocks = [indicators[rows] for rows in members]
            matrices.append([scale * block[:, np.unique(block.indices)] for block in blocks])
        entries = sum(np.prod(block.shape) for term in matrices for block in term)
        if entries <= _MOST_DENSE_ENTRIES * len(members):
            matrices = [[block.toarray() for block in term] for term in matrices]
        columns = [[range(block.shape[1]) for block in term] for term in matrices]
        return VCSpec([str(term) for term in range(len(matrices))], columns, matrices)

    def _fit(self, outcome: Floats) -> Fit:
        with warnings.catch_warnings(), suppress(np.linalg.LinAlgError, RuntimeError):
            warnings.simplefilter("ignore")  # of boundaries and convergence, which `Fit` reports
            if fit := self._maximise(outcome):
                return fit
        return Fit.failed(len(self._contrasts), len(self._scales))

    def _maximise(self, outcome: Floats) -> Fit | None:
        fixed = self._model.fixed
        least_squares = np.linalg.lstsq(fixed, outcome)[0]
        residuals = outcome - fixed @ least_squares
        spread = residuals.std()
        start, rival_gap = self._scout(Equations(self._model, residuals))
        mixed = _BoundaryMixedLM(residuals / spread, fixed, self._groups, exog_vc=self._components)
        result = mixed.fit(start, self._model.reml, method="powell", ftol=1e-13, maxiter=200)
        loglik, parameters = _snap_to_zero(mixed, np.sqrt(result.vcomp / result.scale))
        if not (result.converged and np.isfinite(loglik)):
            return None
        variances, no_covariance = np.square(parameters), np.empty((0, 0))
        coefficients = mixed.get_fe_params(no_covariance, variances)[0]
        return Fit(
            estimates=self._contrasts @ (least_squares + spread * coefficients),
            ratios=variances * self._scales**2,
            residual_variance=mixed.get_scale(coefficients, no_covariance, variances) * spread**2,
            loglik=loglik - self._model.degrees_of_freedom * np.log(spread),
            rival_gap=rival_gap,
        )

    def _scout(self, equations: Equations) -> tuple[Floats, float]:
        """MixedLM's starting parameters, and how far below them a second optimum lies.

        The likelihood can have several optima, and MixedLM is too slow to try many starts itself.
        """
        unit, terms = (self._scales / _FIRST_STEP) ** 2, len(self._scales)

        def deviance(logs: Floats) -> float:
            with suppress(np.linalg.LinAlgError, RuntimeError):
                if np.isfinite(value := equations.profiled_deviance(unit * np.expm1(logs))):
                    return value
            return _HOPELESS

        off = np.eye(terms)
        starts = np.unique(np.vstack([np.ones(terms), np.zeros(terms), off, 1 - off]), axis=0)
        optima = sorted(
            (
                minimize(
                    deviance,
                    2.5 * start,
                    method="L-BFGS-B",
                    bounds=[(0, None)] * terms,
                    options={"ftol": 1e-13, "gtol": 1e-5, "eps": 1e-6},
                )
                for start in starts
            ),
            key=lambda optimum: optimum.fun,
        )
        gaps = [(other.fun - optima[0].fun) / 2 for other in optima if other.success]
        rival_gap = min((gap for gap in gaps if gap > _DISTINCT), default=np.inf)
        return np.sqrt(np.expm1(optima[0].x)) / _FIRST_STEP, rival_gap


def _snap_to_zero(mixed: _BoundaryMixedLM, parameters: Floats) -> tuple[float, Floats]:
    """The log-likelihood and the parameters. Powell's method stops near zero, not on it."""
    loglik = mixed.loglike(parameters)
    for term in np.flatnonzero(parameters < 0.1):
        zeroed = np.where(np.arange(len(parameters)) == term, 0.0, parameters)
        if (at_zero := mixed.loglike(zeroed)) > loglik - 1e-9:
            loglik, parameters = at_zero, zeroed
    return loglik, parameters


def _is_nested(level: Ints, clusters: Ints) -> bool:
    present = level >= 0
    home = np.zeros(level.max() + 1, dtype=np.int64)
    home[level[present]] = clusters[present]
    return bool((home[level[present]] == clusters[present]).all())
