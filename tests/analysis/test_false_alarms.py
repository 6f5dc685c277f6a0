"""How often each warning about the method appears in ordinary trials."""

import warnings
from collections import Counter

import numpy as np
import pytest

import swsim

TRIALS = 300
DESIGN = {"type": "single", "periods": 5, "clusters_per_sequence": 3, "n": 8}
OUTCOMES = {
    "gaussian": {"variance": {"cluster": 0.1, "cluster_period": 0.03, "residual": 1}},
    "binomial": {"outcome": {"family": "binomial", "baseline": 0.3}, "variance": {"cluster": 0.1}},
    "poisson": {"outcome": {"family": "poisson", "baseline": 0.6}, "variance": {"cluster": 0.1}},
}
ALARMS = ["unit of randomisation", "One cluster", "has one value", "skewed", "overdispersed"]
ALARMS += ["far from its other values", "can show the effect"]


@pytest.mark.slow
@pytest.mark.parametrize("family", OUTCOMES)
def test_each_warning_appears_in_under_two_percent(family):
    """Wards of four hospitals are randomised one by one. One covariate is rare."""
    rng = np.random.default_rng(1)
    settings = {"design": DESIGN, "effect": {"average": 0.3}, **OUTCOMES[family]}
    counts = Counter()
    for replicate in range(1, TRIALS + 1):
        trial = swsim.simulate(settings, replicate=replicate)
        trial["hospital"] = rng.permutation(12)[trial["cluster"] - 1] % 4
        trial["age"] = rng.normal(size=len(trial))
        trial["rare"] = rng.random(len(trial)) < 0.01
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            swsim.analyze(
                trial,
                outcome="y",
                cluster=["hospital", "cluster"],
                period="period",
                treatments="x1",
                covariates=["age", "rare"],
                family=family,
                models="A",
                gee="exchangeable",
            )
        counts.update(words for words in ALARMS if any(words in str(w.message) for w in caught))
    print(counts)
    assert max(counts.values(), default=0) < 0.02 * TRIALS, counts


@pytest.mark.slow
def test_each_warning_about_times_appears_in_under_two_percent():
    outcome = {"family": "survival", "median": 6, "follow_up": 20, "lost": 0.1}
    settings = {
        "design": DESIGN,
        "outcome": outcome,
        "variance": {"icc": 0.05},
        "effect": {"ratio": 1.3},
    }
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    counts = Counter()
    for replicate in range(1, TRIALS + 1):
        trial = swsim.simulate(settings, replicate=replicate)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            swsim.analyze(
                trial, **roles, family="survival", status="status", models="A", intervals="cr0"
            )
        counts.update(str(each.message)[:30] for each in caught)
    print(counts)
    assert max(counts.values(), default=0) < 0.02 * TRIALS, counts
