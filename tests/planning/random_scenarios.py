"""Event scenarios drawn at random, with large cluster variances and few clusters among them."""

import warnings

import numpy as np
import pandas as pd

import swsim

ESTIMATORS = [
    {},
    {},
    {"gee": "independence"},
    {"gee": "exchangeable"},
    {"gee": "nested"},
    {"fixed_clusters": True},
    {"family": "gaussian"},
]


def drawn_scenario(seed):
    rng = np.random.default_rng(seed)

    def one_of(*options):
        return options[rng.integers(len(options))]

    outcome = {"family": "poisson", "baseline": one_of(0.1, 0.3, 1, 4)}
    if rng.random() < 0.5:
        outcome = {"family": "binomial", "baseline": one_of(0.03, 0.1, 0.3, 0.5)}
    cluster = one_of(0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1, 2)
    return {
        "outcome": outcome | {"marginal": True},
        "design": {
            "type": "single",
            "periods": one_of(4, 5, 6, 8),
            "clusters_per_sequence": one_of(2, 2, 3, 5, 8),
            "n": one_of(20, 50, 150),
        },
        "variance": {"cluster": cluster, "cluster_period": one_of(0, 0, 0.25) * cluster},
        "effect": {"ratio": one_of(0.8, 1.25)},
        "models": [{"name": one_of("A", "A", "B"), **one_of(*ESTIMATORS)}],
        "intervals": one_of("robust", "robust", "cr3"),
    }


def compared(settings):
    """Return the formula's row beside simulation's, at an effect with about 80% power, and
    whether the formula came with advice to confirm it."""
    factor = swsim.power(settings, solve="effect")["effect_multiplier"][0]
    factor = 3 if pd.isna(factor) else factor
    settings = settings | {"effect": {"ratio": float(settings["effect"]["ratio"] ** factor)}}
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        swsim.power(settings)
    is_flagged = any("Simulate the answer" in str(each.message) for each in given)
    return swsim.power(settings, confirm=True, jobs=1).iloc[0], is_flagged
