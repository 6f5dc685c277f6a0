"""A linear model's jackknife. Each refit is one more sample, in which a cluster counts for
nothing."""

from dataclasses import replace

import numpy as np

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
        slots = self._kernel.slots(len(trial.covariates))
        sizes = trial.layout.sizes.sum(axis=1)
        fits = []
        for first in range(-1, len(sizes), 2 * WIDTH):
            clusters = range(first, min(first + 2 * WIDTH, len(sizes)))
            samples = [
                _without(whole, each, sizes[each]) if each >= 0 else whole for each in clusters
            ]
            fits.append(PeopleBatch(self._kernel, slots, samples).maximise())
        if any(np.isnan(fit.loglik).any() for fit in fits):
            return None
        variances = np.vstack([np.diagonal(fit.covariance, axis1=1, axis2=2) for fit in fits])
        inflation = variances / variances[0]
        if not ((inflation > 0) & (inflation < _MOST_INFLATION)).all():
            return None

        coefficients = np.vstack([fit.coefficients for fit in fits])
        parameters = np.vstack([fit.parameters for fit in fits])
        core = _WithRefits(self.terms, trial)
        no_aliases = np.empty((core.columns, 0))
        core.known = [
            Refit(own, no_aliases, replace(fits[0], parameters=values).person_variances)
            for own, values in zip(coefficients[1:], parameters[1:], strict=True)
        ]
        scale = np.asarray(fits[0].scale[0])
        loglik = np.asarray(fits[0].loglik[0])
        rival_gap = np.asarray(fits[0].rival_gap[0])
        return Fit(core, coefficients[0], parameters[0], scale, loglik, rival_gap)


def _without(whole: Summary, cluster: int, people: int) -> Summary:
    products = whole.products
    plain, wards = products.plain.copy(), products.wards.copy()
    plain[cluster] *= _NEGLIGIBLE
    wards[cluster, ..., 0] *= _NEGLIGIBLE
    left = products._replace(plain=plain, wards=wards, freedom=products.freedom - people)
    return whole._replace(products=left)
