"""A trial of people as the formulas see it: a trial of cells whose means behave alike.

Where there is none that is known to come within five points of simulation, `power` simulates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swsim.models.model import Model
from swsim.outcomes.family import Family
from swsim.simulation.mechanism import Mechanism


class Equivalent(NamedTuple):
    mechanism: Mechanism
    model: Model


def for_known_variances(mechanism: Mechanism, model: Model) -> Equivalent | None:
    """Return the trial without covariates or missing outcomes, whose effects become variances."""
    family = mechanism.family
    if not _has_formula(family, model):
        return None
    if not family.has_residual and (mechanism.stated_steps or mechanism.layout.wards.max() > 1):
        return None
    if not mechanism.stated_steps:
        return Equivalent(mechanism, model)
    if not mechanism.scale.link.is_linear:
        return None
    variance = mechanism.variance
    for step in mechanism.stated_steps:
        changed = step.as_variance(variance, mechanism, model.covariates)
        if changed is None:
            return None
        variance = changed
    return Equivalent(replace(mechanism, variance=variance, stated_steps=()), model)


def _has_formula(family: Family, model: Model) -> bool:
    """Whether there is one for this model of that family's cells."""
    if not (family.has_formula and model.family.has_formula):
        return False
    if model.subgroup or model.impute or not model.reports_coefficients:
        return False
    # A normal model of a binary or count outcome has a formula, and so has GEE with any link. Any
    # other change of family or link has none.
    if family.is_binary_or_count and model.family.has_residual:
        return True
    return model.family == family.unstated and (model.link == family.link or model.gee is not None)


def for_planned_analysis(mechanism: Mechanism, model: Model) -> Equivalent | None:
    """Return `for_known_variances` without wards too, whose variances go to their cluster's."""
    found = for_known_variances(mechanism, model)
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
