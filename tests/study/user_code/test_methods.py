"""Users' methods and transforms."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from swsim import InputError
from tests.support import ROLES, SMALL, cli, csv_files, quick_run, write_scenario

NUMBERS = ["estimate", "se", "ci_lower", "ci_upper"]
FILE = """
SHIFT = 0.0

def mean_of(values):
    return values.mean() + SHIFT

def difference(trial, rng, Weight=1):
    control = mean_of(trial.query("x1 + x2 == 0")["y"]) + rng.normal()
    rows = [(k, Weight * (trial.query(f"x{k} == 1")["y"].mean() - control)) for k in (1, 2)]
    trial["y"] = 0
    return [{"intervention": k, "estimate": value, "se": 0.5} for k, value in rows]

def thin(trial):
    return trial.sample(frac=0.8)
"""
OWN = {"models": [{"function": "difference"}, "A"], "transform": "thin", "intervals": "wald"}


def replicates(settings, **methods):
    swsim.run(
        SMALL | {"intervals": "wald"} | settings,
        "out",
        methods=methods,
        jobs=1,
        check=False,
        overwrite=True,
    )
    return pd.read_csv("out/replicates.csv")


@pytest.fixture
def command():
    Path("methods.py").write_text(FILE)
    return [write_scenario(**OWN), "--methods", "methods.py"]


def test_mixedlm_as_a_method_gives_model_as_estimates():
    def mixed(trial):
        from statsmodels.formula.api import mixedlm

        fit = mixedlm("y ~ C(period) + x1 + x2", trial, groups="cluster").fit(
            method="powell", ftol=1e-12
        )
        return pd.DataFrame(
            {
                "intervention": [1, 2],
                "estimate": fit.params[["x1", "x2"]],
                "se": fit.bse[["x1", "x2"]],
            }
        )

    rows = replicates(
        {"models": ["A", {"function": "mixed"}], "variance": {"cluster": 3, "residual": 1}},
        mixed=mixed,
    )
    assert set(rows["interval"]) == {"wald", "own"}
    assert_allclose(*(rows[rows["model"] == m]["estimate"] for m in ("mixed", "A")), atol=1e-4)


def test_limits_come_from_the_se_the_df_or_the_method_itself():
    def given(trial):
        return [
            {"intervention": 1, "estimate": 1, "se": 1},
            {"intervention": 1, "estimand": "exposure_2", "estimate": 2, "se": 1, "df": 5},
            {"intervention": 2, "estimate": 3, "ci_lower": 0, "ci_upper": 9},
        ]

    rows = replicates(
        {"models": {"function": "given"}, "estimands": "average, exposure_2"}, given=given
    )
    assert_allclose(rows["ci_upper"][:4], [2.959964, 4.570582, 9, 9], rtol=1e-6)
    assert set(rows["status"]) == {"ok"}
    cli("report", "out")


def test_arguments_reach_the_functions_that_take_them_and_can_vary(command):
    quick_run(*command, "--set", "vary.arguments.weight=[1, -2.5]")
    rows = pd.read_csv("results/study/replicates.csv").query("model == 'difference'")
    first, second = (part["estimate"] for _, part in rows.groupby("arguments.weight", sort=False))
    assert_allclose(second, -2.5 * first)
    assert "arguments.wieght" in quick_run(*command, "--set", "arguments.wieght=1", status=2).stderr


def test_a_file_never_runs_code_by_itself(command):
    assert "--methods FILE.py" in quick_run(command[0], status=2).stderr
    assert "--methods FILE.py" in cli("simulate", command[0], status=2).stderr
    assert "did you mean 'thin'" in quick_run(*command, "--set", "transform=thinn", status=2).stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (0.3, "returned float 0.3"),
        ([{"intervention": 1, "estimate": 1}], "has no 'se'"),
        ([{"intervention": 0, "estimate": 1, "se": 1}], "number them from 1 to 2"),
        ([{"intervention": "x1", "estimate": 1, "se": 1}], "'x1', not a number"),
        ([{"intervention": 1, "estimate": 1, "se": 1}] * 2, "two rows"),
        ([{"intervention": 1, "estimate": 1, "se": -1}], "negative se"),
    ],
)
def test_a_wrong_return_value_is_explained_at_once(answer, message):
    with pytest.raises(InputError, match=re.escape(message)):
        replicates({"models": {"function": "wrong"}}, wrong=lambda trial: answer)
    assert not Path("out").exists()


def test_exceptions_are_counted_with_their_reason_and_a_replicate_to_replay():
    def fussy(trial):
        if trial["y"][0] > 0:
            raise ValueError("too high")
        return [{"intervention": k, "estimate": 0, "se": 1} for k in (1, 2)]

    replicates({"models": ["A", {"function": "fussy"}], "replicates": 20}, fussy=fussy)
    high = [r for r in range(1, 21) if swsim.simulate(SMALL, replicate=r)["y"][0] > 0]
    assert list(swsim.summarize("out")["n_failed"]) == [0, 0, len(high), len(high)]
    expected = ["fussy", "fussy raised ValueError: too high", len(high), 1, high[0]]
    assert swsim.summarize("out", failures=True).iloc[0].tolist() == expected
    for piece in Path("out/pieces").iterdir():
        piece.unlink()
    assert "ValueError: too high" in cli("summarize", "out").stdout
    with pytest.raises(InputError, match="ZeroDivisionError"):
        replicates({"models": {"function": "broken"}}, broken=lambda trial: 1 / 0)


def test_separation_is_a_counted_failure_with_its_reason():
    rare = {"outcome": {"family": "binomial", "baseline": 0.08}, "variance": {"cluster": 0.1}}
    rows = replicates(rare | {"models": "B", "replicates": 30})
    reasons = swsim.summarize("out", failures=True)
    assert reasons["reason"].str.startswith("separation: no events in").all()
    assert reasons["count"].sum() == rows.query("status == 'failed'")["replicate"].nunique() > 0


def test_built_in_models_fit_the_transformed_trial_and_adjust_for_its_columns():
    def change(trial, rng):
        trial["age"], trial["ward"] = (
            rng.normal(size=len(trial)),
            rng.choice(["a", "b"], len(trial)),
        )
        trial["y"] = (trial["y"] + trial["age"]).mask(rng.random(len(trial)) < 0.2)
        return trial.query("cluster != 2 or period != 3").sample(frac=1, random_state=rng)

    models = ["B", {"name": "A", "covariates": "age,ward", "random": "cluster,individual"}]
    settings = {"transform": "change", "models": models, "intervals": "robust", "replicates": 2}
    settings["variance"] = {"cluster": 0.3, "individual": 1, "residual": 1}
    ours = replicates(settings, change=change).query("replicate == 2")
    trial = swsim.simulate(SMALL | settings, replicate=2, methods={"change": change})
    options = ROLES | {"intervals": "robust", "exposure": ["e1", "e2"]}
    theirs = [
        swsim.analyze(trial, **options, models="B"),
        swsim.analyze(trial, **options, models="A", covariates=["age", "ward"], person="person"),
    ]
    assert_allclose(ours[NUMBERS], pd.concat(theirs)[NUMBERS], atol=1e-5)
    assert list(ours["truth"]) == [0.3, 0.5] * 2


def test_an_average_does_not_shrink_to_the_exposure_times_that_are_left():
    rows = replicates(
        {"transform": "cut", "models": "A,B"}, cut=lambda trial: trial.query("e1 < 3")
    )
    assert dict(rows["status"].eq("failed").groupby(rows["model"]).mean()) == {"A": 0, "B": 1}
    assert (
        "longest observed exposure time is 2" in swsim.summarize("out", failures=True)["reason"][0]
    )


def test_a_transform_that_changes_nothing_and_a_method_that_changes_its_frame(command):
    settings = {"intervals": ["bootstrap", "wald"], "models": ["A"]}
    plain = replicates(settings)
    exec(FILE, functions := {})
    settings |= {"transform": "same", "models": OWN["models"]}
    both = replicates(settings, same=lambda trial: trial, difference=functions["difference"])
    np.testing.assert_array_equal(both.query("model == 'A'")[NUMBERS], plain[NUMBERS])


@pytest.mark.slow
@pytest.mark.real_workers
def test_results_are_the_same_on_any_arrangement_and_need_no_code_to_show(command):
    quick_run(*command, "--out", "one")
    cli("run", *command, "--out", "two", "--jobs", 2, "--no-check")
    for shard in ("2/2", "1/2"):
        quick_run(*command, "--out", "shards", "--shard", shard)
    Path("methods.py").unlink()
    assert "the truth stays the scenario's" in cli("summarize", "shards").stdout
    assert csv_files("one") == csv_files("two") == csv_files("shards")
    cli("report", "one")
    digest = json.loads(Path("one/manifest.json").read_text())["code"]["thin"]["sha256"]
    assert all(
        text in Path("one/report.html").read_text(encoding="utf-8")
        for text in (digest, "The truth stays")
    )


@pytest.mark.parametrize(
    "edit",
    [("0.5", "0.6"), ("SHIFT = 0.0", "SHIFT = 1.0"), (".mean() +", ".median() +"), ("0.8", "0.7")],
)
def test_a_resume_after_an_edit_is_refused(command, edit):
    quick_run(*command)
    Path("methods.py").write_text(FILE.replace(*edit))
    assert "was edited" in quick_run(*command, "--set", "replicates=9", status=2).stderr


def test_adding_a_method_and_a_model_computes_only_those(command):
    quick_run(*command)
    Path("methods.py").write_text(
        f"# More.\n{FILE}\ndef other(trial, rng):\n    return difference(trial, rng)"
    )
    more = ["--set", "models=[B, {function: difference}, A, {function: other}]"]
    before = {path: path.read_bytes() for path in Path("results/study/pieces").iterdir()}
    said = quick_run(*command, *more).stderr
    assert "need only the models that were added" in said
    assert "edited, but the replicates tried are unchanged" in said
    assert all(path.read_bytes() == content for path, content in before.items())
    parts = json.loads(Path("results/study/manifest.json").read_text())["parts"]
    assert parts[1]["models"] == [["B", "other"]]
    for out in ("results/study", "fresh"):
        quick_run(*command, *more, "--out", out, "--set", "replicates=8")
    assert csv_files("results/study") == csv_files("fresh")


def test_a_large_grid_gets_a_nested_loop_plot_of_any_measure():
    vary = {
        "effect.pattern": ["A", "B2", "B3", "B4"],
        "design.n": [3, 4],
        "variance.cluster": [0, 1],
    }
    quick_run(write_scenario(intervals="wald", models="A,B", vary=vary))
    cli("summarize", "--measure", "mse", "--plot", "plot.svg")
    assert all(
        text in Path("plot.svg").read_text(encoding="utf-8")
        for text in ("Mean squared error", "Effect pattern: Constant (A); Late (B2)")
    )
    cli("report", "results/study")
    assert "nested-loop plot" in Path("results/study/report.html").read_text(encoding="utf-8")
