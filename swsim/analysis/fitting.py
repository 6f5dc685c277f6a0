"""Fitting Models A to C to a real trial."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from swsim.analysis.dataset import Dataset
from swsim.analysis.request import Request
from swsim.arrays import Floats
from swsim.errors import InputError, ModelWarning, NotEstimableError, listing, suggest
from swsim.models.bootstrap import percentile_interval, resample_estimates
from swsim.models.engines import make_engine
from swsim.models.fits import BOUNDARY, FAILED, STATUSES, ZERO_RATIO, Fit, Trials
from swsim.models.intervals import (
    BOOTSTRAP,
    FittedTrial,
    Interval,
    t_interval,
    why_inapplicable,
)
from swsim.models.model import Model
from swsim.models.terms import RandomTerm, Terms, terms_of
from swsim.notes import warn
from swsim.trial.estimands import Estimand, Target
from swsim.trial.streams import Stream

_ADJUSTED_INTERVALS = ("wald", "satterthwaite")
_CLOSE_RIVAL = 2.0  # in log-likelihood: about what a 95% likelihood interval spans


class Analysis(NamedTuple):
    estimates: pd.DataFrame
    variances: pd.DataFrame
    exposure: pd.DataFrame  # Model B's effect at each exposure time


def table_named(analysis: Analysis, name: str) -> pd.DataFrame:
    if name not in Analysis._fields:
        raise InputError(f"--table {name}: not known; {suggest(name, Analysis._fields)}")
    if (frame := getattr(analysis, name)).empty:
        raise InputError(f"--table {name} needs Model B, and that it be estimable")
    return frame


def analyse(dataset: Dataset, request: Request) -> Analysis:
    """Fit each model that is estimable. Raises NotEstimableError only if none is."""
    if dataset.adjustment:
        warn(
            "Covariates and person effects can vary within a cell, so the statsmodels engine "
            "(MixedLM) fits these models. It is slower.",
            ModelWarning,
        )
    records: list[list[dict[str, Any]]] = [[] for _ in Analysis._fields]
    faults: list[str] = []
    for model in request.models:
        terms = terms_of(dataset.trial.layout, model)
        wanted = terms.targets(request.estimands)
        faults += terms.faults(wanted)
        if targets := [target for target in wanted if not terms.faults([target])]:
            try:
                for table, rows in zip(
                    records, _tables(dataset, request, terms, targets), strict=True
                ):
                    table += rows
            except NotEstimableError as error:
                faults.append(str(error))
    if faults and len(dataset.interventions) > 1:
        numbered = enumerate(dataset.interventions, start=1)
        faults.append(
            f"Interventions: {listing(f'{number} is {name}' for number, name in numbered)}"
        )
    if not records[0]:
        raise NotEstimableError("\n".join(faults))
    for fault in faults:
        warn(f"{fault}.", ModelWarning)
    return Analysis(*map(pd.DataFrame, records))


def _tables(
    dataset: Dataset, request: Request, terms: Terms, targets: list[Target]
) -> tuple[list[dict[str, Any]], ...]:
    """One model's rows of each table of `Analysis`."""
    curve = _curve_targets(terms)
    contrasts = terms.contrasts([*targets, *curve])
    names = _available_intervals(dataset, request, terms.model)
    fit_with = _fit_adjusted if dataset.adjustment else _fit_cells
    fit, intervals = fit_with(dataset, request, terms, contrasts, names)
    components = _components(dataset, terms)
    _note_doubts(terms.model, fit, components)

    estimates, exposure = [], []
    for name, interval in intervals.items():
        for index, target in enumerate([*targets, *curve]):
            se, df, lower, upper, p_value = (float(field[index]) for field in interval)
            row = {"model": terms.model.name, "interval": name}
            row["intervention"] = "+".join(dataset.interventions[k] for k in target.interventions)
            numbers = {"estimate": fit.estimates[index], "se": se, "df": df}
            numbers |= {"ci_lower": lower, "ci_upper": upper, "p_value": p_value}
            status = STATUSES[fit.status if np.isfinite([lower, upper]).all() else FAILED]
            if index < len(targets):
                ending = {"loglik": fit.loglik, "status": status}
                estimates.append({**row, "estimand": target.estimand.name, **numbers, **ending})
            else:
                exposure.append({**row, "exposure": target.estimand.first, **numbers})
    return estimates, _variance_rows(terms.model, fit, components), exposure


def _curve_targets(terms: Terms) -> list[Target]:
    each_time = [
        Target((index,), Estimand(time, time))
        for index, longest in enumerate(terms.layout.longest_exposure)
        for time in range(1, longest + 1)
    ]
    return [t for t in each_time if not terms.fault(t)] if terms.model.name == "B" else []


def _available_intervals(dataset: Dataset, request: Request, model: Model) -> list[str]:
    names = []
    for name in request.intervals:
        reason = why_inapplicable(name, model, dataset.trial.layout)
        if dataset.adjustment and name not in _ADJUSTED_INTERVALS:
            reason = f"{name} is not available with covariates or a person effect"
        if reason:
            warn(f"Model {model.name}: {reason}.", ModelWarning)
        else:
            names.append(name)
    if not names:
        warn(f"Model {model.name} is reported with the wald interval instead.", ModelWarning)
    return names or ["wald"]


def _fit_cells(
    dataset: Dataset, request: Request, terms: Terms, contrasts: Floats, names: Sequence[str]
) -> tuple[Fit, dict[str, Interval]]:
    trial, engine = dataset.trial, make_engine(request.engine, terms, contrasts)
    fitted = FittedTrial(terms, contrasts, trial, engine.fit(Trials([trial]))[0])

    def bootstrap() -> Interval:
        seed = Stream.keyed(request.seed, {}).for_resamples(1)
        (draws,) = resample_estimates([engine], trial, seed, range(request.bootstrap_samples))
        if failed := np.isnan(draws[:, 0]).sum():
            warn(f"Model {terms.model.name}: {failed} resample fits failed.", ModelWarning)
        return percentile_interval(draws, request.alpha)

    return fitted.fit, {
        name: bootstrap() if name == BOOTSTRAP else fitted.interval(name, request.alpha)
        for name in names
    }


def _fit_adjusted(
    dataset: Dataset, request: Request, terms: Terms, contrasts: Floats, names: Sequence[str]
) -> tuple[Fit, dict[str, Interval]]:
    from swsim.models.mixedlm import MixedLMEngine  # slow to import
    from swsim.models.person_level import Equations, PersonModel

    covariates = dataset.adjustment.columns_for(terms, contrasts)
    model = PersonModel.of(terms, covariates, dataset.adjustment.person)
    contrasts = np.pad(contrasts, [(0, 0), (0, covariates.shape[1])])
    (fit,) = MixedLMEngine(model, contrasts).fit(Trials([dataset.trial]))
    if fit.status == FAILED:
        return fit, dict.fromkeys(names, Interval.missing(len(contrasts)))
    equations, intervals = Equations(model, dataset.trial.centred), {}
    for name in names:
        normal = np.full(len(contrasts), np.inf)
        df = normal if name == "wald" else equations.satterthwaite_df(fit, contrasts)
        intervals[name] = t_interval(fit.estimates, equations.se(fit, contrasts), df, request.alpha)
    return fit, intervals


def _components(dataset: Dataset, terms: Terms) -> list[str]:
    """The name of each variance, in the order of `Fit.ratios`."""

    def name(term: RandomTerm) -> str:
        if term.intervention is None:
            return "cluster" if term.kind == "cluster" else "cluster_period"
        return f"{term.kind}: {dataset.interventions[term.intervention]}"

    return [*map(name, terms.random), *["person"] * (dataset.adjustment.person is not None)]


def _variance_rows(model: Model, fit: Fit, components: list[str]) -> list[dict[str, Any]]:
    ratios = dict(zip(components, np.where(fit.ratios < ZERO_RATIO, 0.0, fit.ratios), strict=True))
    between = ratios["cluster"] + ratios.get("cluster_period", 0.0)
    found = {name: r * fit.residual_variance for name, r in (ratios | {"residual": 1.0}).items()}
    found["icc"] = between / (between + ratios.get("person", 0.0) + 1)
    return [{"model": model.name, "component": name, "value": v} for name, v in found.items()]


def _note_doubts(model: Model, fit: Fit, components: list[str]) -> None:
    if fit.status == FAILED:
        warn(
            f"Model {model.name}: the fit failed; try the other engine, or a simpler model.",
            ModelWarning,
        )
    elif fit.status == BOUNDARY:
        zero = listing(n for n, r in zip(components, fit.ratios, strict=True) if r < ZERO_RATIO)
        warn(
            f"Model {model.name}: a variance is estimated as zero (a boundary fit): {zero}.",
            ModelWarning,
        )
    if fit.rival_gap < _CLOSE_RIVAL:
        warn(
            f"Model {model.name}: the likelihood has a rival optimum, {fit.rival_gap:.2g} lower in "
            "log-likelihood. The best is reported; other software may stop at the rival.",
            ModelWarning,
        )
