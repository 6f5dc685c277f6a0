"""Engines: who fits a model. Each part is imported only when used, since all are slow to load."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial
from swsim.errors import InputError
from swsim.models.fits import FAILED, Fit
from swsim.models.kernels.registry import entries_for, kernels_for
from swsim.models.model import Model
from swsim.models.terms import ModelTerms, terms_of
from swsim.outcomes.links import LOGIT

if TYPE_CHECKING:
    from swsim.models.core import Core
    from swsim.models.kernels.resampling import Resamples
    from swsim.models.kernels.shared.calls import Kernel

FAST, STATSMODELS = ENGINES = ("fast", "statsmodels")


def why_not_statsmodels(model: Model) -> str | None:
    if not (model.is_linear_mixed or model.gee or model.fixed_clusters):
        return f"MixedLM has no {model.family.name} family"
    if any(kind.decays for kind in model.kinds):
        return "MixedLM has no decaying correlation"
    if model.gee and not model.is_nested_exchangeable:
        return f"statsmodels has no {model.gee} correlation"
    if model.correlated:
        return "MixedLM's variance components are not correlated"
    if model.family.has_time and model.link == LOGIT:
        return "statsmodels has no logit link for counts"
    return None


def _core(terms: ModelTerms, trial: Trial) -> "Core":
    from swsim.models.core import estimator_of

    return estimator_of(terms, trial)


def fit_one(terms: ModelTerms, trial: Trial, engine: str = FAST) -> Fit:
    """Return the core's fit, or statsmodels'. One trial is never worth compiling a kernel for."""
    fit = _core(terms, trial).maximise()
    if engine != STATSMODELS or fit.failure:
        return fit
    from swsim.models.peers import mixedlm, statsmodels_gee

    return mixedlm.refit(fit) if terms.model.is_mixed else statsmodels_gee.refit(fit)


class Engine:
    """Fits one model to many trials or resamples, on layouts that its terms stand for."""

    def __init__(self, terms: ModelTerms, name: str, singly: bool = False) -> None:
        """`singly` asks for a fit of each trial's own, which keeps its rows."""
        self.terms = terms
        self._singly = singly
        self._name = name

    @cached_property
    def kernels(self) -> "list[Kernel]":
        """The kernels that fit many trials at once."""
        if self._name != FAST:
            return []
        found = kernels_for(self.terms, self._singly)
        return [kernel for entry, kernel in found.items() if entry.in_batches]

    def fits(self, trials: Sequence[Trial]) -> Iterator[tuple[Ints | int, Fit]]:
        """Yield each fit with the position of its trials. A later fit of a trial replaces an
        earlier: the core takes those that no kernel can take, and those that one fails on."""
        untried = np.arange(len(trials))
        failed: list[int] = []
        for kernel in self.kernels:
            while untried.size:
                taken, fit = kernel.fit([trials[index] for index in untried.tolist()])
                if not fit:
                    break
                yield untried[taken], fit
                failed += untried[taken][fit.status == FAILED].tolist()
                untried = np.delete(untried, taken)
        for index in sorted([*untried.tolist(), *failed]):
            yield index, self._fit_alone(trials[index])

    def _fit_alone(self, trial: Trial) -> Fit:
        terms = self.terms
        if trial.layout != terms.layout:
            terms = terms_of(trial.layout, terms.model)
        try:
            if self._name == FAST:
                for kernel in _single_kernels(terms, self._singly):
                    fit = kernel.fit([trial])[1]
                    if fit and not fit.failure:
                        return fit
            return fit_one(terms, trial, self._name)
        except InputError as error:  # a covariate that identifies the clusters
            return Fit.failed(_core(terms, replace(trial, covariates={})), str(error))

    def estimate(self, resamples: "Resamples", contrasts: Floats) -> Floats:
        """Return (resamples, contrasts), with NaN where a fit failed."""
        for kernel in self.kernels:
            if hasattr(kernel, "estimate"):  # from the summaries of cells alone
                return np.asarray(kernel.estimate(contrasts, *resamples.summaries))
        trials = (Trial(self.terms.layout, outcome) for outcome in resamples.outcomes())
        return np.array([fit_one(self.terms, t, self._name).estimates(contrasts) for t in trials])


@lru_cache(maxsize=8)
def _single_kernels(terms: ModelTerms, singly: bool) -> "list[Kernel]":
    entries = [entry for entry in entries_for(terms.model, singly) if not entry.in_batches]
    return [kernel for entry in entries if (kernel := entry.kernel_for(terms))]


@lru_cache(maxsize=8)
def engine_for(terms: ModelTerms, name: str, singly: bool = False) -> Engine:
    return Engine(terms, name, singly)
