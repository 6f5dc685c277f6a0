"""Fitting the requested models to a real trial."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from swsim.analysis.fit_warnings import give_warnings
from swsim.analysis.fitted import Fitted, each_time, faults_of
from swsim.analysis.missing import completed, note_missing_values
from swsim.analysis.request import Request
from swsim.data.dataset import Dataset
from swsim.design.covariate_columns import with_missing_indicators
from swsim.design.estimands import Target, combination_named
from swsim.design.trial import Trial
from swsim.errors import InputError, ModelWarning, NotEstimableError, listing
from swsim.messages import option, warn, with_progress
from swsim.models.cost import seconds_per_fit
from swsim.models.engines import STATSMODELS, fit_one
from swsim.models.failures import Cause, cause_of
from swsim.models.imputation.pooling import mean_fit
from swsim.models.inference.intervals import (
    JACKKNIFE,
)
from swsim.models.inference.jackknife import why_no_jackknife
from swsim.models.model import Model
from swsim.models.specification import Specification
from swsim.models.subgroups import contrasts_of, with_subgroups
from swsim.models.terms import ModelTerms, as_model_takes_it, terms_for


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
    give_warnings(fits)
    if faults and len(dataset.interventions) > 1:
        numbered = enumerate(dataset.interventions, start=1)
        faults.append(f"Interventions: {listing(f'{k} is {name}' for k, name in numbered)}")
    return fits, faults


def _possible(
    wanted: Sequence[Target], terms: ModelTerms, trial: Trial, intervals: Sequence[str]
) -> tuple[list[Target], list[str]]:
    """Return the targets that have an estimate and some interval, and what is wrong with any."""
    targets = []
    reasons = []
    for target in wanted:
        faults = faults_of(target, terms, trial)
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
        warn(f"Model {model.name}: a fit of this size can take minutes.", ModelWarning)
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
