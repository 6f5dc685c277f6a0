"""The tables that the CONSORT extension for stepped wedges asks for (Hemming et al. 2018)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from swsim.allocation.record import Allocation
from swsim.analysis.fitting import Fitted
from swsim.analysis.risks import MEASURES, Risks
from swsim.arrays import Bools, Floats
from swsim.data.dataset import Dataset
from swsim.design.estimands import Target
from swsim.models.inference.intervals import BOOTSTRAP, default_interval
from swsim.models.inference.profiles import Limits, correlations_of
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN

Record = dict[str, Any]


def flow_table(dataset: Dataset, allocation: Allocation | None = None) -> pd.DataFrame:
    """Return the clusters and people of each sequence and period, and the rows that were lost.

    Sequences are numbered as in the allocation, or else in the order in which they start.
    """
    flow = dataset.flow
    has_rows = flow.analysed + flow.incomplete + flow.excluded > 0
    sequences = dict(enumerate(_sequences(flow.treated, has_rows), start=1))
    if allocation:
        allocated = np.asarray(allocation.sequence)[allocation.site_of(flow.clusters)] + 1
        sequences = {
            k: np.flatnonzero(allocated == k).tolist() for k in np.unique(allocated).tolist()
        }
    records = []
    for number, own in sequences.items():
        for period, label in enumerate(flow.periods):
            received = np.array(dataset.interventions)[flow.treated[own, period].any(axis=0)]
            condition = " + ".join(received) or "Control"
            records.append(
                {
                    "sequence": number,
                    "period": label,
                    "condition": condition if has_rows[own, period].any() else "Not observed",
                    "clusters_allocated": len(own),
                    "clusters_analysed": int(np.count_nonzero(flow.analysed[own, period])),
                    "people_analysed": int(flow.analysed[own, period].sum()),
                    "rows_incomplete": int(flow.incomplete[own, period].sum()),
                    "rows_excluded": int(flow.excluded[own, period].sum()),
                }
            )
    return pd.DataFrame(records)


def _sequences(treated: Bools, has_rows: Bools) -> list[list[int]]:
    """Return the clusters of each sequence, earliest first. One with gaps joins the first
    sequence that it agrees with wherever it has rows."""
    sequences: list[list[int]] = []
    for cluster in np.argsort(-has_rows.sum(axis=1), kind="stable").tolist():
        seen = has_rows[cluster]
        agreeing = (
            own for own in sequences if (treated[own[0], seen] == treated[cluster, seen]).all()
        )
        if (found := next(agreeing, None)) is None:
            sequences.append([cluster])
        else:
            found.append(cluster)
    return sorted(
        sequences,
        key=lambda own: (
            (~treated[own[0]].any(axis=1)).tolist() + (~treated[own[0]].T).ravel().tolist()
        ),
    )


def characteristics_table(dataset: Dataset) -> pd.DataFrame:
    """Return each covariate's mean and SD, or each category's count and share, by condition."""
    trial = dataset.trial
    columns = dict(trial.first_categories) | dict(trial.covariates)
    if trial.subgroup is not None:
        levels = enumerate(trial.labels.subgroups)
        columns |= {f"subgroup = {name}": (trial.subgroup == k).astype(float) for k, name in levels}
    people = _people(dataset)
    records = []
    for name in sorted(columns, key=lambda name: name.partition(" = ")[0]):
        values = columns[name] + dataset.centres.get(name, 0.0)
        is_indicator = np.isin(values.round(9), (0, 1)).all()
        for condition, rows in dataset.conditions.items():
            mean, sd = _mean_and_sd(values[rows], people[rows])
            record = {
                "characteristic": name,
                "condition": condition,
                "people": round(people[rows].sum()),
            }
            count = round(mean * people[rows].sum()) if is_indicator else None
            records.append(
                record | {"mean": mean, "sd": np.nan if is_indicator else sd, "count": count}
            )
    return pd.DataFrame(records).astype({"count": "Int64"}) if records else pd.DataFrame()


def outcomes_table(fitted: Fitted) -> pd.DataFrame:
    """Return what was observed under each condition, and beside each intervention the model's
    absolute and relative effect: those of its first estimand."""
    dataset = fitted.dataset
    trial = dataset.trial
    records = []
    for condition, rows in dataset.conditions.items():
        clusters = np.unique(trial.layout.cell_cluster[trial.cell[rows]])
        record = {
            "condition": condition,
            "clusters": len(clusters),
            "people": round(_people(dataset)[rows].sum()),
        }
        record |= _observed(dataset, rows, fitted.request.family)
        own = [
            t
            for t in fitted.targets
            if t.named(dataset.interventions) == condition and not t.levels
        ]
        if own and not fitted.fit.failure:
            record |= effects_of(fitted, own[0])
        records.append(record)
    return pd.DataFrame(records)


def effects_of(fitted: Fitted, target: Target) -> Record:
    """Return a target's absolute and relative effect, each with its limits, where it has them.

    A difference is always the population's. `relative` says what the ratio is.
    """
    family, model = fitted.request.family, fitted.model
    name = fitted.preferred_interval
    (estimate,), interval = fitted.answers(name, [target])
    own = np.array([estimate, interval.lower[0], interval.upper[0]])
    record: Record = {"model": fitted.label, "interval": name, "estimand": target.estimand.name}
    difference = ratio = np.full(3, np.nan)
    if not (family.is_censored or model.family.is_categorical):
        level = target.levels[0] if target.levels else None
        usable = default_interval(model, fitted.trial) if name == BOOTSTRAP else name
        values, found = Risks(fitted, level).of(target, usable)
        table = dict(
            zip(MEASURES, np.column_stack([values, found.lower, found.upper]), strict=True)
        )
        record |= {"fitted_control": table["control"][0], "fitted_treated": table["treated"][0]}
        difference = table["difference"]
        if family != GAUSSIAN or fitted.dataset.trial.outcome.min() >= 0:
            ratio = table["ratio"]
    relative = f"{'risk' if fitted.dataset.is_binary else family.measure} ratio"
    if model.link.gives_ratios:
        ratio = np.exp(own)
        relative = model.scale.comparison(family.measure)
    else:
        difference = own
    for key, numbers in (("difference", difference), ("ratio", ratio)):
        record |= dict(zip((key, f"{key}_lower", f"{key}_upper"), numbers, strict=True))
    return record | {
        "relative": relative if np.isfinite(ratio[0]) else np.nan,
        "p_value": interval.p_value[0],
    }


def _observed(dataset: Dataset, rows: Bools, family: Family) -> Record:
    trial = dataset.trial
    outcome, weights = trial.outcome[rows], trial.weights[rows]
    if trial.status is not None:
        times = np.sort(outcome)
        status = trial.status[rows][np.lexsort((-trial.status[rows], outcome))]
        left = np.cumprod(1 - status / np.arange(len(times), 0, -1))
        return {
            "events": int(status.sum()),
            "median": times[left <= 0.5 + 1e-12].min(initial=np.inf),
        }
    mean, sd = _mean_and_sd(outcome, weights)
    if family.counts_events or dataset.is_binary:
        return {"events": round(float(outcome @ weights)), "mean": mean}
    if (weights != trial.copies[rows]).any():  # the rows are means, whose spread is not people's
        return {"mean": mean}
    median = np.quantile(outcome, 0.5, weights=weights, method="inverted_cdf")
    return {"mean": mean, "sd": sd, "median": float(median)}


def _people(dataset: Dataset) -> Floats:
    """Return how many each row stands for. A count's weight is its time, and not its people."""
    trial = dataset.trial
    return trial.copies if trial.row_count == trial.layout.observations else trial.weights


def _mean_and_sd(values: Floats, people: Floats) -> tuple[float, float]:
    mean = float(np.average(values, weights=people))
    return mean, math.sqrt(people @ np.square(values - mean) / max(people.sum() - 1, 1))


def correlation_rows(fitted: Fitted) -> Iterator[Record]:
    """Yield a mixed model's correlations with their profile-likelihood limits, or GEE's working
    correlations, which have none."""
    fit = fitted.fit
    if fit.failure:
        return
    found: dict[str, Limits] = {}
    if fitted.model.is_mixed:
        found = correlations_of(fit, fitted.request.alpha)
    elif fitted.model.gee:
        found = {
            name: Limits(value, np.nan, np.nan)
            for name, value in zip(fitted.components, fit.parameters, strict=True)
        }
    for name, each in found.items():
        yield {
            "model": fitted.label,
            "quantity": name,
            "estimate": each.estimate,
            "ci_lower": each.lower,
            "ci_upper": each.upper,
        }
