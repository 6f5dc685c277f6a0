"""The report's account of a study, written from the run's own settings."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from swsim.design.design import DrawnSizes
from swsim.design.estimands import Estimand
from swsim.design.random_terms import variance_keys
from swsim.design.time_scales import OTHER_TIME_SCALES, TimeScale
from swsim.design.weighting import WEIGHTINGS
from swsim.errors import listing
from swsim.models.inference.intervals import INTERVALS
from swsim.report.labels import describe, split, varying
from swsim.scenario.mistakes import as_yaml
from swsim.scenario.scenario import Scenario
from swsim.scenario.settings import TrendSettings
from swsim.study.check import FAULTS, summaries
from swsim.study.storage.results import Run

Facts = dict[str, str]
_MOST_SENTENCES = 3  # about one step of the generator

PATTERNS = {
    "A": "constant",
    "B1": "a straight line",
    "B2": "zero for the first half of the exposure times, then constant",
    "B3": "zero at exposure time 1, then constant",
    "B4": "logarithmic for odd interventions and exponential for even ones",
}

_ON_OTHER_TIME_SCALES = {
    TimeScale.CALENDAR: "each intervention's mean effect over the periods with control clusters",
    TimeScale.ANTICIPATION: "each intervention's mean effect in the fitted periods before it",
    TimeScale.CARRYOVER: "each intervention's mean effect in the periods fitted after it stops",
}


def _any_of(values: Iterable[object], most: int = 8) -> str:
    distinct = list(dict.fromkeys(map(as_yaml, values)))
    if len(distinct) > most:
        return listing(distinct, most)
    return " or ".join(filter(None, [", ".join(distinct[:-1]), distinct[-1]]))


def _outcome(scenario: Scenario) -> str:
    mechanism = scenario.mechanism
    given = scenario.settings.outcome
    family = mechanism.family
    if not family.links_the_mean:
        stated = scenario.settings.as_data()["outcome"]
        competing = stated.pop("competing", None)
        stated.pop("family", None)
        keys = ", ".join(f"{key.replace('_', '-')} {as_yaml(x)}" for key, x in stated.items())
        if competing:
            event = family.stated["competing"]
            keys += (
                f", and a competing event for {100 * event.share:g}% of the untreated, with a "
                f"hazard ratio of {' and '.join(f'{ratio:g}' for ratio in event.ratio)}"
            )
        return (
            f"{family.in_words} with {keys} (effects are on the scale of the "
            f"{mechanism.effect_in_words})"
        )
    if given is None or not (mechanism.family.is_binary_or_count or mechanism.marginal_link):
        return "normal"
    whose = "population" if mechanism.marginal_link else "baseline"
    baseline = f"a {whose} {mechanism.family.measure} of {given.baseline:g}"
    baseline += "".join(f" and {key} {value:g}" for key, value in family.stated.items())
    return f"{family.in_words} with {baseline} (effects are {mechanism.effect_in_words}s)"


def _sampling(scenario: Scenario) -> str:
    variance = scenario.mechanism.variance
    if not variance["individual"]:
        return "new people in each period"
    return "an open cohort" if variance.churn else "the same people in every period"


def kind_of_trial(scenarios: Sequence[Scenario]) -> str:
    """Return words such as "stepped-wedge" or "parallel"."""
    return _any_of(map(_kind_of_trial, scenarios))


def _kind_of_trial(scenario: Scenario) -> str:
    kind = str(scenario.settings.design.type)
    if kind in ("parallel", "crossover", "staircase"):
        return kind
    return "longitudinal" if scenario.design.schedule.has_stops else "stepped-wedge"


def cell_size_in_words(scenario: Scenario) -> str:
    sizes = scenario.design.sizes
    layout = scenario.layout
    cells = layout.cell_sizes // layout.wards[layout.cell_cluster]
    unit = "" if layout.subclusters is None else " in each ward"
    if isinstance(sizes, DrawnSizes):
        between = "cluster-periods" if sizes.per_cluster > 1 else "clusters"
        return f"{sizes.mean:g} on average{unit} (CV {sizes.cv:g} between {between})"
    low, high = cells.min(), cells.max()
    if low == high:
        return f"{low:,}{unit}"
    return f"{cells.mean():,.1f} on average{unit} ({low:,} to {high:,})"


def mechanism(scenarios: Sequence[Scenario]) -> Facts:
    """Return how the data arise, in the order of the report."""
    facts = _about_the_trial(scenarios)
    facts["Effect over exposure time"] = _shapes(scenarios)
    if any(s.settings.design.transition for s in scenarios):
        transitions = (s.settings.design.transition or 0 for s in scenarios)
        facts["Unobserved transition periods"] = _any_of(transitions)
    if any(s.design.strata > 1 for s in scenarios):
        facts["Strata"] = _any_of(s.design.strata for s in scenarios)
    facts |= _about_other_effects(scenarios)
    if wards := [
        s.settings.design.subclusters for s in scenarios if s.design.subclusters is not None
    ]:
        facts["Wards in each cluster"] = _any_of(wards)
    for key in dict.fromkeys(step.key for s in scenarios for step in s.mechanism.stated_steps):
        steps = [step for s in scenarios for step in s.mechanism.stated_steps if step.key == key]
        sentences = list(dict.fromkeys(step.in_words for step in steps))
        facts[key.capitalize()] = ". In other scenarios: ".join(sentences[:_MOST_SENTENCES])
        if sentences[_MOST_SENTENCES:]:
            facts[key.capitalize()] += ". The table of scenarios has the rest"
    facts |= _about_users_functions(scenarios)
    facts |= _about_variances(scenarios)
    return facts


def _about_the_trial(scenarios: Sequence[Scenario]) -> Facts:
    return {
        "Outcome": _any_of(map(_outcome, scenarios)),
        "Design": _any_of(s.columns["design"] for s in scenarios),
        "Interventions": _any_of(s.layout.interventions for s in scenarios),
        "Periods": _any_of(s.layout.periods for s in scenarios),
        "Clusters": _any_of(s.layout.clusters for s in scenarios),
        "People per cluster-period": _any_of(map(cell_size_in_words, scenarios)),
        "Sampling": _any_of(map(_sampling, scenarios)),
        "Period effects": _any_of(map(_period_effects, scenarios)),
    }


def _period_effects(scenario: Scenario) -> object:
    given = scenario.settings.period_effects
    if isinstance(given, TrendSettings):
        return f"equally spaced from {given.first:g} to {given.last:g}"
    return given


def _shapes(scenarios: Sequence[Scenario]) -> str:
    patterns = sorted({name for s in scenarios for name in s.settings.effect.pattern or ()})
    shapes = [f"{name} is {PATTERNS.get(name, 'as drawn below')}" for name in patterns]
    if any(s.settings.effect.curves for s in scenarios):
        shapes.append("explicit curves")
    return "; ".join(shapes)


def _about_other_effects(scenarios: Sequence[Scenario]) -> Facts:
    effects = [scenario.settings.effect for scenario in scenarios]
    facts = {}
    for time_scale in OTHER_TIME_SCALES:
        if stated := [
            getattr(effect, time_scale) for effect in effects if getattr(effect, time_scale)
        ]:
            facts[f"Effects of {time_scale.in_words}"] = _any_of(stated)
    if any(effect.interaction for effect in effects):
        facts["Interaction"] = _any_of(effect.interaction for effect in effects)
    return facts


def _about_users_functions(scenarios: Sequence[Scenario]) -> Facts:
    facts = {}
    if transforms := [s.transform.name for s in scenarios if s.transform]:
        facts["Transform"] = (
            f"The user's function {_any_of(transforms)} alters each trial before any model sees "
            "it. The truth stays that of the scenario, before the transform."
        )
    if arguments := [s.settings.arguments for s in scenarios if s.settings.arguments]:
        facts["Functions' arguments"] = _any_of(arguments)
    return facts


def _about_variances(scenarios: Sequence[Scenario]) -> Facts:
    facts = {}
    for name in dict.fromkeys(name for s in scenarios for name in s.mechanism.variance.settings):
        values = [float(f"{s.mechanism.variance[name]:.6g}") for s in scenarios]
        label = re.sub("_(decay|correlation)", r" \1", name).replace("_", "-").capitalize()
        if name == "residual" or name in variance_keys():
            label += " variance"
            if all(s.mechanism.family.hides_random_effects for s in scenarios):
                label += " of the times' normal scores"
        facts[label] = _any_of(values)
    return facts


def estimands(scenarios: Sequence[Scenario], performance: pd.DataFrame) -> Facts:
    asked = [each for s in scenarios for label in s.labels for each in s.estimands_of(label)]
    facts = {estimand.name: estimand_in_words(estimand) for estimand in asked}
    keys = ["intervention", *varying(performance, ["estimand", "scale"])]
    for rows in split(performance, keys):
        truths = [f"{truth:.4g}" for truth in sorted(rows["truth"].dropna())]
        if rows["truth"].isna().any():
            truths.append("no single value")
        facts[f"Truth, {describe(rows.iloc[0], keys)}"] = _any_of(truths)
    return facts


def estimand_in_words(estimand: Estimand) -> str:
    if estimand.weighting:
        return (
            "the effect of treating all clusters against none, over the periods that have both "
            f"conditions, in which {WEIGHTINGS[estimand.weighting]} counts equally"
        )
    if estimand.time_scale != TimeScale.EXPOSURE:
        return _ON_OTHER_TIME_SCALES[estimand.time_scale]
    if estimand.last is None:
        return "each intervention's mean effect over all its observed exposure times"
    if estimand.last == estimand.first:
        return f"each intervention's effect at exposure time {estimand.first}"
    return (
        f"each intervention's mean effect over exposure times {estimand.first} to {estimand.last}"
    )


def methods(scenarios: Sequence[Scenario]) -> Facts:
    labels = dict.fromkeys(label for s in scenarios for label in s.labels)
    facts = {
        f"Model {label}": _any_of(_method(s, label) for s in scenarios if label in s.labels)
        for label in labels
    }
    used = (
        name for s in scenarios for model in s.models.values() for name in s.intervals_of(model)
    )
    for name in dict.fromkeys(used):
        facts[f"Interval: {name}"] = INTERVALS[name]
    if resamples := [s.resamples for s in scenarios if s.resamples]:
        facts["Resamples"] = _any_of(resamples)
    facts["Confidence level"] = _any_of(f"{100 * (1 - s.settings.alpha):g}%" for s in scenarios)
    return facts


def _method(scenario: Scenario, label: str) -> str:
    if model := scenario.models.get(label):
        return model.in_words
    if selection := scenario.selections.get(label):
        return f"in each replicate, {selection.in_words}; its interval ignores the choice"
    call = scenario.functions[label]
    arguments = f" with {as_yaml(call.arguments)}" if call.arguments else ""
    return f"the user's function {call.name}{arguments}, with its own interval"


def precision(scenarios: Sequence[Scenario], performance: pd.DataFrame) -> Facts:
    margin = rejection_in_words(scenarios)
    facts = {
        "Measures": "bias; the SD of the estimates; coverage; mean interval length; mean standard "
        f"error; and the share of intervals that {'reject' if margin else 'exclude zero'}"
    }
    if margin:
        facts["Non-inferiority"] = margin
    facts["Replicates per scenario"] = _any_of(s.settings.replicates for s in scenarios)
    bias, coverage = performance[["bias_mcse", "coverage_mcse"]].max()
    if pd.notna(bias):
        facts["Largest Monte Carlo SE"] = (
            f"{bias:.2g} for bias, {100 * coverage:.1f} points for coverage"
        )
    return facts


def rejection_in_words(scenarios: Sequence[Scenario]) -> str:
    """Return what rejection means in a study that has a margin, and otherwise nothing."""
    margins = [s.hypothesis.in_words(s.mechanism.family.measure) for s in scenarios if s.hypothesis]
    if not margins:
        return ""
    text = f"An interval rejects if it shows that {_any_of(margins)}"
    models = [model for scenario in scenarios for model in scenario.models.values()]
    if any(model.subgroup or model.interaction or model.windows for model in models):
        text += (
            ". A difference between subgroups, an interaction, anticipation and carry-over are "
            "tested against zero"
        )
    return text


def provenance(run: Run) -> Facts:
    manifest = run.manifest
    check = " ".join(summaries(run.manifest.check)) or "not run"
    if manifest.check["status"] in FAULTS:
        check = f"FAILED: {FAULTS[manifest.check['status']]}"
    return {
        "Seed": _any_of(s.settings.seed for s in run.scenarios),
        "Engine": _any_of(s.settings.engine for s in run.scenarios),
        "Cross-check": check,
        **{f"SHA-256 of {name}": about["sha256"] for name, about in manifest.code.items()},
        "Versions": ", ".join(
            f"{library} {' and '.join(used)}" for library, used in manifest.versions_used.items()
        ),
        "Time taken": f"{manifest.seconds:,.0f} s",
    }
