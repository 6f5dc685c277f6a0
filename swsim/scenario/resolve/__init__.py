"""From settings to a scenario: the checks that span several keys, and the defaults they imply."""

from collections.abc import Iterable

from swsim.scenario.mistakes import Mistake
from swsim.scenario.resolve.design import resolve_design, resolve_schedule
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.resolve.effects import resolve_effects, resolve_period_effects
from swsim.scenario.resolve.models import resolve_models
from swsim.scenario.resolve.outcome import about_the_baseline, resolve_outcome
from swsim.scenario.resolve.variance import resolve_variance
from swsim.scenario.scenario import Scenario
from swsim.scenario.settings import Settings
from swsim.trial.generator import Mechanism


def resolve(
    settings: Settings, dropped: Iterable[str] = ()
) -> tuple[Scenario | None, list[Mistake]]:
    """Each step goes as far as it can without the `dropped` keys, to find every mistake."""
    draft = Draft(settings, dropped)
    outcome, schedule = resolve_outcome(draft), resolve_schedule(draft)
    design = resolve_design(draft, schedule)
    period_effects = resolve_period_effects(draft, schedule)
    effects = resolve_effects(draft, schedule, design.layout if design else None, outcome)
    if outcome is None:
        return None, draft.mistakes
    variance, models = resolve_variance(draft, outcome), resolve_models(draft, outcome.family)
    if not (design and effects and variance) or period_effects is None or models is None:
        return None, draft.mistakes
    family, intercept, person_time = outcome
    mechanism = Mechanism(
        design.layout, intercept + period_effects, effects, variance, family, person_time, intercept
    )
    if not mechanism.is_possible:
        draft.refuse(
            "effect",
            f"gives an impossible {family.measure}; effects are {mechanism.effect_in_words}s",
        )
        return None, draft.mistakes
    draft.remarks += about_the_baseline(mechanism)
    scenario = Scenario(draft.filled_settings(), design, mechanism, models, tuple(draft.remarks))
    return scenario, draft.mistakes
