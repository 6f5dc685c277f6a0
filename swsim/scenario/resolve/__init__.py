"""From settings to a scenario: the checks that span several keys, and the defaults they imply."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from swsim.design.hypothesis import Hypothesis
from swsim.models.model import Model
from swsim.scenario.mistakes import Mistake
from swsim.scenario.resolve.design import resolve_design, resolve_schedule
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.resolve.effects import resolve_effects, resolve_period_effects
from swsim.scenario.resolve.models import check_scales, resolve_models
from swsim.scenario.resolve.modifiers import with_modifier_scales
from swsim.scenario.resolve.outcome import (
    about_the_baseline,
    about_the_covariates,
    resolve_outcome,
    with_population_implied,
)
from swsim.scenario.resolve.selections import resolve_selections
from swsim.scenario.resolve.variance import resolve_variance, stated_correlations
from swsim.scenario.scenario import Scenario
from swsim.scenario.settings import Settings
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.steps import STEPS


def resolve(
    settings: Settings, dropped: Iterable[str] = ()
) -> tuple[Scenario | None, list[Mistake]]:
    """Return the scenario, or None, and the mistakes in its settings.

    Each step goes as far as it can without the `dropped` keys, to find every mistake.
    """
    draft = Draft(with_modifier_scales(with_population_implied(settings)), dropped)
    outcome = resolve_outcome(draft)
    schedule = resolve_schedule(draft)
    design = resolve_design(draft, schedule)
    period_effects = resolve_period_effects(draft, schedule)
    effects = resolve_effects(draft, schedule, design.layout if design else None, outcome)
    if outcome is None:
        return None, draft.mistakes
    variance = resolve_variance(draft, outcome)
    models = resolve_models(draft, outcome)
    if not (design and effects and variance) or period_effects is None or models is None:
        return None, draft.mistakes
    mechanism = Mechanism(
        design.layout,
        outcome.intercept + period_effects,
        effects,
        variance,
        outcome.family,
        outcome.person_time,
        outcome.intercept,
        outcome.marginal_link,
        stated_correlations(draft) if outcome.marginal_link else None,
        mean_size=design.mean_size,
    )
    competing = outcome.family.stated.get("competing")
    if competing and len(competing.ratio) not in (1, design.layout.interventions):
        remedy = "give one for all the interventions, or one for each"
        draft.refuse("outcome.competing.ratio", f"has {len(competing.ratio)} ratios; {remedy}")
        return None, draft.mistakes
    if (with_steps := _with_steps(draft, mechanism)) is None:
        return None, draft.mistakes
    mechanism = with_steps
    if mechanism.impossibility:
        remedy = f"effects are {mechanism.effect_in_words}s, so change them or the baseline"
        draft.refuse("effect", f"gives {mechanism.impossibility}; {remedy}")
        return None, draft.mistakes
    check_scales(draft, mechanism, models)
    if (selections := resolve_selections(draft, design.layout, models)) is None:
        return None, draft.mistakes
    draft.remarks += about_the_baseline(mechanism)
    draft.remarks += about_the_covariates(mechanism)
    scenario = Scenario(
        draft.filled_settings(),
        design,
        mechanism,
        models,
        tuple(draft.remarks),
        has_default_models="models" not in settings.model_fields_set,
        selections=selections,
    )
    if hypothesis := _hypothesis(draft, mechanism, models):
        scenario = replace(scenario, hypothesis=hypothesis, remarks=tuple(draft.remarks))
    return scenario, draft.mistakes


def _hypothesis(
    draft: Draft, mechanism: Mechanism, models: Mapping[str, Model]
) -> Hypothesis | None:
    given = draft.settings.hypothesis
    if given is None:
        return None
    for label, model in models.items():
        # A complier effect is compared with the scenario's own effect, and so with its margin.
        scale = replace(model.scale, qualifier="") if model.received else model.scale
        if scale.name != mechanism.scale.name:
            remedy = "choose a model on the file's scale"
            if mechanism.scale.conditional and scale.link == mechanism.scale.link:
                remedy += ", or state the population's effect with outcome.marginal: true"
            draft.refuse(
                "hypothesis",
                f"has its margin on the scale {mechanism.scale.name}, but Model {label} estimates "
                f"{model.scale.name}; {remedy}",
            )
    make = partial(Hypothesis.of, given.margin, given.better, mechanism.scale)
    hypothesis = draft.attempt("hypothesis.margin", make)
    if hypothesis and mechanism.family.is_binary:
        draft.attempt("hypothesis.margin", hypothesis.check_for_risks)
    if hypothesis and hypothesis.asks_for_more:
        draft.remarks.append(
            "hypothesis.margin lies on the better side of no effect, which asks for more than "
            "superiority"
        )
    return hypothesis


def _with_steps(draft: Draft, mechanism: Mechanism) -> Mechanism | None:
    """Return the mechanism with each step whose key the file has, or None if one is faulty."""
    for kind in (kind for kind in STEPS if kind.key):
        if not draft.sound(kind.key):
            return None
        if given := getattr(draft.settings, kind.key):
            step = draft.attempt(kind.key, partial(kind.of, given, mechanism))
            if step is None:
                return None
            mechanism = replace(mechanism, stated_steps=(*mechanism.stated_steps, step))
    return mechanism
