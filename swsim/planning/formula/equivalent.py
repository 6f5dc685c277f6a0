"""A trial of people as the formulas see it: a trial of cells whose means behave alike.

Where there is none that is known to come within five points of simulation, `power` simulates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swsim.models.model import Model
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.variance import Variance


class Equivalent(NamedTuple):
    mechanism: Mechanism
    model: Model


def for_the_ideal(mechanism: Mechanism, model: Model) -> Equivalent | None:
    """Return it without covariates or missing outcomes, whose effects become variances."""
    family = mechanism.family
    is_known = (
        family.has_formula
        and model.family.has_formula
        and not (model.subgroup or model.standardised)
    )
    # A normal model of events has a formula. Any other change of family or link has none.
    is_own = model.family == family.unstated and (
        model.link == family.link or model.gee is not None
    )
    if not (is_known and (is_own or (family.counts_events and model.family.has_residual))):
        return None
    if not family.has_residual and (mechanism.stated_steps or mechanism.layout.wards.max() > 1):
        return None
    if not mechanism.stated_steps:
        return Equivalent(mechanism, model)
    variance: Variance | None = mechanism.variance
    for step in mechanism.stated_steps if mechanism.scale.link.is_linear else ():
        variance = variance and step.as_variance(variance, mechanism, model.covariates)
    if variance is None or not mechanism.scale.link.is_linear:
        return None
    return Equivalent(replace(mechanism, variance=variance, stated_steps=()), model)


def as_analysed(mechanism: Mechanism, model: Model) -> Equivalent | None:
    """Return `for_the_ideal` without wards too, whose variances go to their cluster's."""
    found = for_the_ideal(mechanism, model)
    if found is None or (model.gee and not model.is_nested_exchangeable):
        return None
    variance = found.mechanism.variance
    of_wards = [source.key for source in variance.sources if source.kind.of_subclusters]
    if not (of_wards or model.has_subclusters):
        return found
    wards = mechanism.layout.wards
    # A ward variance that the model leaves out would go to its residual.
    is_fitted = model.is_mixed and {*of_wards} <= {*model.random}
    if "subcluster_period" in model.random:
        is_fitted &= "cluster_period" in model.random
    is_plain = variance["cluster_decay"] == 1 and not variance.treatment_correlation
    if np.ptp(wards) or not (is_fitted and is_plain):
        return None
    variance = variance.changed(
        cluster=variance["cluster"] + variance["subcluster"] / wards[0],
        cluster_period=variance["cluster_period"] + variance["subcluster_period"] / wards[0],
        subcluster=0.0,
        subcluster_period=0.0,
    )
    model = model.without("subcluster").without("subcluster_period")
    return Equivalent(replace(found.mechanism, variance=variance), model)
