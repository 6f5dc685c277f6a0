"""The `models` and their `intervals`, with the defaults of the outcome's family."""

from functools import partial

from swsim.models.intervals import ROBUST
from swsim.models.model import Model
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.settings import ModelSettings
from swsim.trial.families import Family


def resolve_models(draft: Draft, family: Family) -> dict[str, Model] | None:
    if family.counts_events and "intervals" not in draft.settings.model_fields_set:
        draft.filled["intervals"] = (ROBUST,)
    models: dict[str, Model] = {}
    entries: dict[str, ModelSettings] = {}
    for entry in draft.settings.models:
        label = entry.label or entry.name or entry.function or ""
        if fault := _fault(entry, draft):
            draft.refuse("models", fault)
        elif label in entries:
            draft.refuse("models", f"two models are called '{label}'; give each its own label")
        elif entry.function:
            entries[label] = entry.model_copy(update={"label": label})
        elif model := draft.attempt("models", partial(_model, entry, family)):
            models[label] = model
            defaults = {"likelihood": "reml" if model.reml else "ml", "random": model.random}
            unset = {key: value for key, value in defaults.items() if not getattr(entry, key)}
            entries[label] = entry.model_copy(update={"label": label, **unset})
    draft.filled["models"] = tuple(entries.values())
    return models if len(entries) == len(draft.settings.models) and draft.sound("models") else None


def _fault(entry: ModelSettings, draft: Draft) -> str | None:
    given = {key for key, value in entry if value} - {"label"}
    if not given & {"name", "function"}:
        return "an entry needs a name, such as A, or a function"
    if entry.function and (others := sorted(given - {"function", "arguments"})):
        return f"{others[0]} is for built-in models; give a function `arguments`, and a `label`"
    if entry.name and entry.arguments:
        return "arguments are for a function; remove them"
    if entry.covariates and not draft.settings.transform and draft.sound("transform"):
        return "covariates are columns that a transform adds; give the file a transform"
    return None


def _model(entry: ModelSettings, family: Family) -> Model:
    words = entry.likelihood, entry.random, entry.interaction, entry.time
    return Model.of(str(entry.name), *words, family, entry.covariates or ())
