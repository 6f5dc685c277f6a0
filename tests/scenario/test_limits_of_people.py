"""Each size that people bring has a limit, past which nothing is drawn or fitted."""

import numpy as np
import pytest

import swsim

STUDY = {
    "design": {"type": "single", "periods": 4, "n": 2},
    "effect": {"average": 0.3},
    "variance": {"cluster": 0.1, "residual": 1},
    "models": "A",
    "intervals": "wald",
}
OF_WARDS = {"name": "A", "random": "cluster,subcluster"}
GRADES = {"family": "ordinal", "probabilities": [1 / 64] * 64}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"design.subclusters": 201}, "from 1 to 200"),
        ({"design.subclusters": 200, "design.periods": 8, "models": OF_WARDS}, "limit of 1,500"),
        ({"covariates": {f"c{k}": {"effect": 0.1} for k in range(31)}}, "limit of 30 covariates"),
        ({"covariates": {f"c{k}": {"probability": 0.1} for k in range(11)}}, "10 that are 0/1"),
        ({"design.clusters_per_sequence": 334, "intervals": "jackknife"}, "limit of 1,000"),
        ({"outcome": GRADES, "variance": {"cluster": 0.1}}, "from 2 to 50 shares"),
    ],
)
def test_a_scenario_past_a_limit_is_refused(overrides, words):
    with pytest.raises(swsim.InputError, match=words):
        swsim.run(STUDY, "out", overrides=overrides, jobs=1)


@pytest.mark.parametrize(
    ("levels", "roles", "words"),
    [
        (21, {"outcome": "y", "subgroup": "level"}, "from 2 to 20"),
        (51, {"outcome": "level", "family": "ordinal"}, "limit of 50"),
        (201, {"outcome": "y", "subcluster": "level"}, "limit of 200"),
    ],
)
def test_a_column_past_a_limit_is_refused(levels, roles, words):
    trial = swsim.simulate(STUDY, overrides={"design.n": 60})
    trial["level"] = np.arange(len(trial)) % levels
    with pytest.raises(swsim.InputError, match=words):
        swsim.analyze(trial, cluster="cluster", period="period", treatments="x1", **roles)
