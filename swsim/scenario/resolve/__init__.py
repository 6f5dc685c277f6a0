"""From settings to a scenario: the checks that span several keys, and the defaults they imply."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from swsim.models.model import Model
from swsim.scenario.mistakes import Mistake
from swsim.scenario.resolve.design import resolve_design, resolve_schedule
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.resolve.effects import resolve_effects, resolve_period_effects
from swsim.scenario.resolve.variance import resolve_variance
from swsim.scenario.scenario import Scenario
from swsim.scenario.settings import Settings
from swsim.trial.generator import Mechanism


def resolve(
    settings: Settings, dropped: Iterable[str] = ()
) -> tuple[Scenario | None, list[Mistake]]:
    """Each step goes as far as it can without the `dropped` keys, to find every mistake."""
    draft = Draft(settings, dropped)
    schedule = resolve_schedule(draft)
    design = resolve_design(draft, schedule)
    period_effects = resolve_period_effects(draft, schedule)
    effects = resolve_effects(draft, schedule, design.layout if design else None)
    variance, models = resolve_variance(draft), _models(draft)
    if not (design and effects and variance and models) or period_effects is None:
        return None, draft.mistakes
    filled: dict[str, Any] = {
        name: getattr(settings, name).model_copy(update=values)
        for name, values in draft.filled.items()
    }
    filled["models"] = tuple(
        entry.model_copy(update={"label": label})
        for entry, label in zip(settings.models, models, strict=True)
    )
    mechanism = Mechanism(design.layout, period_effects, effects, variance)
    return Scenario(settings.model_copy(update=filled), design, mechanism, models), draft.mistakes


def _models(draft: Draft) -> dict[str, Model] | None:
    models: dict[str, Model] = {}
    for entry in draft.settings.models:
        label = entry.label or entry.name
        if label in models:
            draft.refuse("models", f"two models are called '{label}'; give each its own label")
        model = draft.attempt(
            "models",
            partial(
                Model.of, entry.name, entry.likelihood, entry.random, entry.interaction, entry.time
            ),
        )
        if model:
            models[label] = model
    return models if len(models) == len(draft.settings.models) and draft.sound("models") else None
