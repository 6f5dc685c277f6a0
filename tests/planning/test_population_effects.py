"""Plans for GEE, fixed clusters and linear models of events, against simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from tests.support import REFERENCE

FOLDER = REFERENCE / "gee_power"
EXPECTED = list(pd.read_csv(FOLDER / "expected.csv").itertuples())
BINARY = {
    "outcome": {"family": "binomial", "baseline": 0.1, "link": "identity"},
    "design": {"type": "single", "periods": 4, "clusters_per_sequence": 5, "n": 60},
    "variance": {"icc": 0.03, "cac": 0.8},
    "effect": {"difference": 0.05},
    "models": [{"name": "A", "gee": "nested"}],
}


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row.file)
def test_power_and_runs_agree_with_the_references(row):
    for interval, simulated in (
        ("cr0", row.power_cr0),
        ("cr3", row.power_cr3),
        ("robust", row.power),
    ):
        (ours,) = swsim.power(FOLDER / row.file, overrides={"intervals": interval}).itertuples()
        assert ours.power_analysed == pytest.approx(simulated, abs=0.025)
    assert (ours.scale, ours.truth) == (row.scale, pytest.approx(row.truth))
    assert (ours.power_analysed, ours.se_analysed) == pytest.approx(
        (row.predicted_power, row.predicted_sd), abs=1e-5
    )
    overrides = {"replicates": 300}
    (run,) = swsim.run(
        FOLDER / row.file, "out", overrides=overrides, jobs=1, check=False
    ).itertuples()
    assert run.rejection == pytest.approx(row.power, abs=3 * run.rejection_mcse)
    assert run.bias == pytest.approx(row.bias, abs=3 * run.bias_mcse)


def test_a_parallel_trial_has_the_textbook_variance_of_a_risk_difference():
    design = {"sequences": ["0", "1"], "clusters_per_sequence": 20, "n": 30}
    settings = BINARY | {
        "design": design,
        "variance": {"icc": 0.05},
        "effect": {"difference": 1e-7},
    }
    models = [{"name": "A", "gee": "exchangeable"}, {"name": "A", "family": "gaussian"}]
    ours = swsim.power(settings | {"models": models})
    textbook = np.sqrt(2 * 0.1 * 0.9 * (1 + 29 * 0.05) / 600)
    assert_allclose(ours[["se", "se_analysed"]], textbook, rtol=1e-5)


def test_each_model_is_judged_on_its_own_scale():
    models = [
        {"name": "A", "gee": "exchangeable", "link": "log"},
        {"name": "A", "gee": "independence", "link": "logit"},
        {"name": "A", "family": "gaussian", "random": ["cluster", "cluster_period"]},
        {"name": "A", "family": "gaussian", "fixed_clusters": True},
        "A",
    ]
    settings = BINARY | {"models": models, "replicates": 400}
    plans, runs = swsim.power(settings), swsim.run(settings, "out", jobs=1, check=False)
    scales = [
        "log_ratio",
        "log_odds_ratio",
        "difference",
        "difference",
        "conditional_log_odds_ratio",
    ]
    assert list(plans["scale"]) == list(runs["scale"]) == scales
    odds_ratio = 0.15 / 0.85 / (0.1 / 0.9)
    assert_allclose(runs["truth"][:4], [np.log(1.5), np.log(odds_ratio), 0.05, 0.05])
    assert runs["truth"][4] > runs["truth"][1]
    assert list(runs["precision_gain_pct"].isna()) == [False, True, False, False, True]
    assert_allclose(plans["truth"], runs["truth"])
    assert (abs(runs["bias"]) < 3 * runs["bias_mcse"]).all()
    assert (abs(plans["se_analysed"] - runs["empirical_sd"]) < 3 * runs["empirical_sd_mcse"]).all()
    assert (abs(plans["power_analysed"] - runs["rejection"]) < 3 * runs["rejection_mcse"]).all()


def test_least_squares_has_the_bias_of_its_plain_weights():
    settings = {
        "design": BINARY["design"],
        "variance": {"cluster": 0.2, "residual": 1},
        "effect": {"curves": [0.0, 0.4, 1.0]},
    }
    trial = swsim.simulate(settings)
    effect = np.array([0, 0, 0.4, 1])[trial["e1"]]
    for model, factors in (({"gee": "independence"}, []), ({"fixed_clusters": True}, ["cluster"])):
        columns = [trial["x1"], *(pd.get_dummies(trial[name]) for name in ["period", *factors])]
        plain = np.linalg.lstsq(np.column_stack(columns).astype(float), effect)[0][0]
        ours = swsim.bias(settings | {"models": [{"name": "A", **model}]})
        assert ours["expected_analysed"][0] == pytest.approx(plain)


@pytest.mark.parametrize("unknown", ["n", "clusters", "effect"])
def test_solving_reaches_the_target_as_analysed(unknown):
    ours = swsim.power(BINARY, solve=unknown, target=0.7)
    assert 0.7 <= ours["power_analysed"][0] < 0.76


def test_a_solved_effect_stays_a_possible_risk():
    overrides = {"effect.difference": -0.02, "design.n": 24}
    ours = swsim.power(BINARY, solve="effect", overrides=overrides)
    assert ours["power_analysed"][0] == pytest.approx(0.8)
    assert -0.1 < ours["truth"][0] < -0.07


@pytest.mark.parametrize(
    "model", [{"gee": "independence"}, {"fixed_clusters": True, "family": "gaussian"}]
)
def test_the_best_rollout_is_no_worse_as_analysed(model):
    ours = swsim.optimize(BINARY | {"models": [{"name": "A", **model}]}, "best.yaml")
    old, new = ours.query("icc_factor == 1")["power_analysed"]
    assert new >= old
    assert swsim.power("best.yaml")["power_analysed"][0] == pytest.approx(new)
