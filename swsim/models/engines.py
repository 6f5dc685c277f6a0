"""Engines: who fits a model. Each part is imported only when used, since all are slow to load."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.errors import InputError
from swsim.models.fits import FAILED, Fit
from swsim.models.model import Model
from swsim.models.terms import Terms
from swsim.trial.families import POISSON
from swsim.trial.links import LOGIT
from swsim.trial.trial import Trial

if TYPE_CHECKING:
    from swsim.models.core import Core
    from swsim.models.fast.engine import LaplaceKernel, LinearKernel
    from swsim.models.fast.resampling import Resamples

FAST, STATSMODELS = ENGINES = ("fast", "statsmodels")


def why_not_statsmodels(model: Model) -> str | None:
    if model.is_laplace:
        return f"MixedLM has no {model.family.name} family"
    if any(kind.decays for kind in model.kinds):
        return "MixedLM has no decaying correlation"
    if model.correlated:
        return "MixedLM's variance components are not correlated"
    if model.family == POISSON and model.link == LOGIT:
        return "statsmodels has no logit link for counts"
    return None


def _core(terms: Terms, trial: Trial) -> "Core":
    from swsim.models.core import estimator_of

    return estimator_of(terms, trial)


def fit_one(terms: Terms, trial: Trial, engine: str = FAST) -> Fit:
    """Return the core's fit, or statsmodels'. One trial is never worth compiling a kernel for."""
    fit = _core(terms, trial).maximise()
    if engine != STATSMODELS or fit.failure:
        return fit
    from swsim.models import mixedlm, statsmodels_gee

    return mixedlm.refit(fit) if terms.model.is_mixed else statsmodels_gee.refit(fit)


class Engine:
    """Fits one model to many trials or resamples on one layout."""

    def __init__(self, terms: Terms, name: str) -> None:
        self.terms = terms
        self._name = name

    @cached_property
    def kernel(self) -> "LinearKernel | LaplaceKernel | None":
        if self._name != FAST:
            return None
        from swsim.models.fast.engine import accelerator_for

        return accelerator_for(self.terms)

    def fits(self, trials: Sequence[Trial]) -> Iterator[tuple[Ints | int, Fit]]:
        """Yield each fit with the position of its trials. A later fit of a trial replaces an
        earlier: the core takes those that the kernel cannot take, or fails on."""
        left = np.ones(len(trials), dtype=bool)
        if self.kernel:
            taken, fit = self.kernel.fit(trials)
            if fit:
                left[taken] = fit.status == FAILED
                yield taken, fit
        for index in np.flatnonzero(left).tolist():
            try:
                yield index, fit_one(self.terms, trials[index], self._name)
            except InputError as error:  # a covariate that identifies the clusters
                plain = _core(self.terms, replace(trials[index], covariates={}))
                yield index, Fit.failed(plain, str(error))

    def estimate(self, resamples: "Resamples", contrasts: Floats) -> Floats:
        """Return (resamples, contrasts), with NaN where a fit failed."""
        from swsim.models.fast.engine import LinearKernel

        if isinstance(self.kernel, LinearKernel):
            return self.kernel.estimate(contrasts, *resamples.summaries)
        trials = (Trial(self.terms.layout, outcome) for outcome in resamples.outcomes())
        return np.array([fit_one(self.terms, t, self._name).estimates(contrasts) for t in trials])


@lru_cache(maxsize=8)
def engine_for(terms: Terms, name: str) -> Engine:
    return Engine(terms, name)
