"""The sample-size and analysis paragraphs of a protocol: enough to repeat the calculation."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from swsim._version import __version__
from swsim.design.estimands import Target
from swsim.design.time_scales import TimeScale
from swsim.errors import with_article
from swsim.models.inference.intervals import INTERVALS
from swsim.outcomes.links import LOGIT
from swsim.planning.cautions import weaknesses
from swsim.planning.plan import Plan
from swsim.planning.sizing import Sizing
from swsim.report.planning.assumption_words import assumption_sentences
from swsim.report.planning.design_words import design_sentences
from swsim.report.planning.estimand_words import timing_of
from swsim.report.planning.naming import (
    change_in_incidence,
    effect_in_words,
    effect_size,
    level_in_words,
    levels_of,
    names_in,
    subject_of,
    with_models_named,
)
from swsim.report.references import References
from swsim.report.study.ademp import estimand_in_words
from swsim.report.words import Names, joined, plural
from swsim.simulation.truth import true_value


def paragraph(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> str:
    """Return the paragraph with the design, the assumptions, the power and any doubt of it."""
    scenario = plan.scenario
    names = names_in(scenario)
    if not sizing.is_answered(rows):
        return (
            f"No {_solved_for(sizing, names)} gives {100 * sizing.question.target:g}% power under "
            "these assumptions. The warnings say what to change."
        )
    return _as_text(
        *design_sentences(scenario, rows["people"].iloc[0], names),
        *assumption_sentences(scenario, names),
        *_power(sizing, plan, rows, names),
        *_target(sizing, plan, names),
        *_cautions(sizing, plan, rows),
    )


def analysis_paragraph(
    sizing: Sizing, plan: Plan, rows: pd.DataFrame, references: References
) -> str:
    """Return the paragraph with the planned analysis, and how its power was found."""
    return _as_text(
        *_analysis(plan, names_in(plan.scenario), references),
        *_calculation(sizing, plan, rows, references),
    )


def _as_text(*sentences: str) -> str:
    return " ".join(f"{sentence}." for sentence in sentences)


def _percents(values: Iterable[float]) -> str:
    return joined("over 99.9%" if 0.999 < x < 1 else f"{100 * x:.1f}%" for x in values)


def _power(sizing: Sizing, plan: Plan, rows: pd.DataFrame, names: Names) -> Iterator[str]:
    scenario = plan.scenario
    level = f"at the two-sided {100 * plan.testing.level(scenario):.3g}% level"
    if scenario.hypothesis:
        level = f"at the one-sided {50 * plan.testing.level(scenario):.3g}% level"
    if plan.testing.bonferroni:
        level += " (after a Bonferroni adjustment)"
    powers = sizing.planned_powers(rows)
    for index, (target, power) in enumerate(zip(plan.targets, powers, strict=True)):
        aim = _aim(plan, target, plan.truths[index], names)
        if index == 0:
            yield f"The trial then has {_percents([power])} power, {level}, to {aim}"
        elif not plan.is_assumed_absent(target):
            yield f"It has {_percents([power])} power to {aim}"


def _solved_for(sizing: Sizing, names: Names) -> str:
    """Return the unknown of a search, in words."""
    in_words = {
        "n": f"number of {names.people} per {names.cluster} and {names.period}",
        "periods": f"number of {plural(names.period)}",
        "effect_multiplier": "size of the effect",
    }
    return in_words.get(str(sizing.answer), f"number of {plural(names.cluster)}")


def _target(sizing: Sizing, plan: Plan, names: Names) -> Iterator[str]:
    if sizing.answer:
        target = f"{100 * sizing.question.target:g}%"
        text = f"The {_solved_for(sizing, names)} was chosen for a target of {target} power"
        if not plan.deciding.all():
            deciding = itertools.compress(plan.targets, plan.deciding)
            text += f" for {joined(subject_of(plan, each, names) for each in deciding)}"
        yield text


def _aim(plan: Plan, target: Target, truth: float, names: Names) -> str:
    """Return what the power is to do, led by the quantity that the file states."""
    scenario = plan.scenario
    mechanism = scenario.mechanism
    family = mechanism.family
    subject = subject_of(plan, target, names)
    if (hypothesis := scenario.hypothesis) and hypothesis.applies_to(target):
        claim = hypothesis.in_words(family.measure)
        size = effect_size(family, plan.model.scale, truth, names)
        return f"show non-inferiority for {subject}: that {claim}, if it is truly {size}"

    if plan.model.subdistribution:
        return f"detect {change_in_incidence(plan, target, names)}"
    if (target.levels or target.estimand.weighting) and np.isfinite(truth):
        text = effect_in_words(family, plan.model.scale, truth, names)
    else:
        text = effect_in_words(family, mechanism.scale, true_value(target, mechanism), names)
    levels = levels_of(plan, target)
    if levels is None:
        text += f" in {names.outcome}"
    elif levels[0] != levels[1]:
        direction = "a reduction" if levels[1] < levels[0] else "an increase"
        change = f"{direction} to {level_in_words(family, levels[1], names)}"
        if mechanism.scale.conditional:
            change += f" over all {plural(names.cluster)}"
        text = f"{change} ({text})" if scenario.settings.effect.treated else f"{text} ({change})"
    is_average = not timing_of(target) and not target.is_interaction
    if is_average and any(np.ptp(mechanism.effects.curves[k]) for k in target.interventions):
        subject += ", on average over exposure time"
    return f"detect {text} with {subject}"


def _analysis(plan: Plan, names: Names, references: References) -> Iterator[str]:
    model = plan.analysed_model
    mechanism = plan.scenario.mechanism
    topics = []
    if not model.effect.varies:
        topics.append("constant")
    elif model.effect.time_scale == TimeScale.EXPOSURE:
        topics.append("exposure")
    if mechanism.layout.interventions > 1:
        topics.append("several")
    if names.adjusted_for:
        model = replace(model, covariates=(*model.covariates, *names.adjusted_for))
    kind = f"a {model.method.kind_in_words}"
    if model.subdistribution:
        kind = "Fine and Gray's model"
    topics.append("subdistribution" if model.subdistribution else model.method.name)
    if model.impute:
        topics.append("rubin")
    terms = model.in_words
    if mechanism.layout.interventions == 1:
        terms = terms.replace(" per intervention", "").replace("intervention and ", "")
    yield f"The analysis will use {kind} ({terms}){references.cite(*topics)}"
    estimands = joined(map(estimand_in_words, plan.estimands))
    if mechanism.layout.interventions == 1:
        estimands = estimands.replace("each intervention's", "the").replace("all its", "all")
    comparison = with_article(model.scale.comparison(mechanism.family.measure))
    if model.link == LOGIT:
        comparison += (
            f" within a {names.cluster}" if model.scale.conditional else " in the population"
        )
    yield f"It estimates {estimands}, as {comparison}"
    if model.scale.name != mechanism.scale.name and np.isfinite(plan.truths).all():
        truths = joined(f"{model.scale.shown(truth):.3g}" for truth in plan.truths)
        yield f"On that scale, the effect assumed above is {truths}"
    yield (
        f"Tests and confidence intervals will use {INTERVALS[plan.interval]}"
        f"{references.cite(plan.interval)}"
    )


def _calculation(
    sizing: Sizing, plan: Plan, rows: pd.DataFrame, references: References
) -> Iterator[str]:
    variance = plan.scenario.settings.as_data()["variance"]
    if variance.keys() & {"cac", "iac"}:
        source = references.cite("cluster_period")
        yield f"The correlations are as defined by Hooper et al.{source}"
    if "icc" in variance and plan.scenario.mechanism.family.is_binary_or_count:
        yield "The intracluster correlation is that of the outcomes themselves, not a latent one"
    if plan.has_formula:
        if sizing.question.is_for_known_variances(plan):
            known = _percents(rows["power"])
            yield f"The size was chosen as if the variances were known, which gives {known}"
        formula = _percents(rows["power_analysed"])
        yield f"The power of this analysis was approximated as {formula} with swsim {__version__}"
    if "rejection" not in rows or rows["rejection"].isna().any():
        return
    first = rows.iloc[0]
    yield (
        f"In {int(first['n_simulated']):,} trials simulated with swsim {__version__}, the power "
        f"with the {first['rejection_interval']} interval was {_percents(rows['rejection'])} "
        f"(Monte Carlo SE {'at most ' * (len(rows) > 1)}{100 * rows['rejection_mcse'].max():.1f} "
        "percentage points)"
    )
    if failed := int(rows["n_failed"].max()):
        yield (
            f"In {failed:,} of the {int(first['n_simulated']):,} simulated trials the analysis "
            "failed, and those count as not showing the effect"
        )
    if sizing.was_moved(rows):
        yield (
            "The size was chosen by simulation, in which the approximation's own answer of "
            f"{first['formula_answer']:.4g} had {_percents(rows['formula_rejection'])}"
        )


def _cautions(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> Iterator[str]:
    negligible = 0.01 * rows["se"]
    if plan.is_simulated:  # four Monte Carlo SEs
        negligible = 4 * rows["se_analysed"] / np.sqrt(rows["n_simulated"] - rows["n_failed"])
    if (abs(rows["expected_analysed"] - rows["truth"]) > negligible).any():
        scale = plan.model.scale
        values = rows["expected_analysed"]
        expected = joined(f"{np.exp(x) if scale.link.gives_ratios else x:.3g}" for x in values)
        comparison = scale.comparison(plan.scenario.mechanism.family.measure)
        yield (
            "This model is biased under the effects assumed: it is expected to estimate the "
            f"{comparison} as {expected}"
        )
    yield from (f"Caution: {with_models_named(text, [plan])}" for text in sizing.cautions[plan])
    if "rejection" not in rows and (reasons := list(weaknesses(plan))):
        yield (
            f"Caution: the power formula may be some points off here, because {joined(reasons)}; "
            "confirm it by simulation before quoting this"
        )
