"""A run's performance in the paper's layout, alone or beside the published tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from swsim.errors import counted, listing
from swsim.report.labels import (
    describe,
    scenario_columns,
    split,
    subject_of,
    varying,
    with_subgroups_named,
)
from swsim.report.table import WIDTH, Column, Table, decimals_for, fixed
from swsim.study.performance import MEASURES, PAPER_MEASURES, PROPORTIONS
from swsim.study.published import MATCH, RULE, outside_the_rule
from swsim.study.storage.results import Run


def heading(run: Run) -> Table:
    counts = sorted({scenario.settings.replicates for scenario in run.scenarios})
    replicates = " or ".join([*map(str, counts[:-1]), counted(counts[-1], "replicate")])
    title = f"{run.name}: {counted(len(run.scenarios), 'scenario')}, {replicates.replace(',', '')}"
    notes = [note for note in (run.partial, run.scenarios[0].settings.aim) if note]
    if any(scenario.transform for scenario in run.scenarios):
        notes.append("Trials were transformed; the truth stays the scenario's.")
    return Table(title, [], notes)


def performance_tables(
    performance: pd.DataFrame,
    measures: Sequence[str],
    mcse: bool,
    own_labels: Mapping[str, str],
    width: int = WIDTH,
) -> Iterator[Table]:
    """Yield one table per setting, with patterns and models down and interventions across."""
    performance = with_subgroups_named(performance)
    titles = [name for name in scenario_columns(performance) if name != "pattern"]
    titles += varying(performance, ["estimand", "scale"])
    if (performance["estimand"] != "average").all() and "estimand" not in titles:
        titles.append("estimand")
    for section in split(performance, titles):
        keys = ["pattern", "model", *varying(section, ["interval"])]
        title = describe(section.iloc[0], [*titles, *({"interval"} - {*keys})], own_labels)
        lines = section.drop_duplicates(["scenario", "model", "interval"])
        lines = lines.set_index(["scenario", "model", "interval"], drop=False)
        labels = [Column(key.capitalize(), list(lines[key])) for key in keys]
        table = Table(title, labels)
        for part in split(section, ["intervention"]):
            aligned = part.set_index(lines.index.names).reindex(lines.index)
            block = _block(aligned, measures, mcse)
            if (
                len(table.columns) > len(labels)
                and Table("", [*table.columns, *block]).width > width
            ):
                yield table
                table = Table("", labels)
            table = replace(table, columns=[*table.columns, *block])
        yield replace(table, footnotes=footnotes_of(section, measures, mcse))


def _block(rows: pd.DataFrame, measures: Sequence[str], mcse: bool) -> list[Column]:
    """Return one intervention's columns."""
    low, high = (f"{truth:.3g}" for truth in (rows["truth"].min(), rows["truth"].max()))
    truth = f"truth {low}" if low == high else f"truth {low} to {high}"
    if rows["truth"].isna().all():
        truth = "no single truth"
    group = f"{subject_of(rows['intervention'].dropna().iloc[0]).capitalize()}, {truth}"
    decimals = decimals_of(rows)
    columns = []
    for name in measures:
        cells = cells_of(rows[name], name, decimals)
        if mcse:
            errors = cells_of(rows[f"{name}_mcse"], name, decimals)
            cells = [f"{a} ({b})" if b else a for a, b in zip(cells, errors, strict=True)]
        columns.append(Column(MEASURES[name], cells, numeric=True, group=group))
    if rows["n_failed"].sum():
        columns.append(Column("Failed", fixed(rows["n_failed"], 0), numeric=True, group=group))
    return columns


def decimals_of(rows: pd.DataFrame) -> int:
    """Return how many decimals to show. A user's method may give no SE to judge by."""
    return decimals_for(rows["mean_se"].fillna(rows["empirical_sd"]))


def cells_of(values: pd.Series, measure: str, decimals: int) -> list[str]:
    if measure in PROPORTIONS:
        return fixed(100 * values, 1)
    if measure.endswith("_pct"):
        return fixed(values, 1)
    return fixed(values, 2 * decimals if measure == "mse" else decimals)


def footnotes_of(section: pd.DataFrame, measures: Sequence[str], mcse: bool) -> list[str]:
    decimals = decimals_of(section)
    largest = [
        f"{MEASURES[name].lower()} {text}"
        for name in measures
        if name in ("bias", *PROPORTIONS)
        and (text := cells_of(section[[f"{name}_mcse"]].max(), name, decimals)[0])
    ]
    errors = f"Monte Carlo SEs up to: {', '.join(largest)}. " if largest else ""
    # A row fails with its fit or with its interval, so the worst row of a fit counts.
    counts = ["n_failed", "n_boundary"]
    rows = section.assign(total=section["n_used"] + section["n_failed"])
    total, failed, boundary = rows.groupby(["scenario", "model"])[["total", *counts]].max().sum()
    intervals = rows.groupby(["scenario", "model", "interval"])["n_failed"].max().sum()
    if mcse:
        errors = "Monte Carlo SEs are in brackets. "
    failures = f"{failed:,} failed"
    if failed:
        failures += f" or lacked an interval ({counted(intervals, 'interval')} in all)"
    at_bound = "had a zero variance"
    if section["model"].str.contains("gee").any():
        at_bound += " or a working correlation at its bound"
    notes = [f"{errors}Of {counted(total, 'fit')}, {failures} and {boundary:,} {at_bound}."]
    if without := list(section.loc[section["truth"].isna(), "model"].unique()):
        notes.append(
            f"Model {listing(without)} has no single true value where an intervention changes "
            "either event's hazard. It then has no bias or coverage, and its rejection rate is a "
            "power."
        )
    return notes


def published_tables(comparison: pd.DataFrame) -> Iterator[Table]:
    """Yield tables that show each figure as ours | the paper's."""
    titles = [name for name in scenario_columns(comparison) if name != "pattern"]
    for section in split(comparison, [*titles, "published_table", "intervention"]):
        columns = [Column(key.capitalize(), list(section[key])) for key in ("pattern", "model")]
        for name in PAPER_MEASURES:
            ours = cells_of(section[name], name, 3)
            theirs = cells_of(section[f"published_{name}"], name, 3 if name == "bias" else 2)
            columns += [
                Column(header, cells, numeric=True, group=MEASURES[name])
                for header, cells in (("ours", ours), ("paper", theirs))
            ]
        outside = outside_the_rule(section)
        verdicts = ["differs" if differs else MATCH for differs in outside.any(axis=1)]
        first = section.iloc[0]
        title = f"Table {first['published_table']}: {describe(first, [*titles, 'intervention'])}"
        named = ", ".join(MEASURES[name] for name in PAPER_MEASURES if outside[name].any())
        notes = [f"Outside the rule in some rows: {named}."] if named else []
        yield Table(title, [*columns, Column("Verdict", verdicts)], notes)
    matches = (comparison["verdict"] == MATCH).sum()
    yield Table(f"{matches} of {len(comparison)} rows match the paper.", [], [RULE])


def failure_tables(run: Run, most: int = 12) -> list[Table]:
    if (failures := run.failures).empty:
        return []
    shown = failures.head(most)
    columns = [Column("Model", list(shown["model"]))]
    columns += [
        Column(k.capitalize(), fixed(shown[k], 0), True) for k in ("count", "scenario", "replicate")
    ]
    columns.append(Column("Reason", list(shown["reason"])))
    notes = ["Each names a replicate to replay: swsim simulate FILE --scenario S --replicate R."]
    if len(failures) > most:
        notes.append(f"These are the commonest {most}; --failures lists more.")
    return [Table("Why fits failed", columns, notes)]
