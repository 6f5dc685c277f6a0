"""The description of a design: its schedule, and what each model can estimate."""

from collections.abc import Sequence

import pandas as pd

from swsim.errors import listing
from swsim.planning.description import estimability_frame, estimable_sums
from swsim.report.labels import describe, intervention_column, split
from swsim.report.schedule_grid import grid_table, sequences_of
from swsim.report.table import Column, Table
from swsim.scenario.scenario import Scenario


def schedule_table(scenarios: Sequence[Scenario], solved: bool = False) -> Table:
    """For scenarios that share a design. Once that is `solved` for, the file's n may be stale."""
    layout, sequences = scenarios[0].layout, sequences_of(scenarios[0].layout)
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
    frame = estimability_frame(scenario)
    targets = frame[["intervention", "estimand"]].drop_duplicates()
    columns = [intervention_column(targets), Column("estimand", list(targets["estimand"]))]
    for rows in split(frame, ["model"]):
        faults = targets.merge(rows, how="left")["fault"]
        verdicts = [
            "" if pd.isna(fault) else "not estimable" if fault else "yes" for fault in faults
        ]
        columns.append(Column(f"Model {rows['model'].iloc[0]}", verdicts))
    reasons = [f"{fault}." for fault in frame["fault"].unique() if fault]
    tables = [Table("What each model can estimate", columns, reasons)]
    if sums := estimable_sums(scenario.layout):
        tables.append(Table("What Model B can still estimate", [Column("effect or sum", sums)]))
    return tables
