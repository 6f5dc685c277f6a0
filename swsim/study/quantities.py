"""What a fit estimates besides its effects: variances, likelihood, AIC and BIC."""

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.random_terms import DECAY, variance_keys
from swsim.models.components import components_of, icc_of, parameter_count
from swsim.models.fits import FAILED, Fit
from swsim.outcomes.links import LOGISTIC_VARIANCE
from swsim.scenario.scenario import Scenario


def quantities_of(fit: Fit, observations: Ints, constant: Floats) -> dict[str, Floats]:
    """Return each by name, with NaN where the fit failed. Names are those of `analyze`.

    `constant` is added to the log-likelihood.
    """
    found = components_of(fit, [f"x{k + 1}" for k in range(fit.terms.layout.interventions)])
    if fit.terms.model.is_mixed:
        found["loglik"] = loglik = fit.loglik + constant
        found["aic"] = 2 * parameter_count(fit) - 2 * loglik
        found["bic"] = np.log(observations) * parameter_count(fit) - 2 * loglik
    return {name: np.where(fit.status == FAILED, np.nan, value) for name, value in found.items()}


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
    if name in ("icc", "icc_latent", "icc_subcluster"):
        residual = LOGISTIC_VARIANCE if name == "icc_latent" else variance.residual
        return _true_icc(scenario, residual, in_one_ward=name == "icc_subcluster")
    key = name.partition(":")[0].replace("person", "individual")
    if key.removesuffix(DECAY) in variance_keys() or key in ("residual", "treatment_correlation"):
        return variance[key]
    return np.nan


def _true_icc(scenario: Scenario, residual: float, in_one_ward: bool = False) -> float:
    variance = scenario.mechanism.variance
    variances = {**variance.settings, "person": variance["individual"]}
    return float(icc_of(variances, residual, in_one_ward))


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
