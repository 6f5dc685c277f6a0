"""Tables of bias, weights and power. They lead with the analysis that the file states."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from swsim.design.time_scales import TimeScale
from swsim.errors import listing
from swsim.models.model import Model
from swsim.planning.bias import INTERACTION, NEGATIVE, models_of, time_scales_of
from swsim.planning.description import implied_means
from swsim.planning.formula.equivalent import for_planned_analysis
from swsim.planning.sensitivity import AS_STATED
from swsim.planning.sizing import Sizing
from swsim.report.labels import (
    cell_text,
    describe,
    intervention_column,
    scenario_columns,
    split,
    varying,
    with_subgroups_named,
)
from swsim.report.table import WIDTH, Column, Table, decimals_for, fixed
from swsim.scenario.scenario import Scenario

_CAUSES = {
    NEGATIVE: "a larger effect at some times lowers the estimate.",
    INTERACTION: "the effects interact and the model does not; give it interaction: true.",
}


def _tables(
    title: str, frame: pd.DataFrame, body: Sequence[Column], notes: Sequence[str]
) -> list[Table]:
    """Return the rows as tables.

    Settings that vary get columns while there is room. The others go in the titles.
    """
    frame = with_subgroups_named(frame)
    names = [
        *scenario_columns(frame),
        *(n for n in ("model", "interval", "estimand") if n in frame),
        *varying(frame, ["scale"]),
    ]
    keys = {
        name: Column(name, [cell_text(value) for value in frame[name]])
        for name in varying(frame, names)
    } | {"intervention": intervention_column(frame)}
    sections: list[str] = []
    while len(keys) > 1 and Table("", [*keys.values(), *body]).width > WIDTH:
        fewest_values = min(list(keys)[:-1], key=lambda name: frame[name].nunique(dropna=False))
        if fewest_values == "model" and len(split(frame, [*sections, "model"])) == len(frame):
            break  # models are there to be compared, so not one to a table
        sections.append(fewest_values)
        del keys[fewest_values]
    tables = [
        Table(
            f"{title}: {describe(rows.iloc[0], [name for name in names if name not in keys])}",
            [replace(c, cells=[c.cells[i] for i in rows.index]) for c in [*keys.values(), *body]],
        )
        for rows in split(frame.reset_index(drop=True), sections)
    ]
    return [*tables[:-1], replace(tables[-1], footnotes=notes)]


def _numbers(frame: pd.DataFrame, headers: dict[str, str], decimals: int) -> list[Column]:
    return [Column(header, fixed(frame[name], decimals), True) for name, header in headers.items()]


def percent(header: str, values: pd.Series) -> Column:
    return Column(header, fixed(100 * values, 1), numeric=True)


def implied_tables(scenarios: Sequence[Scenario]) -> list[Table]:
    """Return a table for each kind of effect that a binary or count outcome is stated by."""
    by_kind: dict[tuple[str, str], list[Scenario]] = defaultdict(list)
    for scenario in scenarios:
        family = scenario.mechanism.family
        if family.is_binary_or_count:
            comparison = scenario.mechanism.scale.comparison(family.measure)
            by_kind[family.measure, comparison].append(scenario)
    return [_implied_table(*kind, implied_means(group)) for kind, group in by_kind.items()]


def _implied_table(measure: str, comparison: str, frame: pd.DataFrame) -> Table:
    frame = frame.drop_duplicates(frame.columns[1:])
    columns = [Column("arm", list(frame["arm"]))]
    if frame["scenario"].nunique() > 1:
        columns.insert(0, Column("scenario", [*map(str, frame["scenario"])]))
    headers = {"effect": comparison, "typical": "typical cluster", "population": "population"}
    columns += [Column(h, [f"{x:.3g}" for x in frame[name]], True) for name, h in headers.items()]
    note = (
        "At the baseline and the average effect. A typical cluster has its random effects at "
        "zero; the population averages over them."
    )
    return Table(f"Implied {measure}s", columns, [note])


def bias_tables(
    scenarios: Sequence[Scenario], biases: pd.DataFrame, causes: Sequence[Sequence[str]]
) -> list[Table]:
    headers = {"truth": "truth", "expected_analysed": "expected", "bias_analysed": "bias"}
    decimals = decimals_for([biases["truth"].abs().max()], digits=3)
    body = _numbers(biases, headers | {"bias": "bias if known"}, decimals)
    notes = [
        "expected, bias: for the random effects that the file fits, a close approximation. "
        "bias if known: with every variance known and allowed for."
    ]
    notes += _about_scales((s, model) for s in scenarios for model in models_of(s).values())
    if "bias_mcse" in biases:
        body += _numbers(biases, {"bias_mcse": "MC SE"}, decimals)
        notes.append("A row with a Monte Carlo SE has no close formula, and is from simulation.")
    if any(causes):
        body.append(Column("warning", [", ".join(row) for row in causes]))
    notes += [f"{k}: {text}" for k, text in _CAUSES.items() if any(k in row for row in causes)]
    tables = _tables("Bias", biases, body, notes)
    if any(len(time_scales_of(scenario)) > 1 for scenario in scenarios):
        tables += _cause_tables(biases, decimals)
    return [*tables, *implied_tables(scenarios)]


def _cause_tables(biases: pd.DataFrame, decimals: int) -> list[Table]:
    headers = {f"bias_{time_scale}": time_scale.in_words for time_scale in TimeScale} | {
        "bias_other": "other"
    }
    note = (
        "Each time scale's column is the bias that the true effects on it add. other: omitted "
        "interactions and trends, a nonlinear link, and the noise in estimated variances."
    )
    return _tables("Causes of the bias", biases, _numbers(biases, headers, decimals), [note])


def _about_scales(models: Iterable[tuple[Scenario, Model]]) -> list[str]:
    """Return a note that says what the figures of binary and count outcomes are."""
    scales = {
        model.scale.in_words(scenario.mechanism.family.measure)
        + (" within a cluster" if model.scale.conditional else " in the population")
        for scenario, model in models
        if scenario.mechanism.family.is_binary_or_count or model.link.gives_ratios
        if for_planned_analysis(scenario.mechanism, model)
    }
    if not scales:
        return []
    return [
        "All figures are approximations, from the working linear model on the scale of the "
        f"{', or of the '.join(sorted(scales))}."
    ]


def weight_tables(weights: pd.DataFrame) -> Iterator[Table]:
    """Yield a table for each scenario, model, estimand and time scale. Times run down the page."""
    several = varying(weights, ["model", "estimand"])
    for part in split(weights, ["scenario", *several, "clock"]):
        time_scale = TimeScale(part["clock"].iloc[0])
        estimates = split(part, ["intervention"])
        columns = [
            Column("effect of", list(estimates[0]["effect_of"])),
            Column(time_scale.unit, fixed(estimates[0]["time"], 0), numeric=True),
        ]
        for rows in estimates:
            header = f"in estimate {intervention_column(rows).cells[0]}"
            columns.append(Column(header, fixed(rows["weight"], 4), numeric=True))
            if (rows["weight"] - rows["weight_analysed"]).abs().max() > 5e-5:
                columns.append(Column("planned model", fixed(rows["weight_analysed"], 4), True))
        subject = "H" if time_scale == TimeScale.EXPOSURE else f"on {time_scale.in_words}"
        setting = describe(part.iloc[0], [*scenario_columns(part), *several])
        yield Table(f"Weights {subject}: {setting}", columns)


def power_tables(sizing: Sizing) -> list[Table]:
    """Return the powers, led by any answer that was solved for, and then the implied means."""
    powers = sizing.frame
    question = sizing.question
    body = _power_columns(powers)
    title = "Power"
    notes = list(_power_notes(sizing))
    if answer := sizing.answer:
        found = ["none" if pd.isna(x) else f"{x:.10g}" for x in powers[answer].round(4)]
        if "none" in found:
            notes.append("none: the target cannot be reached, and the row gives the ceiling.")
        kind = "power" if sizing.analysed else "power with known variances"
        title = f"Smallest {answer} for {100 * question.target:g}% {kind}"
        header = answer.replace("clusters_per_", "per ").removeprefix("effect_")
        body = [column for column in body if column.header != header]
        if _was_moved(sizing):
            body.insert(0, _formulas_answers(powers))
            notes.append("formula: its own answer, and that answer's simulated power.")
        body.insert(0, Column(header, found, True))
        powers = powers.drop(columns=answer)
    shown = [c for c in body if any(c.cells)]
    return [
        *_tables(title, powers, shown, notes),
        *_sensitivity_tables(sizing),
        *implied_tables([p.scenario for p in sizing.plans]),
    ]


def _sensitivity_tables(sizing: Sizing) -> Iterator[Table]:
    """Yield a table for each plan, with its assumptions down the page and its targets across."""
    if sizing.sensitivity is None:
        return
    frame = with_subgroups_named(sizing.sensitivity)
    several = varying(frame, ["scenario", "model", "estimand"])
    for rows in split(frame, several):
        targets = split(rows, ["intervention"])
        values = [_assumed(value) for value in targets[0]["value"]]
        columns = [
            Column("assumption", list(targets[0]["assumption"])),
            Column("value", values, True),
        ]
        columns += [
            percent(f"power %, {own['intervention'].iloc[0]}", own["power_analysed"])
            for own in targets
        ]
        changed = rows[rows["assumption"] != AS_STATED].dropna(subset="power_analysed")
        notes = ["The value of effect is a multiple of the stated effects."]
        if "rejection_mcse" in changed and changed["rejection_mcse"].notna().any():
            by_chance = 100 * 2 * np.sqrt(2) * changed["rejection_mcse"].max()
            notes.append(f"These are simulated, so a gap of {by_chance:.0f} points may be chance.")
        if len(changed):
            totals = changed.groupby(["assumption", "value"])["power_analysed"].sum()
            assumption, value = totals.index[int(totals.argmin())]
            notes.append(f"Power falls furthest with {assumption} = {_assumed(value)}.")
        title = ": ".join(
            filter(None, ["If one assumption is wrong", describe(rows.iloc[0], several)])
        )
        yield Table(title, columns, notes)


def _assumed(value: float) -> str:
    """Return a size in full, and anything else to three digits."""
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def _power_columns(powers: pd.DataFrame) -> list[Column]:
    headers = {"truth": "truth", "expected_analysed": "expected", "se_analysed": "se"}
    columns = _numbers(powers, headers, decimals_for(powers["se_analysed"], digits=3))
    columns.append(percent("power %", powers["power_analysed"]))
    if "power_p10" in powers:
        ends = (fixed(100 * powers[f"power_analysed_{end}"], 0) for end in ("p10", "p90"))
        cells = [f"{low}-{high}" if low else "" for low, high in zip(*ends, strict=True)]
        columns.append(Column("range", cells, numeric=True))
    if "rejection" in powers:
        rates = (fixed(100 * powers[name], 1) for name in ("rejection", "rejection_mcse"))
        cells = [f"{rate} ({error})" if rate else "" for rate, error in zip(*rates, strict=True)]
        columns.append(Column("simulated", cells, numeric=True))
    columns.append(percent("known %", powers["power"]))
    for name in ("clusters", "people"):
        cells = ["" if pd.isna(count) else f"{count:,}" for count in powers[name]]
        columns.append(Column(name, cells, numeric=True))
    return columns


def _was_moved(sizing: Sizing) -> bool:
    """Whether simulation changed any answer."""
    if "formula_answer" not in sizing.frame:
        return False
    rows = sizing.frame.dropna(subset="formula_answer")
    return bool((rows["formula_answer"] != rows[str(sizing.answer)]).any())


def _formulas_answers(powers: pd.DataFrame) -> Column:
    pairs = zip(powers["formula_answer"], powers["formula_rejection"], strict=True)
    cells = ["" if pd.isna(answer) else f"{answer:.4g} ({power:.1%})" for answer, power in pairs]
    return Column("formula", cells, numeric=True)


def _power_notes(sizing: Sizing) -> Iterator[str]:
    powers = sizing.frame
    testing = sizing.question.testing
    reference = "a normal reference"
    if testing.df or testing.reference == "t":
        reference = f"a t reference on {testing.df or 'clusters - interventions - 1'} df"
    test = "Power is two-sided"
    if margins := [
        s.hypothesis.in_words(s.mechanism.family.measure) for s in sizing.scenarios if s.hypothesis
    ]:
        test = f"Power is to show, one-sided at alpha/2, that {' or '.join(dict.fromkeys(margins))}"
    if testing.bonferroni:
        test += ", Bonferroni-adjusted"
    if all(plan.is_simulated for plan in sizing.plans):
        yield f"{test}. Figures are for the planned analysis."
    else:
        yield (
            f"{test}. Figures are approximated for the planned analysis. "
            f"known %: the power with every variance known and allowed for, and {reference}."
        )
    yield from _about_scales((p.scenario, p.model) for p in sizing.plans if not p.is_simulated)
    if simulated := [plan for plan in sizing.plans if plan.is_simulated]:
        labels = listing(dict.fromkeys(plan.label for plan in simulated))
        scales = {p.model.scale.in_words(p.scenario.mechanism.family.measure) for p in simulated}
        yield (
            f"Model {labels} has no close formula here, so its figures are from simulation, on the "
            f"scale of the {' or the '.join(sorted(scales))}."
        )
    if sizing.answer and not (sizing.analysed or sizing.question.ideal):
        yield "The file names no interval with a formula. To size for one, add intervals: robust."
    if sizing.answer and any(p.is_assumed_absent(t) for p in sizing.plans for t in p.targets):
        yield "No size is sought for an interaction or subgroup difference that is assumed absent."
    if "power_p10" in powers:
        yield "Power is averaged over the possible cluster sizes; 80% of them lie in the range."
    if "rejection" in powers:
        used = powers["rejection_interval"].dropna().unique()
        yield f"simulated: with the {' or '.join(used)} interval, and its Monte Carlo SE."
    by_formula = not any(plan.is_simulated for plan in sizing.plans)
    if by_formula and (np.abs(powers["expected_analysed"] - powers["truth"]) > 0).any():
        yield "Where expected differs from truth, power is that of a biased estimate."
