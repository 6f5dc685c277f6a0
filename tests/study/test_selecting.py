"""A model that is chosen in each replicate."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import swsim
from tests.support import SMALL, cli, csv_files, quick_run, scenario, write_scenario

A, B = ({"name": name, "likelihood": "ml"} for name in "AB")
NUMBERS = ["estimate", "se", "ci_lower", "ci_upper", "df", "p_value"]


def chosen_by(by, labels=("A", "B")):
    return {"select": list(labels), "by": by, "label": "Chosen"}


@pytest.mark.parametrize("by", ["aic", "bic", "test"])
def test_it_reports_the_model_that_the_likelihoods_favour(by):
    study = SMALL | {"replicates": 24, "alpha": 0.2, "intervals": ["satterthwaite", "bootstrap"]}
    study |= {"effect": {"average": 0.9, "pattern": "B2"}, "record_fits": True}
    swsim.run(study | {"models": [chosen_by(by), A, B]}, "run", jobs=1, check=False)
    fits = pd.read_csv("run/fits.csv").query("quantity == 'loglik'")
    loglik = fits.pivot(index="replicate", columns="model", values="value")
    # B has three effects for each of two interventions, where A has one. There are 120 people.
    needed = {"aic": 2 * 4, "bic": np.log(120) * 4, "test": chi2.isf(0.2, 4)}[by]
    is_b = 2 * (loglik["B"] - loglik["A"]) > needed
    assert 0 < is_b.mean() < 1
    rows = dict(list(pd.read_csv("run/replicates.csv").groupby("model")))
    takes_b = is_b[rows["A"]["replicate"]].to_numpy()[:, None]
    expected = np.where(takes_b, rows["B"][NUMBERS], rows["A"][NUMBERS])
    np.testing.assert_array_equal(rows["Chosen"][NUMBERS], expected)
    shutil.rmtree("run/pieces")
    share = swsim.summarize("run", fits=True).set_index("quantity").loc["chosen: B", "mean"]
    assert share == pytest.approx(is_b.mean())
    assert f"{100 * share:.1f} (" in cli("summarize", "run").stdout.partition("How often")[2]


@pytest.mark.parametrize("intervals", [["wald"], ["bootstrap"]])
def test_it_can_be_added_to_a_finished_run(intervals):
    quick_run(write_scenario(models=[A, B], intervals=intervals), "--out", "added")
    file = write_scenario(models=[A, B, chosen_by("aic")], intervals=intervals, replicates=9)
    assert "need only the models that were added" in quick_run(file, "--out", "added").stderr
    quick_run(file, "--out", "whole")
    assert csv_files("added") == csv_files("whole")
    assert not Path("whole/fits.csv").exists()


@pytest.mark.slow
def test_it_fails_with_any_of_its_candidates():
    def without_late_cells(trial):
        return trial[trial["e1"] < 3] if trial["y"].iloc[0] > 0 else trial

    study = SMALL | {"models": [A, B, chosen_by("aic")], "intervals": "wald", "transform": "cut"}
    swsim.run(study, "run", jobs=1, check=False, methods={"cut": without_late_cells})
    rows = pd.read_csv("run/replicates.csv").query("intervention == 1")
    status = rows.pivot(index="replicate", columns="model", values="status") == "failed"
    assert status["B"].any()
    assert (status["Chosen"] == (status["A"] | status["B"])).all()


NESTED = {"name": "A", "label": "N", "random": ["cluster", "cluster_period"]}
DECAY = {"name": "A", "label": "D", "random": ["cluster", "cluster_decay"]}


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (["A", "B", chosen_by("aic")], "REML likelihoods cannot be compared"),
        (["A", B, chosen_by("aic")], "by REML and ML"),
        ([A, B, chosen_by("test", "BA")], "list the simpler model first"),
        ([NESTED, DECAY, chosen_by("test", "ND")], "not nested"),
        ([A, chosen_by("aic")], "no entry of models is labelled 'B'"),
        ([A, {"name": "B", "gee": "nested", "label": "B"}, chosen_by("bic")], "no likelihood"),
        ([A, {"function": "f", "label": "B"}, chosen_by("bic")], "no likelihood"),
        ([A, B, {"select": ["A", "B"]}], "a criterion"),
        ([A, B, chosen_by("aic") | {"random": "cluster"}], "not for a selection"),
    ],
)
def test_what_cannot_be_compared_is_refused(models, message):
    with pytest.raises(swsim.InputError, match=message):
        scenario({"models": models})


@pytest.mark.parametrize("larger", [NESTED, DECAY, {"name": "C", "label": "C"}])
def test_random_effects_may_be_compared_by_reml(larger):
    models = ["A", larger, chosen_by("test", ["A", larger["label"]])]
    assert list(scenario({"models": models}).selections) == ["Chosen"]


def test_planning_says_that_it_leaves_a_selection_out():
    file = write_scenario(models=[A, B, chosen_by("aic")], intervals="wald")
    assert "A selection is left out here: Chosen" in cli("bias", file).stderr
    assert "left out" not in quick_run(file).stderr


@pytest.mark.slow
def test_likelihoods_of_different_rows_are_not_compared():
    def with_a_gap(trial):
        return trial.assign(age=np.sin(trial["person"]).where(trial["person"] > 1))

    models = [A, A | {"covariates": "age", "label": "B"}, chosen_by("aic")]
    study = SMALL | {"models": models, "intervals": "wald", "transform": "gap"}
    found = swsim.run(study, "run", jobs=1, check=False, methods={"gap": with_a_gap})
    assert found.groupby("model")["n_used"].max().to_dict() == {"A": 6, "B": 6, "Chosen": 0}
