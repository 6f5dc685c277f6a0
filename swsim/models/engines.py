"""Engines: who fits a model. Each part is imported only when used, since all are slow to load."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.errors import InputError
from swsim.models.fits import Fit
from swsim.models.model import Model
from swsim.models.terms import Terms
from swsim.trial.trial import Trial

if TYPE_CHECKING:
    from swsim.models.core import LaplaceModel, LinearModel
    from swsim.models.fast.engine import LaplaceKernel, LinearKernel
    from swsim.models.fast.resampling import Resamples

FAST, STATSMODELS = ENGINES = ("fast", "statsmodels")


def why_not_mixedlm(model: Model) -> str | None:
    if model.is_laplace:
        return f"MixedLM has no {model.family.name} family"
    if any(kind.decays for kind in model.kinds):
        return "MixedLM has no decaying correlation"
    return None


def _likelihood(terms: Terms, trial: Trial) -> "LinearModel | LaplaceModel":
    from swsim.models.core import likelihood_of

    return likelihood_of(terms, trial)


def fit_one(terms: Terms, trial: Trial, engine: str = FAST) -> Fit:
    """By the core, or by MixedLM. One trial is never worth compiling a kernel for."""
    fit = _likelihood(terms, trial).maximise()
    if engine == STATSMODELS and not fit.failure:
        from swsim.models.mixedlm import refit

        return refit(fit)
    return fit


class Engine:
    """Fits one model to many trials or resamples on one layout."""

    def __init__(self, terms: Terms, name: str) -> None:
        self.terms, self._name = terms, name

    @cached_property
    def kernel(self) -> "LinearKernel | LaplaceKernel | None":
        if self._name != FAST:
            return None
        from swsim.models.fast.engine import accelerator_for

        return accelerator_for(self.terms)

    def fits(self, trials: Sequence[Trial]) -> Iterator[tuple[Ints | int, Fit]]:
        """Each fit with the position of its trials. A later fit of a trial replaces an earlier:
        the core takes those that the kernel cannot take, or fails on."""
        left = np.ones(len(trials), dtype=bool)
        if self.kernel:
            taken, fit = self.kernel.fit(trials)
            if fit:
                left[taken] = np.isnan(fit.loglik)
                yield taken, fit
        for index in np.flatnonzero(left).tolist():
            try:
                yield index, fit_one(self.terms, trials[index], self._name)
            except InputError as error:  # a covariate that identifies the clusters
                plain = _likelihood(self.terms, replace(trials[index], covariates={}))
                yield index, Fit.failed(plain, str(error))

    def estimate(self, resamples: "Resamples", contrasts: Floats) -> Floats:
        """(resamples, contrasts), with NaN where a fit failed."""
        from swsim.models.fast.engine import LinearKernel

        if isinstance(self.kernel, LinearKernel):
            return self.kernel.estimate(contrasts, *resamples.summaries)
        trials = (Trial(self.terms.layout, outcome) for outcome in resamples.outcomes())
        return np.array([fit_one(self.terms, t, self._name).estimates(contrasts) for t in trials])


@lru_cache(maxsize=8)
def engine_for(terms: Terms, name: str) -> Engine:
    return Engine(terms, name)
