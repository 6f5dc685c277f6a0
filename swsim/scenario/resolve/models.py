"""The `models` and their `intervals`, with the defaults of the outcome's family."""

from functools import partial

from swsim.models.intervals import ROBUST
from swsim.models.model import Model
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.settings import ModelSettings
from swsim.trial.families import Family


def resolve_models(draft: Draft, family: Family) -> dict[str, Model] | None:
    if not family.linear and "intervals" not in draft.settings.model_fields_set:
        draft.filled["intervals"] = (ROBUST,)
    models: dict[str, Model] = {}
    entries: dict[str, ModelSettings] = {}
    for entry in draft.settings.models:
        label = entry.label or entry.name
        if label in entries:
            draft.refuse("models", f"two models are called '{label}'; give each its own label")
        elif model := draft.attempt("models", partial(_model, entry, family)):
            models[label] = model
            defaults = {"likelihood": "reml" if model.reml else "ml", "random": model.random}
            unset = {key: value for key, value in defaults.items() if not getattr(entry, key)}
            entries[label] = entry.model_copy(update={"label": label, **unset})
    draft.filled["models"] = tuple(entries.values())
    return models if len(entries) == len(draft.settings.models) and draft.sound("models") else None


def _model(entry: ModelSettings, family: Family) -> Model:
    return Model.of(
        entry.name, entry.likelihood, entry.random, entry.interaction, entry.time, family
    )
