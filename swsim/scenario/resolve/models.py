"""The `models` and their `intervals`, with the defaults of the outcome's family."""

import itertools
from collections.abc import Mapping
from functools import partial
from typing import Any

from swsim.design.estimands import Estimand
from swsim.design.random_terms import RANDOM_TERMS
from swsim.errors import suggest, with_article
from swsim.models.methods import METHODS
from swsim.models.model import Model, unanswered
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.links import IDENTITY
from swsim.parsers import normal_key
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.resolve.entry import estimands_of, model_of, why_not_estimated
from swsim.scenario.resolve.outcome import Outcome
from swsim.scenario.settings import ModelSettings
from swsim.simulation.mechanism import Mechanism

# A file that states population means, and names no model, gets models that estimate them.
_MARGINAL_MODELS = (ModelSettings(name="A", gee="nested"), ModelSettings(name="B", gee="nested"))


def resolve_models(draft: Draft, outcome: Outcome) -> dict[str, Model] | None:
    """Return the built-in models by label, and fill in each entry's defaults."""
    stated = draft.settings.model_fields_set
    usual = METHODS[outcome.family.methods[0]].default_interval
    if outcome.family != GAUSSIAN and "intervals" not in stated:
        draft.filled["intervals"] = (usual,)
    given = draft.settings.models
    if "models" not in stated and outcome.marginal_link and "gee" in outcome.family.methods:
        given = _MARGINAL_MODELS
    elif "models" not in stated and not METHODS[outcome.family.methods[0]].has_random_effects:
        given = given[:2]  # Model C has random effects
    models: dict[str, Model] = {}
    entries: dict[str, ModelSettings] = {}
    for entry in given:
        entry = _with_the_files_names(entry, draft)
        if fault := _fault(entry, draft, outcome) or _fault_of_people(entry, draft):
            draft.refuse("models", fault)
            continue
        model = None
        if entry.name:
            model = draft.attempt("models", partial(model_of, entry, outcome.family, outcome.link))
            if model is None:
                continue
        has_own_label = entry.label is not None
        entry = _filled(entry, model, outcome)
        if model and entry.label in models and not has_own_label:
            words = [str(entry.label), *model.differences_from(models[str(entry.label)])]
            entry = entry.model_copy(update={"label": "-".join(words)})
        if model and not entry.estimands:
            entry = _with_own_estimand(entry, model, draft)
        label = str(entry.label)
        if label in entries:
            draft.refuse("models", f"two models are called '{label}'; give each its own label")
            continue
        entries[label] = entry
        if model:
            models[label] = model
    draft.filled["models"] = tuple(entries.values())
    if len(entries) < len(given) or not draft.sound("models"):
        return None
    _check_estimands(draft, entries, models)
    return models


def _with_own_estimand(entry: ModelSettings, model: Model, draft: Draft) -> ModelSettings:
    """Return the entry, naming the model's own estimand where that replaces the file's."""
    shared = [Estimand.parse(name) for name in draft.settings.estimands]
    reported = estimands_of(
        model, shared if "estimands" in draft.settings.model_fields_set else None
    )
    if reported == model.answered(shared):
        return entry
    return entry.model_copy(update={"estimands": tuple(each.name for each in reported)})


def _check_estimands(
    draft: Draft, entries: Mapping[str, ModelSettings], models: Mapping[str, Model]
) -> None:
    """Refuse the estimands anticipation and carry-over unless some model has that coefficient."""
    for name in unanswered(map(Estimand.parse, draft.settings.estimands), models.values()):
        draft.refuse("estimands", f"no model fits {name}; add one such as {{name: A, {name}: 1}}")
    for label, entry in entries.items():
        own = [models[label]] if label in models else []
        for model, name in itertools.product(own, entry.estimands or ()):
            if reason := why_not_estimated(model, Estimand.parse(name)):
                draft.refuse("models", f"{label} cannot estimate {name}: {reason}")
        for name in unanswered(map(Estimand.parse, entry.estimands or ()), own):
            draft.refuse("models", f"{label} fits no {name}; give a built-in model {name}: 1")


def check_scales(draft: Draft, mechanism: Mechanism, models: Mapping[str, Model]) -> None:
    """Check that each model has a truth on its scale, and that one estimates what is stated."""
    for label, model in models.items():
        if not model.time.varies and mechanism.layout.periods > 1:
            draft.remarks.append(
                f"Model {label} has no period effects, so any trend passes for an effect"
            )
        if model.received and len(model.received) != mechanism.layout.interventions:
            draft.refuse(
                "models", f"Model {label}: received needs one column for each intervention"
            )
        if model.link not in (mechanism.scale.link, mechanism.family.link, IDENTITY):
            means = mechanism.cell_means
            if (outside := means[~model.link.allows(means)]).size:
                cause = f"the {model.link.name} link cannot reach a true mean of {outside[0]:.3g}"
                draft.refuse("models", f"Model {label}: {cause}; choose another link")
    scales = {model.scale.name for model in models.values()}
    if mechanism.marginal_link and scales and mechanism.scale.name not in scales:
        draft.remarks.append(
            f"The file states a population {mechanism.effect_in_words}, which none of its models "
            "estimates; each is judged on its own scale. For that effect, add a model such as "
            "{name: A, gee: nested}"
        )


def _filled(entry: ModelSettings, model: Model | None, outcome: Outcome) -> ModelSettings:
    defaults: dict[str, Any] = {"label": entry.function}
    if entry.select:
        defaults["label"] = "-".join([*entry.select, "by", str(entry.by)])
    if model:
        defaults["label"] = model.label
        if model.family != outcome.family.unstated:
            defaults["label"] += "-linear" if model.family == GAUSSIAN else f"-{model.family.name}"
    if model and model.is_mixed:
        defaults |= {"likelihood": "reml" if model.reml else "ml", "random": model.random}
    unset = {key: value for key, value in defaults.items() if not getattr(entry, key)}
    return entry.model_copy(update=unset)


def _fault(entry: ModelSettings, draft: Draft, outcome: Outcome) -> str | None:
    given = {key for key, value in entry if value} - {"label"}
    if given & {"select", "by"}:
        if others := sorted(given - {"select", "by"}):
            return f"{others[0]} is not for a selection; give it to the entries that it lists"
        if len(entry.select or ()) < 2 or not entry.by:
            return "a selection needs two labels and a criterion, as in {select: [A, B], by: aic}"
        return None
    if not given & {"name", "function"}:
        return "an entry needs a name, such as A, or a function"
    if entry.function and (others := sorted(given - {"function", "arguments", "estimands"})):
        return f"{others[0]} is for built-in models; give a function `arguments`, and a `label`"
    if entry.name and entry.arguments:
        return "arguments are for a function; remove them"
    if entry.family not in (None, outcome.family.name, *outcome.family.fitted_as):
        subject = with_article(f"{outcome.family.name} outcome")
        return f"{subject} cannot be fitted as {entry.family}; remove family"
    return None


def _stated_covariates(draft: Draft) -> dict[str, dict[str, Any]]:
    return dict(draft.settings.as_data().get("covariates", {}))


def _with_the_files_names(entry: ModelSettings, draft: Draft) -> ModelSettings:
    """Return the entry with its covariates spelt as the file's keys are, which have no case."""
    if not (entry.covariates or entry.auxiliary or entry.subgroup):
        return entry
    stated = _stated_covariates(draft)

    def spelt(name: str) -> str:
        return normal_key(name) if normal_key(name) in stated else name

    names = {
        "covariates": entry.covariates and tuple(map(spelt, entry.covariates)),
        "auxiliary": entry.auxiliary and tuple(map(spelt, entry.auxiliary)),
        "subgroup": entry.subgroup and spelt(entry.subgroup),
    }
    return entry.model_copy(update=names)


def _fault_of_people(entry: ModelSettings, draft: Draft) -> str | None:
    """Return which covariate, subgroup or ward the entry needs and the file lacks, if any."""
    if not draft.sound("transform", "covariates", "design.subclusters"):
        return None
    of_wards = [key for key in entry.random or () if RANDOM_TERMS[key].of_subclusters]
    if of_wards and not draft.settings.design.subclusters:
        return f"random: {of_wards[0]} needs wards; give design.subclusters"
    if entry.received and not draft.settings.transform:
        return "received names a column that a transform adds; give the file a transform"
    names = [*(entry.covariates or ()), *(entry.auxiliary or ())]
    stated = _stated_covariates(draft) if names or entry.subgroup else {}
    if not draft.settings.transform:
        for name in names:
            if name not in stated:
                remedy = "state it under covariates, or give the file a transform that adds it"
                if stated:
                    remedy = suggest(name, stated)
                return f"there is no covariate '{name}'; {remedy}"
    if entry.subgroup and "probability" not in stated.get(entry.subgroup, {}):
        return (
            f"the subgroup '{entry.subgroup}' is not a 0/1 covariate; state it under covariates, "
            "with a probability"
        )
    return None
