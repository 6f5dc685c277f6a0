"""`--permutations` and `--plan`."""

import itertools

import numpy as np
import pandas as pd
import pytest

import swsim
from tests.support import REFERENCE, cli, write_scenario

ROLES = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
SIX = pd.read_csv(REFERENCE / "gee" / "six_clusters.csv")
PLAN = {
    "outcome": {"family": "binomial", "baseline": 0.3, "link": "log"},
    "design": {"type": "single", "periods": 4, "clusters_per_sequence": 3, "n": 30},
    "variance": {"icc": 0.03},
    "effect": {"ratio": 1.3},
    "models": [{"name": "B", "gee": "nested"}, "A", {"name": "A", "family": "gaussian"}],
    "estimands": ["exposure_1", "average"],
    "intervals": ["cr3"],
    "alpha": 0.1,
    "replicates": 1,
}


def test_the_exact_permutation_p():
    (expected,) = pd.read_csv(REFERENCE / "gee" / "other.csv")["p_permutation"].dropna()
    ours = swsim.analyze(SIX, **ROLES, models="A", permutations=90)
    assert ours["p_permutation"][0] == pytest.approx(expected, abs=1e-14)


def test_random_allocations_approach_the_exact_p_of_a_plain_enumeration():
    design = {"sequences": ["0", "1"], "clusters_per_sequence": 6, "n": 2}
    trial = swsim.simulate(
        {"design": design, "variance": {"residual": 1}, "effect": {"average": 0.5}}
    )
    means = trial.groupby("cluster")["y"].mean().to_numpy()
    gaps = [
        abs(means[list(arm)].mean() - means.mean()) for arm in itertools.combinations(range(12), 6)
    ]
    exact = np.mean(np.array(gaps) >= gaps[0] - 1e-12)
    ours = swsim.analyze(trial, **ROLES, models="A", gee="independence", permutations=400)
    assert ours["p_permutation"][0] == pytest.approx(
        exact, abs=4 * np.sqrt(exact * (1 - exact) / 400)
    )
    assert 401 * ours["p_permutation"][0] == pytest.approx(round(401 * ours["p_permutation"][0]))


def test_gaps_that_follow_the_schedule_are_refused_and_others_are_not():
    with pytest.raises(swsim.InputError, match="depends on a cluster's sequence"):
        swsim.analyze(SIX[SIX["e1"] != 1], **ROLES, models="A", permutations=50)
    one_gap = SIX.query("cluster != 1 or period != 4")
    ours = swsim.analyze(one_gap, **ROLES, models="A", fixed_clusters=True, permutations=90)
    assert 90 * ours["p_permutation"][0] == pytest.approx(round(90 * ours["p_permutation"][0]))


def test_the_plan_gives_the_runs_own_analysis():
    plan = write_scenario(**PLAN)
    swsim.run(plan, "out", jobs=1, check=False)
    theirs = pd.read_csv("out/replicates.csv")
    ours = swsim.analyze(swsim.simulate(plan), **ROLES, plan=plan)
    words = ["model", "interval", "estimand", "scale"]
    assert ours[words].to_numpy().tolist() == theirs[words].to_numpy().tolist()
    numbers = ["estimate", "se", "ci_lower", "ci_upper"]
    assert ours[numbers].to_numpy() == pytest.approx(theirs[numbers].to_numpy(), abs=1e-4)


def test_departures_from_the_plan_are_named():
    plan = write_scenario(**PLAN)
    trial = swsim.simulate(plan)
    flags = ["--outcome", "y", "--cluster", "cluster", "--period", "period", "--treatment", "x1"]
    trial.to_csv("trial.csv")
    followed = cli("analyze", "trial.csv", *flags, "--plan", plan, "--report", "page.html")
    assert "The data have the plan's numbers of clusters" in followed.stderr
    trial.loc[(trial["cluster"] == 1) & (trial["period"] == 2), "x1"] = 0
    trial.loc[trial["cluster"] == 9, "x1"] = 0
    trial.query("cluster != 5 or period != 1").to_csv("trial.csv")
    departed = cli("analyze", "trial.csv", *flags, "--plan", plan).stderr
    assert "any planned sequence: cluster 9 in 4" in departed
    assert "not observed: cluster 5 in 1" in departed
    assert "[0 1 1 1] has 2 clusters, not 3" in departed
    refused = cli("analyze", "trial.csv", *flags, "--plan", plan, "--model", "A", status=2)
    assert "so does --model" in refused.stderr
