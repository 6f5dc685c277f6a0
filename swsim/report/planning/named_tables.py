"""The tables of a planning report, in the names that the file gives things."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from swsim.planning.design_effect import individually_randomised
from swsim.planning.plan import Plan
from swsim.planning.sensitivity import AS_STATED
from swsim.planning.sizing import Sizing
from swsim.report.labels import describe, split
from swsim.report.planning.assumption_words import CORRELATIONS
from swsim.report.planning.estimand_words import timing_of
from swsim.report.planning.naming import (
    effect_in_words,
    level_in_words,
    levels_of,
    model_in_words,
    names_in,
    quantity_of,
    subject_of,
)
from swsim.report.table import Column, Table
from swsim.report.words import Names, capitalised, plural

Row = dict[str, str]


def table_of(title: str, rows: Sequence[Row], notes: Sequence[str] = ()) -> Table:
    """Return a column for each heading that has any text. Those of figures align to the right."""
    columns = []
    for header in dict.fromkeys(header for row in rows for header in row):
        cells = [row.get(header, "") for row in rows]
        if any(cells):
            is_numeric = not any(cell[:1].isalpha() for cell in cells)
            columns.append(Column(capitalised(header), cells, is_numeric))
    return Table(title, columns, notes)


def percent(share: float) -> str:
    return "" if pd.isna(share) else f"{100 * share:.1f}%"


def plan_in_words(sizing: Sizing, plan: Plan) -> str:
    """Return what tells a plan from the others of its file."""
    text = model_in_words(plan)
    if len(plan.estimands) < len(plan.scenario.estimands_of(plan.label)):  # each has its own size
        text += timing_of(plan.targets[0])
    if len(sizing.scenarios) == 1:
        return text
    scenario = plan.scenario
    frame = sizing.frame
    varied = [
        name
        for name in scenario.columns
        if name not in ("scenario", sizing.answer) and frame[name].nunique(dropna=False) > 1
    ]
    labels = scenario.settings.as_data().get("names", {}).get("keys", {})
    labels |= {key.removeprefix("design."): label for key, label in labels.items()}
    setting = describe(scenario.columns, varied, labels)
    return f"Scenario {scenario.number}{f' ({setting})' if setting else ''}, {text}"


def _leading(sizing: Sizing, plan: Plan, index: int, names: Names) -> Row:
    return {
        "analysis": plan_in_words(sizing, plan) if len(sizing.plans) > 1 else "",
        "effect of": capitalised(subject_of(plan, plan.targets[index], names)),
    }


def power_table(sizing: Sizing) -> Table:
    rows = []
    for plan, frame in sizing.answers:
        names = names_in(plan.scenario)
        family = plan.scenario.mechanism.family
        for index, found in enumerate(frame.to_dict("records")):
            row = _leading(sizing, plan, index, names)
            row["true effect"] = "No single ratio"  # as for Fine and Gray's model
            if pd.notna(found["truth"]):
                effect = effect_in_words(family, plan.model.scale, found["truth"], names)
                if plan.model.scale.conditional and not plan.model.link.pools:
                    effect += f" within a {names.cluster}"
                row["true effect"] = capitalised(effect.split(" ", 1)[1])
            if not sizing.is_answered(frame):
                rows.append(row | {"most power possible": percent(found["power_analysed"])})
                continue
            if levels := levels_of(plan, plan.targets[index]):
                before, after = (level_in_words(family, level, names) for level in levels)
                row[quantity_of(family, names)] = f"{before} to {after}"
            row[plural(names.cluster)] = f"{found['clusters']:,}"
            if sizing.answer == "periods":
                row[plural(names.period)] = str(found["periods"])
            if sizing.answer == "n":
                row[f"{names.people} per {names.period}"] = f"{found['n']:,}"
            row[f"{names.people} in all"] = f"{found['people']:,}"
            row["power"] = percent(found["power_analysed"]) if plan.has_formula else ""
            if pd.notna(found.get("rejection")):
                error = 100 * found["rejection_mcse"]
                row["simulated power (SE)"] = f"{percent(found['rejection'])} ({error:.1f})"
            if pd.notna(found.get("power_analysed_p10")):
                low, high = (found[f"power_analysed_{end}"] for end in ("p10", "p90"))
                row["range"] = f"{low:.0%} to {high:.0%}"
            row["power with known variances"] = percent(found["power"])
            rows.append(row)
    notes = ["Power is that of the planned analysis, in which the variances are estimated."]
    if any("range" in row for row in rows):
        notes.append("It is averaged over the possible sizes, 80% of which give one in the range.")
    return table_of("Power and sample size", rows, notes)


def design_effect_tables(sizing: Sizing) -> Iterator[Table]:
    rows = []
    for plan, frame in sizing.answers:
        if not sizing.is_answered(frame):
            continue
        names = names_in(plan.scenario)
        standard_errors = frame["se"].fillna(frame["se_analysed"])
        for index, (se, people) in enumerate(zip(standard_errors, frame["people"], strict=True)):
            needed = individually_randomised(plan, plan.targets[index], se) if se > 0 else None
            if needed:
                row = _leading(sizing, plan, index, names)
                row[f"{names.people} in this trial"] = f"{people:,}"
                row["if individually randomised"] = f"{math.ceil(needed):,}"
                row["design effect"] = f"{people / needed:.2f}"
                rows.append(row)
    note = (
        "The individually randomised trial has two equal arms, measures each person once, loses "
        "no outcome, and estimates the effect as precisely as this trial does: with known "
        "variances where there is a formula, and otherwise in simulation."
    )
    if rows:
        yield table_of("Design effect against individual randomisation", rows, [note])


def sensitivity_tables(sizing: Sizing) -> Iterator[Table]:
    """Yield a table for each plan, with its assumptions down the page and its targets across."""
    if sizing.sensitivity is None:
        return
    for plan, own in sizing.answers:
        keys = own[["scenario", "model", "estimand"]].drop_duplicates()
        frame = sizing.sensitivity.merge(keys)
        names = names_in(plan.scenario)
        rows = []
        for part in split(frame, ["assumption", "value"]):
            row = {"assumption": _change(part["assumption"].iloc[0], part["value"].iloc[0], names)}
            for target, power in zip(plan.targets, part["power_analysed"], strict=False):
                row[f"power for {subject_of(plan, target, names)}"] = percent(power)
            rows.append(row)
        if rows:
            title = f"Power if one assumption is wrong: {plan_in_words(sizing, plan)}"
            notes = ["These powers are simulated, so small gaps may be chance."]
            yield table_of(title, rows, notes if plan.is_simulated else [])


def _change(assumption: str, value: float, names: Names) -> str:
    if assumption == AS_STATED:
        return "As stated"
    if assumption == "effect":
        return f"An effect {value:g} times as large"
    if assumption == "n":
        return f"With {value:,.0f} {names.people} per {names.cluster} each {names.period}"
    if assumption == "clusters lost":
        return f"One {names.cluster} is lost"
    known = CORRELATIONS | {"sd": "standard deviation", "cv": "coefficient of variation"}
    name = known.get(assumption, f"{assumption.replace('_', '-')} variance")
    return f"{capitalised(name)} of {value:.3g}"
