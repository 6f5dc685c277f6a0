"""The CONSORT tables, as they would stand in a manuscript, in the user's own names for things."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from swsim.analysis.consort import IN_CATEGORY
from swsim.analysis.fitted import Fitted
from swsim.analysis.results import Results
from swsim.data.dataset import Dataset
from swsim.errors import counted
from swsim.files.csv_output import records_of
from swsim.report.analysis.summary import holds_within, names_in
from swsim.report.labels import describe, plain_table, split
from swsim.report.table import Column, Table, decimals_for, fixed
from swsim.report.words import interval_header, plural

CONSORT_TABLES = ("outcomes", "flow", "characteristics", "correlations")
_CORRELATIONS = {
    "icc": "ICC, within a period",
    "icc_latent": "ICC, within a period, latent scale",
    "cac": "Cluster autocorrelation",
    "iac": "Individual autocorrelation",
    "cluster_decay": "Decay in a period",
    "correlation": "Correlation within a cluster",
    "within_period": "Correlation within a period",
    "between_periods": "Correlation between periods",
    "same_person": "Correlation of a person's own visits",
    "decay": "Decay in a period",
}


def consort_tables(results: Results, name: str) -> Iterator[Table]:
    """Yield the CONSORT table of that name, unless it is empty."""
    frame = getattr(results, name)
    makers = {
        "flow": _flow,
        "characteristics": _characteristics,
        "outcomes": _outcomes,
        "correlations": _correlations,
    }
    if len(frame):
        yield makers[name](frame, results.fits[0])


def _flow(flow: pd.DataFrame, fitted: Fitted) -> Table:
    names = names_in(fitted)
    clusters = plural(names.cluster)
    is_treated = ~flow["condition"].isin([fitted.dataset.condition_name(()), "Not observed"])
    conditions = flow.loc[is_treated, "condition"].unique()
    marks = {name: chr(ord("a") + number % 26) for number, name in enumerate(conditions)}

    sequences = flow.drop_duplicates("sequence")
    columns = [
        Column("sequence", list(map(str, sequences["sequence"]))),
        Column(clusters, list(map(str, sequences["clusters_allocated"])), numeric=True),
    ]
    for _, own in flow.groupby(flow.groupby("sequence").cumcount()):
        cells = [_flow_cell(row, marks, clusters) for row in records_of(own)]
        columns.append(Column(own["period"].iloc[0], cells, numeric=True, group=names.period))

    key = [f"{mark}: {fitted.wording.of_tidy_condition(name)}" for name, mark in marks.items()]
    notes = [f"Each cell has the {names.people} analysed. {'; '.join(key)}; no letter: control."]
    if (flow["condition"] == "Not observed").any():
        notes.append("Dot: not observed.")
    notes += beyond_the_flow(fitted.dataset)
    title = f"Flow of {clusters} and {names.people}, by sequence and {names.period}"
    return Table(title, columns, notes)


def beyond_the_flow(dataset: Dataset) -> list[str]:
    """Return a sentence on the rows that its table cannot show, if there are any."""
    if not dataset.flow.unplaced:
        return []
    return [
        f"Also left out: {counted(dataset.flow.unplaced, 'row')} whose cluster or period is "
        "missing, or is excluded whole."
    ]


def _flow_cell(row: Mapping[str, Any], marks: Mapping[str, str], clusters: str) -> str:
    if row["condition"] == "Not observed":
        return "."
    text = f"{row['people_analysed']:,}{marks.get(row['condition'], '')}"
    losses = []
    if row["clusters_analysed"] < row["clusters_allocated"]:
        losses.append(f"{row['clusters_analysed']} of {row['clusters_allocated']} {clusters}")
    if left_out := row["rows_incomplete"] + row["rows_excluded"]:
        losses.append(f"{counted(left_out, 'row')} left out")
    return f"{text} ({'; '.join(losses)})" if losses else text


def _characteristics(frame: pd.DataFrame, fitted: Fitted) -> Table:
    by_name = frame.groupby("characteristic", sort=False)["sd"]
    decimals = {name: decimals_for(sds, digits=3, least=0) for name, sds in by_name}
    columns = [Column("characteristic", list(map(str, decimals)))]
    for own in split(frame, ["condition"]):
        condition = fitted.wording.of_tidy_condition(own["condition"].iloc[0])
        cells = [
            _characteristic_cell(row, decimals[row["characteristic"]]) for row in records_of(own)
        ]
        size = f"n = {own['people'].iloc[0]:,}"
        if "observations" in own:
            size += f"; {own['observations'].iloc[0]:,} observations"
        columns.append(Column(f"{condition} ({size})", cells, numeric=True))
    notes = ["Mean (SD), or number (%)."]
    if "observations" in frame:
        notes.append("The figures are of observations. A person may be seen under each condition.")
    return Table("Characteristics, by condition", columns, notes)


def _characteristic_cell(row: Mapping[str, Any], decimals: int) -> str:
    if pd.isna(row["count"]):
        return f"{row['mean']:z.{decimals}f} ({row['sd']:.{decimals}f})"
    return f"{row['count']:,} ({row['mean']:.1%})"


def _outcomes(frame: pd.DataFrame, fitted: Fitted) -> Table:
    names = names_in(fitted)
    columns = []
    if "subgroup" in frame:
        columns.append(Column(str(fitted.model.subgroup), list(frame["subgroup"])))
    columns += [
        Column(
            "condition", [fitted.wording.of_tidy_condition(name) for name in frame["condition"]]
        ),
        Column(plural(names.cluster), _counts(frame["clusters"]), numeric=True),
        Column(
            names.people,
            _counts(frame["persons" if "persons" in frame else "people"]),
            numeric=True,
        ),
    ]
    if "observations" in frame:
        columns.append(Column("observations", _counts(frame["observations"]), numeric=True))
    columns += _observed_columns(frame, fitted)
    notes = ["What was observed is not adjusted for time, and so may differ from the effects."]
    if "model" in frame:
        columns += _effect_columns(frame, fitted)
        first = frame.dropna(subset="model").iloc[0]
        analysis = describe(first, ["model", "estimand", "interval"])
        notes.append(f"Effects are against control, from {analysis}.")
        if fitted.imputed:
            notes.append("They include the imputed values, and what was observed does not.")
        if fitted.model.received:
            notes.append("They are effects among compliers; what was observed is of everybody.")
        if first["relative"] == "ratio of geometric means":
            notes.append("The difference is that of geometric means too.")
        if fitted.model.scale.conditional and not fitted.model.link.pools:
            notes.append(f"The odds ratio holds within one {holds_within(fitted)}.")
    return Table("Outcomes, by condition", columns, notes)


def _observed_columns(frame: pd.DataFrame, fitted: Fitted) -> list[Column]:
    family = fitted.request.family
    totals = frame.get("observations", frame["people"])
    if fitted.dataset.is_binary:
        return [Column("events", _with_shares(frame["events"], totals), numeric=True)]
    if family.is_categorical:
        columns = []
        for label in fitted.trial.labels.categories:
            cells = _with_shares(frame[f"{IN_CATEGORY}{label}"], totals)
            columns.append(Column(label, cells, numeric=True, group=names_in(fitted).outcome))
        return columns
    observed = frame.filter(["events", "competing_events", "mean", "sd", "median"])
    observed = observed.replace(np.inf, np.nan)
    if family.has_time:
        observed = observed.rename(columns={"mean": "rate"})
    return list(plain_table("", observed).columns)


def _effect_columns(frame: pd.DataFrame, fitted: Fitted) -> Iterator[Column]:
    level = interval_header(fitted.request.alpha)
    differences = frame[["difference", "difference_lower", "difference_upper"]]
    if differences["difference"].notna().any():
        if fitted.dataset.is_binary:
            header = f"difference, percentage points ({level})"
            yield Column(header, _with_limits(100 * differences, least=1), numeric=True)
        else:
            yield Column(f"difference ({level})", _with_limits(differences), numeric=True)
    ratios = frame[["ratio", "ratio_lower", "ratio_upper"]]
    if ratios["ratio"].notna().any():
        header = f"{frame['relative'].dropna().iloc[0]} ({level})"
        yield Column(header, _with_limits(ratios), numeric=True)


def _correlations(frame: pd.DataFrame, fitted: Fitted) -> Table:
    cells = _with_limits(frame[["estimate", "ci_lower", "ci_upper"]])
    columns = [
        Column("model", list(frame["model"])),
        Column("quantity", [_CORRELATIONS.get(name, name) for name in frame["quantity"]]),
        Column(f"estimate ({interval_header(fitted.request.alpha)})", cells, numeric=True),
    ]
    models = [fitted.request.models[label] for label in frame["model"].unique()]
    notes = []
    if frame["ci_lower"].isna().all() and fitted.imputed:
        notes.append(
            "These are from the mean variances of the completed copies, and have no limits."
        )
    elif any(model.is_mixed for model in models):
        notes.append("A mixed model's limits are from the profile likelihood.")
    has_wards = fitted.dataset.trial.layout.wards.max() > 1
    has_icc = frame["quantity"].isin(["icc", "icc_latent"]).any()
    if has_icc and has_wards and any(model.has_subclusters for model in models):
        notes.append("The ICC is that of two people in different wards.")
    if any(model.working_correlation for model in models):
        notes.append("GEE's limits are from the jackknife, and are rough with few clusters.")
    if frame["quantity"].isin(["cluster", "cluster_period"]).any():
        notes.append("A log link gives no one ICC, so its rows are variances on the log scale.")
    return Table("Correlations", columns, notes)


def _counts(counts: pd.Series) -> list[str]:
    return [f"{count:,}" for count in counts]


def _with_shares(counts: pd.Series, totals: pd.Series) -> list[str]:
    return [f"{count:,} ({count / total:.1%})" for count, total in zip(counts, totals, strict=True)]


def _with_limits(numbers: pd.DataFrame, least: int = 2) -> list[str]:
    """Return a cell for each row of an estimate and its two limits, with `least` decimals."""
    estimates, lower, upper = (column for _, column in numbers.items())
    decimals = decimals_for((upper - lower).fillna(estimates), least=least)
    rows = zip(*(fixed(each, decimals) for each in (estimates, lower, upper)), strict=True)
    return [f"{value} ({low} to {high})" if low else value for value, low, high in rows]
