"""Which settings of a model go together."""

from typing import TYPE_CHECKING

from swsim.errors import with_article
from swsim.models.bases import Basis
from swsim.models.methods import COX
from swsim.outcomes.links import IDENTITY

if TYPE_CHECKING:
    from swsim.models.model import Model


def fault_of(model: "Model", likelihood: str | None) -> str | None:
    """Return why a model's parts do not go together, or None if they do."""
    return _fault_of_the_method(model, likelihood) or _fault_of_imputation(model)


def takes_interaction(effect: Basis) -> bool:
    return not (effect.varies or effect.random)


def _fault_of_the_method(model: "Model", likelihood: str | None) -> str | None:
    if model.interaction and not takes_interaction(model.effect):
        return f"Model {model.name} has no interaction; only Model A can fit one"
    if model.method.name not in model.family.methods:
        outcome = with_article(f"{model.family.in_words} outcome")
        return f"{model.method.subject} is not for {outcome}; leave it out"
    if model.method == COX and model.time.varies and not model.time.any_curve:
        return "a Cox model has a baseline hazard for each period; leave out time"
    if model.subdistribution and not model.competing:
        return (
            "subdistribution is for a time to an event that another event can prevent; state "
            "the competing event, or leave it out"
        )
    if model.link != model.family.link and "link" not in model.family.optional:
        return f"{with_article(model.family.in_words)} model has no choice of link; leave it out"
    links = (model.family.link, *(model.family.mixed_links if model.is_mixed else ()))
    if model.link not in links and not model.gee:
        return (
            f"the {model.link.name} link is for GEE here; choose gee too, or the gaussian "
            "family for a linear mixed model"
        )
    if model.standardised and not (model.family.links_the_mean or model.link.is_linear):
        return (
            f"standardisation compares two means, and the {model.family.in_words} model "
            "predicts none; leave it out"
        )
    if model.standardised and (model.effect.random or model.interaction):
        return (
            "standardisation predicts each intervention alone, from fixed effects; choose a "
            "model such as A or B, with no interaction"
        )
    if model.received and (fault := _fault_for_compliers(model)):
        return fault
    if model.correlated and "treatment" not in model.random:
        return "correlated is for a mixed model whose random effects are cluster, treatment"
    if model.correlated and "cluster_decay" in model.random:
        return "correlated needs a cluster effect that does not decay; keep one of them"
    if model.is_mixed:
        if likelihood == "reml" and not model.reml:
            return f"{with_article(model.family.name)} model has no REML; write ml, or leave it out"
        return None
    estimator = model.method.subject
    if model.random or likelihood:
        return f"{estimator} has no random effects or REML; leave out random and likelihood"
    if model.effect.random:
        return f"Model {model.name} has random effects, and {estimator} has none; choose A or B"
    return None


def _fault_of_imputation(model: "Model") -> str | None:
    if model.impute == 1:
        return "one imputation shows none of its uncertainty; impute 20 times or more"
    if not model.impute and (model.auxiliary or model.shift):
        name = "auxiliary" if model.auxiliary else "shift"
        return f"{name} is for imputation; give impute too, or leave it out"
    if model.shift and model.family.is_censored:
        return "shift moves imputed outcomes, and a time to an event is not imputed; leave it out"
    return None


def _fault_for_compliers(model: "Model") -> str | None:
    if model.link != IDENTITY:
        return (
            "received gives a difference in means or risks among compliers, and this model "
            "estimates "
            f"{with_article(model.link.comparison.format(measure=model.family.measure))}; "
            "choose the gaussian family or GEE with the identity link, or leave it out"
        )
    if model.standardised:
        return "received and standardise ask for two different effects; keep one"
    if model.interaction or model.windows:
        return (
            "received gives one effect for each intervention; leave out any interaction, "
            "anticipation or carry-over"
        )
    return None
