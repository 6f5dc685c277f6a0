"""The `outcome` section."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from swsim.errors import listing, with_article
from swsim.outcomes.families import FAMILIES
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.links import LINKS, LOGIT, Link
from swsim.outcomes.poisson import POISSON
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.settings import Settings
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.steps.covariates import LOG_SIZE, covariates_of

_TOLERATED = 0.1  # relative difference between the baseline and the population's mean


class Outcome(NamedTuple):
    family: Family = GAUSSIAN
    intercept: float = 0.0  # the baseline, on the scale of `link`
    person_time: float = 1.0
    marginal_link: Link | None = None  # as in a Mechanism

    @property
    def link(self) -> Link:
        """The link on whose scale the file states its effects."""
        return self.marginal_link or self.family.link


def with_population_implied(settings: Settings) -> Settings:
    """Return the settings with `marginal: true`, if another key needs the population's baseline."""
    given = settings.outcome
    if given is None or given.marginal is not None:
        return settings
    family = FAMILIES[given.family]
    stated = settings.as_data()
    has_treated = family.is_binary_or_count and "treated" in stated["effect"]
    has_cv_of_rates = family == POISSON and "cv" in stated["variance"]
    if not (has_treated or has_cv_of_rates):
        return settings
    return settings.model_copy(update={"outcome": given.model_copy(update={"marginal": True})})


def resolve_outcome(draft: Draft) -> Outcome | None:
    if not draft.sound("outcome.family", "outcome.baseline", "outcome.link", "outcome.marginal"):
        return None
    given = draft.settings.as_data().get("outcome")
    if given is None:
        return Outcome()
    family = _stated_family(draft, given)
    if family is None:
        return None
    link = LINKS[given["link"]] if "link" in given else family.link
    if link != family.link and given.get("marginal") is False:
        draft.refuse("outcome.marginal", f"conflicts with link: {link.name}; remove one of them")
    if link == family.link and "baseline" not in family.required:
        # For a normal outcome, a cluster's effect is then the population's.
        return Outcome(family, given.get("baseline", 0.0))
    remedy = f"give the {family.measure} under control"
    if not draft.require("outcome.baseline", given.get("baseline"), remedy):
        return None
    intercept = family.intercept(given["baseline"], link)
    if intercept is None:
        bounds = "above 0 and below 1" if LOGIT in (link, family.link) else "above 0"
        draft.refuse("outcome.baseline", f"is impossible; give a {family.measure} {bounds}")
        return None
    marginal_link = link if given.get("marginal") or link != family.link else None
    return Outcome(family, intercept, given.get("person_time", 1.0), marginal_link)


def _stated_family(draft: Draft, given: Mapping[str, Any]) -> Family | None:
    """Return the family with its own keys, or None if the keys do not suit it."""
    family = FAMILIES[given["family"]]
    mistakes_before = len(draft.mistakes)
    for key in [key for key in given if key != "family" and key not in _keys_of(family)]:
        owners = [name for name, other in FAMILIES.items() if key in _keys_of(other)]
        what = "counts" if key == "person_time" else "another family"
        draft.refuse(
            f"outcome.{key}", f"is for {what}; remove it, or write family: {' or '.join(owners)}"
        )
    for key in (key for key in family.required if key != "baseline"):
        draft.require(
            f"outcome.{key}", given.get(key), f"{with_article(family.in_words)} outcome needs it"
        )
    if len(draft.mistakes) > mistakes_before or not draft.sound(
        *(f"outcome.{k}" for k in family.keys)
    ):
        return None
    own = {key: getattr(draft.settings.outcome, key) for key in family.keys if key in given}
    family = replace(family, **own)
    if fault := family.fault():
        draft.refuse("outcome", fault)
        return None
    return family


def _keys_of(family: Family) -> set[str]:
    return {*family.required, *family.optional, *family.keys}


def about_the_baseline(mechanism: Mechanism) -> Iterator[str]:
    """Warn if `baseline`, which is a typical cluster's, is far from the population's."""
    family = mechanism.family
    intercept = mechanism.intercept
    if not (mechanism.scale.conditional and "marginal" in family.optional):
        return
    baseline = float(family.link.mean(np.array(intercept)))
    untreated = np.zeros(mechanism.layout.interventions, dtype=bool)
    population = float(mechanism.population_mean(np.array(intercept), untreated))
    if abs(population - baseline) > _TOLERATED * baseline:
        yield (
            f"outcome.baseline is {baseline:.3g}, but the population's {family.measure} under "
            f"control is {population:.3g}, because baseline has every random effect at zero. If "
            f"{baseline:.3g} is the population's, add marginal: true to outcome"
        )


def about_the_covariates(mechanism: Mechanism) -> Iterator[str]:
    """Warn if a covariate's own `effect` is on another scale than the interventions'."""
    covariates = covariates_of(mechanism)
    names = [name for name, each in covariates.items() if each.effect and name != LOG_SIZE]
    if names and mechanism.scale.link != mechanism.family.link:
        own = mechanism.scale_of_random_effects.in_words(mechanism.family.measure)
        yield (
            f"The `effect` of {listing(names)} is read as {with_article(own)}, although the "
            f"interventions' effects and `modifies` are each "
            f"{with_article(mechanism.effect_in_words)}"
        )
