"""Each family's generator, against its stated medians, shares, variances and ratios."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import swsim
from swsim.design.estimands import Estimand, Target
from swsim.scenario.loading import load

LARGE = {
    "design": {"type": "parallel", "periods": 1, "clusters_per_sequence": 2500, "n": 20},
    "effect": {"ratio": 1.5},
    "models": "A",
}


def arms(outcome, variance, **more):
    trial = swsim.simulate(LARGE | {"outcome": outcome, "variance": variance} | more)
    return trial.query("x1 == 0"), trial.query("x1 == 1")


def test_lognormal():
    control, treated = arms({"family": "lognormal", "baseline": 6}, {"total": 0.5, "icc": 0.05})
    assert_allclose([control["y"].median(), treated["y"].median()], [6, 9], rtol=0.02)
    assert np.log(control["y"]).var() == pytest.approx(0.5, rel=0.03)


def test_a_normal_model_of_a_lognormal_outcome_aims_at_the_difference_in_means():
    settings = {
        "outcome": {"family": "lognormal", "baseline": 6},
        "variance": {"total": 0.5, "icc": 0.05},
    }
    (chosen,) = load(LARGE | settings | {"models": {"name": "A", "family": "gaussian"}})
    assert chosen.truth("A-linear", Target((0,), Estimand())) == pytest.approx(3 * np.exp(0.25))


def test_negative_binomial():
    outcome = {"family": "negative_binomial", "baseline": 0.8, "theta": 1.5, "person_time": 2}
    for arm, mean in zip(arms(outcome, {"cluster": 0}), (1.6, 2.4), strict=True):
        assert_allclose([arm["y"].mean(), arm["y"].var()], [mean, mean + mean**2 / 1.5], rtol=0.04)


def test_ordinal_shares_are_the_populations():
    outcome = {"family": "ordinal", "probabilities": [0.1, 0.2, 0, 0.4, 0.3]}
    control, _ = arms(
        outcome, {"cluster": 0.5}, covariates={"frail": {"probability": 0.3, "effect": 1.5}}
    )
    assert_allclose(
        np.bincount(control["y"])[1:] / len(control), outcome["probabilities"], atol=0.012
    )


def test_ordinal_odds_are_proportional():
    both = arms({"family": "ordinal", "probabilities": [0.1, 0.2, 0.4, 0.3]}, {"cluster": 0})
    higher = np.array([[(arm["y"] > k).mean() for k in (1, 2, 3)] for arm in both])
    odds = higher / (1 - higher)
    assert_allclose(odds[1] / odds[0], 1.5, rtol=0.06)


def test_times_are_weibull_in_the_population_whatever_their_correlation():
    control, treated = arms({"family": "survival", "median": 6, "shape": 1.3}, {"icc": 0.3})
    for arm, ratio in ((control, 1), (treated, 1.5)):
        one_from_each = arm.groupby("cluster")["y"].first()
        scale = 6 / (np.log(2) * ratio) ** (1 / 1.3)
        assert stats.kstest(one_from_each, stats.weibull_min(1.3, scale=scale).cdf).pvalue > 0.001
    pairs = control["y"].to_numpy().reshape(-1, 20)
    tau = stats.kendalltau(pairs[:, :10].ravel(), pairs[:, 10:].ravel()).statistic
    assert tau == pytest.approx(2 / np.pi * np.arcsin(0.3), abs=0.02)


def test_censoring():
    control, _ = arms({"family": "survival", "median": 6, "follow_up": 12, "lost": 0.2}, {"icc": 0})
    hazard = np.log(2) / 6
    lost_first = (1 - 0.25) / (12 * hazard)  # the mean of the survival curve over the follow-up
    assert control["y"].max() == 12
    assert (control["status"] == 0).mean() == pytest.approx(
        0.8 * 0.25 + 0.2 * lost_first, abs=0.008
    )


SURVIVAL = {"outcome": {"family": "survival", "median": 6}, "variance": {"icc": 0.05}}
ORDINAL = {
    "outcome": {"family": "ordinal", "probabilities": [0.5, 0.5]},
    "variance": {"cluster": 0.1},
}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (SURVIVAL | {"variance": {"cluster": 0.1}}, "is not for a time to an event"),
        ({"outcome": {"family": "ordinal"}}, "an ordinal outcome needs it"),
        (SURVIVAL | {"models": "C"}, "a Cox model has none"),
        (
            SURVIVAL | {"models": {"name": "A", "gee": "nested"}},
            "GEE is not for a survival outcome",
        ),
        (
            SURVIVAL | {"models": {"name": "A", "family": "gaussian"}},
            "cannot be fitted as gaussian",
        ),
        (
            SURVIVAL | {"outcome": {"family": "survival", "median": 6, "lost": 0.1}},
            "give follow_up",
        ),
        (ORDINAL | {"models": {"name": "A", "standardise": True}}, "predicts none"),
        (ORDINAL | {"outcome": {"family": "ordinal", "probabilities": [0.5, 0.4]}}, "add up to 1"),
        (
            ORDINAL | {"outcome": {"family": "negative_binomial", "baseline": 1}},
            "theta: is required",
        ),
        (
            ORDINAL | {"outcome": {"family": "poisson", "baseline": 1, "theta": 2}},
            "family: negative_binomial",
        ),
        (ORDINAL | {"hypothesis": {"margin": -1, "better": "lower"}}, "is no ratio"),
        (
            ORDINAL
            | {
                "hypothesis": {"margin": 1.2, "better": "lower"},
                "models": {"name": "A", "family": "gaussian"},
            },
            "choose a model on the file's scale",
        ),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(swsim.InputError, match=words):
        load(LARGE | changes)
