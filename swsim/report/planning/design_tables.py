"""The description of a design: its schedule, and what each model can estimate."""

from collections.abc import Sequence

import pandas as pd

from swsim.errors import listing
from swsim.planning.description import confounding_frame, estimability_frame, estimable_sums
from swsim.report.labels import describe, intervention_column, split
from swsim.report.schedule_grid import grid_table, sequences_of
from swsim.report.table import WIDTH, Column, Table
from swsim.scenario.scenario import Scenario

_MOST_CONFOUNDED = 6  # that are spelled out for each model


def schedule_table(scenarios: Sequence[Scenario], solved: bool = False) -> Table:
    """Return the table of a design's schedule.

    For scenarios that share a design. Once that is `solved` for, the file's n may be stale.
    """
    layout = scenarios[0].layout
    sequences = sequences_of(scenarios[0].layout)
    names = ["design", "periods"] if solved else ["design", "periods", "n"]
    design = describe(scenarios[0].columns, names)
    title = (
        f"Scenario {listing(scenario.number for scenario in scenarios)}: "
        f"{design}; {layout.clusters:,} clusters, "
        f"{layout.observations:,} observations"
    )
    if scenarios[0].mechanism.variance["individual"]:
        title += f" of {scenarios[0].mechanism.people:,} people"
    members = [
        f"{row[0] + 1}-{row[-1] + 1}"
        if row[-1] - row[0] == len(row) - 1 > 0
        else listing(row + 1, 3)
        for row in sequences
    ]
    periods = [str(period + 1) for period in range(layout.periods)]
    return grid_table(title, layout, sequences, Column("clusters", members), periods)


def estimability_tables(scenario: Scenario) -> list[Table]:
    tables = [_verdicts(estimability_frame(scenario))]
    if sums := estimable_sums(scenario.layout):
        tables.append(Table("What Model B can still estimate", [Column("effect or sum", sums)]))
    confounding = confounding_frame(scenario)
    if len(confounding):
        tables.append(_confounding_table(confounding))
    return tables


def _verdicts(frame: pd.DataFrame) -> Table:
    """Return a column for each model, or a row for each where they would not fit."""
    title = "What each model can estimate"
    frame = frame.drop_duplicates(["model", "intervention", "estimand"])  # subgroups share a design
    reasons = [f"{fault}." for fault in frame["fault"].unique() if fault]
    frame = frame.assign(verdict=["not estimable" if fault else "yes" for fault in frame["fault"]])
    targets = frame[["intervention", "estimand"]].drop_duplicates()
    columns = [intervention_column(targets), Column("estimand", list(targets["estimand"]))]
    for rows in split(frame, ["model"]):
        verdicts = targets.merge(rows, how="left")["verdict"].fillna("")
        columns.append(Column(f"Model {rows['model'].iloc[0]}", list(verdicts)))
    if Table(title, columns).width > WIDTH:
        columns = [
            Column("model", list(frame["model"])),
            intervention_column(frame),
            Column("estimand", list(frame["estimand"])),
            Column("estimable", list(frame["verdict"])),
        ]
    return Table(title, columns, reasons)


def _confounding_table(confounding: pd.DataFrame) -> Table:
    counts = confounding.groupby("model", sort=False).size()
    columns = [
        Column("model", list(counts.index)),
        Column("confounded effects", [str(count) for count in counts], numeric=True),
    ]
    spelled_out = confounding.groupby("model", sort=False).head(_MOST_CONFOUNDED)
    notes = [
        f"Model {model}: {effect} is confounded with {others}."
        for model, effect, others in spelled_out.itertuples(index=False)
    ]
    return Table("What is confounded with what", columns, notes)
