"""Each step of the as-analysed formula, against a dense sum, a closed form or simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import expit, logit
from scipy.stats import norm

import swsim
from swsim.models.sandwich import Clusters, Correction
from swsim.models.terms import terms_of
from swsim.planning.formula.cluster_levels import given_cluster_levels
from swsim.planning.formula.spread import robust_spread
from swsim.planning.formula.truth import truth_for
from swsim.scenario.loading import load


def covariances(rng, clusters, rows):
    roots = rng.normal(size=(clusters, rows, rows))
    return np.eye(rows) + roots @ roots.mT


@pytest.mark.parametrize("seed", range(3))
def test_the_spread_of_a_sandwich_is_that_of_a_dense_quadratic_form(seed):
    rng = np.random.default_rng(seed)
    working, true = covariances(rng, 7, 4), covariances(rng, 7, 4)
    fixed, departures = rng.normal(size=(2, 7, 4, 3))
    contrast = rng.normal(size=3)

    x, precision = fixed.reshape(28, 3), np.linalg.inv(block_diag(*working))
    covariance = np.linalg.inv(x.T @ precision @ x)
    weights = precision @ x @ covariance @ contrast
    scores = block_diag(*weights.reshape(7, 1, 4)) @ (np.eye(28) - x @ covariance @ x.T @ precision)
    form = scores.T @ scores
    mean, shared = departures.reshape(28, 3)[:, 0], departures.reshape(28, 3)[:, 1:]
    product = form @ (block_diag(*true) + shared @ shared.T)
    expectation = np.trace(product) + mean @ form @ mean
    variance = 2 * np.trace(product @ product) + 4 * mean @ product @ form @ mean

    clusters = Clusters(working, fixed, np.zeros((7, 4)))
    found = robust_spread(clusters, covariance, contrast[None], true, departures, Correction.CR0)
    assert_allclose([found.mean[0], found.df[0]], [expectation, 2 * expectation**2 / variance])


@pytest.mark.parametrize("variance", [0.5, 2])
def test_a_person_effect_that_is_not_fitted_flattens_the_log_odds_ratio(variance):
    found = swsim.power(
        {
            "outcome": {"family": "binomial", "baseline": 0.2},
            "design": {"type": "single", "periods": 5, "clusters_per_sequence": 5, "n": 50},
            "variance": {"cluster": 0.02, "individual": variance},
            "effect": {"average": 0.5},
            "models": "A",
        }
    )["expected_analysed"][0]
    effects = np.sqrt(variance) * norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    control, treated = (logit(expit(logit(0.2) + x + effects).mean()) for x in (0, 0.5))
    assert found == pytest.approx(treated - control, rel=0.06)
    zeger_liang_albert = (16 * np.sqrt(3) / (15 * np.pi)) ** 2
    assert found == pytest.approx(0.5 / np.sqrt(1 + zeger_liang_albert * variance), rel=1e-3)


def test_a_cohort_of_counts_has_the_covariance_of_its_simulated_log_rates():
    (scenario,) = load(
        {
            "outcome": {"family": "poisson", "baseline": 0.5},
            "design": {"type": "single", "periods": 3, "clusters_per_sequence": 50, "n": 200},
            "variance": {"individual": 0.8},
            "effect": {"average": 0},
            "models": "A",
        }
    )
    trials = [scenario.trial(number) for number in range(1, 81)]
    log_rates = np.log([trial.by_cell(trial.outcome) for trial in trials]).reshape(-1, 3)
    truth, _ = truth_for(terms_of(scenario.layout, scenario.models["A"]), scenario.mechanism)
    assert_allclose(truth.blocks[0], np.cov(log_rates.T), rtol=0.1)


@pytest.mark.parametrize(("icc", "effect"), [(0, 0.15), (0.005, 0.3)])
def test_noisy_variances_move_and_spread_a_biased_estimate(icc, effect):
    scenario = {
        "design": {"type": "single", "periods": 6, "clusters_per_sequence": 1, "n": 20},
        "variance": {"total": 1, "icc": icc},
        "effect": {"pattern": "B2", "average": effect},
        "models": "A",
        "intervals": "wald",
        "replicates": 10_000,
    }
    predicted = swsim.power(scenario).iloc[0]
    simulated = swsim.run(scenario, "out", jobs=1, check=False).iloc[0]
    mean = simulated["truth"] + simulated["bias"]
    assert predicted["expected_analysed"] == pytest.approx(
        mean, abs=0.05 * simulated["empirical_sd"]
    )
    assert predicted["se_analysed"] == pytest.approx(simulated["empirical_sd"], rel=0.04)


WEDGE = {
    "design": {"type": "single", "periods": 5, "clusters_per_sequence": 4, "n": 20},
    "effect": {"average": 0.3},
    "intervals": "wald",
}
FOLLOWED = {"name": "A", "random": "cluster,individual"}


def test_a_cells_own_effect_raises_its_expected_count():
    counts = {"outcome": {"family": "poisson", "baseline": 2}, "variance": {"cluster_period": 0.6}}
    (scenario,) = load(WEDGE | counts)
    ((_, noise),) = given_cluster_levels([scenario.mechanism])
    assert noise[0] == pytest.approx(1 / (20 * 2 * np.exp(0.6 / 2)))


def test_a_gee_with_the_right_working_correlation_has_the_ideal_power():
    variance = {"total": 4, "icc": 0.05, "cac": 0.5}
    found = swsim.power(WEDGE | {"variance": variance, "models": {"name": "A", "gee": "nested"}})
    assert found["power_analysed"][0] == pytest.approx(found["power"][0], abs=0.02)


def test_people_whose_effects_decay_at_once_are_no_cohort():
    variance = {"cluster": 0.1, "individual": 1, "individual_decay": 0, "residual": 1}
    cohort = WEDGE | {"variance": variance, "models": FOLLOWED}
    strangers = WEDGE | {"variance": {"cluster": 0.1, "residual": 2}, "models": "A"}
    found = swsim.power(cohort, overrides={"design.churn": 0.2})
    assert found["power_analysed"][0] == pytest.approx(swsim.power(strangers)["power"][0], abs=1e-3)


def test_the_se_in_a_binary_cohort_is_close_to_that_of_its_fits():
    scenario = WEDGE | {
        "outcome": {"family": "binomial", "baseline": 0.4},
        "variance": {"cluster": 0.5, "individual": 2},
        "models": FOLLOWED,
        "replicates": 128,
    }
    simulated = swsim.run(scenario, "out", jobs=1, check=False).iloc[0]
    predicted = swsim.power(scenario)["se_analysed"][0]
    assert predicted == pytest.approx(simulated["model_se"], rel=0.08)


def test_a_binary_cohort_has_the_covariance_of_its_simulated_log_odds():
    (scenario,) = load(
        {
            "outcome": {"family": "binomial", "baseline": 0.4},
            "design": {"type": "single", "periods": 3, "clusters_per_sequence": 50, "n": 200},
            "variance": {"individual": 2},
            "effect": {"average": 0},
            "models": FOLLOWED,
        }
    )
    trials = [scenario.trial(number) for number in range(1, 81)]
    log_odds = logit([trial.by_cell(trial.outcome) for trial in trials]).reshape(-1, 3)
    # A cell's log odds move by this much for each unit of its people's own log odds.
    risks = expit(logit(0.4) + np.sqrt(2) * norm.ppf((np.arange(10_000) + 0.5) / 10_000))
    slope = np.mean(risks * (1 - risks)) / (risks.mean() * (1 - risks.mean()))
    truth, _ = truth_for(terms_of(scenario.layout, scenario.models["A"]), scenario.mechanism)
    assert_allclose(truth.blocks[0], np.cov(log_odds.T) / slope**2, rtol=0.15)
    correlations = truth.blocks[0] / truth.blocks[0, 0, 0]
    assert_allclose(correlations, np.corrcoef(log_odds.T), atol=0.03)  # 3 Monte Carlo SEs
