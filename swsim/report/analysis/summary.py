"""The first lines of an analysis report: the answer for a clinician, then what it rests on."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from swsim.analysis.consort import effects_of
from swsim.analysis.fitting import Fitted
from swsim.analysis.joint_tests import SUBGROUPS, joint_test_rows
from swsim.design.estimands import Estimand, Target
from swsim.errors import counted
from swsim.report.study.ademp import estimand_in_words
from swsim.report.table import decimals_for, fixed
from swsim.report.words import Names, joined, plural

Effects = Mapping[str, Any]  # as `effects_of` gives them


def analysis_summary(fitted: Fitted) -> list[str]:
    """Return paragraphs about one model, which should be the primary one: one for each effect,
    and then what they rest on."""
    if fitted.fit.failure or not fitted.targets:
        return ["The main analysis gave no estimate. The warnings say why."]
    estimand = fitted.targets[0].estimand
    parts: list[Iterable[str]] = []
    for target in fitted.targets:
        is_one_effect = len(target.interventions) == 1 and len(target.levels) < 2
        if is_one_effect and target.estimand == estimand:
            parts.append(_answer(fitted, target))
    parts += [_equality_of_subgroups(fitted, estimand), _basis(fitted, estimand)]
    paragraphs = [" ".join(f"{sentence}." for sentence in part) for part in parts]
    return [paragraph for paragraph in paragraphs if paragraph]


def names_in(fitted: Fitted) -> Names:
    """Return the plan's names for things, or else the columns'."""
    plan = fitted.request.plan
    return Names(plan.names if plan else None, fitted.dataset.outcome, fitted.dataset.interventions)


def names_by_column(fitted: Fitted) -> dict[str, str]:
    """Return what to call each intervention, by its name in the data."""
    return dict(zip(fitted.dataset.interventions, names_in(fitted).interventions, strict=False))


def _answer(fitted: Fitted, target: Target) -> Iterator[str]:
    found = effects_of(fitted, target)
    names = names_in(fitted)
    start = f"With {target.named(names.interventions)}"
    if target.levels:
        level = target.subgroup(fitted.trial.labels)
        start = f"Where {fitted.model.subgroup} is {level}, w{start[1:]}"

    if "fitted_control" in found:
        yield f"{start}, {_change_in_the_mean(fitted, found, names)}"
        if fitted.model.link.gives_ratios:
            is_within = fitted.model.scale.conditional and not fitted.model.link.pools
            where = f" within one {names.cluster}" if is_within else ""
            yield f"The {found['relative']}{where} is {_ratio(fitted, found)}"
    elif fitted.request.family.is_censored:
        yield f"{start}, the hazard ratio for {names.outcome} is {_ratio(fitted, found)}"
        yield (
            f"That is, among the {names.people} still waiting for it, the event comes at "
            f"{found['ratio']:.2f} times the rate"
        )
    else:
        yield (
            f"{start}, the odds of a higher category of {names.outcome} are "
            f"{_ratio(fitted, found, ' times as high')}, within one {names.cluster}"
        )
    yield from _verdict(fitted, target, found)


def _change_in_the_mean(fitted: Fitted, found: Effects, names: Names) -> str:
    """Return words such as "the risk of death is estimated at 9.0%, against 12.0% without it"."""
    means = found["fitted_treated"], found["fitted_control"]
    difference = [found[key] for key in ("difference", "difference_lower", "difference_upper")]
    if fitted.dataset.is_binary:
        measure = "risk"
        decimals = decimals_for([100 * mean for mean in means], least=1)
        treated, control = (f"{mean:.{decimals}%}" for mean in means)
        difference = [100 * value for value in difference]
        unit = " percentage points"
    else:
        measure = fitted.request.family.measure
        decimals = decimals_for(means, digits=3, least=0)
        treated, control = (f"{mean:z.{decimals}f}{names.unit}" for mean in means)
        unit = names.unit
    p_value = "" if fitted.model.link.gives_ratios else _p_value(found["p_value"])
    return (
        f"the {measure} of {names.outcome} is estimated at {treated}, against {control} without "
        f"it: a difference of {_with_limits(fitted, difference, decimals, unit, p_value)}"
    )


def _ratio(fitted: Fitted, found: Effects, unit: str = "") -> str:
    ratio = [found[key] for key in ("ratio", "ratio_lower", "ratio_upper")]
    return _with_limits(fitted, ratio, 2, unit, _p_value(found["p_value"]))


def _with_limits(fitted: Fitted, numbers: list[float], least: int, unit: str, p_value: str) -> str:
    """Return an estimate and its limits, with at least `least` decimals."""
    decimals = decimals_for([numbers[2] - numbers[1]], least=least)
    estimate, lower, upper = fixed(numbers, decimals)
    if not lower:
        return f"{estimate}{unit}"
    limits = f"{100 * (1 - fitted.request.alpha):g}% confidence interval {lower} to {upper}"
    return f"{estimate}{unit} ({'; '.join(filter(None, [limits, p_value]))})"


def _p_value(p: float) -> str:
    if math.isnan(p):
        return ""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _verdict(fitted: Fitted, target: Target, found: Effects) -> Iterator[str]:
    hypothesis = fitted.request.hypothesis
    if hypothesis:
        interval = fitted.answers(fitted.preferred_interval, [target])[1]
        is_shown = hypothesis.is_shown(interval.lower, interval.upper)[0]
        claim = hypothesis.in_words(fitted.request.family.measure)
        yield f"This {'shows' if is_shown else 'does not show'} non-inferiority: that {claim}"
    elif found["p_value"] > fitted.request.alpha:
        yield "The data do not rule out that it makes no difference"


def _equality_of_subgroups(fitted: Fitted, estimand: Estimand) -> Iterator[str]:
    """Yield the joint test, since one level's p-value beside another's tells nothing of that."""
    names = names_by_column(fitted)
    for row in joint_test_rows(fitted, fitted.preferred_interval):
        is_wanted = row["test"] == SUBGROUPS and row["estimand"] == estimand.name
        if is_wanted and row["intervention"] in names and not math.isnan(row["p_value"]):
            yield (
                f"A test of whether the effect of {names[row['intervention']]} differs by "
                f"{fitted.model.subgroup} gives {_p_value(row['p_value'])}"
            )


def _basis(fitted: Fitted, estimand: Estimand) -> Iterator[str]:
    model = fitted.model
    names = names_in(fitted)
    yield f"This rests on {_size(fitted, names)}"
    if left_out := sum(map(len, fitted.dataset.left_out.values())):
        yield f"It leaves out {counted(left_out, 'row')} of the data"
    allowances = [f"the likeness of {names.people} in one {names.cluster}"]
    if model.time.varies:
        allowances.insert(0, f"changes over time that all {plural(names.cluster)} share")
    yield f"The analysis allows for {', and for '.join(allowances)}"
    if model.covariates:
        yield f"It is adjusted for {joined(model.covariates)}"
    if model.effect.varies or model.effect.random or estimand.weighting:
        yield f"It reports {estimand_in_words(estimand)}"
    else:
        yield (
            "It assumes that an effect is immediate and stays the same; if it builds up or wears "
            "off, these figures can be far out"
        )
    if len(fitted.request.models) > 1:
        yield (
            "These figures are from the first of several analyses below; the protocol should say "
            "which is primary"
        )


def _size(fitted: Fitted, names: Names) -> str:
    """Return words such as "4,080 patients in 17 wards of 10 hospitals, over 6 quarters"."""
    trial = fitted.dataset.trial
    layout = trial.layout
    people = f"{layout.observations:,} {names.people}"
    if trial.person is not None:
        people = f"{layout.observations:,} outcomes of {trial.person.max() + 1:,} {names.people}"
    clusters = f"{layout.clusters:,} {plural(names.cluster)}"
    column = fitted.dataset.cluster_column
    if names.cluster == "cluster" and column.casefold() != "cluster":
        clusters += f" ({column})"
    if layout.wards.max() > 1:
        clusters = f"{layout.wards.sum():,} wards of {clusters}"
    periods = counted(layout.periods, names.period, plural(names.period))
    return f"{people} in {clusters}, over {periods}"
