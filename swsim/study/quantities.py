"""What a fit estimates besides its effects: variances, likelihood, AIC and BIC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.random_terms import DECAY, variance_keys
from swsim.models.fits import FAILED, Fit
from swsim.models.parameters import ZERO_RATIO, Parameters
from swsim.outcomes.links import LOGISTIC_VARIANCE
from swsim.scenario.scenario import Scenario


def parameter_count(fit: Fit) -> int:
    """Return how many a mixed model estimates, with any residual variance, as lme4 counts them."""
    has_residual = fit.terms.model.family.has_residual
    return int(fit.unbounded.shape[-1] + fit.parameters.shape[-1] + has_residual)


def quantities_of(fit: Fit, observations: Ints, constant: Floats) -> dict[str, Floats]:
    """Return each by name, with NaN where the fit failed. Names are those of `analyze`.

    `constant` is added to the log-likelihood.
    """
    model = fit.terms.model
    found: dict[str, Floats] = {}
    if model.is_mixed:
        found = _variance_components(fit)
        found["loglik"] = loglik = fit.loglik + constant
        found["aic"] = 2 * parameter_count(fit) - 2 * loglik
        found["bic"] = np.log(observations) * parameter_count(fit) - 2 * loglik
    elif working := model.working_correlation:
        found = {name: fit.parameters[..., k] for k, name in enumerate(working.parameters)}
        found["dispersion"] = fit.scale
    elif model.family.has_residual:
        found["residual"] = fit.scale
    return {name: np.where(fit.status == FAILED, np.nan, value) for name, value in found.items()}


def _variance_components(fit: Fit) -> dict[str, Floats]:
    model = fit.terms.model
    random = fit.terms.random
    values = np.where(fit.parameters < ZERO_RATIO, 0.0, fit.parameters)
    found = {name: values[..., k] for k, name in enumerate(_names(random))}
    for name in list(found)[: len(random.terms)]:
        found[name] = found[name] * fit.scale
    if random.correlated:
        found["treatment_correlation"] = 2 * values[..., -1] - 1
    if model.family.has_residual:
        found |= {"residual": fit.scale, "icc": _icc(found, fit.scale)}
    elif not model.link.pools:
        found["icc_latent"] = _icc(found, LOGISTIC_VARIANCE)
    return found


def _names(random: Parameters) -> list[str]:
    variances = [
        term.name if term.intervention is None else f"{term.name}: x{term.intervention + 1}"
        for term in random.terms
    ]
    return variances + [variances[index] + DECAY for index in random.decaying]


def _icc(variances: Mapping[str, Any], residual: Any) -> Any:
    """Return the correlation of two untreated people in one cluster-period, but different wards."""
    between = variances.get("cluster", 0.0) + variances.get("cluster_period", 0.0)
    within = sum(variances.get(k, 0.0) for k in ("subcluster", "subcluster_period", "person"))
    return between / (between + within + residual)


def true_quantity(scenario: Scenario, label: str, name: str) -> float:
    """Return the value that the scenario states for one of a model's quantities, or NaN."""
    model = scenario.models.get(label)
    mechanism = scenario.mechanism
    if model is None or model.family.name != mechanism.family.name:
        return np.nan
    if model.gee:
        return _true_correlations(scenario).get(name, np.nan)
    if mechanism.marginal_link or model.link != mechanism.family.link:
        return np.nan  # its variances are on another scale than those of the data
    variance = mechanism.variance
    if name in ("icc", "icc_latent"):
        return _true_icc(scenario, variance.residual if name == "icc" else LOGISTIC_VARIANCE)
    key = name.partition(":")[0].replace("person", "individual")
    if key.removesuffix(DECAY) in variance_keys() or key in ("residual", "treatment_correlation"):
        return variance[key]
    return np.nan


def _true_icc(scenario: Scenario, residual: float) -> float:
    variance = scenario.mechanism.variance
    return float(_icc({**variance.settings, "person": variance["individual"]}, residual))


def _true_correlations(scenario: Scenario) -> dict[str, float]:
    """Return those of GEE's working correlations that the scenario settles."""
    variance = scenario.mechanism.variance
    stated = scenario.settings.as_data()["variance"]
    if scenario.mechanism.family.has_residual:
        within = _true_icc(scenario, variance.residual)
        between = variance["cluster"] / (variance.under_control + variance.residual)
    elif "icc" in stated:
        within = stated["icc"]
        between = within * stated.get("cac", 1.0)
    else:
        return {}
    found = {"within_period": within}
    is_exchangeable = np.isclose(within, between)
    if is_exchangeable:
        found["decay"] = variance["cluster_decay"]
    if variance["cluster_decay"] == 1:
        found["between_periods"] = between
        if is_exchangeable:
            found["correlation"] = within
    return found
