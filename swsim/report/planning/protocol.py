"""The sample-size paragraph of a protocol: enough for a reader to repeat the calculation."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from swsim._version import __version__
from swsim.design.time_scales import TimeScale
from swsim.errors import counted, with_article
from swsim.models.inference.intervals import INTERVALS
from swsim.outcomes.correlations import binary_correlation
from swsim.outcomes.links import LOGIT
from swsim.planning.cautions import weaknesses
from swsim.planning.description import implied_means
from swsim.planning.plan import Plan
from swsim.planning.sizing import Sizing
from swsim.report.planning.estimand_words import timing_of
from swsim.report.study.ademp import PATTERNS, cell_size_in_words, estimand_in_words, kind_of_trial
from swsim.report.words import joined, plural
from swsim.scenario.scenario import Scenario
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.steps.covariates import covariates_of

_WHEN = {
    TimeScale.CALENDAR: "Added to those, period by period",
    TimeScale.ANTICIPATION: "In the last periods before a start",
    TimeScale.CARRYOVER: "In the first periods after a stop",
}


def paragraph(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> str:
    if sizing.answer and rows[sizing.answer].isna().any():
        return (
            f"No {sizing.answer.replace('_', ' ')} gives {100 * sizing.question.target:g}% power "
            "under these assumptions. The warnings say what to change."
        )
    scenario = plan.scenario
    sentences = [
        *_trial(scenario, rows["people"].iloc[0]),
        *_outcome(scenario),
        *_effects(scenario),
        *(step.in_words for step in scenario.mechanism.stated_steps),
        f"We estimate {joined(map(estimand_in_words, plan.estimands))}",
        f"The analysis is a {plan.model.method.kind_in_words} with {plan.analysed_model.in_words}",
        f"Its tests and intervals use {INTERVALS[plan.interval]}",
        *_power(sizing, plan, rows),
        *_simulation(sizing, plan, rows),
        *_cautions(sizing, plan, rows),
    ]
    return " ".join(f"{sentence}." for sentence in sentences)


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value:z.3g}" for value in values)


def _percents(values: Iterable[float]) -> str:
    return joined(f"{100 * value:.1f}%" for value in values)


def _trial(scenario: Scenario, people: int) -> Iterator[str]:
    layout = scenario.layout
    design = scenario.design
    texts = design.schedule.texts()
    sequences = Counter(texts[row] for row in design.cluster_sequence)
    yield (
        f"This {kind_of_trial([scenario])} cluster-randomized trial of "
        f"{counted(layout.interventions, 'intervention')} has {layout.clusters:,} clusters in "
        f"{counted(len(sequences), 'sequence')} over {counted(layout.periods, 'period')}"
    )
    listed = "; ".join(f"[{text}] for {counted(n, 'cluster')}" for text, n in sequences.items())
    yield f"Period by period, with 0 for control, the sequences are: {listed}"
    if design.strata > 1:
        yield f"The clusters are randomized within {design.strata} equal strata"
    if layout.subclusters is not None:
        yield (
            f"The clusters hold {layout.wards.sum():,} wards, which follow their cluster's sequence"
        )
    if unobserved := int((~layout.observed).sum()):
        yield f"Of its {layout.sizes.size:,} cluster-periods, {unobserved:,} are not observed"
    sampling = "Each period measures different people"
    if scenario.mechanism.is_cohort:
        sampling = "The same people are followed through the periods"
    churn = scenario.mechanism.variance.churn
    if churn:
        sampling = f"People are followed, and {churn:.0%} of them are replaced after each period"
    total = f"about {people:,}" if design.possible_layouts or churn else f"{people:,}"
    each = "per cluster-period" if scenario.layout.subclusters is None else "per period"
    yield f"{sampling}: {cell_size_in_words(scenario)} {each}, and {total} in all"


def _outcome(scenario: Scenario) -> Iterator[str]:
    mechanism = scenario.mechanism
    family = mechanism.family
    variance = mechanism.variance
    between = variance["cluster"] + variance["cluster_period"]
    if family.is_censored:
        yield from _times(mechanism)
    elif family.is_categorical:
        shares = joined(f"{100 * share:.3g}%" for share in family.stated["probabilities"])
        yield (
            f"We assume an ordinal outcome whose categories, lowest first, hold {shares} of "
            "untreated people before any period effects"
        )
        yield (
            f"It has {joined(_variances(mechanism) or ['no random effects'])} in the log odds of a "
            "higher category"
        )
    elif family.has_residual:
        parts = [*_variances(mechanism), f"a residual variance of {variance.residual:.3g}"]
        icc = between / (variance.under_control + variance.residual)
        kind = "a normal outcome with"
        if not family.links_the_mean:
            kind = (
                f"a lognormal outcome with a median of {np.exp(mechanism.intercept):.3g} under "
                "control, before any period effects, whose logarithm has"
            )
        given_covariates = ", given the covariates," if covariates_of(mechanism) else ""
        whose = " between a cluster's wards" if mechanism.layout.wards.max() > 1 else ""
        yield f"We assume {kind} {joined(parts)}, so{given_covariates} the ICC{whose} is {icc:.3g}"
        if link := mechanism.marginal_link:
            mean = link.mean(np.array(mechanism.intercept))
            yield f"Before any period effects, its mean under control is {mean:.3g}"
    else:
        yield from _events(scenario)
    shifts = mechanism.period_effects - mechanism.intercept
    if shifts.any():
        values = _numbers(shifts[0])
        if np.ptp(shifts, axis=0).any():
            values = "; ".join(
                f"{_numbers(x)} in stratum {k}" for k, x in enumerate(shifts, start=1)
            )
        yield f"The period effects, each as {with_article(mechanism.effect_in_words)}, are {values}"
    else:
        yield "We assume no trend over the periods"


def _times(mechanism: Mechanism) -> Iterator[str]:
    stated = mechanism.family.stated
    variance = mechanism.variance
    yield (
        f"We assume Weibull times to the event, with a shape of {stated.get('shape', 1):g} and a "
        f"median of {stated['median']:g} under control, before any period effects"
    )
    if "follow_up" in stated:
        lost = (
            f", and {stated['lost']:.0%} of people are given a uniform time of loss before then"
            if stated.get("lost")
            else ""
        )
        yield f"Follow-up ends at {stated['follow_up']:g}{lost}"
    yield (
        "Times are correlated through a hidden normal variable with "
        f"{joined(_variances(mechanism) or ['no random effects'])}, out of a total of "
        f"{variance.under_control + variance.residual:.3g}"
    )


def _events(scenario: Scenario) -> Iterator[str]:
    mechanism = scenario.mechanism
    family = mechanism.family
    variance = mechanism.variance
    means = implied_means([scenario])
    control, *treated = means["population"]
    changes = (f"{family.shown(x)} under intervention {k}" for k, x in enumerate(treated, start=1))
    text = (
        f"We assume a {family.in_words} outcome whose {family.measure} in the population goes from "
        f"{family.shown(control)} under control to {joined(changes)}"
    )
    if any(np.ptp(curve) for curve in mechanism.effects.curves):
        text += ", at the average effect over exposure times"
    if mechanism.person_time != 1:
        text += f", with a time at risk of {mechanism.person_time:g} per person and period"
    text += "".join(f", with a {key} of {value:g}" for key, value in family.stated.items())
    has_trend = (mechanism.period_effects != mechanism.intercept).any()
    yield f"{text}, before the period effects" if has_trend else text
    if has_trend:
        untreated = np.zeros(mechanism.layout.interventions, dtype=bool)
        in_periods = mechanism.population_mean(mechanism.period_effects, untreated)
        lowest, highest = (family.shown(x) for x in (in_periods.min(), in_periods.max()))
        span = f"is {lowest}" if lowest == highest else f"runs from {lowest} to {highest}"
        yield f"With them, the {family.measure} under control {span}"
    typical = np.array(means["typical"][0])
    if not mechanism.marginal_link:
        when = ", before the period effects" if has_trend else ""
        yield f"A typical cluster has a baseline {family.measure} of {typical:.3g}{when}"
    scale = "log odds" if family.is_binary else "log rate"
    text = f"It has {joined(_variances(mechanism) or ['no random effects'])} in the {scale}"
    if family.is_binary:
        between = variance["cluster"] + variance["cluster_period"]
        icc = binary_correlation(float(family.link.of(typical)), between, variance.under_control)
        text += f", so the ICC of the proportions is {icc:.3g}"
    yield text
    if stated := mechanism.correlations:
        text = (
            f"Under control, its ICC is {stated.icc:g}, its cluster autocorrelation {stated.cac:g}"
        )
        yield f"{text} and its individual autocorrelation {stated.iac:g}"


def _variances(mechanism: Mechanism) -> list[str]:
    parts = []
    for source in mechanism.variance.sources:
        part = f"a {source.kind.description} variance of {source.variance:.3g}"
        if source.decay < 1:
            part += f" whose correlation falls by a factor of {source.decay:g} a period"
        if source.key == "treatment" and (rho := mechanism.variance.treatment_correlation):
            part += f" whose correlation with the cluster's effect is {rho:g}"
        parts.append(part)
    return parts


def _effects(scenario: Scenario) -> Iterator[str]:
    effects = scenario.mechanism.effects
    unit = scenario.mechanism.effect_in_words
    patterns = scenario.settings.effect.pattern or [None] * len(effects.curves)
    parts = []
    for number, (pattern, curve) in enumerate(zip(patterns, effects.curves, strict=True), start=1):
        values = _numbers(curve if np.ptp(curve) else curve[:1])
        shape = f" ({PATTERNS[pattern]})" if pattern in PATTERNS else ""
        parts.append(f"{values} for intervention {number}{shape}")
    yield f"Over exposure time, the {plural(unit)} are taken to be {'; and '.join(parts)}"
    for time_scale, curves in effects.on_other_time_scales.items():
        order = -1 if time_scale == TimeScale.ANTICIPATION else 1
        each = (
            f"{_numbers(x[::order])} for intervention {k}" for k, x in enumerate(curves, start=1)
        )
        yield f"{_WHEN[time_scale]}, there are {unit}s of {'; and '.join(each)}"
    if effects.interaction:
        yield (
            f"Where two interventions meet, an interaction adds {effects.interaction:.3g} to the "
            f"{unit}"
        )
    elif scenario.layout.overlaps:
        yield f"Where two interventions meet, their {plural(unit)} add up, with no interaction"


def _power(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> Iterator[str]:
    model = plan.model
    testing = plan.testing
    comparison = model.scale.comparison(plan.scenario.mechanism.family.measure)

    powers = rows["power_analysed" if plan.has_formula else "rejection"]
    parts = []
    for target, truth, power in zip(plan.targets, plan.truths, powers, strict=True):
        size = np.exp(truth) if model.scale.link.gives_ratios else truth
        subject = target.subject + timing_of(target)
        if target.levels:
            subject += f" where {model.subgroup} is {target.subgroup()}"
        aim = f"detect the {comparison} of {size:.3g} for {subject}"
        if (hypothesis := plan.scenario.hypothesis) and hypothesis.applies_to(target):
            claim = hypothesis.in_words(plan.scenario.mechanism.family.measure)
            aim = f"show for {subject} that {claim}, if it is truly {size:.3g}"
        parts.append(f"{100 * power:.1f}% power to {aim}")
    level = f"a two-sided level of {100 * testing.level(plan.scenario):.3g}%"
    if testing.bonferroni:
        level += ", after a Bonferroni adjustment"
    if plan.scenario.hypothesis:
        level = f"a one-sided level of {50 * testing.level(plan.scenario):.3g}%"
    yield f"At {level}, it has {joined(parts)}"
    if model.link == LOGIT:
        where = "within a cluster" if model.scale.conditional else "in the population"
        yield f"Those are odds ratios {where}"
    if not plan.has_formula:
        return
    if sizing.question.is_for_known_variances(plan):
        ideal = _percents(rows["power"])
        yield f"The size was chosen as if the variances were known, which gives {ideal}"
    yield f"Power was calculated for this analysis by an approximation in swsim {__version__}"


def _simulation(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> Iterator[str]:
    if "rejection" not in rows or rows["rejection"].isna().any():
        return
    first = rows.iloc[0]
    yield (
        f"Simulation in swsim {__version__} gave {_percents(rows['rejection'])} with the "
        f"{first['rejection_interval']} interval (Monte Carlo SE at most "
        f"{100 * rows['rejection_mcse'].max():.1f} points)"
    )
    if failed := int(rows["n_failed"].max()):
        yield (
            f"In {failed:,} of the {int(first['n_simulated']):,} simulated trials the analysis "
            "failed, and those count as not showing the effect"
        )
    formulas = first.get("formula_answer", np.nan)
    if pd.notna(formulas) and formulas != first[str(sizing.answer)]:
        yield (
            f"The size was chosen by simulation, in which the approximation's own answer of "
            f"{formulas:.4g} had {_percents(rows['formula_rejection'])}"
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
    yield from (f"Caution: {message}" for message in sizing.cautions[plan])
    if "rejection" not in rows and (reasons := list(weaknesses(plan))):
        yield f"Caution: the approximation is weak here, because {joined(reasons)}"
