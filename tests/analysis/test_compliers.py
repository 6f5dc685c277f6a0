"""The complier average causal effect."""

import numpy as np
import pandas as pd
import pytest

import swsim
from tests.cases import analyzed, refusal, saved
from tests.support import REFERENCE

FILE = REFERENCE / "incomplete" / "adherence.csv"
ALLOCATED = "--outcome y --cluster cluster --period period --treatment x1 --treatment x2 --model A"
RECEIVED = f"{ALLOCATED} --received got1 --received got2"


@pytest.mark.parametrize("method", ["", "--gee nested", "--fixed-clusters", "--subgroup older"])
def test_with_full_adherence_it_is_the_effect_of_allocation(tmp_path, method):
    trial = pd.read_csv(FILE).eval("got1 = x1").eval("got2 = x2").eval("older = age > 70")
    file = saved(trial, tmp_path)
    compliers = analyzed(file, f"{RECEIVED} {method} --contrast 1-2")[0]
    allocated = analyzed(file, f"{ALLOCATED} {method} --contrast 1-2 --interval jackknife")[0]
    np.testing.assert_allclose(compliers[["estimate", "se"]], allocated[["estimate", "se"]], 1e-6)
    np.testing.assert_allclose(compliers["uptake"].dropna(), 1)


def test_under_independence_it_is_two_stage_least_squares():
    trial = pd.read_csv(FILE)
    periods = pd.get_dummies(trial["period"]).to_numpy(float)
    instruments = np.hstack([trial[["x1", "x2"]], periods])
    regressors = np.hstack([trial[["got1", "got2"]], periods])
    expected = np.linalg.solve(instruments.T @ regressors, instruments.T @ trial["y"])[:2]
    found, messages = analyzed(FILE, f"{RECEIVED} --gee independence")
    np.testing.assert_allclose(found["estimate"], expected, rtol=1e-7)
    assert set(found["scale"]) == {"complier_difference"}
    assert f"x1 was received by {trial.query('x1 == 1')['got1'].mean():.1%}" in messages
    assert "assumes that allocation had no effect" in messages
    assert "unstable" not in messages


def test_weak_uptake_is_warned_of(tmp_path):
    trial = pd.read_csv(FILE)
    trial["got1"] = np.random.default_rng(1).integers(2, size=len(trial))
    assert "barely moves the receipt of x1" in analyzed(saved(trial, tmp_path), RECEIVED)[1]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ("got1 = 0", RECEIVED, "the schedule does not move receipt"),
        ("got1 = period > 3", RECEIVED, "the schedule does not move got1, got2 separately"),
        ("got1 = got2", RECEIVED, "the schedule does not move got1, got2 separately"),
        ("y = y", f"{ALLOCATED} --received got2 --received got1", "follows the schedule of x2"),
        ("got1 = got1 * 2", RECEIVED, "is not from 0 to 1"),
        ("y = y", f"{ALLOCATED} --received got1", "give one for each intervention"),
        ("y = y > 2", f"{RECEIVED} --family binomial", "this model estimates an odds ratio"),
        ("y = y", f"{RECEIVED} --permutations 99", "tests the effect of allocation"),
        ("y = y", f"{RECEIVED} --standardise", "two different effects"),
    ],
)
def test_what_has_no_meaning_is_refused(tmp_path, change, options, words):
    assert words in refusal(saved(pd.read_csv(FILE).eval(change), tmp_path), options)


EFFECT = 0.5
FIXED = {"fixed_clusters": True}  # which is many times quicker to refit


def with_refusers(trial, rng):
    """Those with worse outcomes refuse more often, and those who refuse lose the effect."""
    untreated = trial["y"] - EFFECT * trial["x1"]
    agrees = rng.random(len(trial)) < 1 / (1 + np.exp(-0.8 - (untreated - untreated.mean())))
    got = trial["x1"] * agrees
    return trial.assign(got=got, y=untreated + EFFECT * got)


@pytest.mark.slow
@pytest.mark.parametrize(("clusters_per_sequence", "method"), [(2, {}), (3, FIXED), (6, FIXED)])
def test_it_removes_the_dilution_and_covers(tmp_path, clusters_per_sequence, method):
    design = {"type": "single", "periods": 5, "clusters_per_sequence": clusters_per_sequence}
    scenario = {
        "design": design | {"n": 20},
        "effect": {"average": EFFECT},
        "variance": {"cluster": 0.05, "residual": 1},
        "models": ["A", {"name": "A", "received": "got", "label": "compliers", **method}],
        "intervals": "jackknife",
        "replicates": 400,
        "transform": "with_refusers",
    }
    swsim.run(scenario, out=tmp_path, methods={"with_refusers": with_refusers}, jobs=1)
    summary = swsim.summarize(tmp_path).set_index("model")
    assert summary.loc["A", "bias"] < -0.12
    compliers = summary.loc["compliers"]
    assert abs(compliers["bias"]) < 3 * compliers["bias_mcse"]
    assert compliers["coverage"] >= 0.93


def test_subgroups_have_a_test_of_interaction(tmp_path):
    frame = pd.read_csv(FILE).assign(older=lambda frame: (frame["age"] > 65).astype(int))
    options = f"{RECEIVED} --subgroup older"
    estimates = analyzed(saved(frame, tmp_path), options)[0]
    tests = analyzed(saved(frame, tmp_path), f"{options} --table tests")[0]
    differences = estimates[estimates["subgroup"] == "1 vs 0"]
    assert len(tests) == 2
    assert tests["p_value"].tolist() == pytest.approx(differences["p_value"].tolist())
