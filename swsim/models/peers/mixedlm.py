"""The statsmodels engine: MixedLM on person-level data."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

from swsim.arrays import Floats, Ints
from swsim.models.core.linear import LinearModel
from swsim.models.fits import Fit

_FLOOR = 1e-8  # the least parameter: MixedLM divides by variances
_MOST_DENSE_ENTRIES = 100_000  # per group; beyond it sparse matrices are quicker and smaller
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


def refit(start: Fit) -> Fit:
    """Return MixedLM's optimum by Powell's method; its default optimisers stop short on Model C.

    The likelihood can have several optima, and MixedLM is too slow to try many starts. So it
    starts from the core's fit.
    """
    with warnings.catch_warnings(), suppress(np.linalg.LinAlgError, RuntimeError):
        warnings.simplefilter("ignore")  # of boundaries and convergence, which `Fit` reports
        if fit := _maximise(start):
            return fit
    return Fit.failed(start.estimator, "MixedLM did not converge")


def _effects_and_groups(model: LinearModel) -> tuple[list[Ints], Ints]:
    """Return each row's effect of each term, and its group. MixedLM's groups share no effects."""
    trial = model.rows.trial
    effects = [term.effect_of_rows(trial) for term in model.terms.random.terms]
    groups = trial.layout.cell_cluster[trial.cell]
    if model.terms.random.shared or model.rows.people_move:
        groups = np.zeros_like(groups)
    return effects, groups


def _maximise(start: Fit) -> Fit | None:
    """Return MixedLM's fit from this start, or None if it does not converge."""
    model = start.estimator
    assert isinstance(model, LinearModel)
    rows = model.rows
    trial = model.rows.trial
    fixed = rows.fixed.toarray()[trial.cell if rows.by_cell else slice(None)]
    effects, groups = _effects_and_groups(model)
    # Powell's first step has length 1, so the columns are scaled to make that a local move.
    scales = _FIRST_STEP * np.sqrt(model.units)

    least_squares = np.linalg.lstsq(fixed, trial.centred)[0]
    residuals = trial.centred - fixed @ least_squares
    spread = residuals.std()
    components = _variance_components(effects, scales, groups)
    mixed = _BoundaryMixedLM(residuals / spread, fixed, groups, exog_vc=components)
    first = np.sqrt(start.parameters) / scales
    result = mixed.fit(first, model.terms.model.reml, method="powell", ftol=1e-13, maxiter=200)
    loglik, parameters = _snap_to_zero(mixed, np.sqrt(result.vcomp / result.scale))
    if not (result.converged and np.isfinite(loglik)):
        return None
    variances = np.square(parameters)
    no_covariance = np.empty((0, 0))
    coefficients = mixed.get_fe_params(no_covariance, variances)[0]
    return replace(
        start,
        coefficients=least_squares + spread * coefficients,
        parameters=variances * scales**2,
        scale=np.array(mixed.get_scale(coefficients, no_covariance, variances) * spread**2),
        loglik=np.array(loglik - model.degrees_of_freedom * np.log(spread)),
    )


def _variance_components(effects: list[Ints], scales: Floats, groups: Ints) -> Any:
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    matrices: list[list[Any]] = []
    for effect, scale in zip(effects, scales, strict=True):
        rows = np.flatnonzero(effect >= 0)
        entries = (np.full(len(rows), scale), (rows, effect[rows]))
        indicators = sparse.csr_array(entries, shape=(len(effect), effect.max() + 1))
        blocks = [indicators[rows] for rows in members]
        matrices.append([block[:, np.unique(block.indices)] for block in blocks])
    size = sum(np.prod(block.shape) for term in matrices for block in term)
    if size <= _MOST_DENSE_ENTRIES * len(members):
        matrices = [[block.toarray() for block in term] for term in matrices]
    columns = [[range(block.shape[1]) for block in term] for term in matrices]
    return VCSpec([str(term) for term in range(len(matrices))], columns, matrices)


def _snap_to_zero(mixed: _BoundaryMixedLM, parameters: Floats) -> tuple[float, Floats]:
    """Return the log-likelihood and the parameters. Powell's method stops near zero, not on it."""
    loglik = mixed.loglike(parameters)
    for term in np.flatnonzero(parameters < 0.1):
        zeroed = np.where(np.arange(len(parameters)) == term, 0.0, parameters)
        if (at_zero := mixed.loglike(zeroed)) > loglik - 1e-9:
            loglik = at_zero
            parameters = zeroed
    return loglik, parameters
