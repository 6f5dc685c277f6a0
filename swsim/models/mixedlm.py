"""The statsmodels engine: MixedLM on person-level data."""

import warnings
from typing import Any

import numpy as np
from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

from swsim.arrays import Floats, Ints
from swsim.models.fits import Fit, Samples
from swsim.models.person_level import PersonModel

_FLOOR = 1e-8  # the least parameter: MixedLM divides by variances
_MOST_DENSE_ENTRIES = 100_000  # per group; beyond it sparse matrices are quicker and smaller
_DISTINCT = 0.01  # in log-likelihood, between two optima found roughly

_Optimum = tuple[float, Floats]  # a log-likelihood and its parameters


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
    """Fits by MixedLM with Powell's method, from several starts. Its default optimisers stop
    short on Model C."""

    def __init__(self, model: PersonModel, contrasts: Floats) -> None:
        self._model, self._contrasts = model, contrasts
        clusters = model.levels[0]
        nested = all(_is_nested(level, clusters) for level in model.levels[1:])
        self._groups = clusters if nested else np.zeros_like(clusters)
        # Powell's first step has length 1. These scales make that a short, local move.
        self._scales = np.array([0.3 * np.sqrt(z.shape[1] / z.nnz) for z in model.indicators])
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
        fixed, terms = self._model.fixed, len(self._scales)
        least_squares = np.linalg.lstsq(fixed, outcome)[0]
        residuals = outcome - fixed @ least_squares
        spread = residuals.std()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of boundaries and convergence, which `Fit` reports
            mixed = _BoundaryMixedLM(
                residuals / spread, fixed, self._groups, exog_vc=self._components
            )
            starts = np.vstack([np.full(terms, 10.0), 10 - 9 * np.eye(terms)])
            rough = [found for start in starts if (found := self._climb(mixed, start, 1e-4))]
            rough.sort(key=lambda optimum: -optimum[0])
            if not (best := rough and self._climb(mixed, rough[0][1], 1e-10)):
                return Fit.failed(len(self._contrasts), terms)
            loglik, parameters = _snap_to_zero(mixed, *best)
            variances, no_covariance = np.square(parameters), np.empty((0, 0))
            coefficients = mixed.get_fe_params(no_covariance, variances)[0]
            scale = mixed.get_scale(coefficients, no_covariance, variances)
        gaps = [loglik - other for other, _ in rough if rough[0][0] - other > _DISTINCT]
        return Fit(
            estimates=self._contrasts @ (least_squares + spread * coefficients),
            ratios=variances * self._scales**2,
            residual_variance=scale * spread**2,
            loglik=loglik - self._model.degrees_of_freedom * np.log(spread),
            rival_gap=min(gaps, default=np.inf),
        )

    def _climb(self, mixed: _BoundaryMixedLM, start: Floats, tolerance: float) -> _Optimum | None:
        """Until a round gains less than `tolerance`. MixedLM's own rule is relative, and per row."""
        ftol = max(tolerance / mixed.nobs, 1e-14)
        try:
            result = mixed.fit(start, self._model.reml, method="powell", ftol=ftol, maxiter=200)
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        parameters = np.sqrt(result.vcomp / result.scale)
        loglik = mixed.loglike(parameters)
        return (loglik, parameters) if result.converged and np.isfinite(loglik) else None


def _snap_to_zero(mixed: _BoundaryMixedLM, loglik: float, parameters: Floats) -> _Optimum:
    """Powell's method stops near zero, not on it."""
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
