"""The CONSORT tables, as they would stand in a manuscript."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from swsim.analysis.tables import Analysis, fits_of
from swsim.files.csv_output import records_of
from swsim.report.labels import describe, plain_table, split
from swsim.report.table import Column, Table, decimals_for, fixed

CONSORT_TABLES = ("outcomes", "flow", "characteristics", "correlations")
_CORRELATIONS = {
    "icc": "ICC, within a period",
    "icc_latent": "ICC, within a period, latent scale",
    "cac": "Cluster autocorrelation",
    "iac": "Individual autocorrelation",
    "cluster_decay": "Decay in a period",
}


def consort_tables(analysis: Analysis, name: str) -> Iterator[Table]:
    """Yield the one of that name, unless it is empty."""
    frame = getattr(analysis, name)
    level = f"{100 * (1 - fits_of(analysis)[0].request.alpha):g}% interval"
    makers = {
        "flow": _flow,
        "characteristics": _characteristics,
        "outcomes": _outcomes,
        "correlations": _correlations,
    }
    if len(frame):
        yield makers[name](frame, level)


def _flow(flow: pd.DataFrame, level: str) -> Table:

    sequences = split(flow, ["sequence"])
    conditions = [
        name for name in flow["condition"].unique() if name not in ("Control", "Not observed")
    ]
    marks = {name: chr(ord("a") + number % 26) for number, name in enumerate(conditions)}
    columns = [Column("sequence", [str(own["sequence"].iloc[0]) for own in sequences])]
    columns.append(
        Column("clusters", [str(own["clusters_allocated"].iloc[0]) for own in sequences], True)
    )
    for _, own in flow.groupby(flow.groupby("sequence").cumcount()):
        cells = [_flow_cell(row, marks) for row in records_of(own)]
        columns.append(Column(own["period"].iloc[0], cells, numeric=True))
    notes = [
        "Each cell has the people analysed, with the number of clusters in brackets where some "
        "gave none, and after a minus sign the rows left out.",
        "; ".join([f"{mark}: {name}" for name, mark in marks.items()] + ["no letter: control."]),
    ]
    return Table("Flow of clusters and people, by sequence and period", columns, notes)


def _flow_cell(row: Mapping[str, Any], marks: Mapping[str, str]) -> str:
    if row["condition"] == "Not observed":
        return "."
    text = f"{row['people_analysed']:,}{marks.get(row['condition'], '')}"
    if row["clusters_analysed"] < row["clusters_allocated"]:
        text += f" ({row['clusters_analysed']})"
    lost = row["rows_incomplete"] + row["rows_excluded"]
    return f"{text} -{lost:,}" if lost else text


def _characteristics(frame: pd.DataFrame, level: str) -> Table:
    columns = [Column("characteristic", list(frame["characteristic"].unique()))]
    for own in split(frame, ["condition"]):
        cells = [
            f"{row['mean']:.4g} ({row['sd']:.3g})"
            if pd.isna(row["count"])
            else f"{row['count']:,} ({row['mean']:.1%})"
            for row in records_of(own)
        ]
        columns.append(
            Column(
                f"{own['condition'].iloc[0]} (n = {own['people'].iloc[0]:,})", cells, numeric=True
            )
        )
    return Table("Characteristics, by condition", columns, ["Mean (SD), or number (%)."])


def _outcomes(frame: pd.DataFrame, level: str) -> Table:
    observed = [
        name
        for name in ("condition", "clusters", "people", "events", "mean", "sd", "median")
        if name in frame
    ]
    columns = list(plain_table("", frame[observed].replace(np.inf, np.nan)).columns)
    notes = ["What was observed is not adjusted for time, and so may differ from the effects."]
    if "model" in frame:
        first = frame.dropna(subset="model").iloc[0]
        for key, header in (("difference", "difference"), ("ratio", first["relative"])):
            if frame[key].notna().any():
                columns.append(
                    Column(
                        f"{header} ({level})",
                        _with_limits(frame, key, f"{key}_lower", f"{key}_upper"),
                        True,
                    )
                )
        notes.append(
            "Effects are against control, from "
            f"{describe(first, ['model', 'estimand', 'interval'])}."
        )
        if first["relative"] == "ratio of geometric means":
            notes.append("The difference is that of geometric means too.")
    return Table("Outcomes, by condition", columns, notes)


def _correlations(frame: pd.DataFrame, level: str) -> Table:
    columns = [
        Column("model", list(frame["model"])),
        Column("quantity", [_CORRELATIONS.get(name, name) for name in frame["quantity"]]),
        Column(
            f"estimate ({level})", _with_limits(frame, "estimate", "ci_lower", "ci_upper"), True
        ),
    ]
    notes = []
    if frame["ci_lower"].notna().any():
        notes.append("Limits are from the profile likelihood.")
    if frame["ci_lower"].isna().any():
        notes.append("GEE's working correlations have no limits.")
    if frame["quantity"].isin(["cluster", "cluster_period"]).any():
        notes.append("A count has no one ICC, so its rows are variances of the log rate.")
    return Table("Correlations", columns, notes)


def _with_limits(frame: pd.DataFrame, *names: str) -> list[str]:
    decimals = decimals_for(frame[names[2]] - frame[names[1]], least=2)
    numbers = zip(*(fixed(frame[name], decimals) for name in names), strict=True)
    return [f"{value} ({lower} to {upper})" if lower else value for value, lower, upper in numbers]
