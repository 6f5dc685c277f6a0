"""The sample-size paragraph of a protocol: enough for a reader to repeat the calculation."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from swsim._version import __version__
from swsim.errors import counted
from swsim.files.csv_output import records_of
from swsim.models.intervals import INTERVALS
from swsim.planning.power import Plan
from swsim.planning.sizing import Sizing, doubts_about
from swsim.report.ademp import PATTERNS, cell_size_in_words, estimand_in_words
from swsim.report.schedule_grid import sequences_of
from swsim.scenario.scenario import Scenario
from swsim.trial import binary
from swsim.trial.families import BINOMIAL


def paragraph(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> str:
    if sizing.answer and rows[sizing.answer].isna().any():
        return (
            f"No {sizing.answer.replace('_', ' ')} gives {100 * sizing.question.target:g}% power "
            "under these assumptions. The warnings say what to change."
        )
    scenario = plan.scenario
    sentences = [
        _trial(scenario, rows["people"].iloc[0]),
        f"We assume {_outcome(scenario)}",
        _effects(plan),
        f"The analysis is a mixed model with {plan.analysed_model.in_words}",
        f"Its tests and intervals use {INTERVALS[plan.interval]}",
        *_power(sizing, plan, rows),
    ]
    return " ".join(f"{sentence}." for sentence in sentences)


def _and(parts: Iterable[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def _trial(scenario: Scenario, people: int) -> str:
    layout, mechanism = scenario.layout, scenario.mechanism
    about = "about " * bool(scenario.design.possible_layouts)
    followed = "The same people are followed through the periods"
    return (
        f"This stepped-wedge cluster-randomized trial of "
        f"{counted(layout.interventions, 'intervention')} has {layout.clusters:,} clusters in "
        f"{counted(len(sequences_of(layout)), 'sequence')} over {layout.periods} periods. "
        f"{followed if mechanism.is_cohort else 'Each period measures different people'}: "
        f"{cell_size_in_words(scenario)} per cluster-period, and {about}{people:,} in all"
    )


def _outcome(scenario: Scenario) -> str:
    family, variance = scenario.mechanism.family, scenario.mechanism.variance
    between = variance["cluster"] + variance["cluster_period"]
    total = between + variance["individual"] + variance.residual
    parts = [
        f"a {source.kind.description} variance of {source.variance:.3g}"
        + f" whose correlation falls by a factor of {source.decay:g} a period" * (source.decay < 1)
        for source in variance.sources
    ]
    if family.has_residual:
        parts.append(f"a residual variance of {variance.residual:.3g}")
        return f"a normal outcome with {_and(parts)}, so the ICC is {between / total:.3g}"
    assert scenario.settings.outcome is not None
    baseline = scenario.settings.outcome.baseline
    text = f"a {family.name} outcome with a baseline {family.measure} of {baseline:g}"
    if (time := scenario.mechanism.person_time) != 1:
        text += f" and a time at risk of {time:g} per person and period"
    text += f", with {_and(parts or ['no random effects'])} on the scale of the link"
    if family == BINOMIAL:
        icc = binary.correlation(float(family.link.of(np.array(baseline))), between, total)
        text += f", so the ICC of the proportions is {icc:.3g}"
    return text


def _effects(plan: Plan) -> str:
    patterns = plan.scenario.settings.effect.pattern
    shapes = [PATTERNS.get(name) for name in dict.fromkeys(patterns or ())]
    if not (shapes and all(shapes)):
        curves = plan.scenario.mechanism.effects.curves
        shapes = [", ".join(f"{x:.3g}" for x in curve) for curve in curves]
    estimands = _and(map(estimand_in_words, plan.estimands))
    return (
        f"Over exposure time, the effects are taken to be {'; '.join(map(str, shapes))}. "
        f"We estimate {estimands}"
    )


def _power(sizing: Sizing, plan: Plan, rows: pd.DataFrame) -> Iterator[str]:
    family, testing, formula = plan.model.family, plan.testing, plan.model.has_formula

    def subject(index: int) -> str:
        target, truth = plan.targets[index], plan.truths[index]
        size = f"the difference of {truth:.3g}"
        if plan.model.scale.link.gives_ratios:
            size = f"the {plan.model.scale.comparison(family.measure)} of {np.exp(truth):.3g}"
        return f"{size} for {target.in_words if len(plan.estimands) > 1 else target.subject}"

    def percents(column: str) -> str:
        return _and(f"{100 * value:.1f}%" for value in rows[column])

    powers = rows["power_analysed" if formula else "rejection"]
    adjusted = ", after a Bonferroni adjustment" * testing.bonferroni
    yield (
        f"At a two-sided level of {100 * testing.level(plan.scenario):.3g}%{adjusted}, it has "
        + _and(f"{100 * p:.1f}% power to detect {subject(k)}" for k, p in enumerate(powers))
    )
    if not sizing.analysed and formula:
        yield f"The size was chosen as if the variances were known, which gives {percents('power')}"
    if formula:
        yield f"Power was calculated for this analysis by an approximation in swsim {__version__}"
    if "rejection" in rows and rows["rejection"].notna().all():
        yield (
            f"Simulation in swsim {__version__} gave {percents('rejection')} with the "
            f"{rows['rejection_interval'].iloc[0]} interval (Monte Carlo SE at most "
            f"{100 * rows['rejection_mcse'].max():.1f} points)"
        )
    if formula and (abs(rows["expected_analysed"] - rows["truth"]) > 0.01 * rows["se"]).any():
        expected = _and(f"{value:.3g}" for value in rows["expected_analysed"])
        yield f"This model is biased under the effects assumed: it is expected to give {expected}"
    yield from (f"Caution: {doubt}" for doubt in doubts_about(plan, records_of(rows)))
