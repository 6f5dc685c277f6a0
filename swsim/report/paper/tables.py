"""A paper's tables: characteristics, outcomes, sensitivity analyses and subgroups."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from swsim.analysis.fitted import Fitted
from swsim.analysis.joint_tests import SUBGROUPS
from swsim.analysis.sap.plan import Kind
from swsim.analysis.sap.population import CELL_SIZE, SIZE
from swsim.analysis.sap.results import SapResults
from swsim.analysis.sap.running import Part
from swsim.design.schedule import Arm
from swsim.files.csv_output import records_of
from swsim.files.text import fold
from swsim.report.analysis.summary import counts_repeats, holds_within, names_in
from swsim.report.labels import split
from swsim.report.paper.effects import (
    NOTHING,
    Effect,
    effects_in,
    outcome_label,
    p_text,
    with_limits,
)
from swsim.report.planning.estimand_words import timing_of
from swsim.report.table import Column, Table, decimals_for
from swsim.report.words import joined, plural

INDENT = "\u2003"
COUNTS = "Counts are n, events/n or events/time at risk, of those whose outcome was recorded."
_ICCS = ("icc", "icc_latent", "within_period", "correlation")
_SHORT = {
    "odds ratio": "OR", "risk ratio": "RR", "rate ratio": "IRR", "hazard ratio": "HR",
    "cause-specific hazard ratio": "csHR", "subdistribution hazard ratio": "sHR",
    "ratio of geometric means": "GMR", "mean ratio": "MR",
}  # fmt: skip


def people_table(results: SapResults) -> Table | None:
    """Return Table 1, unless the plan has no characteristic."""
    population = results.population
    if population.characteristics.empty:
        return None
    names = names_in(results.fits[0])
    sizes = {group: population.size(group) for group in population.groups}
    notes = [
        f"All the {names.people} of the analysis population, whether or not their outcomes were "
        "recorded. Percentages are of those with a value."
    ]
    if results.sap.primary.request.roles.person:
        notes.append("Each counts once under each condition, with the values of the first visit.")
    title = f"Characteristics of the {names.people}, by condition"
    return _characteristics(results, population.characteristics, sizes, title, notes)


def clusters_table(results: SapResults) -> Table:
    frame = results.population.clusters
    names = names_in(results.fits[0])
    sizes = frame[frame["characteristic"] == SIZE].set_index("condition")["clusters"]
    note = f"A {names.cluster} counts under each condition in which it was observed."
    title = f"Characteristics of the {plural(names.cluster)}"
    return _characteristics(results, frame, {str(k): n for k, n in sizes.items()}, title, [note])


def _characteristics(
    results: SapResults, frame: pd.DataFrame, sizes: dict[str, int], title: str, notes: list[str]
) -> Table:
    fitted = results.fits[0]
    names = names_in(fitted)
    own_words = {
        SIZE: f"{names.people} per {names.cluster}".capitalize(),
        CELL_SIZE: f"{names.people} per {names.cluster} and {names.period}".capitalize(),
    }
    summaries = {fold(k): how for k, how in results.sap.characteristics.items()}
    lines: list[list[str]] = []
    frame = frame.assign(column=[_column_of(k, summaries) for k in frame["characteristic"]])
    for of_column in split(frame, ["column"]):
        column = of_column["column"].iloc[0]
        label = own_words.get(column) or fitted.wording.column(column)
        is_median = column in own_words or summaries.get(fold(column)) == "median"
        each = split(of_column, ["characteristic"])
        if each[0]["characteristic"].iloc[0] != column:
            lines.append([f"{label}, n (%)", *[""] * len(sizes)])
            for rows in each:
                category = rows["characteristic"].iloc[0].removeprefix(f"{column} = ")
                lines.append([INDENT + category, *_shares(rows)])
        elif of_column["count"].notna().any():
            lines.append([f"{label}, n (%)", *_shares(of_column)])
        else:
            how = "median (IQR)" if is_median else "mean (SD)"
            lines.append([f"{label}, {how}", *_numbers(of_column, is_median)])
        if each[0]["missing"].any():
            lines.append([f"{INDENT}Missing", *(f"{count:,}" for count in each[0]["missing"])])
    headers = [
        "Characteristic",
        *(f"{group} (n\u00a0=\u00a0{size:,})" for group, size in sizes.items()),
    ]
    return _table(title, headers, lines, notes, text_columns=1)


def _column_of(characteristic: str, summaries: dict[str, str]) -> str:
    """Return the column behind a row such as "sex = Female"."""
    if fold(characteristic) in summaries:
        return characteristic
    return characteristic.partition(" = ")[0]


def _shares(rows: pd.DataFrame) -> list[str]:
    return [
        NOTHING if pd.isna(row["count"]) else f"{row['count']:,} ({100 * row['mean']:.1f})"
        for row in records_of(rows)
    ]


def _numbers(rows: pd.DataFrame, is_median: bool) -> Iterator[str]:
    decimals = decimals_for(rows["sd"], digits=2, least=0 if is_median else 1)
    for row in records_of(rows):
        mean, sd, median, q1, q3 = (
            NOTHING if math.isnan(row[key]) else f"{row[key]:z,.{decimals}f}"
            for key in ("mean", "sd", "median", "q1", "q3")
        )
        yield f"{median} ({q1} to {q3})" if is_median else f"{mean} ({sd})"


def outcomes_table(results: SapResults) -> Table:
    """Return Table 2."""
    parts = results.of_kind(Kind.MAIN)
    effects = {part: list(effects_in(part)) for part in parts}
    every = [effect for own in effects.values() for effect in own]
    # Outcomes may have their own interventions, so a condition is known by its name.
    conditions = list(dict.fromkeys(name for effect in every for name in _arms_by_name(effect)))
    level = _level(every)
    headers = ["Outcome", *conditions, f"Difference ({level})", f"Ratio ({level})", "p"]
    has_adjusted = bool(results.adjusted_p)
    has_permutations = _has_permutations(every)
    headers += ["Permutation p"] * has_permutations + ["Adjusted p"] * has_adjusted + ["ICC"]
    lines = []
    for part, own in effects.items():
        label = outcome_label(part) + (" (primary)" if part.entry.is_primary else "")
        if not own:
            lines.append([label, "Failed", *[""] * (len(headers) - 2)])
        is_detailed = len(own) > 1 or len({effect.intervention for effect in every}) > 1
        for position, effect in enumerate(own):
            is_new = not position or effect.level != own[position - 1].level
            seen = _observed(effect, conditions) if is_new else [""] * len(conditions)
            icc = "" if position else _icc(part)
            if is_detailed and is_new:
                name = ", ".join(filter(None, [label, effect.level]))
                lines.append([name, *seen, *[""] * (3 + has_permutations + has_adjusted), icc])
            line = [label, *seen]
            if is_detailed:
                line = [INDENT + effect.intervention, *[""] * len(conditions)]
            line += [_difference(effect), _ratio(effect), p_text(effect.found["p_value"])]
            if has_permutations:
                line.append(p_text(effect.permutation_p))
            if has_adjusted:
                line.append(p_text(results.adjusted_p.get((part, effect.target), math.nan)))
            lines.append([*line, "" if is_detailed else icc])
    notes = [
        *_notes_on_effects(every, results.fits[0] if results.fits else None),
        *_about_each_effect(every),
        *_failures(parts),
    ]
    return _table("Outcomes", headers, lines, notes, text_columns=1 + len(conditions))


def _arms_by_name(effect: Effect) -> dict[str, Arm]:
    return {effect.fitted.wording.condition(arm): arm for arm in effect.fitted.dataset.conditions}


def _observed(effect: Effect, conditions: Sequence[str]) -> list[str]:
    arms = _arms_by_name(effect)
    return [effect.observed_in(arms[name]) if name in arms else NOTHING for name in conditions]


def _about_each_effect(effects: Sequence[Effect]) -> Iterator[str]:
    """Yield footnotes on the effects that are not the usual average, or that have a margin."""
    for effect in effects:
        part = effect.part
        several = len(effect.fitted.dataset.interventions) > 1
        words = [outcome_label(part), part.entry.name * (part.entry.kind != Kind.MAIN)]
        subject = ", ".join(filter(None, [*words, effect.intervention * several, effect.level]))
        if timing := timing_of(effect.target):
            yield f"{subject}: the effect is that{timing}."
        if effect.verdict:
            yield f"{subject}: {effect.verdict}. Its p is for the test of no effect."


def _has_permutations(effects: Sequence[Effect]) -> bool:
    return any(not math.isnan(effect.permutation_p) for effect in effects)


def _difference(effect: Effect) -> str:
    if effect.fitted.dataset.is_binary:
        return f"{with_limits(effect.difference, 1)} points"
    return with_limits(effect.difference)


def _ratio(effect: Effect) -> str:
    relative = effect.found["relative"]
    if not isinstance(relative, str):
        return NOTHING
    return f"{_SHORT.get(relative, relative)} {with_limits(effect.ratio)}"


def _icc(part: Part) -> str:
    """Return the within-period ICC, with its limits for a primary outcome."""
    assert part.results is not None and part.fitted is not None
    if part.entry.is_primary:
        frame, key, columns = (
            part.results.correlations,
            "quantity",
            ["estimate", "ci_lower", "ci_upper"],
        )
    else:
        frame, key, columns = part.results.variances, "component", ["value"]
    if len(frame):
        frame = frame[(frame["model"] == part.fitted.label) & frame[key].isin(_ICCS)]
    if frame.empty:
        return NOTHING
    estimate, *limits = (f"{value:.3f}" for value in frame[columns].iloc[0])
    return f"{estimate} ({' to '.join(limits)})" if limits and "nan" not in limits else estimate


def _notes_on_effects(effects: Sequence[Effect], any_fit: Fitted | None) -> Iterator[str]:
    if not (effects and any_fit):
        return
    control = any_fit.wording.condition(())
    yield (
        "What was observed is not adjusted for time or covariates, and so may differ from the "
        f"effects, which are from the models and against {control}."
    )
    used = dict.fromkeys(k for effect in effects if isinstance(k := effect.found["relative"], str))
    terms = ["CI, confidence interval", "ICC, intracluster correlation within a period"]
    terms += [f"{_SHORT[name]}, {name}" for name in used if name in _SHORT]
    if any(effect.fitted.dataset.is_binary for effect in effects):
        terms.append("points, percentage points")
    yield f"{'; '.join(terms)}."
    if any(e.fitted.model.scale.conditional and not e.fitted.model.link.pools for e in effects):
        unit = holds_within(next(e.fitted for e in effects if e.fitted.model.scale.conditional))
        yield (
            f"An odds ratio from a mixed model holds within one {unit}, and its ICC is on the "
            "latent scale."
        )
    if any(effect.fitted.request.family.is_censored for effect in effects):
        yield (
            "A time to an event has its events/n, and the median: the time by which half had the "
            "event."
        )
    for part in dict.fromkeys(effect.part for effect in effects):
        if part.fitted and (column := part.entry.request.roles.person_time):
            yield (
                f"For {outcome_label(part)}, the time at risk is the total of "
                f"{part.fitted.wording.column(column)}, and rates and their difference are per "
                "unit of it."
            )
    if any(counts_repeats(effect.fitted) for effect in effects):
        yield "The data are totals for each period, so anybody seen in several is counted in each."
    if any(effect.fitted.model.interaction for effect in effects):
        yield "In a model with an interaction, each effect is that of one intervention alone."
    if any(effect.fitted.model.family.is_categorical for effect in effects):
        yield "The odds ratio of an ordinal outcome is that of a higher category."
    if any(effect.fitted.imputed for effect in effects):
        yield "Where values were imputed, the effects include them, and what was observed does not."
    if any(effect.fitted.model.received for effect in effects):
        among = dict.fromkeys(outcome_label(k.part) for k in effects if k.fitted.model.received)
        yield f"For {joined(among)}, the difference is that among compliers."
    if "ratio of geometric means" in used:
        yield "Beside a ratio of geometric means, the difference is that of geometric means too."
    if any(effect.fitted.trial.person is not None for effect in effects):
        yield "Counts are of observations, since people are seen more than once."


def sensitivity_groups(results: SapResults) -> list[list[Part]]:
    """Return, for each outcome that has sensitivity analyses, its main analysis and those."""
    others = results.of_kind(Kind.SENSITIVITY)
    groups = [
        [main, *(part for part in others if part.entry.outcome == main.entry.outcome)]
        for main in results.of_kind(Kind.MAIN)
    ]
    return [group for group in groups if len(group) > 1]


def analysis_label(part: Part, effect: Effect | None = None) -> str:
    label = "Main analysis" if part.entry.kind == Kind.MAIN else part.entry.name
    if effect and len(effect.fitted.dataset.interventions) > 1:
        label += f": {effect.intervention}"
    return f"{label}, {effect.level}" if effect and effect.level else label


def sensitivity_table(results: SapResults) -> Table | None:
    groups = sensitivity_groups(results)
    lines = []
    every = []
    for group in groups:
        lines.append([outcome_label(group[0]), "", "", "", "", ""])
        for part in group:
            effects = list(effects_in(part))
            every += effects
            if not effects:
                lines.append([INDENT + analysis_label(part), "Failed", "", "", "", ""])
            for effect in effects:
                numbers = [effect.size, effect.in_words, p_text(effect.found["p_value"])]
                numbers.append(p_text(effect.permutation_p))
                lines.append([INDENT + analysis_label(part, effect), effect.measure, *numbers])
    if not lines:
        return None
    headers = ["Analysis", "Measure", "n", f"Estimate ({_level(every)})", "p"]
    if _has_permutations(every):
        headers.append("Permutation p")
    notes = [*_about_each_effect(every), *_failures([part for group in groups for part in group])]
    return _table("Sensitivity analyses", headers, lines, notes, text_columns=2)


def subgroup_label(part: Part) -> str:
    column = str(part.entry.request.roles.subgroup)
    return part.entry.request.labels.get(fold(column), column)


def interaction_p(effect: Effect) -> float:
    assert effect.part.results is not None
    tests = effect.part.results.tests
    name = effect.target.named(effect.fitted.dataset.interventions)
    wanted = {"model": effect.fitted.label, "intervention": name, "test": SUBGROUPS}
    wanted["estimand"] = effect.target.estimand.name
    rows = (row for row in records_of(tests) if wanted.items() <= row.items())
    return float(next((row["p_value"] for row in rows), math.nan))


def subgroups_table(results: SapResults) -> Table | None:
    parts = results.of_kind(Kind.SUBGROUP)
    lines = []
    every = []
    for part in parts:
        heading = f"{outcome_label(part)}, by {subgroup_label(part)}"
        effects = list(effects_in(part))
        every += effects
        if not effects:
            lines.append([heading, "Failed", "", "", "", ""])
        for position, effect in enumerate(effects):
            if not position or effect.intervention != effects[position - 1].intervention:
                several = len(effect.fitted.dataset.interventions) > 1
                name = f"{heading}: {effect.intervention}" if several else heading
                lines.append([name, effect.measure, "", "", "", p_text(interaction_p(effect))])
            counts = [effect.counts_in(arm) for arm in ((), effect.target.interventions)]
            lines.append([INDENT + effect.level, "", *counts, effect.in_words, ""])
    if not lines:
        return None
    headers = ["Subgroup", "Measure", *compared_conditions(every)]
    headers += [f"Estimate ({_level(every)})", "p for interaction"]
    notes = [COUNTS, *_failures(parts)]
    return _table("Subgroup analyses", headers, lines, notes, text_columns=2)


def periods_table(part: Part) -> Table | None:
    """Return an analysis's period effects, on the scale of its intervention effects."""
    assert part.results is not None and part.fitted is not None
    fitted = part.fitted
    rows = [row for row in records_of(part.results.periods) if row["model"] == fitted.label]
    rows = [row for row in rows if row["interval"] == fitted.preferred_interval] or rows
    if not rows:
        return None
    keys = [key for key in ("subgroup", "stratum", "period") if pd.notna(rows[0].get(key))]
    scale = fitted.model.scale
    columns = ["estimate", "ci_lower", "ci_upper"]
    if scale.link.gives_ratios:
        columns = ["ratio", "ratio_lower", "ratio_upper"]
    lines = []
    for row in rows:
        estimate = with_limits([row[column] for column in columns])
        lines.append([*(str(row[key]) for key in keys), estimate, p_text(row["p_value"])])
    period = names_in(fitted).period
    headers = [(period if key == "period" else key).capitalize() for key in keys]
    measure = scale.comparison(fitted.request.family.measure).capitalize()
    headers += [f"{measure} ({100 * (1 - fitted.request.alpha):g}% CI)", "p"]
    note = f"Each {period} is compared with the first, under {fitted.wording.condition(())}."
    title = f"{outcome_label(part)}: period effects"
    return _table(title, headers, lines, [note], text_columns=len(keys))


def compared_conditions(effects: Sequence[Effect]) -> list[str]:
    """Return headers for the counts under control, and under each row's own intervention."""
    if not effects:
        return ["Control", "Intervention"]
    treated = {effect.intervention for effect in effects}
    return [
        effects[0].fitted.wording.condition(()),
        treated.pop() if len(treated) == 1 else "Intervention",
    ]


def _level(effects: Sequence[Effect]) -> str:
    alphas = dict.fromkeys(effect.fitted.request.alpha for effect in effects)
    return (
        f"{100 * (1 - next(iter(alphas))):g}% CI" if len(alphas) == 1 else "CI, as in the methods"
    )


def _failures(parts: Sequence[Part]) -> Iterator[str]:
    for part in parts:
        if part.failure:
            yield f"{outcome_label(part)}, {part.entry.name}, failed: {part.failure}."


def _table(
    title: str, headers: list[str], lines: list[list[str]], notes: list[str], text_columns: int
) -> Table:
    columns = [
        Column(header, [line[index] for line in lines], numeric=index >= text_columns)
        for index, header in enumerate(headers)
    ]
    return Table(title, columns, notes)
