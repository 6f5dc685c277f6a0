"""The tables that the CONSORT extension for stepped wedges asks for (Hemming et al. 2018)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from swsim.allocation.record import Allocation
from swsim.analysis.fitted import Fitted
from swsim.analysis.risks import MEASURES, risks_of
from swsim.analysis.survival import median_time
from swsim.arrays import Bools, Floats
from swsim.data.dataset import Dataset
from swsim.design.covariate_columns import SPLINE_TERM
from swsim.design.estimands import Target
from swsim.design.schedule import Arm, arm_of
from swsim.models.inference.intervals import BOOTSTRAP, default_interval
from swsim.models.inference.profiles import Limits, correlations_of, estimated_correlations
from swsim.models.inference.working_correlations import working_correlations_of
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN

Record = dict[str, Any]
IN_CATEGORY = "n_"  # starts the column that counts one category of an ordinal outcome


def flow_table(dataset: Dataset, allocation: Allocation | None = None) -> pd.DataFrame:
    """Return the clusters and people of each sequence and period, and the rows that were lost."""
    flow = dataset.flow
    has_rows = flow.analysed + flow.incomplete + flow.excluded > 0
    records = []
    for number, (own, count) in enumerate(flow_sequences(dataset, allocation), start=1):
        for period, label in enumerate(flow.periods):
            condition = dataset.condition_name(arm_of(flow.treated[own, period].any(axis=0)))
            records.append(
                {
                    "sequence": number,
                    "period": label,
                    "condition": condition if has_rows[own, period].any() else "Not observed",
                    "clusters_allocated": count,
                    "clusters_analysed": int(np.count_nonzero(flow.analysed[own, period])),
                    "people_analysed": int(flow.analysed[own, period].sum()),
                    "rows_incomplete": int(flow.incomplete[own, period].sum()),
                    "rows_excluded": int(flow.excluded[own, period].sum()),
                }
            )
    return pd.DataFrame(records)


def flow_sequences(dataset: Dataset, allocation: Allocation | None) -> list[tuple[list[int], int]]:
    """Return each sequence's clusters in `dataset.flow`, and how many were allocated to it.

    Sequences are in the allocation's order, or else in that in which they start. Only an allocation
    tells of a cluster that has no row.
    """
    flow = dataset.flow
    if allocation is None:
        has_rows = flow.analysed + flow.incomplete + flow.excluded > 0
        return [(own, len(own)) for own in _sequences(flow.treated, has_rows)]
    sequence = allocation.sequence[allocation.site_of(flow.clusters)]
    allocated = np.bincount(allocation.sequence).tolist()
    return [(np.flatnonzero(sequence == k).tolist(), count) for k, count in enumerate(allocated)]


def _sequences(treated: Bools, has_rows: Bools) -> list[list[int]]:
    """Return the clusters of each sequence, earliest first. One with gaps joins a sequence that it
    agrees with wherever it has rows: the nearest to the schedule under which it is analysed."""

    def agrees(cluster: int, own: list[int]) -> bool:
        is_alike = (treated[own[0]] == treated[cluster]).all(axis=1)
        # A sequence's own gap, such as its transition, is no evidence that the two agree there.
        is_shown_alike = is_alike & has_rows[own].any(axis=0)
        return bool(is_alike.all() or is_shown_alike[has_rows[cluster]].all())

    sequences: list[list[int]] = []
    for cluster in np.argsort(-has_rows.sum(axis=1), kind="stable").tolist():
        agreeing = [own for own in sequences if agrees(cluster, own)]
        if agreeing:
            differences = [(treated[own[0]] != treated[cluster]).sum() for own in agreeing]
            agreeing[int(np.argmin(differences))].append(cluster)
        else:
            sequences.append([cluster])

    def lateness(own: list[int]) -> list[bool]:
        """Return a key by which sequences sort: the first start, then each intervention's."""
        untreated = ~treated[own[0]]
        return [*untreated.all(axis=1), *untreated.T.ravel()]

    return sorted(sequences, key=lateness)


def characteristics_table(dataset: Dataset, subgroup: str | None) -> pd.DataFrame:
    """Return each covariate's mean and SD, or each category's count and share, by condition.

    `subgroup` is the name of that column, if there is one.
    """
    trial = dataset.trial
    columns = dict(trial.first_categories) | dict(trial.covariates)
    columns = {name: values for name, values in columns.items() if SPLINE_TERM not in name}
    if trial.subgroup is not None:
        for level, name in enumerate(trial.labels.subgroups):
            columns[f"{subgroup} = {name}"] = (trial.subgroup == level).astype(float)
    if not columns:
        return pd.DataFrame()
    people = dataset.row_people
    records: list[Record] = []
    for name in sorted(columns, key=lambda name: name.partition(" = ")[0]):
        values = columns[name] + dataset.centres.get(name, 0.0)
        is_indicator = np.isin(values[~np.isnan(values)].round(9), (0, 1)).all()
        for arm, in_condition in dataset.conditions.items():
            rows = in_condition & ~np.isnan(values)
            counts = dataset.head_counts(rows)
            mean, sd = _mean_and_sd(values[rows], people[rows])
            record: Record = {"characteristic": name, "condition": dataset.condition_name(arm)}
            record |= {"people": counts["people"], "mean": mean}
            if is_indicator:
                record |= {"sd": np.nan, "count": round(float(values[rows] @ people[rows]))}
            else:
                record |= {"sd": sd, "count": None}
            records.append(record | counts)
    return pd.DataFrame(records).astype({"count": "Int64"})


def outcomes_table(fitted: Fitted) -> pd.DataFrame:
    """Return what was observed under each condition, and beside each intervention the model's
    absolute and relative effect: those of its first estimand.

    A model with subgroups has no effect for everybody, so each level then has its own rows.
    """
    trial = fitted.dataset.recorded.trial
    if not fitted.model.subgroup:
        frame = pd.DataFrame(_outcome_rows(fitted, np.ones(len(trial.outcome), dtype=bool), ()))
    else:
        frame = pd.DataFrame(
            record | {"subgroup": name}
            for level, name in enumerate(trial.labels.subgroups)
            for record in _outcome_rows(fitted, np.asarray(trial.subgroup == level), (level,))
        )
    if "observations" in frame:
        # Programs divide `events` by `people`, so in a cohort that stays the number of visits.
        frame["persons"] = frame["people"]
        frame["people"] = frame["observations"] = frame.pop("observations")
    return frame


def _outcome_rows(fitted: Fitted, among: Bools, levels: tuple[int, ...]) -> Iterator[Record]:
    dataset = fitted.dataset.recorded
    trial = dataset.trial
    first_targets: dict[Arm, Target] = {}
    for target in fitted.targets:
        is_effect_of_treatment = target.estimand.time_scale.runs_while_treated
        if target.levels == levels and len(target.interventions) == 1 and is_effect_of_treatment:
            first_targets.setdefault(target.interventions, target)
    for arm, in_condition in dataset.conditions.items():
        rows = among & in_condition
        if not rows.any():
            continue
        record: Record = {
            "condition": dataset.condition_name(arm),
            "clusters": len(np.unique(trial.layout.cell_cluster[trial.cell[rows]])),
            **dataset.head_counts(rows),
        }
        record |= observed(dataset, rows, fitted.request.family)
        if arm in first_targets and not fitted.fit.failure:
            record |= effects_of(fitted, first_targets[arm])
        yield record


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
    if not (family.is_censored or model.family.is_categorical or model.received):
        usable = default_interval(model, fitted.trial) if name == BOOTSTRAP else name
        values, found = risks_of(fitted, target, usable)
        table = dict(
            zip(MEASURES, np.column_stack([values, found.lower, found.upper]), strict=True)
        )
        record |= {"fitted_control": table["control"][0], "fitted_treated": table["treated"][0]}
        difference = table["difference"]
        if family != GAUSSIAN or np.nanmin(fitted.dataset.trial.outcome) >= 0:
            ratio = table["ratio"]
    relative = f"{fitted.measure} ratio"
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


def observed(dataset: Dataset, rows: Bools, family: Family) -> Record:
    trial = dataset.trial
    outcome = trial.outcome[rows]
    weights = trial.weights[rows]
    if trial.status is not None:
        seen: Record = {"events": int(trial.status[rows].sum()), "median": median_time(trial, rows)}
        if trial.competing is not None:
            seen["competing_events"] = int(trial.competing[rows].sum())
        return seen
    if family.is_categorical:  # its numbers only rank the user's labels
        labels = trial.labels.categories
        counts = np.bincount(outcome.astype(np.int64) - 1, weights, minlength=len(labels))
        # Labels have no mean, so between two middle categories this is the lower.
        record: Record = {"median": labels[round(_middle_values(outcome, weights)[0]) - 1]}
        for label, count in zip(labels, counts, strict=True):
            record[f"{IN_CATEGORY}{label}"] = round(count)
        return record
    mean, sd = _mean_and_sd(outcome, weights)
    if family.is_binary_or_count or dataset.is_binary:
        return {"events": round(float(outcome @ weights)), "mean": mean}
    if (weights != trial.copies[rows]).any():  # the rows are means, whose spread is not people's
        return {"mean": mean}
    return {"mean": mean, "sd": sd, "median": float(_middle_values(outcome, weights).mean())}


def _middle_values(values: Floats, copies: Floats) -> Floats:
    """Return the two values in the middle, which are one value if the count is odd."""
    order = np.argsort(values)
    counts = np.cumsum(copies[order])
    ranks = [(counts[-1] + 1) // 2, counts[-1] // 2 + 1]
    return values[order][np.searchsorted(counts, ranks)]


def _mean_and_sd(values: Floats, people: Floats) -> tuple[float, float]:
    if not len(values):
        return math.nan, math.nan
    mean = float(np.average(values, weights=people))
    return mean, math.sqrt(people @ np.square(values - mean) / max(people.sum() - 1, 1))


def _point_estimates(fitted: Fitted) -> dict[str, float]:
    if fitted.model.is_mixed:
        return estimated_correlations(fitted.fit)
    return dict(zip(fitted.components, fitted.fit.parameters, strict=True))


def correlation_rows(fitted: Fitted) -> Iterator[Record]:
    """Yield a mixed model's correlations or GEE's working ones, with their limits."""
    fit = fitted.fit
    if fit.failure:
        return
    found: dict[str, Limits] = {}
    if fitted.imputed:  # no one likelihood gives limits
        found = {
            name: Limits(value, np.nan, np.nan) for name, value in _point_estimates(fitted).items()
        }
    elif fitted.model.is_mixed:
        found = correlations_of(fit, fitted.request.alpha)
    elif fitted.model.working_correlation:
        found = working_correlations_of(fit, fitted.request.alpha)
    for name, each in found.items():
        yield {
            "model": fitted.label,
            "quantity": name,
            "estimate": each.estimate,
            "ci_lower": each.lower,
            "ci_upper": each.upper,
        }
