"""A linear model's jackknife. Each refit is one more sample, in which a cluster counts for
nothing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.design.trial import Trial
from swsim.models.core.linear import LinearModel
from swsim.models.fits import Fit, Refit
from swsim.models.kernels.linear_people import personwise
from swsim.models.kernels.linear_people.engine import PeopleBatch, PeopleKernel, Summary
from swsim.models.kernels.shared.calls import SingleKernel
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.terms import ModelTerms

_NEGLIGIBLE = 1e-30
_MOST_INFLATION = 1e4  # of a coefficient's variance. Beyond it, the refit may have lost a column.


class _Optima(NamedTuple):
    """As in `Fit`, for several samples."""

    coefficients: Floats
    parameters: Floats
    scale: Floats
    loglik: Floats
    rival_gap: Floats
    variances: Floats  # of the coefficients


class _WithRefits(LinearModel):
    known: list[Refit] | None = None

    def refits(self, fit: Fit) -> list[Refit] | None:
        return self.known


class RefitsKernel(SingleKernel):
    """The whole trial is a sample too. Its fit has the core's estimator, for other intervals."""

    module = personwise

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        return PeopleKernel.supports(terms) and not terms.model.follows_people

    def __init__(self, terms: ModelTerms) -> None:
        super().__init__(terms)
        self._kernel = PeopleKernel(terms)

    def fit_one(self, trial: Trial) -> Fit | None:
        whole = self._kernel.summary(trial)
        if whole is None:
            return None
        left_out = range(-1, trial.layout.clusters)
        groups = (left_out[first : first + WIDTH] for first in range(0, len(left_out), WIDTH))
        parts = [self._optima(trial, whole, clusters) for clusters in groups]
        found = _Optima(*map(np.concatenate, zip(*parts, strict=True)))
        inflation = found.variances / found.variances[0]
        if (
            np.isnan(found.loglik).any()
            or not ((inflation > 0) & (inflation < _MOST_INFLATION)).all()
        ):
            return None

        core = _WithRefits(self.terms, trial)
        fit = Fit(
            core,
            found.coefficients[0],
            found.parameters[0],
            scale=np.asarray(found.scale[0]),
            loglik=np.asarray(found.loglik[0]),
            rival_gap=np.asarray(found.rival_gap[0]),
        )
        no_aliases = np.empty((core.columns, 0))
        core.known = [
            Refit(own, no_aliases, replace(fit, parameters=values).person_variances)
            for own, values in zip(found.coefficients[1:], found.parameters[1:], strict=True)
        ]
        return fit

    def _optima(self, trial: Trial, whole: Summary, left_out: range) -> _Optima:
        """Return the fit without each of these clusters. Without cluster −1, it is the whole."""
        sizes = trial.layout.sizes.sum(axis=1)
        samples = [_without(whole, k, sizes[k]) if k >= 0 else whole for k in left_out]
        fit = PeopleBatch(
            self._kernel, self._kernel.slots(len(trial.covariates)), samples
        ).maximise()
        variances = np.diagonal(fit.covariance, axis1=1, axis2=2).copy()
        return _Optima(
            fit.coefficients, fit.parameters, fit.scale, fit.loglik, fit.rival_gap, variances
        )


def _without(whole: Summary, cluster: int, people: int) -> Summary:
    products = whole.products
    plain, wards = products.plain.copy(), products.wards.copy()
    plain[cluster] *= _NEGLIGIBLE
    wards[cluster, ..., 0] *= _NEGLIGIBLE
    left = products._replace(plain=plain, wards=wards, freedom=products.freedom - people)
    return whole._replace(products=left)
