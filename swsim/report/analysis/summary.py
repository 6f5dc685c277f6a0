"""The first lines of an analysis report: the answer for a clinician, then what it rests on."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from swsim.analysis.consort import effects_of
from swsim.analysis.fitted import Fitted
from swsim.analysis.joint_tests import SUBGROUPS, joint_test_rows
from swsim.analysis.missing import missing_counts
from swsim.analysis.survival import final_incidences
from swsim.analysis.uptake import ASSUMPTION, uptake_of
from swsim.design.estimands import Estimand, Target
from swsim.design.time_scales import TimeScale
from swsim.errors import counted
from swsim.report.study.ademp import estimand_in_words
from swsim.report.table import decimals_for, fixed
from swsim.report.words import Names, joined, plural

Effects = Mapping[str, Any]  # as `effects_of` gives them
NO_ESTIMATE = "The analysis gave no estimate. The warnings say why."


def analysis_summary(fitted: Fitted) -> list[str]:
    """Return paragraphs about one model, which should be the primary one: one for each effect,
    and then what they rest on."""
    if fitted.fit.failure or not fitted.targets:
        return [NO_ESTIMATE]
    paragraphs = [*effects_in_words(fitted), *subgroup_tests_in_words(fitted)]
    return [*paragraphs, sentences(_basis(fitted, fitted.main_targets[0].estimand))]


def sentences(parts: Iterable[str]) -> str:
    return " ".join(f"{part}." for part in parts)


def names_in(fitted: Fitted) -> Names:
    """Return the words for the trial's clusters, people and periods."""
    return Names(fitted.request.names, fitted.wording.outcome, fitted.wording.interventions)


def holds_within(fitted: Fitted) -> str:
    """Return the smallest unit that has a random effect, which a conditional ratio holds fixed."""
    names = names_in(fitted)
    if fitted.model.follows_people:
        return names.person
    return "ward" if fitted.terms.random.wards > 1 else names.cluster


def endings_in_words(fitted: Fitted, labels: Iterable[str]) -> str:
    """Return some values of the status. A number means nothing without its column."""
    column = fitted.request.roles.status
    return joined(f"{column} = {label}" if label.isdecimal() else f"“{label}”" for label in labels)


def counts_repeats(fitted: Fitted) -> bool:
    """Whether the rows are totals, which cannot show who was seen in several periods."""
    roles = fitted.request.roles
    return bool(roles.trials or roles.size) and fitted.trial.layout.periods > 1


def effects_in_words(fitted: Fitted) -> list[str]:
    """Return a paragraph for each of the effects to quote."""
    targets = [t for t in fitted.main_targets if len(t.interventions) == 1 and len(t.levels) < 2]
    return [sentences(_answer(fitted, target)) for target in targets]


def _answer(fitted: Fitted, target: Target) -> Iterator[str]:
    found = effects_of(fitted, target)
    names = names_in(fitted)
    wording = fitted.wording
    start = wording.outcome
    if target.levels:
        level = target.subgroup(fitted.trial.labels)
        start += f", where {wording.column(str(fitted.model.subgroup))} is {level}"
    treated, control = _sides(fitted, target, names)
    within = ""
    if fitted.model.scale.conditional and not fitted.model.link.pools:
        within = f" within one {holds_within(fitted)}"
    if fitted.model.received:
        yield f"{start}: {_among_compliers(fitted, found, names, treated, control)}"
        yield uptake_of(fitted, target).in_words(wording.condition(target.interventions))
        yield ASSUMPTION
    elif "fitted_control" in found:
        yield f"{start}: {_change_in_the_mean(fitted, found, names, treated, control)}"
        if fitted.model.link.gives_ratios:
            yield f"The {found['relative']}{within} was {_ratio(fitted, found)}"
    elif fitted.request.family.is_censored:
        yield (
            f"{start}: the {found['relative']} was {_ratio(fitted, found)}, comparing "
            f"{names.people} {treated} and {control}"
        )
        if labels := fitted.request.roles.event:
            yield f"The event is {endings_in_words(fitted, labels)}"
        yield _meaning_of_a_hazard_ratio(fitted)
    else:
        yield (
            f"{start}: the odds ratio of a higher category{within} was {_ratio(fitted, found)}, "
            f"comparing {names.people} {treated} and {control}"
        )
    if not target.estimand.time_scale.runs_while_treated:
        effect = target.estimand.time_scale.in_words
        yield f"This is the {effect}, and not the effect during treatment"
    yield from _verdict(fitted, target, found)
    yield from _cumulative_incidences(fitted, target)


def _cumulative_incidences(fitted: Fitted, target: Target) -> Iterator[str]:
    """Yield the risks that were observed, which no hazard ratio tells where events compete."""
    dataset = fitted.dataset
    arms = [target.interventions, ()]
    if dataset.trial.competing is None or target.levels:
        return
    if not (target.estimand.time_scale.runs_while_treated and {*arms} <= dataset.conditions.keys()):
        return
    time, (treated, control) = final_incidences(dataset, arms)
    intervention, usual_care = (fitted.wording.condition(arm) for arm in arms)
    yield (
        f"As observed, with no adjustment, the event's cumulative incidence by time {time:.4g} "
        f"was {treated['incidence']:.1%} with {intervention} and {control['incidence']:.1%} with "
        f"{usual_care}; that of the competing event was {treated['competing_incidence']:.1%} and "
        f"{control['competing_incidence']:.1%}"
    )


def _meaning_of_a_hazard_ratio(fitted: Fitted) -> str:
    if fitted.model.subdistribution:
        return "A ratio above 1 means that more have had the event by any given time"
    if fitted.model.competing:
        return (
            "A ratio above 1 means that the event comes at a higher rate among those who have had "
            "neither it nor the competing event; it need not mean that more have it in the end"
        )
    return "A ratio above 1 means that the event comes sooner"


def _sides(fitted: Fitted, target: Target, names: Names) -> tuple[str, str]:
    """Return the two things that a target compares, as "with Bundle" and "with Usual care"."""
    intervention = fitted.wording.condition(target.interventions)
    control = fitted.wording.condition(())
    estimand = target.estimand
    if estimand.time_scale.runs_while_treated:
        when = ""
        if estimand.last == estimand.first and estimand.time_scale == TimeScale.EXPOSURE:
            when = f" at exposure time {estimand.first}"
        elif estimand.last and estimand.time_scale == TimeScale.EXPOSURE:
            when = f" at exposure times {estimand.first} to {estimand.last}"
        if control == "Control":
            control = "control"
        return f"with {intervention}{when}", f"with {control}"
    periods = counted(estimand.last or 1, names.period, plural(names.period))
    event = f"before {intervention} started"
    if estimand.time_scale == TimeScale.CARRYOVER:
        event = f"after {intervention} stopped"
    return f"in the {periods} {event}", "at other untreated times"


def _change_in_the_mean(
    fitted: Fitted, found: Effects, names: Names, treated: str, control: str
) -> str:
    """Return words such as "the risk was estimated at 9.0% with A and 12.0% with control"."""
    means = found["fitted_treated"], found["fitted_control"]
    difference = [found[key] for key in ("difference", "difference_lower", "difference_upper")]
    if fitted.dataset.is_binary:
        measure = "risk"
        decimals = decimals_for([100 * mean for mean in means], least=1)
        first, second = (f"{mean:.{decimals}%}" for mean in means)
        difference = [100 * value for value in difference]
        unit = " percentage points"
    else:
        measure = fitted.request.family.measure
        decimals = decimals_for(means, digits=3, least=0)
        first, second = (f"{mean:z,.{decimals}f}{names.unit}" for mean in means)
        unit = names.unit
    p_value = "" if fitted.model.link.gives_ratios else p_in_words(found["p_value"])
    return (
        f"the {measure} was estimated at {first} {treated} and {second} {control}, a difference of "
        f"{_with_limits(fitted, difference, decimals, unit, p_value)}"
    )


def _among_compliers(
    fitted: Fitted, found: Effects, names: Names, treated: str, control: str
) -> str:
    difference = [found[key] for key in ("difference", "difference_lower", "difference_upper")]
    measure, unit = fitted.request.family.measure, names.unit
    decimals = 1 if fitted.dataset.is_binary else 2
    if fitted.dataset.is_binary:
        measure, unit = "risk", " percentage points"
        difference = [100 * value for value in difference]
    size = _with_limits(fitted, difference, decimals, unit, p_in_words(found["p_value"]))
    return (
        f"among {names.people} who would receive it only if allocated to it, the {measure} "
        f"{treated} differed from that {control} by {size}"
    )


def _ratio(fitted: Fitted, found: Effects) -> str:
    ratio = [found[key] for key in ("ratio", "ratio_lower", "ratio_upper")]
    return _with_limits(fitted, ratio, 2, "", p_in_words(found["p_value"]))


def _with_limits(fitted: Fitted, numbers: list[float], least: int, unit: str, p_value: str) -> str:
    """Return an estimate and its limits, with at least `least` decimals."""
    decimals = decimals_for([numbers[2] - numbers[1]], least=least)
    estimate, lower, upper = fixed(numbers, decimals)
    if not lower:
        return f"{estimate}{unit} (with no confidence interval)"
    limits = f"{100 * (1 - fitted.request.alpha):g}% confidence interval {lower} to {upper}"
    return f"{estimate}{unit} ({'; '.join(filter(None, [limits, p_value]))})"


def p_in_words(p: float) -> str:
    """Return words such as "p = 0.03", or none if there is no p-value."""
    if math.isnan(p):
        return ""
    return "p < 0.001" if p < 0.001 else f"p = {p:#.2g}"


def _verdict(fitted: Fitted, target: Target, found: Effects) -> Iterator[str]:
    hypothesis = fitted.request.hypothesis
    interval = fitted.answers(fitted.preferred_interval, [target])[1]
    if hypothesis and hypothesis.applies_to(target):
        is_shown = hypothesis.is_shown(interval.lower, interval.upper)[0]
        claim = hypothesis.in_words(fitted.measure)
        yield f"This {'shows' if is_shown else 'does not show'} non-inferiority: that {claim}"
    elif interval.lower[0] <= 0 <= interval.upper[0]:
        yield "The confidence interval includes no effect"


def subgroup_tests_in_words(fitted: Fitted) -> Iterator[str]:
    """Yield the tests of interaction, since one level's p-value beside another's tells nothing."""
    if not fitted.model.subgroup:
        return
    estimand = fitted.main_targets[0].estimand
    names = dict(zip(fitted.dataset.interventions, fitted.wording.interventions, strict=True))
    column = fitted.wording.column(fitted.model.subgroup)
    for row in joint_test_rows(fitted, fitted.preferred_interval):
        is_wanted = row["test"] == SUBGROUPS and row["estimand"] == estimand.name
        if is_wanted and row["intervention"] in names:
            question = f"whether the effect of {names[row['intervention']]} differs by {column}"
            if p_value := p_in_words(row["p_value"]):
                yield f"A test of {question} gives {p_value}."
            else:
                yield f"There are too few clusters to test {question}."


def _basis(fitted: Fitted, estimand: Estimand) -> Iterator[str]:
    model = fitted.model
    names = names_in(fitted)
    yield f"The analysis includes {size_in_words(fitted)}"
    if counts_repeats(fitted):
        yield f"Anybody who was seen in several {plural(names.period)} is counted in each"
    if left_out := sum(map(len, fitted.dataset.left_out.values())):
        yield f"It leaves out {counted(left_out, 'row')} of the data"
    yield from _missing_values(fitted)
    allowances = [f"correlation within {plural(names.cluster)}"]
    if model.time.varies and fitted.trial.layout.periods > 1:
        who = (
            f"the {plural(names.cluster)} of a stratum"
            if model.stratified
            else f"all {plural(names.cluster)}"
        )
        allowances.append(f"changes over time that {who} share")
    yield f"It allows for {', and for '.join(allowances)}"
    if model.covariates:
        yield f"It is adjusted for {joined(map(fitted.wording.column, model.covariates))}"
    if model.interaction:
        yield "It has an interaction, so each effect above is that of one intervention alone"
    is_of_treatment = estimand.time_scale.runs_while_treated
    if model.effect.varies or model.effect.random or estimand.weighting or not is_of_treatment:
        yield f"It reports {estimand_in_words(estimand)}"
    elif fitted.trial.layout.periods > 1:
        yield (
            "It assumes that an effect is immediate and constant; if the effect builds up or wears "
            "off, this estimate may be biased"
        )
    if len(fitted.request.models) > 1:
        yield (
            "These figures are from the first of several models; the protocol should say which is "
            "primary"
        )


def _missing_values(fitted: Fitted) -> Iterator[str]:
    counts = missing_counts(fitted.dataset, fitted.model)
    values = joined(f"{count:,} of {fitted.wording.column(name)}" for name, count in counts.items())
    if not fitted.imputed:
        if counts:
            yield f"It keeps the rows with a missing covariate ({values}), by an indicator"
        return
    fmi = fitted.pooled(fitted.preferred_interval, fitted.main_targets).fmi.max()
    which = f" ({values})" if counts else ""
    yield (
        f"Missing values{which} were imputed {len(fitted.imputed)} times, and the fraction of "
        f"missing information is {fmi:.2f}"
    )
    if fitted.model.shift:
        yield f"Treated people's imputed outcomes were shifted by {fitted.model.shift:g}"
    elif fitted.imputations:
        yield "That assumes that they were missing at random, given what was observed"


def size_in_words(fitted: Fitted) -> str:
    """Return words such as "4,080 patients in 17 wards of 10 hospitals, over 6 quarters"."""
    names = names_in(fitted)
    layout = fitted.trial.layout
    counts = fitted.copies[0].dataset.head_counts()
    people = f"{counts['people']:,} {names.people}"
    if "observations" in counts:
        people = f"{counts['observations']:,} observations of {people}"
    clusters = f"{layout.clusters:,} {plural(names.cluster)}"
    column = fitted.dataset.cluster_column
    if names.cluster == "cluster" and column.casefold() != "cluster":
        clusters += f" ({column})"
    if layout.wards.max() > 1:
        clusters = f"{layout.wards.sum():,} wards of {clusters}"
    if layout.periods == 1:
        return f"{people} in {clusters}"
    return f"{people} in {clusters}, over {layout.periods} {plural(names.period)}"
