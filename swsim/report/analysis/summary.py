"""The first lines of an analysis report: the answer for a clinician, then what it rests on."""

from collections.abc import Iterator, Mapping
from typing import Any

from swsim.analysis.consort import effects_of
from swsim.analysis.fitting import Fitted
from swsim.design.estimands import Estimand, Target
from swsim.errors import counted
from swsim.report.study.ademp import estimand_in_words
from swsim.report.table import decimals_for, fixed
from swsim.report.words import Names, joined, plural


def analysis_summary(fitted: Fitted) -> list[str]:
    """Return paragraphs about one model, which should be the primary one."""
    if fitted.fit.failure or not fitted.targets:
        return ["The main analysis gave no estimate. The warnings say why."]
    estimand = fitted.targets[0].estimand
    own = [
        t
        for t in fitted.targets
        if t.estimand == estimand and len(t.interventions) == 1 and len(t.levels) < 2
    ]
    answers = [sentence for target in own for sentence in _answer(fitted, target)]
    return [
        " ".join(f"{sentence}." for sentence in part)
        for part in (answers, _basis(fitted, estimand))
    ]


def names_in(fitted: Fitted) -> Names:
    """Return the plan's names for things, or else the columns'."""
    plan = fitted.request.plan
    return Names(plan.names if plan else None, fitted.dataset.outcome, fitted.dataset.interventions)


def _answer(fitted: Fitted, target: Target) -> Iterator[str]:
    dataset, family = fitted.dataset, fitted.request.family
    found = effects_of(fitted, target)
    names = names_in(fitted)
    name = target.named(names.interventions)
    start = (
        f"Where {fitted.model.subgroup} is {target.subgroup(fitted.trial.labels)}, with"
        if target.levels
        else "With"
    )
    level = f"{100 * (1 - fitted.request.alpha):g}% confidence interval"

    def with_limits(key: str, factor: float = 1.0, unit: str = "", more: str = "") -> str:
        numbers = [factor * found[key + end] for end in ("", "_lower", "_upper")]
        estimate, lower, upper = fixed(
            numbers, max(decimals_for([numbers[2] - numbers[1]], least=0), 2 * (key == "ratio"))
        )
        return (
            f"{estimate}{unit} ({level} {lower} to {upper}{more})" if lower else f"{estimate}{unit}"
        )

    p = "; p < 0.001" if found["p_value"] < 0.001 else f"; p = {found['p_value']:.2g}"
    gives_ratios = fitted.model.link.gives_ratios
    if "fitted_control" in found:
        factor, unit = (100, "%") if dataset.is_binary else (1, names.unit)
        treated, control = (
            f"{factor * found[key]:.3g}{unit}" for key in ("fitted_treated", "fitted_control")
        )
        what = f"{'risk' if dataset.is_binary else family.measure} of {names.outcome}"
        difference = with_limits(
            "difference",
            factor,
            " percentage points" if dataset.is_binary else unit,
            "" if gives_ratios else p,
        )
        yield (
            f"{start} {name}, the {what} is estimated at {treated}, against {control} without it: "
            f"a difference of {difference}"
        )
        if gives_ratios:
            yield f"The {_ratio_in_words(fitted, found)} is {with_limits('ratio', more=p)}"
    elif family.is_censored:
        yield (
            f"{start} {name}, the event that ends {names.outcome} comes at "
            f"{with_limits('ratio', unit=' times the rate', more=p)}, as a hazard ratio"
        )
    else:
        yield (
            f"{start} {name}, the odds of a higher category of {names.outcome} are "
            f"{with_limits('ratio', unit=' times as high', more=p)}, within a cluster"
        )
    if hypothesis := fitted.request.hypothesis:
        interval = fitted.answers(fitted.preferred_interval, [target])[1]
        verdict = (
            "shows" if hypothesis.is_shown(interval.lower, interval.upper)[0] else "does not show"
        )
        yield f"This {verdict} non-inferiority: that {hypothesis.in_words(family.measure)}"
    elif found["p_value"] > fitted.request.alpha:
        yield "The interval includes no effect"


def _ratio_in_words(fitted: Fitted, found: Mapping[str, Any]) -> str:
    is_within = fitted.model.scale.conditional and not fitted.model.link.pools
    return f"{found['relative']}{' within a cluster' if is_within else ''}"


def _basis(fitted: Fitted, estimand: Estimand) -> Iterator[str]:
    dataset, model = fitted.dataset, fitted.model
    trial = dataset.trial
    layout = trial.layout
    names = names_in(fitted)
    clusters = f"{layout.clusters:,} {plural(names.cluster)}"
    if names.cluster == "cluster":
        clusters += f" ({dataset.cluster_column})"
    periods = plural(names.period) if layout.periods > 1 else names.period
    people = f"{layout.observations:,} {names.people}"
    if trial.person is not None:
        people = f"{layout.observations:,} outcomes of {trial.person.max() + 1:,} {names.people}"
    yield f"This rests on {people} in {clusters}, over {layout.periods} {periods}"
    if left_out := sum(map(len, dataset.left_out.values())):
        yield f"It leaves out {counted(left_out, 'row')} of the data"
    allowances = [f"the likeness of {names.people} in one {names.cluster}", *model.covariates]
    if model.time.varies:
        allowances.insert(0, f"changes over time that all {plural(names.cluster)} share")
    yield f"The analysis allows for {joined(allowances)}"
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
