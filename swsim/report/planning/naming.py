"""What a planning report calls a trial's interventions, outcome, models and effects."""

import re
from collections.abc import Sequence

import numpy as np

from swsim.design.estimands import Target
from swsim.errors import with_article
from swsim.outcomes.family import Family
from swsim.outcomes.links import Scale
from swsim.planning.design_effect import arms_of
from swsim.planning.plan import Plan
from swsim.report.planning.estimand_words import timing_of
from swsim.report.words import Names, joined
from swsim.scenario.scenario import Scenario
from swsim.simulation.truth import Population, true_value

_MODELS = {
    "A": "constant effect",
    "B": "an effect for each exposure time",
    "C": "random effects of exposure time",
}
# An outcome with such a name is a risk or a rate already.
_MEASURES = ("mortality", "rate", "risk", "prevalence", "incidence", "uptake", "coverage")


def names_in(scenario: Scenario) -> Names:
    count = scenario.layout.interventions
    numbered = [f"intervention {k + 1}" for k in range(count)]
    usual = numbered if count > 1 else ["the intervention"]
    return Names(scenario.settings.names, "the outcome", usual)


def model_in_words(plan: Plan) -> str:
    """Return words such as "Model A (constant effect)". A label of the user's own is kept."""
    return f"{_model_name(plan)} ({_MODELS.get(plan.model.name, plan.model.effect.in_words)})"


def _model_name(plan: Plan) -> str:
    """Return "Model A" for a label such as A-gee-nested, unless the file has two Models A."""
    model = plan.model
    if not plan.label.startswith(model.label):
        return plan.label
    others = [each for label, each in plan.scenario.models.items() if label != plan.label]
    if any(other.name == model.name for other in others):
        return f"Model {plan.label}"
    return f"Model {model.name}"


def with_models_named(warning: str, plans: Sequence[Plan]) -> str:
    """Return a warning with the report's names for these plans' models, in place of labels."""
    for label, plan in {plan.label: plan for plan in plans}.items():
        pieces = re.split(rf"\b[Mm]odel {re.escape(label)}(?![\w-])", warning)
        warning = _model_name(plan).join(pieces)
    return warning


def subject_of(plan: Plan, target: Target, names: Names) -> str:
    """Return whose effect a target is, and when."""
    who = [names.interventions[index] for index in target.interventions]
    if target.is_interaction:
        subject = f"the interaction of {joined(who)}"
    elif -1 in target.signs:
        subject = " against ".join(who)
    else:
        subject = " and ".join(who)
    subject += timing_of(target)
    if target.levels:
        subject += f", where {plan.model.subgroup} is {target.subgroup()}"
    return subject


def quantity_of(family: Family, names: Names) -> str:
    """Return words such as "risk of death", "mortality" or "median length of stay"."""
    outcome = names.outcome.removeprefix("the ")
    if "competing" in family.stated:
        return "median time to the event or a competing one"
    if family.is_censored:
        is_a_time = "time" in outcome.casefold().split() or outcome.startswith("length of")
        return f"median {outcome}" if is_a_time else f"median time to {names.outcome}"
    if not family.is_binary_or_count:
        return f"{'mean' if family.links_the_mean else 'median'} {outcome}"
    if outcome.casefold().endswith(_MEASURES):
        return outcome
    return f"{family.measure} of {names.outcome}"


def level_in_words(family: Family, level: float, names: Names) -> str:
    """Return a risk, rate, mean or median, with its unit."""
    if family.is_binary:
        return family.shown(level)
    # A level that was calculated gets three digits, and one that was typed keeps its own.
    is_as_typed = abs(float(f"{level:.5g}") - level) < 1e-9 * abs(level)
    rounded = float(f"{level:.{5 if is_as_typed or abs(level) >= 100 else 3}g}")
    return f"{rounded:,g}{names.unit}"


def levels_of(plan: Plan, target: Target) -> tuple[float, float] | None:
    """Return the population's risk, rate, mean or median under control and under treatment, before
    any period effects. None if the effect is no change from one such level to another."""
    scenario = plan.scenario
    mechanism = scenario.mechanism
    family = mechanism.family
    arms = arms_of(plan, target)
    has_baseline = "baseline" in scenario.settings.as_data().get("outcome", {})
    if arms is None or not (has_baseline or family.is_censored):
        return None
    if "competing" in family.stated:  # the median is of either event, and the effect of one
        return None
    stated, treated = arms
    if family.is_censored:
        levels = family.stated["median"] * np.exp(-stated / family.stated.get("shape", 1))
    elif family.links_the_mean:
        levels = mechanism.population_mean(stated, treated)
    else:
        levels = np.exp(stated)
    return float(levels[0]), float(levels[1])


def effect_size(family: Family, scale: Scale, effect: float, names: Names) -> str:
    """Return words such as "0.75", "3 points" or "-5 percentage points"."""
    if np.isnan(effect):
        return "no single value"
    if scale.link.gives_ratios:
        return f"{scale.shown(effect):.3g}"
    if family.is_binary:
        return f"{100 * effect:z.3g} percentage points"
    return f"{float(f'{effect:z.3g}'):g}{names.unit}"


def change_in_incidence(plan: Plan, target: Target, names: Names) -> str:
    """Return what Fine and Gray's model is to detect. No one subdistribution hazard ratio holds, so
    this gives the two cause-specific ratios on which its power depends."""
    mechanism = plan.scenario.mechanism
    ratios = mechanism.family.stated["competing"].ratio
    each = np.log(np.broadcast_to(ratios, mechanism.layout.interventions))
    competing = sum(sign * each[part[0]] for part, sign in target.parts.items() if len(part) == 1)
    if len(target.levels) > 1:  # it is the same in every subgroup
        competing = 0.0
    own = true_value(target, mechanism, population=Population(subgroup=plan.model.subgroup))
    return (
        f"a change in the cumulative incidence of {names.outcome} with "
        f"{subject_of(plan, target, names)}, if the cause-specific hazard ratio is "
        f"{np.exp(own):.3g} for that event and {np.exp(competing):.3g} for the competing one"
    )


def effect_in_words(family: Family, scale: Scale, effect: float, names: Names) -> str:
    """Return words such as "an odds ratio of 0.75"."""
    comparison = with_article(scale.comparison(family.measure))
    return f"{comparison} of {effect_size(family, scale, effect, names)}"
