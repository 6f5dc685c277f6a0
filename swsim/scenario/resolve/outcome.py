"""The `outcome` section."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swsim.outcomes.families import FAMILIES
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.links import LINKS, LOGIT, Link
from swsim.outcomes.poisson import POISSON
from swsim.outcomes.population import population_mean
from swsim.scenario.resolve.draft import Draft
from swsim.simulation.mechanism import Mechanism

_TOLERATED = 0.1  # relative difference between the baseline and the population's mean


class Outcome(NamedTuple):
    family: Family = GAUSSIAN
    intercept: float = 0.0  # the baseline, on the scale of `link`
    person_time: float = 1.0
    marginal_link: Link | None = None  # as in a Mechanism

    @property
    def link(self) -> Link:
        """That on whose scale the file states its effects."""
        return self.marginal_link or self.family.link


def resolve_outcome(draft: Draft) -> Outcome | None:
    given = draft.settings.outcome
    if not draft.sound("outcome.family", "outcome.baseline", "outcome.link", "outcome.marginal"):
        return None
    if given is None:
        return Outcome()
    family = FAMILIES[given.family]
    link = LINKS[given.link] if given.link else family.link
    if given.person_time is not None and family != POISSON:
        draft.refuse("outcome.person_time", "is for counts; remove it, or write family: poisson")
    if link != family.link and given.marginal is False:
        draft.refuse("outcome.marginal", f"conflicts with link: {link.name}; remove one of them")
    if family.has_residual and link == family.link:  # a cluster's effect is then the population's
        return Outcome(family, given.baseline or 0.0)
    remedy = f"give the {family.measure} under control"
    if not draft.require("outcome.baseline", given.baseline, remedy) or given.baseline is None:
        return None
    baseline = np.array(given.baseline)
    if not (family.allows(baseline) and link.allows(baseline)):
        bounds = "above 0 and below 1" if LOGIT in (link, family.link) else "above 0"
        draft.refuse("outcome.baseline", f"is impossible; give a {family.measure} {bounds}")
        return None
    marginal_link = link if given.marginal or link != family.link else None
    return Outcome(family, float(link.of(baseline)), given.person_time or 1.0, marginal_link)


def about_the_baseline(mechanism: Mechanism) -> Iterator[str]:
    """Warn if `baseline`, which is a typical cluster's, is far from the population's."""
    family = mechanism.family
    intercept = mechanism.intercept
    if not mechanism.scale.conditional:
        return
    baseline = float(family.link.mean(np.array(intercept)))
    spread = mechanism.variance.under_control
    population = float(population_mean(family.link, np.array(intercept), spread))
    if abs(population - baseline) > _TOLERATED * baseline:
        yield (
            f"outcome.baseline is {baseline:.3g}, but the population's {family.measure} under "
            f"control is {population:.3g}, because baseline has every random effect at zero. If "
            f"{baseline:.3g} is the population's, add marginal: true to outcome"
        )
