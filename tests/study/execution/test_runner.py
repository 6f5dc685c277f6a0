"""What a run computes and writes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import swsim
from swsim.models.kernels.linear_cells.engine import LinearKernel
from swsim.study import check
from swsim.study.execution.tasks import Batch, Slice, SliceCollector, tasks_for
from swsim.study.performance import MEASURES
from swsim.study.storage.manifest import Manifest
from swsim.study.trials import Simulated
from tests.support import (
    CASES,
    CONFIGS,
    ROLES,
    ROOT,
    SMALL,
    cli,
    quick_run,
    scenario,
    write_scenario,
)

ALL_INTERVALS = ["bootstrap", "wald", "satterthwaite", "robust"]
NUMBERS = ["estimate", "se", "ci_lower", "ci_upper"]


def replicates(overrides=None, source=SMALL):
    swsim.run(source, "out", overrides=overrides, jobs=1, check=False, overwrite=True)
    return pd.read_csv("out/replicates.csv")


def test_the_files_and_their_columns():
    result = quick_run(write_scenario(vary={"variance.cluster": [0, 0.2]}))
    start = "scenario,design,periods,n,pattern,variance.cluster,"
    row = "model,interval,intervention,estimand,truth,"
    measures = ",".join(f"{name},{name}_mcse" for name in MEASURES)
    lines = Path("results/study/replicates.csv").read_text().splitlines()
    numbers = "estimate,se,ci_lower,ci_upper"
    assert lines[0] == f"{start}replicate,{row}{numbers},status,scale,subgroup,df,p_value"
    assert len(lines) == 1 + 2 * 6 * 3 * 2
    header = Path("results/study/performance.csv").read_text().splitlines()[0]
    assert header == f"{start}{row}n_used,n_failed,n_boundary,{measures},scale,subgroup"
    assert json.loads(Path("results/study/manifest.json").read_text())["format_version"] == 3
    assert result.stdout == ""


def test_results_do_not_depend_on_the_other_models_or_scenarios():
    alone = replicates({"models": "C"})
    among = replicates({"vary": {"design.n": [4, 5]}, "intervals": ["wald", "bootstrap"]})
    among = among.query("n == 5 and model == 'C' and interval == 'bootstrap'")
    np.testing.assert_array_equal(alone[NUMBERS], among[NUMBERS])


def test_the_engines_agree_on_a_whole_run():
    overrides = {"replicates": 2, "bootstrap_samples": 4, "intervals": ALL_INTERVALS}
    overrides["models"] = ["A", "B", "C", "C-cell"]
    fast, slow = replicates(overrides), replicates(overrides | {"engine": "statsmodels"})
    pd.testing.assert_frame_equal(fast, slow, rtol=0, atol=1e-4)


def test_simulate_then_analyze_gives_the_runs_own_estimate():
    grid = SMALL | {"vary": {"effect.pattern": ["A", "B2"]}, "intervals": ["satterthwaite"]}
    ours = replicates(source=grid).query("scenario == 2 and replicate == 5")
    Path("trial.csv").write_text(
        cli("simulate", write_scenario(**grid), "--scenario", 2, "--replicate", 5).stdout
    )
    np.testing.assert_allclose(
        swsim.analyze("trial.csv", **ROLES)[NUMBERS], ours[NUMBERS], atol=1e-8
    )


def test_slices_of_the_resamples_add_up_to_the_whole():
    chosen, collector = scenario({"bootstrap_samples": 50}), SliceCollector()
    slices = [Slice(chosen, 3, part, 0) for part in (range(30, 50), range(7), range(7, 30))]
    results = [collector.add(task, *task.run()) for task in slices]
    assert results[:2] == [None, None]
    np.testing.assert_array_equal(results[2].values, Batch(chosen, np.array([3]), 0).run().values)


def test_one_replicate_with_many_resamples_is_shared_among_cores():
    tasks = list(tasks_for([(scenario({"bootstrap_samples": 500_000}), np.array([1]))], workers=8))
    assert len(tasks) >= 8
    assert [number for task in tasks for number in task.resamples] == list(range(500_000))


def test_combinations_that_do_not_apply_are_named_and_the_rest_reported():
    design = {"type": "concurrent", "periods": 6, "n": 1}
    notes = quick_run(
        write_scenario(design=design, intervals=["bootstrap", "robust", "wald"])
    ).stderr
    assert "robust does not apply to Model C" in notes
    assert "bootstrap does not apply where no cell has two people" in notes
    found = swsim.summarize().groupby("model")["interval"].unique().map(list).to_dict()
    assert found == {"A": ["robust", "wald"], "B": ["robust", "wald"], "C": ["wald"]}


def test_a_failed_fit_is_counted_and_shown(monkeypatch):
    as_drawn = Simulated.trial

    def first_is_constant(self, model):
        trial = as_drawn(self, model)
        return replace(trial, outcome=trial.outcome * (self.replicate > 1))

    monkeypatch.setattr(Simulated, "trial", first_is_constant)
    assert (
        "come from failed fits"
        in quick_run(write_scenario(models="A", intervals=ALL_INTERVALS)).stderr
    )
    assert swsim.summarize()[["n_used", "n_failed"]].drop_duplicates().to_numpy().tolist() == [
        [5, 1]
    ]
    assert "Failed" in cli("summarize").stdout
    assert Path("results/study/replicates.csv").read_text().count("failed") == 8


def recorded_check():
    return json.loads(Path("results/study/manifest.json").read_text())["check"]


def test_mixedlm_checks_each_distinct_design_and_model():
    file = write_scenario(
        models=["A", "C"], vary={"effect.pattern": ["A", "B2"], "design.n": [4, 5]}
    )
    assert "MixedLM check of 4 fits" in cli("run", file, "--jobs", 1).stderr
    assert recorded_check()["status"] == "passed"
    assert 0 < recorded_check()["largest_difference"] < 1e-4


@pytest.mark.parametrize(
    ("random", "field", "change", "status", "message"),
    [
        ("cluster", "loglik", -0.01, "mixedlm_better", "MixedLM found a BETTER likelihood"),
        ("cluster", "coefficients", 5, "differs", "the check FAILED"),
        ("cluster", "parameters", 0.05, "differs", "the check FAILED"),
        ("cluster_decay", "loglik", -0.01, "core_better", "the core found a BETTER likelihood"),
    ],
)
def test_the_check_warns_loudly(random, field, change, status, message, monkeypatch):
    fit = LinearKernel.fit

    def spoilt(*arguments):
        taken, found = fit(*arguments)
        return taken, replace(found, **{field: getattr(found, field) + change})

    monkeypatch.setattr(LinearKernel, "fit", spoilt)
    file = write_scenario(models=[{"name": "A", "random": random}])
    assert f"WARNING: {message}" in cli("run", file, "--jobs", 1).stderr
    assert recorded_check()["status"] == status


def test_the_core_checks_what_mixedlm_cannot_express():
    models = [
        {"name": "spline_2", "random": "cluster,cluster_decay"},
        {"name": "delayed_1", "random": "cluster,treatment,individual"},
    ]
    file = write_scenario(models=models, variance={"cluster": 1, "individual": 1, "residual": 1})
    notes = cli("run", file, "--jobs", 1).stderr
    assert "Core check of 1 fit that MixedLM cannot express" in notes
    assert "MixedLM check of 1 fit:" in notes
    assert recorded_check()["status"] == "passed"


def test_the_check_is_skipped_with_a_note_beyond_its_limit(monkeypatch):
    monkeypatch.setattr(check, "MAX_OBSERVATIONS", 100)
    assert "size limit is 100" in cli("run", write_scenario(), "--jobs", 1).stderr
    assert recorded_check()["status"] == "skipped"


def test_part_of_table_4_matches_the_paper_and_the_described_settings_do_not():
    part = {"scenarios": {"design.periods": 5, "effect.average": [0.28, 0.4]}, "replicates": 150}
    part |= {"effect.pattern": "B2"}
    swsim.run(CONFIGS / "table4.yaml", "published", overrides=part, jobs=1, check=False)
    assert list(swsim.summarize("published", published=True)["verdict"]) == ["match"] * 6
    part |= {"variance": {"cluster": 0.15, "residual": 2.85}, "models": ["A", "B"]}
    swsim.run(CONFIGS / "table4.yaml", "described", overrides=part, jobs=1, check=False)
    assert "0 of 4 rows match" in cli("summarize", "described", "--published").stdout


@pytest.mark.parametrize(("table", "pattern"), [(1, "B1"), (3, "B4")])
def test_computed_rows_match_the_paper_and_the_committed_table(table, pattern):
    first = yaml.safe_load((file := CONFIGS / f"table{table}.yaml").read_text())["scenarios"][0]
    part = {"scenarios": first, "effect.pattern": pattern}
    found = swsim.run(file, "part", overrides=part, jobs=1, check=False)
    assert list(swsim.summarize("part", published=True)["verdict"]) == ["match"] * 6
    stored = swsim.summarize(ROOT / "results" / f"table{table}")
    stored = stored[(stored["periods"] == 5) & (stored["pattern"] == pattern)]
    measures = ["bias", "empirical_sd", "coverage", "ci_length"]
    assert_allclose(found[measures], stored[measures], rtol=0, atol=1e-5)


def test_the_committed_tables_match_the_paper():
    folders = [ROOT / "results" / f"table{number}" for number in (1, 2, 3, 4)]
    assert list(swsim.summarize(*folders, published=True)["verdict"]) == ["match"] * 240


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "design.type": st.sampled_from(
                ["single", "concurrent", "factorial", "supplementation"]
            ),
            "design.periods": st.integers(3, 6),
            "design.trim": st.booleans(),
            "design.clusters_per_sequence": st.integers(1, 3),
            "design.n": st.sampled_from([2, 9, {"mean": 4, "cv": 1}]),
            "variance.cluster": st.sampled_from([0, 0.1, 30]),
            "variance.cluster_period": st.sampled_from([0, 1]),
            "variance.individual": st.sampled_from([0, 2]),
            "effect.pattern": st.sampled_from(["A", "B1", "B2", "B3", "B4"]),
            "effect.average": st.floats(-5, 5),
            "effect.exposure_variance": st.sampled_from([0, 1]),
            "models": st.fixed_dictionaries(
                {
                    "name": st.sampled_from(["A", "B", "C", "C-cell"]),
                    "likelihood": st.sampled_from(["ml", "reml"]),
                    "random": st.sampled_from(["cluster", "cluster, cluster_period"]),
                }
            ),
        }
    )
)
def test_any_valid_small_scenario_runs(overrides):
    try:
        rows = replicates(overrides | {"effect.ramp": [0, 1], "intervals": ALL_INTERVALS})
    except swsim.InputError as error:
        assert "not estimable" in str(error) or "B3 is zero" in str(error)
        assume(False)
    assert set(rows["status"]) <= {"ok", "boundary"}
    assert (rows["ci_lower"] <= rows["ci_upper"]).all()


def test_a_run_warns_of_variances_that_its_analysis_ignores():
    notes = quick_run(CASES / "default_null.yaml").stderr
    assert "variance.cluster_period, which Model A, B, C with the satterthwaite interval" in notes
    assert "robust interval ignores" not in notes
    rates = swsim.summarize().query("model == 'A'").set_index("interval")["rejection"]
    assert dict(rates) == pytest.approx({"satterthwaite": 0.18, "robust": 0.06}, abs=0.015)
    right = {"name": "A", "random": ["cluster", "cluster_period"]}
    file = write_scenario(
        "right.yaml", variance={"total": 1, "icc": 0.1, "cac": 0.5}, models=right, intervals="wald"
    )
    assert "ignores" not in quick_run(file).stderr


def test_failed_intervals_are_counted_in_the_footer():
    quick_run(CASES / "failed_count.yaml")
    assert swsim.summarize()["n_failed"].sum() == 3
    assert "Of 180 fits, 3 failed" in " ".join(cli("summarize").stdout.split())


def test_the_manifest_is_not_rewritten_for_each_check(monkeypatch):
    writes, write = [], Manifest.write
    monkeypatch.setattr(Manifest, "write", lambda *arguments: writes.append(write(*arguments)))
    file = write_scenario(models="A", intervals="wald", vary={"design.n": [3, 4, 5, 6, 7]})
    assert "MixedLM check of 5 fits" in cli("run", file, "--jobs", 1).stderr
    assert len(writes) == 3


def test_a_fit_that_will_take_minutes_is_announced():
    design = {"type": "concurrent", "periods": 60, "n": 2, "clusters_per_sequence": 20}
    file = write_scenario(design=design, models="C", replicates=1)
    assert "can take minutes" in quick_run(file, "--shard", "2/2").stderr


@pytest.mark.parametrize("n", [5, [[5, 5, 4, 3]] * 6], ids=["closed", "open"])
def test_a_run_fits_cohorts_and_curves_as_analyze_does(n):
    model = {"name": "spline_2", "random": "cluster,individual,treatment", "time": "linear"}
    settings = {"design.n": n, "variance.individual": 2, "models": model, "replicates": 2}
    settings["intervals"] = ALL_INTERVALS[1:]
    ours = replicates(settings).query("replicate == 2")
    trial = swsim.simulate(SMALL, replicate=2, overrides=settings)
    options = {"random": model["random"], "time": "linear", "intervals": ALL_INTERVALS[1:]}
    theirs = swsim.analyze(trial, **ROLES, person="person", models="spline_2", **options)
    np.testing.assert_allclose(ours[NUMBERS], theirs[NUMBERS], atol=1e-5)
