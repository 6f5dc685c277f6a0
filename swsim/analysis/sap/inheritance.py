"""Which options an analysis takes from the levels of the plan above it."""

from collections.abc import Mapping
from typing import Any

from swsim.analysis.request import PARSERS
from swsim.data.options import spline_size
from swsim.data.outcomes import SUITED_FAMILIES
from swsim.files.text import fold
from swsim.models.inference.intervals import KENWARD_ROGER, SATTERTHWAITE
from swsim.models.methods import COX, LINEAR, Method, method_for
from swsim.models.rules import takes_interaction
from swsim.options import listed
from swsim.outcomes.families import FAMILIES
from swsim.outcomes.family import Family
from swsim.outcomes.links import IDENTITY, LINKS
from swsim.scenario.scenario import Scenario

Options = dict[str, Any]  # by their names in Python; None takes an inherited one away
_ADDED_UP = ("where", "derived")


def merged(outer: Mapping[str, Any], own: Mapping[str, Any]) -> Options:
    """Return the outer options with an analysis's own, less those with no meaning for it."""
    options = {**outer, **own}
    for name in _ADDED_UP:
        options[name] = [*(outer.get(name) or ()), *(own.get(name) or ())]
    options = {name: value for name, value in options.items() if value is not None}
    inherited = options.keys() - own.keys()

    def leave_out(*names: str) -> None:
        for name in inherited.intersection(names):
            options.pop(name, None)

    family = FAMILIES[PARSERS["family"](options.get("family", "gaussian"))]
    leave_out(*(name for name, suits in SUITED_FAMILIES.items() if not suits(family)))
    ways = ("impute", "imputed", "missing_indicator")
    if any(own.get(name) for name in ways):
        leave_out(*ways)
    if not PARSERS["impute"](options.get("impute", 0)):
        leave_out("auxiliary", "shift")
    if family.is_censored:
        leave_out("shift")
    if "auxiliary" in inherited:  # one outcome may help to impute another, but not itself
        outcome = fold(options.get("outcome", ""))
        options["auxiliary"] = [
            name for name in options.get("auxiliary", ()) if fold(name) != outcome
        ]
    if "size" not in options:
        leave_out("sd")
    if "gee" not in family.methods or own.get("fixed_clusters"):
        leave_out("gee")
    if "fixed_clusters" not in family.methods or own.get("gee"):
        leave_out("fixed_clusters")
    method = method_for(family, options.get("gee"), bool(options.get("fixed_clusters")))
    leave_out(*_meaningless(options, family, method))
    link = LINKS[PARSERS["link"](options["link"])] if "link" in options else family.link
    if link != IDENTITY:
        leave_out("received")
    if options.get("received"):
        leave_out("intervals", "permutations", "standardise", "interaction")
    for name, kept in _meaningful_items(options, family, method).items():
        if name in inherited and kept:
            options[name] = kept
        elif name != "models":  # a model that cannot be fitted is a mistake, and gets no stand-in
            leave_out(name)
    if not any(map(takes_interaction, PARSERS["models"](options.get("models", "A")))):
        leave_out("interaction")
    return options


def _meaningless(options: Options, family: Family, method: Method) -> list[str]:
    names = []
    if not method.has_random_effects:
        names += ["random", "likelihood", "correlated"]
    if not family.has_residual:
        names.append("likelihood")
    if "treatment" not in PARSERS["random"](options.get("random") or "cluster"):
        names.append("correlated")
    if method == COX:
        names += ["person", "subcluster", "time"]
    if not options.get("competing"):
        names.append("subdistribution")
    if not (family.links_the_mean or family.link.is_linear):
        names.append("standardise")
    if "link" in options:
        link = LINKS[PARSERS["link"](options["link"])]
        is_possible = options.get("gee") or (
            method.has_random_effects and link in family.mixed_links
        )
        if not (is_possible and "link" in family.optional):
            names.append("link")
    return names


def _meaningful_items(options: Options, family: Family, method: Method) -> dict[str, list[str]]:
    """Return, for the options that list several things, those that this analysis can use."""
    covariates = {fold(name) for name in options.get("covariates", ())}
    predictors = covariates | {fold(name) for name in options.get("auxiliary", ())}
    items = {
        "splines": [k for k in options.get("splines", ()) if spline_size(k)[0] in covariates],
        "categorical": [k for k in options.get("categorical", ()) if fold(k) in predictors],
    }
    if "models" in options and (options.get("standardise") or not method.has_random_effects):
        items["models"] = [k.name for k in PARSERS["models"](options["models"]) if not k.random]
    if "intervals" in options:
        lacks = set(method.lacks)
        if not family.has_residual:
            lacks.add(SATTERTHWAITE)
        if method != LINEAR:
            lacks.add(KENWARD_ROGER)
        items["intervals"] = [
            k for k in PARSERS["intervals"](options["intervals"]) if k not in lacks
        ]
    return items


def sized_for(scenario: Scenario, intervals: tuple[str, ...]) -> Options:
    """Return the options of the analysis for which a scenario sizes the trial: its first
    model's."""
    label, model = next(iter(scenario.models.items()))
    options: Options = {
        "family": model.family.name,
        "models": model.name,
        "time": model.time.name,
        "estimands": [each.name for each in scenario.estimands_of(label)],
        "intervals": listed(intervals),
        "alpha": scenario.settings.alpha,
        "random": list(model.random),
        "likelihood": "ml" if model.is_linear_mixed and not model.reml else None,
        "link": model.link.name if model.link != model.family.link else None,
        "covariates": list(model.covariates),
        "standardise": model.standardised,
        "subdistribution": model.subdistribution,
        "impute": model.impute,
        "auxiliary": list(model.auxiliary),
        "shift": model.shift,
        "received": list(model.received),
    }
    for name in ("interaction", "gee", "fixed_clusters", "anticipation", "carryover", "correlated"):
        options[name] = getattr(model, name)
    options = {name: value for name, value in options.items() if value}
    if hypothesis := scenario.hypothesis:
        options |= {"margin": hypothesis.margin, "better": hypothesis.better}
    return options
