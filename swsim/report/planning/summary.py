"""The first lines of a planning report: the answer for a clinician, then what it rests on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from swsim.arrays import Floats
from swsim.design.estimands import Target
from swsim.planning.plan import Plan
from swsim.planning.power import formula_power
from swsim.planning.sensitivity import stated_correlations_of, with_other_correlations
from swsim.planning.sizing import Sizing
from swsim.report.planning.estimand_words import timing_of
from swsim.report.planning.naming import (
    change_in_incidence,
    effect_in_words,
    effect_size,
    level_in_words,
    levels_of,
    names_in,
    quantity_of,
    subject_of,
)
from swsim.report.words import Names, joined, plural
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.steps.missing import Missing

_BETWEEN = {
    "cluster": "{clusters}",
    "cluster_period": "one {cluster}'s {periods}",
    "subcluster": "one {cluster}'s wards",
    "subcluster_period": "one ward's {periods}",
}


class _Worse(NamedTuple):
    assumption: str
    value: float
    powers: Floats  # of the deciding targets


def planning_summary(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> list[str]:
    """Return a paragraph with the answer, and one with what it rests on."""
    answer = answer_in_words(sizing, plan, rows)
    if not sizing.is_answered(rows):
        return [answer]
    basis = list(_assumptions(sizing, plan, rows, names_in(plan.scenario)))
    if sizing.cautions[plan]:
        basis.append("This power may mislead: see the warnings")
    return [answer, " ".join(f"{sentence}." for sentence in basis)]


def answer_in_words(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> str:
    if not sizing.is_answered(rows):
        return (
            f"No trial of this kind reaches {100 * sizing.question.target:g}% power under these "
            "assumptions. The warnings say what to change."
        )
    names = names_in(plan.scenario)
    powers = _headline_powers(sizing, plan, rows)
    claims = []
    for target, truth, power, decides in zip(
        plan.targets, plan.truths, powers, plan.deciding, strict=True
    ):
        if decides and target.estimand == plan.targets[0].estimand:
            claims.append(f"{_percent(power)} power to {_claim(plan, target, truth, names)}")
    size = _size(plan, int(rows["people"].iloc[0]), names)
    answer = [f"{size}, the trial has {claims[0]}", *(f"It has {claim}" for claim in claims[1:])]
    return " ".join(f"{sentence}." for sentence in answer)


def _headline_powers(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> pd.Series:
    """Return the powers that were solved for, or else those of the planned analysis."""
    if sizing.question.is_for_known_variances(plan):
        return rows["power"]
    return sizing.planned_powers(rows)


def _percent(share: float) -> str:
    return "over 99%" if share > 0.995 else f"{share:.0%}"


def _size(plan: Plan, people: int, names: Names) -> str:
    scenario = plan.scenario
    layout = scenario.layout
    mean = scenario.design.mean_size * layout.wards.mean()
    is_drawn = bool(scenario.design.possible_layouts)
    on_average = "on average " if is_drawn or np.ptp(layout.cell_sizes) else ""
    about = "about " if is_drawn or scenario.mechanism.variance.churn else ""
    return (
        f"With {layout.clusters:,} {plural(names.cluster)} over {layout.periods} "
        f"{plural(names.period) if layout.periods > 1 else names.period}, and {on_average}"
        f"{mean:,.0f} {names.people} in each {names.cluster} each {names.period} "
        f"({about}{people:,} in all)"
    )


def _claim(plan: Plan, target: Target, truth: float, names: Names) -> str:
    scenario = plan.scenario
    family = scenario.mechanism.family
    scale = plan.model.scale
    subject = subject_of(plan, target, names)
    if scenario.hypothesis and scenario.hypothesis.applies_to(target):
        claim = scenario.hypothesis.in_words(family.measure)
        return (
            f"show non-inferiority for {subject}: that {claim} for {names.outcome}, if it is truly "
            f"{effect_size(family, scale, truth, names)}"
        )
    if plan.model.subdistribution:
        return f"detect {change_in_incidence(plan, target, names)}"
    effect = effect_in_words(family, scale, truth, names)
    levels = levels_of(plan, target)
    if levels and scale.conditional and not scale.link.pools:  # it is not the levels' own ratio
        effect += f" within a {names.cluster}"
    if levels is None or levels[0] == levels[1]:
        return f"detect {effect} in {names.outcome} with {subject}"
    quantity = quantity_of(family, names)
    if quantity != names.outcome:
        quantity = f"the {quantity}"
    before = level_in_words(family, levels[0], names).removesuffix(names.unit)
    after = level_in_words(family, levels[1], names)
    direction = "fall" if levels[1] < levels[0] else "rise"
    return f"detect a {direction} in {quantity} from {before} to {after} with {subject} ({effect})"


def _assumptions(sizing: Sizing, plan: Plan, rows: pd.DataFrame, names: Names) -> Iterator[str]:
    scenario = plan.scenario
    mechanism = scenario.mechanism
    level = plan.testing.level(scenario)
    test = f"a two-sided test at {100 * level:.3g}%"
    if scenario.hypothesis:
        test = f"a one-sided test at {50 * level:.3g}%"
    if plan.testing.bonferroni:
        test += " after a Bonferroni adjustment"
    stated = stated_correlations_of(plan)
    worse = _with_more_clustering(sizing, plan, rows)
    if "icc" in stated:
        yield f"This assumes {test}, and an intracluster correlation of {stated['icc']:.2g}"
    else:
        key = worse.assumption if worse else "cluster"
        between = _BETWEEN[key].format(
            cluster=names.cluster, clusters=plural(names.cluster), periods=plural(names.period)
        )
        yield (
            f"This assumes {test}, and a variance of {mechanism.variance[key]:.2g} between "
            f"{between}, on the scale of the model"
        )
    if names.adjusted_for:
        yield f"That is after adjustment for {joined(names.adjusted_for)}"
    if worse:
        yield f"If that is {worse.value:.2g}, power is {joined(map(_percent, worse.powers))}"
    if sizing.question.is_for_known_variances(plan):
        planned = joined(map(_percent, rows["power_analysed"][plan.deciding]))
        yield f"These powers assume known variances, and the planned analysis has {planned}"
    yield from _losses(mechanism, names)
    if sizing.sensitivity is not None:
        yield "A table below shows which assumptions matter most"
    if any(np.ptp(curve) for curve in mechanism.effects.curves):
        which = timing_of(plan.targets[0])
        figure = f"its value{which}" if which else "its average"
        yield (
            "The effect is assumed to change with time since the start, and the figure above is "
            f"{figure}"
        )
    has_trend = (mechanism.period_effects != mechanism.intercept).any()
    if has_trend and levels_of(plan, plan.targets[0]):
        yield "The levels above are before any trend over time"
    if plan.is_simulated:
        yield f"The power is from {int(rows['n_simulated'].iloc[0]):,} simulated trials"
    failed = rows["n_failed"].max() if "n_failed" in rows else 0
    if failed > 0:
        yield (
            f"In {int(failed):,} of {int(rows['n_simulated'].max()):,} simulated trials the "
            "analysis gave no estimate, and those count as not showing the effect"
        )


def _losses(mechanism: Mechanism, names: Names) -> Iterator[str]:
    if churn := mechanism.variance.churn:
        yield f"It allows for {churn:.0%} of {names.people} being replaced each {names.period}"
    for step in mechanism.stated_steps:
        if isinstance(step, Missing) and step.rate:
            loss = "being lost to follow-up" if step.permanent else "having no outcome recorded"
            share = f"{100 * step.rate:.3g}% of {names.people}"
            text = f"It allows for {share} {loss} each {names.period}"
            if step.depends_on:
                text += f", more or fewer according to {joined(dict(step.depends_on))}"
            yield text


def _with_more_clustering(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> _Worse | None:
    """Return a higher ICC, or else the higher variance that costs most power.

    Nothing is simulated for this alone.
    """
    stated = stated_correlations_of(plan)
    first = np.array([target.estimand == plan.targets[0].estimand for target in plan.targets])
    candidates = []
    for assumption, value, variant in with_other_correlations(plan):
        if assumption not in ("icc", *_BETWEEN) or value < stated.get(assumption, 0):
            continue
        if sizing.question.is_for_known_variances(plan):
            powers = formula_power(variant).known_variances.mean_power
        elif plan.has_formula:
            powers = formula_power(variant).analysed.mean_power
        else:
            powers = _simulated_powers(sizing, rows, assumption, value)
        if len(powers):
            candidates.append(_Worse(assumption, value, powers[plan.deciding & first]))
    return min(candidates, key=lambda each: each.powers.sum(), default=None)


def _simulated_powers(sizing: Sizing, rows: pd.DataFrame, assumption: str, value: float) -> Floats:
    """Return a variant's powers in the sensitivity table, or none if the table lacks them."""
    if sizing.sensitivity is None:
        return np.empty(0)
    found = sizing.sensitivity.merge(rows[["scenario", "model", "estimand"]].drop_duplicates())
    found = found[(found["assumption"] == assumption) & (found["value"] == value)]
    return found["power_analysed"].to_numpy()
