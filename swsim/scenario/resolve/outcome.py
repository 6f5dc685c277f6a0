"""The `outcome` section."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swsim.scenario.resolve.draft import Draft
from swsim.trial.binary import population_mean
from swsim.trial.families import BINOMIAL, FAMILIES, GAUSSIAN, POISSON, Family
from swsim.trial.generator import Mechanism

_TOLERATED = 0.1  # relative difference between the baseline and the population's mean


class Outcome(NamedTuple):
    family: Family = GAUSSIAN
    intercept: float = 0.0  # the baseline, on the scale of the linear predictor
    person_time: float = 1.0


def resolve_outcome(draft: Draft) -> Outcome | None:
    given = draft.settings.outcome
    if not draft.sound("outcome.family", "outcome.baseline"):
        return None
    if given is None:
        return Outcome()
    family = FAMILIES[given.family]
    if given.person_time is not None and family != POISSON:
        draft.refuse("outcome.person_time", "is for counts; remove it, or write family: poisson")
    if family.has_residual:
        return Outcome(family, given.baseline or 0.0)
    remedy = f"give the {family.measure} under control"
    if not draft.require("outcome.baseline", given.baseline, remedy) or given.baseline is None:
        return None
    if given.baseline <= 0 or (family == BINOMIAL and given.baseline >= 1):
        bounds = "above 0 and below 1" if family == BINOMIAL else "above 0"
        draft.refuse("outcome.baseline", f"is impossible; give a {family.measure} {bounds}")
        return None
    return Outcome(
        family, float(family.link.of(np.array(given.baseline))), given.person_time or 1.0
    )


def about_the_baseline(mechanism: Mechanism) -> Iterator[str]:
    """Warn if `baseline`, which is a typical cluster's, is far from the population's."""
    family, intercept = mechanism.family, mechanism.intercept
    if not mechanism.scale.conditional:
        return
    baseline = float(family.link.mean(np.array(intercept)))
    spread = mechanism.variance.under_control
    population = float(population_mean(family, np.array(intercept), spread))
    if abs(population - baseline) > _TOLERATED * baseline:
        yield (
            f"outcome.baseline is {baseline:.3g}, but the population's {family.measure} under "
            f"control is {population:.3g}, because baseline has every random effect at zero. If "
            f"{baseline:.3g} is the population's, add marginal: true to outcome"
        )
