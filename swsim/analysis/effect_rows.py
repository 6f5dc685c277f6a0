"""The rows of the tables of effects: estimates, risks, shares, curves and covariates."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from swsim.analysis.fitted import Fitted, pooled_over
from swsim.analysis.risks import MEASURES, risks_of, shares_of
from swsim.analysis.uptake import uptake_of
from swsim.arrays import Floats
from swsim.design.estimands import Estimand, Target
from swsim.design.time_scales import TimeScale
from swsim.errors import ModelWarning, counted
from swsim.messages import warn
from swsim.models.core.laplace import LaplaceModel
from swsim.models.core.linear import LinearModel
from swsim.models.fits import FAILED, STATUSES, contrast_variances
from swsim.models.inference.intervals import (
    BOOTSTRAP,
    JACKKNIFE,
    Interval,
    default_interval,
    t_interval,
)

Record = dict[str, Any]
PREDICTION = "prediction"


def _of_targets(
    fitted: Fitted, names: Sequence[str], keys: Sequence[Record], targets: Sequence[Target]
) -> Iterator[Record]:
    if keys:
        for name in names:
            yield from _rows(fitted, name, keys, *fitted.answers(name, targets))


def _rows(
    fitted: Fitted, name: str, keys: Sequence[Record], estimates: Floats, interval: Interval
) -> Iterator[Record]:
    for key, estimate, *numbers in zip(keys, estimates, *interval, strict=True):
        limits = dict(zip(("se", "df", "ci_lower", "ci_upper", "p_value"), numbers, strict=True))
        yield {"model": fitted.label, "interval": name, **key, "estimate": estimate, **limits}


def interval_rows(
    fitted: Fitted, names: Sequence[str], keys: Sequence[Record], contrasts: Floats
) -> Iterator[Record]:
    if keys:
        for name in names:
            interval = fitted.interval(name, contrasts)
            yield from _rows(fitted, name, keys, fitted.fit.estimates(contrasts), interval)


def name_of(fitted: Fitted, target: Target) -> Record:
    name = target.named(fitted.dataset.interventions)
    return {"intervention": name, "subgroup": target.subgroup(fitted.trial.labels)}


def key_of(fitted: Fitted, target: Target) -> Record:
    return name_of(fitted, target) | {"estimand": target.estimand.name}


def risk_rows(fitted: Fitted) -> Iterator[Record]:
    """Yield the rows of the table of population risks.

    The bootstrap resamples centred outcomes, and so says nothing of their level.
    """
    if fitted.fit.failure or fitted.model.family.is_censored or fitted.model.received:
        return
    names = [name for name in fitted.intervals if name != BOOTSTRAP]
    for name in names or [default_interval(fitted.model, fitted.dataset.trial)]:
        for target in _single_effects(fitted):
            keys = [key_of(fitted, target) | {"measure": measure} for measure in MEASURES]
            for row in _rows(fitted, name, keys, *risks_of(fitted, target, name)):
                del row["p_value"]
                yield row


def share_rows(fitted: Fitted) -> Iterator[Record]:
    if fitted.fit.failure or not fitted.model.family.is_categorical:
        return
    for target in _single_effects(fitted):
        for category, control, treated in shares_of(fitted, target):
            shares = {"control": control, "treated": treated, "difference": treated - control}
            yield {"model": fitted.label, **key_of(fitted, target), "category": category, **shares}


def _single_effects(fitted: Fitted) -> list[Target]:
    """Return the targets that contrast neither two interventions nor two subgroups."""
    return [t for t in fitted.targets if len(t.interventions) == 1 and len(t.levels) < 2]


def estimate_rows(fitted: Fitted, intervals: Sequence[str]) -> Iterator[Record]:
    keys = [key_of(fitted, target) for target in fitted.targets]
    rows = _of_targets(fitted, intervals, keys, fitted.targets)
    for row, target in zip(rows, itertools.cycle(fitted.targets), strict=False):
        if fitted.request.hypothesis:
            numbers = (row[name] for name in ("estimate", "se", "df"))
            row["p_margin"] = fitted.p_margin(row["interval"], target, *numbers)
        sound = np.isfinite([row["ci_lower"], row["ci_upper"]]).all()
        if not (sound or fitted.fit.failure):
            _note_missing_interval(fitted, row["interval"], target)
        status = STATUSES[int(fitted.fit.status) if sound else FAILED]
        dataset = fitted.copies[0].dataset
        among = (
            np.isin(np.asarray(dataset.trial.subgroup), target.levels) if target.levels else None
        )
        counts = dataset.head_counts(among)
        if fitted.imputed:
            row["fmi"] = fitted.pooled(row["interval"], fitted.targets).fmi[
                fitted.targets.index(target)
            ]
        elif fitted.model.impute and not fitted.fit.failure:
            row["fmi"] = 0.0
        if fitted.model.received and not fitted.fit.failure and target in _single_effects(fitted):
            row["uptake"] = uptake_of(fitted, target).effect
        yield (
            row
            | {"loglik": np.nan if fitted.imputed else float(fitted.fit.loglik), "status": status}
            | counts
        )


def _note_missing_interval(fitted: Fitted, interval: str, target: Target) -> None:
    """Say why a fit that succeeded has no interval for a target."""
    trial = fitted.trial
    subject = f"the {target.estimand.name} effect of {target.named(fitted.dataset.interventions)}"
    cause = "too few clusters inform it"
    remedy = "choose a simpler model, or another interval"
    if interval == JACKKNIFE:
        cause = "without one of the clusters it cannot be estimated"
    if target.levels:
        subject += f" in subgroup {target.subgroup(trial.labels)}"
        cluster = trial.layout.cell_cluster[trial.cell]
        counts = {k: len(np.unique(cluster[trial.subgroup == k])) for k in target.levels}
        level = min(counts, key=counts.__getitem__)
        if counts[level] < trial.layout.clusters:
            cause = (
                f"the level '{trial.labels.subgroups[level]}' is in only "
                f"{counted(counts[level], 'cluster')}, too few for the {interval} interval"
            )
            remedy = "merge it with another level, or make that column a covariate"
    warn(
        f"Model {fitted.label}: {subject} has no interval, because {cause}; {remedy}.", ModelWarning
    )


def curve_rows(fitted: Fitted) -> Iterator[Record]:
    shared = bool(fitted.terms.random.shared) and not fitted.fit.failure
    if not (shared or fitted.model.effect.varies) or not fitted.curve:
        return
    keys = [name_of(fitted, target) | _time(fitted, target.estimand) for target in fitted.curve]
    contrasts = fitted.contrasts(fitted.curve)
    if shared:
        yield from _rows(fitted, PREDICTION, keys, *_predicted(fitted, contrasts))
    else:
        yield from interval_rows(fitted, fitted.intervals, keys, contrasts)


def _time(fitted: Fitted, estimand: Estimand) -> Record:
    """Return the columns that say when a point of a curve is, in the file's own labels."""
    if estimand.time_scale == TimeScale.CALENDAR:
        period = fitted.dataset.periods[estimand.first - 1]
        return {"exposure": None, "clock": estimand.time_scale.value, "period": period}
    return {"exposure": estimand.first, "clock": estimand.time_scale.value}


def _predicted(fitted: Fitted, contrasts: Floats) -> tuple[Floats, Interval]:
    """Return the fixed curve plus the shared random effects, with the errors of that prediction."""
    if fitted.imputed:
        each = [_predicted(copy, contrasts) for copy in fitted.imputed]
        estimates, se, df, _ = pooled_over(each)
        interval = t_interval(estimates, se, df, fitted.request.alpha)
        return estimates, interval._replace(p_value=np.full(len(se), np.nan))
    times = np.array([target.estimand.first for target in fitted.curve])
    owners = np.array([target.interventions[0] for target in fitted.curve])
    departures = []
    for term in fitted.terms.random.terms:
        if term.shared:
            own_times = np.where(owners == term.intervention, times, 0)
            departures.append(np.equal.outer(own_times, np.arange(1, term.levels + 1)))
    contrasts = np.hstack([*departures, fitted.fit.padded(contrasts)])
    assert isinstance(fitted.core, LinearModel | LaplaceModel)
    effects, covariance = fitted.core.predictions(fitted.fit)
    estimates = contrasts @ effects
    se = np.sqrt(contrast_variances(covariance, contrasts))
    interval = t_interval(estimates, se, np.full(len(se), np.inf), fitted.request.alpha)
    return estimates, interval._replace(p_value=np.full(len(se), np.nan))


def covariate_rows(fitted: Fitted) -> Iterator[Record]:
    """Yield the rows of the table of covariates.

    A coefficient that separation makes infinite is left out.
    """
    if fitted.model.received:  # its coefficients are those of the effect of allocation
        return iter(())
    contrasts = np.eye(fitted.core.columns)[fitted.terms.columns :]
    known = [k for k, contrast in enumerate(contrasts) if not fitted.core.why_unknown(contrast)]
    known = [k for k in known if fitted.core.rows.covariates[k] in fitted.trial.covariates]
    keys = [{"covariate": fitted.core.rows.covariates[k]} for k in known]
    return interval_rows(fitted, fitted.intervals, keys, contrasts[known])
