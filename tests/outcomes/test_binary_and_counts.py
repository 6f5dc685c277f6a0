"""Simulated events have the risks, rates and correlations that their scenario promises."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import swsim
from swsim.outcomes.binomial import BINOMIAL
from tests.support import ROLES, SMALL, cli, quick_run, write_scenario

PARALLEL = {"sequences": ["0 0", "0 1"], "clusters_per_sequence": 2500, "n": 40}
BINARY = {"family": "binomial", "baseline": 0.2}


def simulated(**settings):
    return swsim.simulate({"design": PARALLEL, "effect": {"ratio": 2}, **settings})


def test_risks_and_odds_ratios():
    risks = simulated(outcome=BINARY, period_effects=[0, 0.5]).groupby(["period", "x1"])["y"].mean()
    promised = special.expit(special.logit(0.2) + np.array([0, 0.5, 0.5 + np.log(2)]))
    assert_allclose(risks, promised, atol=4 * 0.5 / np.sqrt(100_000))


@pytest.mark.parametrize("variance", [{}, {"cluster": 0.1, "individual": 0.2}])
def test_rates_and_rate_ratios(variance):
    outcome = {"family": "poisson", "baseline": 0.3, "person_time": 2.5}
    trial = simulated(outcome=outcome, variance=variance)
    rates = (trial["y"] / trial["person_time"]).groupby(trial["x1"]).mean()
    assert_allclose(rates, np.array([0.3, 0.6]) * np.exp(sum(variance.values()) / 2), rtol=0.025)


@pytest.mark.parametrize("baseline", [0.03, 0.4])
@pytest.mark.parametrize("iac", [0, 0.3])
def test_correlations_are_those_of_the_proportions(baseline, iac):
    settings = {"outcome": BINARY | {"baseline": baseline}, "effect": {"ratio": 1}}
    settings |= {"design": PARALLEL, "variance": {"icc": 0.05, "cac": 0.6, "iac": iac}}
    draws = [swsim.simulate(settings, replicate=number)["y"] for number in range(1, 9)]
    y = np.reshape(draws, (8, 5000, 2, 40)).astype(float)
    y = (y - y.mean()) / y.std()
    totals, own = y.sum(axis=3), (y[:, :, 0] * y[:, :, 1]).sum(axis=2)
    pairs = {
        0.05: (totals**2 - (y**2).sum(axis=3)).mean(axis=2) / (40 * 39),
        0.03: (totals.prod(axis=2) - own) / (40 * 39),
        0.03 + 0.95 * iac + 1e-9: own / 40,
    }
    for promised, products in pairs.items():
        assert products.mean() == pytest.approx(promised, abs=4 * products.std() / 200)


@pytest.mark.parametrize(
    ("outcome", "roles"),
    [
        (BINARY, {}),
        ({"family": "poisson", "baseline": 0.3, "person_time": 2}, {"person_time": "person_time"}),
    ],
)
def test_simulate_then_analyze_gives_the_runs_own_estimate(outcome, roles):
    settings = {key: SMALL[key] for key in ("replicates", "effect")}
    settings |= {
        "outcome": outcome,
        "design": SMALL["design"] | {"n": 40},
        "variance": {"cluster": 0.3},
    }
    performance = swsim.run(settings, "out", jobs=1)
    assert list(performance["interval"]) == ["robust"] * 4 + ["wald"] * 2
    ours = pd.read_csv("out/replicates.csv").query("replicate == 3")
    trial = swsim.simulate(settings, replicate=3)
    theirs = swsim.analyze(trial, **ROLES, **roles, family=outcome["family"])
    numbers = ["estimate", "se", "ci_lower"]
    assert_allclose(ours[numbers], theirs[numbers], atol=1e-4)
    cli("report", "out")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"outcome": BINARY | {"baseline": 1}}, "outcome.baseline = 1: is impossible"),
        ({"outcome": {"family": "poisson", "baseline": 0}}, "outcome.baseline = 0: is impossible"),
        ({"outcome": {"family": "poisson"}}, "outcome.baseline: is required"),
        ({"outcome": BINARY | {"person_time": 2}}, "is for counts"),
        ({"variance": {"cluster": 1, "residual": 1}}, "variance.residual = 1: a binomial outcome"),
        ({"variance": {"icc": 0.99}}, "too high for any logistic model"),
        ({"effect": {"ratio": 2, "average": 1}}, "keep one of them"),
        ({"effect": {"average": 40}}, "impossible risk"),
        ({"models": {"name": "A", "likelihood": "reml"}}, "has no REML"),
        ({"engine": "statsmodels"}, "MixedLM has no binomial family"),
    ],
)
def test_impossible_settings_are_refused_by_key(settings, message):
    file = write_scenario(**({"outcome": BINARY, "variance": {"cluster": 0.1}} | settings))
    assert message in quick_run(file, status=2).stderr


def test_peoples_binary_outcomes_are_numpys_binomial_draws():
    risks = np.append(np.random.default_rng(1).random(100_000), [0.5, 1.0, 1e-300])
    ours, numpys = np.random.default_rng(2), np.random.default_rng(2)
    drawn = BINOMIAL.draw(ours, risks, np.ones(len(risks)))
    np.testing.assert_array_equal(drawn, numpys.binomial(1, risks))
    assert ours.random() == numpys.random()
