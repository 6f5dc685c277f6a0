"""What was understood of a real trial, and the tables of its analysis."""

import numpy as np
import pandas as pd

from swsim.analysis.dataset import Dataset
from swsim.errors import DataWarning, counted, listing
from swsim.notes import notes, option, warn
from swsim.report.labels import describe, split, varying
from swsim.report.schedule_grid import grid_table, sequences_of
from swsim.report.table import Column, Table, decimals_for, fixed, render


def note_understanding(dataset: Dataset) -> None:
    layout = dataset.trial.layout
    numbered = (f"{number} = {name}" for number, name in enumerate(dataset.interventions, start=1))
    sequences = sorted(sequences_of(layout), key=lambda row: -int(layout.exposure[row[0]].sum()))
    names = Column(
        "clusters", [listing((dataset.clusters[i] for i in row), 3) for row in sequences]
    )
    notes.info(
        f"Read {layout.observations:,} rows of '{dataset.outcome}' in "
        f"{layout.clusters:,} clusters: {listing(dataset.clusters, 12)}.\n"
        f"Periods, in order: {', '.join(dataset.periods)}.\n"
        f"Interventions: {', '.join(numbered)}.\n\n"
        + render([grid_table("Schedule", layout, sequences, names, dataset.periods)], "table")
    )
    for reason, rows in dataset.left_out.items():
        warn(
            f"Left out {counted(len(rows), 'row')} with {reason}: row {listing(rows)}.", DataWarning
        )
    if not dataset.left_out:
        notes.info("No rows were left out.")
    periods_seen = layout.observed.sum(axis=1)
    if np.median(periods_seen) > 2 and (brief := np.flatnonzero(periods_seen == 1)).size:
        warn(
            f"Seen in only one period: {listing(dataset.clusters[i] for i in brief)}. "
            "Each counts as a cluster of its own; check that none is a misspelling.",
            DataWarning,
        )
    if dataset.assumed:
        warn(
            f"Already treated when first seen: {listing(dataset.assumed)}. Their exposure time is "
            "assumed to be 1 in that period; if treatment began earlier, say when with "
            f"{option('start')} or {option('exposure')}.",
            DataWarning,
        )
    if np.isin(dataset.trial.outcome, (0, 1)).all():
        warn(
            "The outcome is 0/1. The model is linear, so effects are risk differences.", DataWarning
        )


def estimates_table(title: str, frame: pd.DataFrame, alpha: float) -> Table:
    """For the estimates, or for Model B's effect at each exposure time."""
    names = [name for name in ("estimand", "exposure", "interval", "model") if name in frame]
    keys = ["intervention", *varying(frame, names[:-1])]
    keys += ["model"] * ("estimand" in frame)
    shared = describe(frame.iloc[0], [name for name in names if name not in keys])
    frame = pd.concat(split(frame, [key for key in ("intervention", "estimand") if key in frame]))
    decimals = decimals_for(frame["se"], digits=3)
    lower, upper = (fixed(frame[name], decimals) for name in ("ci_lower", "ci_upper"))
    columns = [Column(key, [str(value) for value in frame[key]]) for key in keys]
    numbers = {
        "estimate": fixed(frame["estimate"], decimals),
        "se": fixed(frame["se"], decimals),
        "df": fixed(frame["df"], 1),
        f"{100 * (1 - alpha):g}% interval": [
            f"{a} to {b}" if a else "" for a, b in zip(lower, upper, strict=True)
        ],
        "p": ["<0.001" if p < 0.001 else fixed([p], 3)[0] for p in frame["p_value"]],
    }
    columns += [Column(name, cells, numeric=True) for name, cells in numbers.items()]
    if "loglik" in frame:
        columns += [
            Column("loglik", fixed(frame["loglik"], 2), True),
            Column("status", list(frame["status"])),
        ]
    return Table(f"{title}: {shared}" if shared else title, columns)


def variances_table(variances: pd.DataFrame) -> Table:
    components = sorted(
        variances["component"].unique(), key=lambda n: (n == "icc", n == "residual")
    )
    columns = [Column("component", ["ICC" if name == "icc" else name for name in components])]
    for rows in split(variances, ["model"]):
        found = dict(zip(rows["component"], rows["value"], strict=True))
        cells = [f"{found[name]:.4g}" if name in found else "" for name in components]
        columns.append(Column(f"Model {rows['model'].iloc[0]}", cells, numeric=True))
    return Table("Variance components", columns)
