"""The statsmodels engine for models without random effects: its GEE, on person-level data."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.genmod import cov_struct, families
from statsmodels.genmod.generalized_estimating_equations import GEE

from swsim.arrays import Floats, Ints
from swsim.models.core.gee import GeeModel
from swsim.models.fits import Fit
from swsim.outcomes.links import IDENTITY

_FAMILIES = {
    "gaussian": families.Gaussian,
    "binomial": families.Binomial,
    "poisson": families.Poisson,
}
_LINKS = {
    "identity": families.links.Identity,
    "log": families.links.Log,
    "logit": families.links.Logit,
}


class _Nested(cov_struct.CovStruct):  # type: ignore[misc]
    """statsmodels' own takes the coefficients off N and holds both parts above zero, as geepack
    does not."""

    def initialize(self, model: Any) -> None:
        super().initialize(model)
        self.dep_params = np.zeros(2)

    def update(self, params: Floats) -> None:
        sums, counts = np.zeros((2, 3))
        for index, (mean, _) in enumerate(self.model.cached_means):
            residuals = (self.model.endog_li[index] - mean) / np.sqrt(
                self.model.family.variance(mean)
            )
            products = np.outer(residuals, residuals)
            kind = self._kind_of_pair(index)
            sums += np.bincount(kind.ravel(), products.ravel(), 3)
            counts += np.bincount(kind.ravel(), minlength=3)
        means = sums / np.maximum(counts, 1)
        self.dep_params = means[1:] / means[0]

    def covariance_matrix(self, endog_expval: Floats, index: int) -> tuple[Floats, bool]:
        return np.append(1.0, self.dep_params)[self._kind_of_pair(index)], True

    def _kind_of_pair(self, index: int) -> Ints:
        """Return 0 for one person, 1 for two in a period, and 2 for two in different periods."""
        period = self.model.time_li[index].ravel()
        return np.where(np.equal.outer(period, period), 1, 2) - np.eye(len(period), dtype=np.int64)


_CORRELATIONS = {"exchangeable": cov_struct.Exchangeable, "nested": _Nested}


def refit(start: Fit) -> Fit:
    """Return statsmodels' solution, from the core's coefficients and from independence.

    It knows neither separation nor bounds on a correlation, so such fits stay the core's.
    """
    estimator = start.estimator
    assert isinstance(estimator, GeeModel)
    if start.refitted or estimator.separation.cause:
        return start
    with warnings.catch_warnings(), suppress(np.linalg.LinAlgError, ValueError):
        warnings.simplefilter("ignore")  # of links that can leave their range
        model = _model(estimator)
        # These settings take nothing off N for the coefficients, and estimate every dispersion.
        result = model.fit(200, 1e-8, start.coefficients, ddof_scale=0, scale="X2")
        if result is not None and result.converged:
            found = replace(start, coefficients=np.asarray(result.params))
            if start.terms.model.fixed_clusters:
                return found
            correlations = start.parameters
            if len(start.parameters):
                correlations = np.atleast_1d(model.cov_struct.dep_params)
            return replace(found, parameters=correlations, scale=np.array(result.scale))
    return Fit.failed(estimator, "statsmodels' GEE did not converge")


def _model(estimator: GeeModel) -> Any:
    rows = estimator.rows
    model = estimator.terms.model
    trial = rows.trial
    layout = estimator.terms.layout
    row = np.arange(len(trial.outcome))
    outcome = trial.outcome
    if model.family.is_binary:  # a row for each person, those with events first
        people = np.rint(trial.weights).astype(np.int64)
        row = np.repeat(row, people)
        place = np.arange(len(row)) - (np.cumsum(people) - people)[row]
        outcome = (place < np.rint(outcome * people)[row]).astype(float)
    cell = trial.cell[row]
    fixed = rows.fixed.toarray()[cell if rows.by_cell else row]
    offset = None
    if model.family.has_time:
        outcome = outcome * trial.weights
        if model.link == IDENTITY:
            fixed = fixed * trial.weights[:, None]
        else:
            offset = np.log(trial.weights)
    return GEE(
        outcome,
        fixed,
        layout.cell_cluster[cell],
        time=layout.cell_period[cell],
        family=_FAMILIES[model.family.distribution](_LINKS[model.link.name](), check_link=False),
        cov_struct=_CORRELATIONS.get(str(model.gee), cov_struct.Independence)(),
        offset=offset,
    )
