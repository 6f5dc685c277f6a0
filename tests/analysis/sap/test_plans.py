"""What a plan's analyses inherit, and what happens when one is wrong or fails."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import swsim
from swsim.analysis.sap import running
from swsim.analysis.sap.multiplicity import adjusted
from tests.support import REFERENCE, cli

TRIAL = REFERENCE / "paper" / "trial.csv"
SHARED = {
    "cluster": "hospital",
    "period": "quarter",
    "treatments": "phase",
    "transition": "Training",
    "models": "A",
}
CHOICES = {
    "covariates": [[], ["age"], ["sex", "lactate"]],
    "models": ["A", "B", "spline_2"],
    "intervals": ["wald", "robust", "cr3"],
    "time": ["categorical", "linear"],
    "where": ["age>=50", "adhered=Yes", "sex=Female"],
    "alpha": [0.05, 0.1],
}


def written(analysis):
    Path("plan.yaml").write_text(
        yaml.safe_dump({"analysis": analysis}, sort_keys=False), encoding="utf-8"
    )
    return "plan.yaml"


def some_options(rng):
    return {
        key: each[rng.integers(len(each))] for key, each in CHOICES.items() if rng.random() < 0.4
    }


@pytest.mark.parametrize("seed", range(5))
def test_each_analysis_is_its_single_command(seed):
    rng = np.random.default_rng(seed)
    shared = SHARED | some_options(rng)
    own = some_options(rng) | [{}, {"family": "lognormal", "outcome": "cost"}][seed % 2]
    changed = some_options(rng) | [{}, {"impute": 2, "auxiliary": "stay"}][seed == 2]
    outcome = own | {"sensitivity": {"Other": changed}, "subgroups": ["source"]}
    found = swsim.analyze(TRIAL, plan=written(shared | {"outcomes": {"score": outcome}}), jobs=1)
    for name, last in (("main", {}), ("Other", changed), ("by source", {"subgroup": "source"})):
        levels = shared, own, last
        options = {"outcome": "score"} | shared | own | last
        options["where"] = [level["where"] for level in levels if "where" in level]
        single = swsim.analyze(TRIAL, **options)
        columns = ["estimate", "se", "df", "ci_lower", "p_value", "people"]
        np.testing.assert_allclose(
            found[found["analysis"] == name][columns], single[columns], rtol=1e-12
        )


def test_an_option_with_no_meaning_for_an_analysis_is_left_out():
    shared = SHARED | {"random": ["cluster"], "intervals": "robust", "impute": 2, "shift": 1}
    stay = {"family": "survival", "status": "ending", "event": "Discharged", "competing": "Died"}
    outcomes = {"stay": stay, "score": {"gee": "independence", "impute": 0}}
    found = swsim.analyze(TRIAL, plan=written(shared | {"outcomes": outcomes}), jobs=1)
    assert list(found["interval"]) == ["jackknife", "robust"]


def test_all_mistakes_are_reported_together_with_their_lines():
    Path("plan.yaml").write_text(
        "analysis:\n  cluster: hospital\n  period: quarter\n  treatments: phase\n"
        "  covariates: [agee]\n"
        "  derived: {evil: \"__import__('os').getcwd()\"}\n"
        "  outcomes:\n"
        "    died: {family: binomal}\n"
        "    score: {intervall: robust}\n",
        encoding="utf-8",
    )
    messages = cli("analyze", TRIAL, "--plan", "plan.yaml", status=2).stderr
    assert "has 4 mistakes" in messages
    for line in (5, 6, 8, 9):
        assert f"plan.yaml:{line}:" in messages


def test_a_failed_analysis_is_shown_and_the_others_go_on():
    outcomes = {
        "score": {
            "sensitivity": {"Nobody": {"where": "age>200"}, "Adjusted": {"covariates": "age"}}
        }
    }
    plan = written(SHARED | {"outcomes": outcomes})
    result = cli("analyze", TRIAL, "--plan", plan, "--save", "all.csv", "--jobs", "1", status=1)
    found = pd.read_csv("all.csv").set_index("analysis")
    assert list(found["estimate"].isna()) == [False, True, False]
    assert found.loc["Nobody", "status"] == "failed"
    assert found.loc["Nobody", "reason"][:20] in " ".join(result.stderr.split())


@pytest.mark.slow
def test_workers_give_the_same_results(monkeypatch):
    outcomes = {
        "score": {"impute": 3, "covariates": "lactate"},
        "cost": {"impute": 3, "covariates": "lactate"},
        "falls": {},
    }
    plan = written(SHARED | {"outcomes": outcomes})
    monkeypatch.setattr(running, "_WORTH_WORKERS", 0)
    pd.testing.assert_frame_equal(*(swsim.analyze(TRIAL, plan=plan, jobs=jobs) for jobs in (1, 2)))


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("bonferroni", [0.04, 0.16, 0.12, 1]),
        ("holm", [0.04, 0.09, 0.09, 0.5]),
        ("fdr", [0.04, 0.16 / 3, 0.16 / 3, 0.5]),
    ],
)
def test_adjusted_p_values_follow_their_definitions(method, expected):
    np.testing.assert_allclose(adjusted(np.array([0.01, 0.04, 0.03, 0.5]), method), expected)
