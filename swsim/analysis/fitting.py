"""Fitting the requested models to a real trial."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.analysis.dataset import Dataset
from swsim.analysis.request import Request
from swsim.arrays import Floats
from swsim.errors import InputError, ModelWarning, NotEstimableError, counted, listing
from swsim.messages import option, warn
from swsim.models.bootstrap import percentile_interval, resample_estimates
from swsim.models.core import LaplaceModel, LinearModel
from swsim.models.cost import seconds_per_fit
from swsim.models.engines import STATSMODELS, engine_for, fit_one
from swsim.models.fits import Fit
from swsim.models.intervals import (
    BOOTSTRAP,
    Interval,
    applicable,
    default_interval,
    interval_of,
    why_inapplicable,
)
from swsim.models.model import Model
from swsim.models.separation import Separation
from swsim.models.terms import Terms, terms_for
from swsim.trial.estimands import Estimand, Target, combination_named
from swsim.trial.streams import Stream

_CLOSE_RIVAL = 2.0  # in log-likelihood: about what a 95% likelihood interval spans


@dataclass(frozen=True, eq=False)
class Fitted:
    """One model's fit to a real trial, and what it can answer."""

    dataset: Dataset
    request: Request
    fit: Fit
    targets: Sequence[Target]  # those of the request that it can estimate

    @property
    def terms(self) -> Terms:
        return self.fit.terms

    @property
    def model(self) -> Model:
        return self.terms.model

    @property
    def core(self) -> LinearModel | LaplaceModel:
        assert isinstance(self.fit.likelihood, LinearModel | LaplaceModel)
        return self.fit.likelihood

    @cached_property
    def intervals(self) -> list[str]:
        """Those that were asked for and apply; failing that, the default."""
        trial = self.dataset.trial
        chosen = applicable(self.request.intervals, self.model, trial)
        return chosen or [default_interval(self.model, trial)]

    @cached_property
    def curve(self) -> list[Target]:
        """The exposure times at which each effect is estimable."""
        return [t for t in each_exposure_time(self.terms) if self.can_estimate(t)]

    def can_estimate(self, target: Target) -> bool:
        terms = self.terms
        return not (terms.fault(target) or self.core.confounding(terms.contrasts([target])))

    def interval(self, name: str, contrasts: Floats) -> Interval:
        if name == BOOTSTRAP:
            draws = self._resampled_coefficients @ contrasts.T
            return percentile_interval(draws, self.request.alpha)
        return interval_of(self.fit, name, contrasts, self.request.alpha)

    @cached_property
    def components(self) -> list[str]:
        """The name of each parameter."""
        random, names = self.terms.random, self.dataset.interventions
        variances = [
            term.name + ("" if term.intervention is None else f": {names[term.intervention]}")
            for term in random.terms
        ]
        return variances + [f"{variances[index]}_decay" for index in random.decaying]

    @cached_property
    def _resampled_coefficients(self) -> Floats:
        request, terms = self.request, self.terms
        engine = engine_for(terms, request.engine), np.eye(terms.columns)
        seed = Stream.keyed(request.seed, {}).for_resamples(1)
        numbers = range(request.bootstrap_samples)
        (draws,) = resample_estimates([engine], self.dataset.trial, seed, numbers)
        if failed := int(np.isnan(draws[:, 0]).sum()):
            _warn(self.model, f"{counted(failed, 'fit')} of resamples failed")
        return draws


def each_exposure_time(terms: Terms) -> list[Target]:
    return [
        Target((index,), Estimand(time, time))
        for index, longest in enumerate(terms.layout.longest_exposure)
        for time in range(1, longest + 1)
    ]


def fit_models(dataset: Dataset, request: Request) -> tuple[list[Fitted], list[str]]:
    """The models that can estimate anything, and why anything else could not be estimated."""
    if request.engine == STATSMODELS and dataset.trial.summaries:
        raise InputError("--engine statsmodels: MixedLM needs a row per person; leave it out")
    pairs = [combination_named(text, dataset.interventions) for text in request.contrasts]
    fits, faults = [], list[str]()
    for model in request.models:
        terms = terms_for(dataset.trial, model)
        wanted = terms.targets(request.estimands, pairs)
        faults += terms.faults(wanted)
        targets = [target for target in wanted if not terms.faults([target])]
        curve = each_exposure_time(terms) if model.effect.varies else []
        if targets or any(not terms.faults([time]) for time in curve):
            try:
                fits.append(_fitted(dataset, request, terms, targets))
            except NotEstimableError as error:
                faults.append(str(error))
    if faults and len(dataset.interventions) > 1:
        numbered = enumerate(dataset.interventions, start=1)
        faults.append(f"Interventions: {listing(f'{k} is {name}' for k, name in numbered)}")
    return fits, faults


def _fitted(dataset: Dataset, request: Request, terms: Terms, targets: list[Target]) -> Fitted:
    model, trial = terms.model, dataset.trial
    if seconds_per_fit(trial.layout, model, request.engine == STATSMODELS) > 60:
        _warn(model, "a fit of this size can take minutes")
    fitted = Fitted(dataset, request, fit_one(terms, trial, request.engine), targets)
    if cause := fitted.core.confounding(terms.contrasts(targets)):
        raise NotEstimableError(f"Model {model.name} is not estimable: {cause}")
    if isinstance(fitted.fit.failure, Separation):
        raise NotEstimableError(
            f"Model {model.name} has no finite estimate, because of {_with_periods(fitted)}; "
            f"choose a smoother model, such as {option('model', 'spline_2')} or "
            f"{option('time', 'linear')}"
        )
    if dropped := [name for name in trial.covariates if name not in fitted.core.rows.covariates]:
        _warn(model, f"it leaves out {listing(dropped)}, which other terms span")
    reasons = [why_inapplicable(name, model, trial) for name in request.intervals]
    for reason in filter(None, reasons):
        _warn(model, reason + f"; {fitted.intervals[0]} is given instead" * all(reasons))
    _note_ending(fitted)
    return fitted


def _with_periods(fitted: Fitted) -> str:
    """The failure, with the file's own labels for the periods that it numbers."""
    labels = fitted.dataset.periods
    if labels == [str(number + 1) for number in range(len(labels))]:
        return fitted.fit.failure
    return f"{fitted.fit.failure} (the periods, from 1, are {listing(labels, len(labels))})"


def _note_ending(fitted: Fitted) -> None:
    fit, model = fitted.fit, fitted.model
    if fit.failure:
        _warn(model, f"the fit failed, as {fit.failure}; try a simpler model")
    bounded = np.array(fitted.components)[fitted.terms.random.at_bound(fit.parameters)]
    if bounded.size:
        what = (
            "a parameter is at its bound"
            if fit.terms.random.decaying
            else "a variance is estimated as zero"
        )
        _warn(model, f"{what} (a boundary fit): {listing(bounded)}")
    if fit.rival_gap < _CLOSE_RIVAL:
        _warn(
            model,
            f"the likelihood has a rival optimum, {fit.rival_gap:.2g} lower in log-likelihood. "
            "The best is reported; other software may stop at the rival",
        )


def _warn(model: Model, message: str) -> None:
    warn(f"Model {model.name}: {message}.", ModelWarning)
