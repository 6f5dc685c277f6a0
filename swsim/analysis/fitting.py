"""Fitting the requested models to a real trial."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from swsim.analysis.missing import completed, note_missing_values
from swsim.analysis.request import Request
from swsim.analysis.wording import Wording
from swsim.arrays import Floats
from swsim.data.dataset import Dataset
from swsim.design.covariate_columns import with_missing_indicators
from swsim.design.estimands import Estimand, Target, combination_named
from swsim.design.trial import Trial
from swsim.errors import InputError, ModelWarning, NotEstimableError, counted, listing
from swsim.messages import option, warn, with_progress
from swsim.models.answers import answers_of
from swsim.models.core import Core
from swsim.models.cost import seconds_per_fit
from swsim.models.engines import STATSMODELS, engine_for, fit_one
from swsim.models.failures import Cause, cause_of
from swsim.models.fits import Fit
from swsim.models.imputation.chained import Imputations
from swsim.models.imputation.pooling import Pooled, mean_fit, pooled
from swsim.models.inference.bootstrap import percentile_interval, resample_estimates
from swsim.models.inference.intervals import (
    BOOTSTRAP,
    JACKKNIFE,
    ROBUST,
    Interval,
    applicable,
    interval_of,
    t_interval,
    why_inapplicable,
)
from swsim.models.inference.jackknife import why_no_jackknife
from swsim.models.inference.standardisation import periods_that_refits_lose
from swsim.models.laplace_error import POOR
from swsim.models.model import Model
from swsim.models.specification import Specification
from swsim.models.subgroups import contrasts_of, with_subgroups
from swsim.models.terms import ModelTerms, as_model_takes_it, terms_for
from swsim.streams import Stream

_CLOSE_RIVAL = 2.0  # in log-likelihood: about what a 95% likelihood interval spans


@dataclass(frozen=True, eq=False)
class Fitted:
    """One model's fit to a real trial, and what it can answer."""

    dataset: Dataset
    request: Request
    specification: Specification
    fit: Fit
    targets: Sequence[Target]  # those of the request that it can estimate
    trial: Trial  # as the model takes it, before any columns of subgroups
    # Its fits to the completed copies of the data. `fit` is then their mean, and `trial` the first.
    imputed: Sequence["Fitted"] = ()
    imputations: Imputations | None = None

    @property
    def copies(self) -> Sequence["Fitted"]:
        """The fits that each belong to one trial: itself, unless it pools several."""
        return self.imputed or [self]

    @property
    def rows_for_export(self) -> Trial:
        """The rows with their outcomes as recorded, and nothing missing; of the first copy, if
        any."""
        trial = self.copies[0].dataset.trial
        if self.request.roles.missing_indicator or self.model.auxiliary:
            return replace(trial, covariates=self.copies[0].trial.covariates)
        return trial

    @property
    def label(self) -> str:
        return self.specification.label

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.dataset, self.request.names, self.request.labels)

    @property
    def terms(self) -> ModelTerms:
        return self.fit.terms

    @property
    def model(self) -> Model:
        return self.terms.model

    @property
    def core(self) -> Core:
        assert isinstance(self.fit.estimator, Core)
        return self.fit.estimator

    @cached_property
    def intervals(self) -> list[str]:
        return self.specification.intervals_on(self.dataset.trial)

    @property
    def preferred_interval(self) -> str:
        """The one to quote: the first that was asked for, and else the robust one if it applies."""
        is_chosen = self.request.intervals or self.request.is_prespecified
        if not is_chosen and applicable([ROBUST], self.model, self.dataset.trial):
            return ROBUST
        return self.intervals[0]

    @cached_property
    def main_targets(self) -> list[Target]:
        """The effects to quote: each intervention's, under the first estimand of treatment."""
        single = [t for t in self.targets if len(t.interventions) == 1 and len(t.levels) < 2]
        candidates = single or list(self.targets)
        chosen = [t for t in candidates if t.estimand.time_scale.runs_while_treated] or candidates
        return [target for target in chosen if target.estimand == chosen[0].estimand]

    @cached_property
    def curve(self) -> list[Target]:
        """The times, on the model's time scale, at which each effect is estimable."""
        levels = range(len(self.trial.labels.subgroups))
        people = [(level,) for level in levels] if self.model.subgroup else [()]
        times = [replace(time, levels=whose) for whose in people for time in each_time(self.terms)]
        return list(filter(self.can_estimate, times)) if self.model.reports_coefficients else []

    def contrasts(self, targets: Sequence[Target]) -> Floats:
        return contrasts_of(self.terms, self.trial, targets)

    def answers(self, name: str, targets: Sequence[Target]) -> tuple[Floats, Interval]:
        """Return the targets' estimates, with that interval."""
        if self.imputed:
            estimates, se, df, _ = self.pooled(name, targets)
            return estimates, t_interval(estimates, se, df, self.specification.alpha)
        contrasts = self.contrasts(targets)
        if name == BOOTSTRAP:
            return self.fit.estimates(contrasts), self.interval(name, contrasts)
        return answers_of(self.fit, targets, contrasts, name, self.specification.alpha)

    def pooled(self, name: str, targets: Sequence[Target]) -> Pooled:
        """Return the copies' answers, pooled. A report asks for the same ones many times."""
        if unknown := [target for target in targets if (name, target) not in self._pooled]:
            found = pooled_over([copy.answers(name, unknown) for copy in self.imputed])
            for target, numbers in zip(unknown, np.transpose(found), strict=True):
                self._pooled[name, target] = numbers
        return Pooled(*np.transpose([self._pooled[name, target] for target in targets]))

    @cached_property
    def _pooled(self) -> dict[tuple[str, Target], Floats]:
        return {}

    def p_margin(self, name: str, target: Target, estimate: float, se: float, df: float) -> float:
        """Return the one-sided p-value against the margin, or NaN if the target has none."""
        hypothesis = self.request.hypothesis
        if hypothesis is None or not hypothesis.applies_to(target) or np.isnan(se):
            return np.nan
        if name != BOOTSTRAP:
            return float(
                special.stdtr(df, hypothesis.direction * (hypothesis.boundary - estimate) / se)
            )
        draws = self._resampled_coefficients @ self.contrasts([target])[0]
        is_worse = hypothesis.direction * (draws[~np.isnan(draws)] - hypothesis.boundary) <= 0
        return float((is_worse.sum() + 1) / (len(is_worse) + 1))

    def can_estimate(self, target: Target) -> bool:
        if _faults_of(target, self.terms, self.trial):
            return False
        return not any(k.core.why_unknown(k.contrasts([target])[0]) for k in self.copies)

    def interval(self, name: str, contrasts: Floats) -> Interval:
        if self.imputed:
            each = [(k.fit.estimates(contrasts), k.interval(name, contrasts)) for k in self.imputed]
            return t_interval(*pooled_over(each)[:3], self.request.alpha)
        if name == BOOTSTRAP:
            draws = self._resampled_coefficients @ contrasts.T
            return percentile_interval(draws, self.request.alpha)
        return interval_of(self.fit, name, contrasts, self.request.alpha)

    @cached_property
    def components(self) -> list[str]:
        """The name of each parameter."""
        if self.model.working_correlation:
            return list(self.model.working_correlation.parameters)
        random = self.terms.random
        names = self.dataset.interventions
        variances = [
            term.name + ("" if term.intervention is None else f": {names[term.intervention]}")
            for term in random.terms
        ]
        others = [f"{variances[index]}_decay" for index in random.decaying]
        if random.correlated:
            others.append("treatment_correlation")
        return variances + others

    @cached_property
    def _resampled_coefficients(self) -> Floats:
        request = self.request
        terms = self.terms
        engine = engine_for(terms, request.engine), np.eye(terms.columns)
        seed = Stream.keyed(request.seed, {}).for_resamples(1)
        numbers = range(request.bootstrap_samples)
        (draws,) = resample_estimates([engine], self.trial, seed, numbers)
        if failed := int(np.isnan(draws[:, 0]).sum()):
            _warn(self.model, f"{counted(failed, 'fit')} of resamples failed")
        return draws


def pooled_over(answers: Sequence[tuple[Floats, Interval]]) -> Pooled:
    """Return Rubin's rules for the estimates and intervals of each completed copy."""
    numbers = [(estimates, interval.se, interval.df) for estimates, interval in answers]
    return pooled(*np.swapaxes(numbers, 0, 1))


def each_time(terms: ModelTerms) -> list[Target]:
    """Return each intervention's effect at each time on the model's own time scale."""
    time_scale = terms.model.effect.time_scale
    return [
        Target((index,), Estimand(time, time, time_scale))
        for index, longest in enumerate(terms.layout.cells.times[time_scale].max(axis=0).tolist())
        for time in range(1, longest + 1)
    ]


def trial_for(model: Model, dataset: Dataset, request: Request) -> Trial:
    """Return the data as a model takes them: with its own covariates, and on its own scale."""
    trial = dataset.trial
    if request.roles.missing_indicator:
        covariates = with_missing_indicators(trial.covariates, model.covariates)
        trial = replace(trial, covariates=covariates)
    trial = trial.adjusted_for([name for name in model.covariates if name != model.subgroup])
    return as_model_takes_it(trial, model, model.family == request.family)


def fit_models(datasets: Mapping[str, Dataset], request: Request) -> tuple[list[Fitted], list[str]]:
    """Return the models that can estimate anything, and why anything else could not be
    estimated. `datasets` has each model's rows, by its label."""
    dataset = next(iter(datasets.values()))
    any_linear = any(model.family.has_residual for model in request.models.values())
    if request.engine == STATSMODELS and dataset.trial.summaries and any_linear:
        raise InputError(
            f"{option('engine', 'statsmodels')}: MixedLM needs a row per person; leave it out"
        )
    pairs = [combination_named(text, dataset.interventions) for text in request.contrasts]
    fits = []
    faults = list[str]()
    for specification in request.specifications:
        model = specification.model
        dataset = datasets[specification.label]
        note_missing_values(dataset, model, request)
        rows = dataset.copies[0] if dataset.copies else dataset
        trial = trial_for(model, rows, request)
        terms = terms_for(rows.trial, model)
        wanted = terms.targets(specification.estimands, pairs, len(trial.labels.subgroups))
        targets, reasons = _possible(
            wanted, terms, trial, specification.intervals_on(dataset.trial)
        )
        faults += reasons
        curve = each_time(terms) if model.effect.varies and model.reports_coefficients else []
        if targets or any(not terms.faults([time]) for time in curve):
            try:
                fitted, unknown = _fitted_to_copies(dataset, request, specification, terms, targets)
            except NotEstimableError as error:
                faults.append(str(error))
                continue
            faults += unknown
            if fitted.targets or not targets:
                fits.append(fitted)
    faults = list(dict.fromkeys(faults))
    _give_warnings(fits)
    if faults and len(dataset.interventions) > 1:
        numbered = enumerate(dataset.interventions, start=1)
        faults.append(f"Interventions: {listing(f'{k} is {name}' for k, name in numbered)}")
    return fits, faults


def _faults_of(target: Target, terms: ModelTerms, trial: Trial) -> list[str]:
    try:
        contrasts_of(terms, trial, [target])
    except NotEstimableError as error:
        return str(error).splitlines()
    return []


def _possible(
    wanted: Sequence[Target], terms: ModelTerms, trial: Trial, intervals: Sequence[str]
) -> tuple[list[Target], list[str]]:
    """Return the targets that have an estimate and some interval, and what is wrong with any."""
    targets = []
    reasons = []
    for target in wanted:
        faults = _faults_of(target, terms, trial)
        is_possible = not faults
        if is_possible and JACKKNIFE in intervals:
            why = why_no_jackknife(terms, target, trial.labels)
            if why:
                faults = [why]
                is_possible = len(intervals) > 1
        reasons += faults
        if is_possible:
            targets.append(target)
    return targets, reasons


def _fitted_to_copies(
    dataset: Dataset,
    request: Request,
    specification: Specification,
    terms: ModelTerms,
    targets: list[Target],
) -> tuple[Fitted, list[str]]:
    """Return `_fitted`, pooled over the completed copies if the data have any."""
    copies, imputations = completed(dataset, specification.model, request)
    fits: list[Fitted] = []
    faults = []
    for copy in with_progress(copies, len(copies), "Fits to the completed copies"):
        trial = trial_for(specification.model, copy, request)
        fitted, reasons = _fitted(copy, request, specification, terms, trial, targets)
        if fitted.fit.failure or len(copies) == 1:
            return fitted, reasons
        if fits and fitted.core.rows.covariates != fits[0].core.rows.covariates:
            raise NotEstimableError(
                f"Model {terms.model.name}: the completed copies inform different covariates, so "
                "their fits cannot be pooled; merge rare categories"
            )
        targets = list(fitted.targets)
        faults += reasons
        fits.append(fitted)
    mean = mean_fit([fitted.fit for fitted in fits])
    whole = replace(fits[0], dataset=dataset, fit=mean, targets=targets)
    return replace(whole, imputed=fits, imputations=imputations), faults


def _fitted(
    dataset: Dataset,
    request: Request,
    specification: Specification,
    terms: ModelTerms,
    trial: Trial,
    targets: list[Target],
) -> tuple[Fitted, list[str]]:
    """Return the fit with the targets that the data allow, and why they do not allow the rest."""
    model = terms.model

    if seconds_per_fit(trial.layout, model, request.engine == STATSMODELS) > 60:
        _warn(model, "a fit of this size can take minutes")
    fit = fit_one(terms, with_subgroups(terms, trial), request.engine)
    known = []
    faults = []
    for target, contrast in zip(targets, contrasts_of(terms, trial, targets), strict=True):
        cause = fit.estimator.why_unknown(contrast)
        if not cause:
            known.append(target)
        elif cause_of(cause) == Cause.SEPARATION:
            faults.append(
                f"Model {model.name} has no finite estimate of the {target.in_words}, because of "
                f"{cause}; choose a smoother model, such as "
                f"{option('model', 'spline_2')} or {option('time', 'linear')}"
            )
        else:
            raise NotEstimableError(f"Model {model.name} is not estimable: {cause}")
    return Fitted(dataset, request, specification, fit, known, trial), list(dict.fromkeys(faults))


def _give_warnings(fits: Sequence[Fitted]) -> None:
    """Give each warning once, with the models that it is about."""
    models = defaultdict(list)
    for fitted in fits:
        for message in [*_about_the_request(fitted), *_about_the_ending(fitted)]:
            models[message].append(fitted.label)
    for message, names in models.items():
        warn(f"{'Models' if names[1:] else 'Model'} {', '.join(names)}: {message}.", ModelWarning)


def _about_the_request(fitted: Fitted) -> Iterator[str]:
    trial = fitted.core.rows.trial
    if dropped := [name for name in trial.covariates if name not in fitted.core.rows.covariates]:
        yield f"it leaves out {listing(dropped)}, which other terms span"
    if fitted.model.has_subclusters and fitted.terms.random.wards == 1:
        yield (
            "every cluster has one ward, whose variance cannot be told from the cluster's, so no "
            "ward effect is fitted"
        )
    if not fitted.model.time.varies and trial.layout.periods > 1:
        yield "it has no period effects, so any trend over time passes for an effect"
    if fitted.model.standardised:
        interventions = range(trial.layout.interventions)
        lost = {k for each in interventions for k in periods_that_refits_lose(trial.layout, each)}
        if lost:
            yield (
                f"in period {listing(fitted.dataset.periods[k] for k in sorted(lost))} one cluster "
                "alone has one of the conditions, so the jackknife's refit without that cluster "
                "leaves the period out"
            )
    reasons = [why_inapplicable(name, fitted.model, trial) for name in fitted.request.intervals]
    for reason in filter(None, reasons):
        yield f"{reason}; {fitted.intervals[0]} is given instead" if all(reasons) else reason


def _about_the_ending(fitted: Fitted) -> Iterator[str]:
    fit = fitted.fit
    core = fitted.core
    if fit.failure:
        yield f"the fit failed, as {fit.failure}; {_remedy_for_failure(fitted)}"
        return
    if fit.refitted and fitted.model.is_mixed:
        yield "theta is infinite (a boundary fit), so the fit is that of a Poisson model"
    elif fit.refitted:
        yield (
            "the working correlation was not positive definite, so it is held between 0 and 1, "
            "and no higher between periods than within them (a boundary fit)"
        )
    if fitted.model.is_mixed:
        yield from _about_the_optimum(fitted)
    if core.separation and core.separation.cause:
        yield (
            f"{core.separation.cause}. Those rows say nothing of the "
            f"{fitted.model.scale.comparison(fitted.model.family.measure)}s, which are the same "
            f"without them. The {fitted.model.family.measure}s and their difference do include "
            "those rows"
        )
    errors = zip(fitted.components, core.errors_of_approximation(fit), strict=False)
    if poor := [name for name, error in errors if error > POOR]:
        remedy = "Compare a fit with fewer random effects"
        if "gee" in fitted.model.family.methods:
            remedy = (
                f"Use {option('gee', 'nested')} for a population effect, which needs no "
                "approximation, or glmer with that random effect alone and nAGQ = 25"
            )
        yield (
            f"the Laplace approximation is poor here, because each {listing(poor)} effect is large "
            "and rests on few events. That variance and the estimates may be far off, as in glmer "
            f"and glmmTMB. {remedy}"
        )


def _remedy_for_failure(fitted: Fitted) -> str:
    if cause_of(fitted.fit.failure) != Cause.OUT_OF_RANGE:
        return "try a simpler model"
    own_link = fitted.model.family.link
    if fitted.model.link == own_link:
        return f"try a smoother model, such as {option('time', 'linear')}"
    return (
        f"fit {option('link', own_link.name)}, which cannot leave it, and read the difference and "
        f"the ratio from {option('table', 'risks')}"
    )


def _about_the_optimum(fitted: Fitted) -> Iterator[str]:
    fit = fitted.fit
    random = fitted.terms.random
    if (bounded := np.array(fitted.components)[random.at_bound(fit.parameters)]).size:
        only_variances = len(random) == len(random.terms)
        what = (
            "a variance is estimated as zero" if only_variances else "a parameter is at its bound"
        )
        yield f"{what} (a boundary fit): {listing(bounded)}"
    if fit.rival_gap < _CLOSE_RIVAL:
        yield (
            f"the likelihood has a rival optimum, {fit.rival_gap:.2g} lower in log-likelihood. "
            "The best is reported; other software may stop at the rival"
        )


def _warn(model: Model, message: str) -> None:
    warn(f"Model {model.name}: {message}.", ModelWarning)
