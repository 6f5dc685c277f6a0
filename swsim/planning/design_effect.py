"""The design effect: a trial's people, over those of an individually randomised trial.

That trial has two equal arms, measures each person once, and estimates the effect as precisely.
With v₀ and v₁ the variance that one person gives an arm's estimate, it needs 2(v₀ + v₁) / SE²
people (Hooper, Teerenstra, de Hoop and Eldridge 2016).
"""

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.design.estimands import Target
from swsim.outcomes.family import Family
from swsim.planning.plan import Plan
from swsim.simulation.steps.covariates import covariates_of
from swsim.simulation.truth import true_value

_TIMES_OF_LOSS = (np.arange(400) + 0.5) / 400  # as shares of the follow-up


def arms_of(plan: Plan, target: Target) -> tuple[Floats, Bools] | None:
    """Return the stated predictor and the interventions under control and under treatment, before
    any period effects. None unless the target is one intervention's effect on everybody."""
    is_one_effect = len(target.interventions) == 1 and not target.levels
    if not (is_one_effect and target.estimand.time_scale.runs_while_treated):
        return None
    mechanism = plan.scenario.mechanism
    treated = np.zeros((2, mechanism.layout.interventions), dtype=bool)
    treated[1, target.interventions[0]] = True
    return mechanism.intercept + np.array([0.0, true_value(target, mechanism)]), treated


def individually_randomised(plan: Plan, target: Target, se: float) -> float | None:
    """Return the people who would give this SE, or None where no such trial is comparable."""
    mechanism = plan.scenario.mechanism
    family = mechanism.family
    arms = arms_of(plan, target)
    is_on_own_scale = plan.model.family == family.unstated or family.is_binary_or_count
    if arms is None or family.is_categorical or covariates_of(mechanism) or not is_on_own_scale:
        return None
    stated, treated = arms
    if family.is_censored:
        if family.stated.keys() - {"median", "shape", "follow_up", "lost"}:
            return None
        return float(2 * (1 / _chance_of_an_event(family, stated)).sum() / se**2)

    means = mechanism.population_mean(stated, treated)
    random = mechanism.variance.of_a_person(treated.sum(axis=1))
    if family.has_residual:
        variances = random + mechanism.variance.residual
    elif family.is_binary:
        variances = means * (1 - means)
    else:
        overdispersion = np.exp(random) * (1 + 1 / family.stated.get("theta", np.inf)) - 1
        variances = means / mechanism.person_time + means**2 * overdispersion
    link = plan.model.link
    predictors = link.of(means)
    truth = plan.truths[plan.targets.index(target)]
    if plan.model.scale.conditional and not link.pools and abs(truth) > 1e-9:
        # The other trial estimates the population's odds ratio, which is nearer to 1.
        se *= abs(np.ptp(predictors) / truth)
    return float(2 * (variances / link.slope(predictors) ** 2).sum() / se**2)


def _chance_of_an_event(family: Family, log_hazard_ratios: Floats) -> Floats:
    stated = family.stated
    if "follow_up" not in stated:
        return np.ones(2)
    ends = stated["follow_up"] * np.append(_TIMES_OF_LOSS, 1)
    hazards = np.log(2) * (ends / stated["median"]) ** stated.get("shape", 1)
    chances = -np.expm1(-np.outer(np.exp(log_hazard_ratios), hazards))
    lost = stated.get("lost", 0)
    return np.asarray(lost * chances[:, :-1].mean(axis=1) + (1 - lost) * chances[:, -1])
