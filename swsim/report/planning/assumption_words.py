"""What a plan assumes of its outcome and effects, in the quantities that the file states."""

from collections.abc import Iterable, Iterator

import numpy as np

from swsim.design.time_scales import TimeScale
from swsim.errors import with_article
from swsim.outcomes.correlations import binary_correlation
from swsim.report.planning.naming import effect_in_words, level_in_words, quantity_of
from swsim.report.words import Names, joined, plural, so_many
from swsim.scenario.scenario import Scenario
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.steps.covariates import covariates_of
from swsim.simulation.steps.missing import Missing

CORRELATIONS = {
    "icc": "intracluster correlation",
    "cac": "cluster autocorrelation",
    "iac": "individual autocorrelation",
}
_SET_BY_CORRELATIONS = ("cluster", "cluster_period", "individual")
_WHEN = {
    TimeScale.CALENDAR: "Added to that, period by period",
    TimeScale.ANTICIPATION: "In the last periods before a start",
    TimeScale.CARRYOVER: "In the first periods after a stop",
}


def assumption_sentences(scenario: Scenario, names: Names) -> Iterator[str]:
    mechanism = scenario.mechanism
    assumed = [*_under_control(scenario, names), *_variation(scenario, names)]
    given_covariates = "Given the covariates, we" if covariates_of(mechanism) else "We"
    yield f"{given_covariates} assume {joined(assumed or ['no clustering'])}"
    yield from _implied_icc(scenario)
    if names.adjusted_for:
        yield (
            f"That is the variation left after adjustment for {joined(names.adjusted_for)}, "
            "and the power holds only for an analysis that is so adjusted"
        )
    yield from _follow_up(mechanism, names)
    yield from _trend(mechanism, names)
    for step in mechanism.stated_steps:
        yield _missing(step, names) if isinstance(step, Missing) else step.in_words
    yield from _shapes(scenario, names)
    yield from _other_effects(scenario, names)


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value:z.3g}" for value in values)


def _under_control(scenario: Scenario, names: Names) -> Iterator[str]:
    mechanism = scenario.mechanism
    family = mechanism.family
    given = scenario.settings.as_data().get("outcome", {})
    if family.is_categorical:
        shares = joined(f"{100 * share:.3g}%" for share in given["probabilities"])
        yield f"categories of {names.outcome} that hold {shares} under usual care, lowest first"
        return
    level = given.get("median" if family.is_censored else "baseline")
    if level is None:
        return
    text = (
        f"{with_article(quantity_of(family, names))} of {level_in_words(family, level, names)} "
        "under usual care"
    )
    if family.is_binary_or_count and not mechanism.marginal_link:
        untreated = np.zeros(mechanism.layout.interventions, dtype=bool)
        overall = float(mechanism.population_mean(np.array(mechanism.intercept), untreated))
        text += (
            f" in a typical {names.cluster} ({level_in_words(family, overall, names)} over all "
            f"{plural(names.cluster)})"
        )
    yield text
    if family.has_time:
        yield f"a time at risk of {mechanism.person_time:g} per {names.person} and {names.period}"
    if "theta" in given:
        yield f"negative binomial counts with a theta of {given['theta']:g}"


def _variation(scenario: Scenario, names: Names) -> Iterator[str]:
    mechanism = scenario.mechanism
    family = mechanism.family
    given = scenario.settings.as_data()["variance"]
    unit, scale = names.unit, ""
    if family.link.gives_ratios:
        unit = ""
        scale = " on the log odds scale" if family.link.name == "logit" else " on the log scale"
    if "sd" in given:
        yield f"a standard deviation of {given['sd']:g}{unit}{scale}"
    if "total" in given:
        yield f"a variance of {given['total']:g}{scale} (SD {given['total'] ** 0.5:.3g}{unit})"
    if "cv" in given:
        yield (
            f"a coefficient of variation of {given['cv']:g} between the true "
            f"{plural(family.measure)} of {plural(names.cluster)}"
        )
    for key, name in CORRELATIONS.items():
        if key in given:
            yield f"{with_article(name)} of {given[key]:g}"
    has_correlations = bool(given.keys() & {"icc", "cv"})
    for source in mechanism.variance.sources:
        description = source.kind.description.removeprefix("decaying ")
        if not (has_correlations and source.key in _SET_BY_CORRELATIONS):
            yield f"{with_article(description)} variance of {source.variance:.3g}{scale}"
        if source.decay < 1:
            yield (
                f"{description} effects whose correlation falls by a factor of {source.decay:g} "
                f"each {names.period}"
            )
    if "residual" in given:
        yield f"a residual variance of {given['residual']:g}{scale}"
    if correlation := mechanism.variance.treatment_correlation:
        yield f"a correlation of {correlation:g} between a {names.cluster}'s level and its effect"


def _implied_icc(scenario: Scenario) -> Iterator[str]:
    mechanism = scenario.mechanism
    variance = mechanism.variance
    between = variance["cluster"] + variance["cluster_period"]
    if "icc" in scenario.settings.as_data()["variance"] or not between:
        return
    if mechanism.correlations:
        icc = mechanism.correlations.icc
    elif mechanism.family.has_residual:
        icc = between / (variance.under_control + variance.residual)
    elif mechanism.family.is_binary:
        untreated = np.zeros((1, mechanism.layout.interventions), dtype=bool)
        typical = mechanism.predictor(np.array([mechanism.intercept]), untreated).item()
        icc = binary_correlation(typical, between, variance.under_control)
    else:
        return
    whose = " between wards" if mechanism.layout.wards.max() > 1 else ""
    yield f"That is an intracluster correlation{whose} of {icc:.3g}"


def _follow_up(mechanism: Mechanism, names: Names) -> Iterator[str]:
    if not mechanism.family.is_censored:
        return
    stated = mechanism.family.stated
    yield (
        f"Times have a Weibull distribution with a shape of {stated.get('shape', 1):g}, and the "
        "correlations are those of their normal scores"
    )
    if competing := stated.get("competing"):
        ratios = " and ".join(f"{ratio:g}" for ratio in competing.ratio)
        yield (
            f"Without treatment, {100 * competing.share:.3g}% of {names.people} would have the "
            f"competing event first, and its cause-specific hazard ratio is {ratios}"
        )
    if "follow_up" in stated:
        text = f"Follow-up ends at {stated['follow_up']:g}{names.unit}"
        if stated.get("lost"):
            text += (
                f", but for {100 * stated['lost']:.3g}% of {names.people} at a uniformly "
                "distributed earlier time"
            )
        yield text


def _trend(mechanism: Mechanism, names: Names) -> Iterator[str]:
    shifts = mechanism.period_effects - mechanism.intercept
    if not shifts.any():
        return
    values = _numbers(shifts[0])
    if shifts.shape[1] > 3 and np.allclose(np.diff(shifts[0], 2), 0):
        values = f"equally spaced from {shifts[0, 0]:z.3g} to {shifts[0, -1]:z.3g}"
    if np.ptp(shifts, axis=0).any():
        values = "; ".join(f"{_numbers(x)} in stratum {k}" for k, x in enumerate(shifts, start=1))
    yield (
        f"That is before the period effects, which, each as "
        f"{with_article(mechanism.effect_in_words)}, are {values}"
    )
    family = mechanism.family
    if family.is_binary_or_count:
        untreated = np.zeros(mechanism.layout.interventions, dtype=bool)
        in_periods = mechanism.population_mean(mechanism.period_effects, untreated)
        lowest, highest = (family.shown(x) for x in (in_periods.min(), in_periods.max()))
        span = f"is {lowest}" if lowest == highest else f"runs from {lowest} to {highest}"
        yield f"With them, the {family.measure} under usual care {span}"


def _missing(step: Missing, names: Names) -> str:
    loss = "being lost to follow-up" if step.permanent else "having no outcome recorded"
    text = f"We allow for {100 * step.rate:.3g}% of {names.people} {loss} each {names.period}"
    if step.depends_on:
        changes = (f"{change:g} per unit of {name}" for name, change in step.depends_on)
        text += f", with log odds that change by {joined(changes)}"
    return text


def _shapes(scenario: Scenario, names: Names) -> Iterator[str]:
    mechanism = scenario.mechanism
    curves = mechanism.effects.curves
    by_shape: dict[str, list[str]] = {}
    for name, curve in zip(names.interventions, curves, strict=False):
        delay = int(np.argmax(curve != 0))
        if not np.ptp(curve):
            shape = "immediate and constant"
        elif not np.ptp(curve[delay:]):
            first = so_many(delay, names.period).removeprefix("one ")
            later = effect_in_words(mechanism.family, mechanism.scale, curve[-1], names)
            shape = f"absent in the first {first} of exposure, and constant after that, at {later}"
        else:
            comparison = with_article(mechanism.scale.comparison(mechanism.family.measure))
            values = _numbers(map(mechanism.scale.shown, curve))
            shape = f"{comparison} of {values} in successive {plural(names.period)} of exposure"
        by_shape.setdefault(shape, []).append(name)
    for shape, treatments in by_shape.items():
        subject = "Each effect" if len(curves) > 1 else "The effect"
        if len(by_shape) > 1:
            subject = f"The effect of {joined(treatments)}"
        yield f"{subject} is taken to be {shape}"


def _other_effects(scenario: Scenario, names: Names) -> Iterator[str]:
    effects = scenario.mechanism.effects
    unit = scenario.mechanism.effect_in_words
    for time_scale, curves in effects.on_other_time_scales.items():
        order = -1 if time_scale == TimeScale.ANTICIPATION else 1
        pairs = zip(names.interventions, curves, strict=False)
        each = (f"{_numbers(curve[::order])} for {name}" for name, curve in pairs)
        yield f"{_WHEN[time_scale]}, there are {plural(unit)} of {'; and '.join(each)}"
    if effects.interaction:
        yield (
            f"Where two interventions are given together, an interaction adds "
            f"{effects.interaction:.3g} to the {unit}"
        )
        yield "Each effect is that of one intervention alone"
    elif scenario.layout.overlaps:
        yield "The interventions are assumed not to interact"
