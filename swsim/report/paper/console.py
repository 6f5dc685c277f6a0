"""A plan's tables, as the command prints them."""

from collections.abc import Iterator
from dataclasses import replace

from swsim.analysis.sap.results import SapResults
from swsim.report.analysis.tables import analysis_tables
from swsim.report.paper import tables
from swsim.report.paper.further import further_table
from swsim.report.table import Table


def plan_tables(results: SapResults, only: str | None) -> Iterator[Table]:
    """Yield the paper's tables of effects, or else the one named, for each analysis that has it."""
    if only is None:
        makers = [tables.outcomes_table, tables.sensitivity_table, tables.subgroups_table]
        makers.append(further_table)
    elif only == "characteristics":
        makers = [tables.people_table]
    elif only == "clusters":
        makers = [tables.clusters_table]
    else:
        for part in results.parts:
            if part.results and len(part.results.table(only)):
                for table in analysis_tables(part.results, only):
                    yield replace(table, title=f"[{part.entry.title}] {table.title}")
        return
    yield from filter(None, (make(results) for make in makers))
