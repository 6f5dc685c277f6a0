"""The rows of the table of variances."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from swsim.analysis.effect_rows import Record
from swsim.analysis.fitted import Fitted
from swsim.models.parameters import ZERO_RATIO
from swsim.outcomes.links import LOGISTIC_VARIANCE


def variance_rows(fitted: Fitted) -> Iterator[Record]:
    fit = fitted.fit
    model = fitted.model
    found: dict[str, Any] = {}
    if model.is_mixed:
        found = _variance_components(fitted)
    elif model.gee:
        found = dict(zip(fitted.components, fit.parameters, strict=True))
        found["dispersion"] = float(fit.scale)
    elif model.family.has_residual:
        found = {"residual": float(fit.scale)}
    return ({"model": fitted.label, "component": k, "value": v} for k, v in found.items())


def _variance_components(fitted: Fitted) -> dict[str, float]:
    fit = fitted.fit
    family = fitted.model.family
    values = np.where(fit.parameters < ZERO_RATIO, 0.0, fit.parameters)
    values[: len(fitted.terms.random.terms)] *= fit.scale
    found = dict(zip(fitted.components, values, strict=True))
    if fitted.terms.random.correlated:
        found["treatment_correlation"] = fitted.terms.random.correlation(values)
    between = found["cluster"] + found.get("cluster_period", 0.0)
    of_wards = found.get("subcluster", 0.0) + found.get("subcluster_period", 0.0)
    others = between + of_wards + found.get("person", 0.0)
    if family.has_residual:
        found |= {"residual": float(fit.scale), "icc": between / (others + fit.scale)}
        if "subcluster" in found or "subcluster_period" in found:
            found["icc_subcluster"] = (between + of_wards) / (others + fit.scale)
    elif not fitted.model.link.pools:
        found["icc_latent"] = between / (others + LOGISTIC_VARIANCE)
    return found | fitted.core.extra_parameters(fit)
