"""A fit's variance components and working correlations, by name. A batch of fits has one of each
for every fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swsim.arrays import Floats
from swsim.design.random_terms import DECAY
from swsim.models.fits import Fit
from swsim.models.parameters import ZERO_RATIO
from swsim.models.terms import ModelTerms
from swsim.outcomes.links import LOGISTIC_VARIANCE

_OF_WARDS = ("subcluster", "subcluster_period")


def parameter_names(terms: ModelTerms, interventions: Sequence[str]) -> list[str]:
    """Return the name of each of a fit's `parameters`."""
    if working := terms.model.working_correlation:
        return list(working.parameters)
    random = terms.random
    variances = [
        term.name + ("" if term.intervention is None else f": {interventions[term.intervention]}")
        for term in random.terms
    ]
    others = [variances[index] + DECAY for index in random.decaying]
    if random.correlated:
        others.append("treatment_correlation")
    return variances + others


def parameter_count(fit: Fit) -> int:
    """Return how many a mixed model estimates, with any residual variance, as lme4 counts them."""
    has_residual = fit.terms.model.family.has_residual
    return int(fit.unbounded.shape[-1] + fit.parameters.shape[-1] + has_residual)


def components_of(fit: Fit, interventions: Sequence[str]) -> dict[str, Floats]:
    """Return a mixed model's variances and ICCs, or GEE's correlations and dispersion."""
    model = fit.terms.model
    if model.is_mixed:
        return _of_a_mixed_model(fit, parameter_names(fit.terms, interventions))
    if model.gee:
        names = parameter_names(fit.terms, interventions)
        found = {name: fit.parameters[..., k] for k, name in enumerate(names)}
        return found | {"dispersion": fit.scale}
    return {"residual": fit.scale} if model.family.has_residual else {}


def _of_a_mixed_model(fit: Fit, names: Sequence[str]) -> dict[str, Floats]:
    model = fit.terms.model
    random = fit.terms.random
    values = np.where(fit.parameters < ZERO_RATIO, 0.0, fit.parameters)
    found = {name: values[..., k] for k, name in enumerate(names)}
    for name in names[: len(random.terms)]:  # these are fitted as ratios to the residual variance
        found[name] = found[name] * fit.scale
    if random.correlated:
        found["treatment_correlation"] = random.correlation(values)
    if model.family.has_residual:
        found |= {"residual": fit.scale, "icc": icc_of(found, fit.scale)}
        if found.keys() & _OF_WARDS:
            found["icc_subcluster"] = icc_of(found, fit.scale, in_one_ward=True)
    elif not model.link.pools:
        found["icc_latent"] = icc_of(found, LOGISTIC_VARIANCE)
    return found


def icc_of(variances: Mapping[str, Any], residual: Any, in_one_ward: bool = False) -> Any:
    """Return the correlation of two untreated people in one cluster-period."""
    between = variances.get("cluster", 0.0) + variances.get("cluster_period", 0.0)
    of_wards = sum(variances.get(name, 0.0) for name in _OF_WARDS)
    total = between + of_wards + variances.get("person", 0.0) + residual
    return (between + of_wards if in_one_ward else between) / total
