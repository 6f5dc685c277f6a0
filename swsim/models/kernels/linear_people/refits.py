"""A linear model's jackknife. Each refit is one more sample, in which a cluster counts for
nothing."""

import numpy as np

from swsim.design.trial import Trial
from swsim.models.core.linear import LinearModel
from swsim.models.fits import Fit, Refit
from swsim.models.kernels.linear_people.engine import ExchangeableKernel, PeopleBatch, PeopleKernel
from swsim.models.kernels.shared.calls import SingleKernel
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.terms import ModelTerms

_ENTRIES_AT_ONCE = 2**22  # of the refits' covariances
_MOST_INFLATION = 1e4  # of a coefficient's variance. Beyond it, the refit may have lost a column.


class _WithRefits(LinearModel):
    known: list[Refit] | None = None

    def refits(self, fit: Fit) -> list[Refit] | None:
        return self.known


class RefitsKernel(SingleKernel):
    """The whole trial is a sample too. Its fit has the core's estimator, for other intervals."""

    _kind = PeopleKernel

    @classmethod
    def supports(cls, terms: ModelTerms) -> bool:
        return cls._kind.supports(terms)

    def __init__(self, terms: ModelTerms) -> None:
        super().__init__(terms)
        self._kernel = self._kind(terms)
        self.module = self._kernel.module

    def fit_one(self, trial: Trial) -> Fit | None:
        summary = self._kernel.summary(trial)
        if summary is None:
            return None
        batch = PeopleBatch(self._kernel, self._kernel.slots(len(trial.covariates)), [summary])
        whole = batch.maximise()
        if np.isnan(whole.loglik[0]):
            return None
        refits = self._refits(trial, batch, whole)
        if refits is None:
            return None
        core = _WithRefits(self.terms, trial)
        core.known = refits
        return Fit(
            core,
            whole.coefficients[0],
            whole.parameters[0],
            scale=np.asarray(whole.scale[0]),
            loglik=np.asarray(whole.loglik[0]),
            rival_gap=np.asarray(whole.rival_gap[0]),
        )

    def _refits(self, trial: Trial, batch: PeopleBatch, whole: Fit) -> list[Refit] | None:
        """Return the refit without each cluster, or None if any needs the core."""
        people = trial.layout.sizes.sum(axis=1)
        starts = self.terms.random.starts_near(whole.parameters[0], batch.units)
        variances = np.diagonal(whole.covariance[0]) / whole.scale[0]
        no_aliases = np.empty((batch.columns, 0))
        step = WIDTH * (1 + _ENTRIES_AT_ONCE // (WIDTH * batch.columns**2))
        refits = []
        for first in range(0, len(people), step):
            clusters = np.arange(len(people))[first : first + step]
            found = batch.without(clusters, people[clusters], starts)
            inflation = np.diagonal(found.covariance, axis1=1, axis2=2) / variances
            is_plain = (inflation > 0) & (inflation < _MOST_INFLATION)
            if not (is_plain.all() and np.isfinite(found.deviance).all()):
                return None
            for coefficients, parameters in zip(found.effects, found.ratios, strict=True):
                refits.append(
                    Refit(coefficients, no_aliases, self.terms.person_variances(parameters))
                )
        return refits


class ExchangeableRefitsKernel(RefitsKernel):
    _kind = ExchangeableKernel
