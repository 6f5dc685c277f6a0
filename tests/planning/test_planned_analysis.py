"""Power and bias for the analysis that a file states, against simulation and R."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from swsim import ModelWarning
from tests.support import (
    CASES,
    CONFIGS,
    REFERENCE,
    ROOT,
    SMALL,
    cli,
    cli_frame,
    quick_run,
    write_scenario,
)

EVENTS = pd.read_csv(REFERENCE / "glmm_power" / "expected.csv")


@pytest.mark.parametrize("file", EVENTS["file"].unique())
def test_the_ideal_se_for_events_is_swcrtdesigns(file):
    found = swsim.power(REFERENCE / "glmm_power" / file)
    assert_allclose(found["se"], EVENTS[EVENTS["file"] == file]["se"], rtol=0, atol=1e-8)
    printed = cli("power", REFERENCE / "glmm_power" / file).stdout
    assert "All figures are approximations" in printed
    assert "Implied r" in printed


WEDGE = {"design": {"type": "single", "periods": 6, "clusters_per_sequence": 3, "n": 30}}
WEDGE |= {"effect": {"average": 0.2}, "replicates": 3000}
TOTAL, CP = {"total": 1, "icc": 0.05}, ["cluster", "cluster_period"]
STATED = {
    "omitted cluster-period": {"variance": TOTAL | {"cac": 0.5}, "models": "B"},
    "omitted cohort": {"variance": TOTAL | {"iac": 0.6}, "models": "A"},
    "fitted cohort": {
        "variance": TOTAL | {"iac": 0.4, "individual_decay": 0.7},
        "models": {"name": "delayed_1", "random": "cluster,individual"},
    },
    "omitted decay": {"variance": TOTAL | {"cluster_decay": 0.6, "treatment": 0.02}, "models": "A"},
    "changing effect": {
        "variance": TOTAL,
        "effect": {"average": 0.5, "pattern": "B3", "exposure_variance": 0.01},
        "models": "A",
    },
    "curved time": {
        "variance": TOTAL,
        "period_effects": [0, 0, 0, 0.1, 0.3, 0.3],
        "models": {"name": "spline_2", "time": "linear"},
    },
    "binary": {
        "outcome": {"family": "binomial", "baseline": 0.2},
        "variance": {"icc": 0.03, "cac": 0.7},
        "effect": {"ratio": 1.6},
        "models": "A",
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STATED)
def test_the_formula_is_within_five_points_of_simulation(name):
    scenario, intervals = WEDGE | STATED[name], ["wald", "robust"]
    run = swsim.run(scenario | {"intervals": intervals}, "out", jobs=1, check=False)
    for interval in intervals:
        predicted = swsim.power(scenario | {"intervals": interval}).iloc[0]
        simulated = run[run["interval"] == interval].iloc[0]
        assert predicted["interval"] == interval
        assert predicted["power_analysed"] == pytest.approx(simulated["rejection"], abs=0.05)
        assert predicted["se_analysed"] == pytest.approx(simulated["empirical_sd"], rel=0.1)
        mean = simulated["truth"] + simulated["bias"]
        assert predicted["expected_analysed"] == pytest.approx(
            mean, abs=0.15 * simulated["empirical_sd"]
        )


@pytest.mark.parametrize("random", [CP, [*CP, "individual"], ["cluster_decay", "treatment"]])
def test_a_right_model_has_the_ideal_se_and_holds_its_level(random):
    variance = {name: 0.7 if "decay" in name else 0.1 for name in {"cluster", *random}}
    scenario = SMALL | {
        "variance": variance | {"residual": 1},
        "models": {"name": "B", "random": random},
    }
    for interval in ("wald", "satterthwaite", "robust"):
        found = swsim.power(
            scenario | {"intervals": interval, "design": WEDGE["design"], "effect": WEDGE["effect"]}
        )
        assert_allclose(found["se_analysed"], found["se"], rtol=1e-7)
        assert_allclose(found["type_1_error"], 0.05, rtol=1e-6)


def test_the_cases_that_were_overpowered():
    assert swsim.power(CASES / "cac.yaml")["power_analysed"][1] == pytest.approx(0.55, abs=0.04)
    few = swsim.power(CASES / "few.yaml", overrides={"intervals": "robust"}).iloc[0]
    assert (few["power"], few["power_analysed"]) == pytest.approx((0.87, 0.43), abs=0.04)
    found = swsim.bias(CASES / "bias_cac.yaml").iloc[0]
    assert (found["bias"], found["bias_analysed"]) == pytest.approx((-0.354, -0.401), abs=0.002)


def test_bias_agrees_with_the_committed_table_2():
    simulated = swsim.summarize(ROOT / "results" / "table2").query("model == 'A'")
    assert_allclose(
        swsim.bias(CONFIGS / "table2.yaml")["bias_analysed"], simulated["bias"], atol=0.02
    )


@pytest.mark.parametrize(
    ("unknown", "column", "key"),
    [("n", "n", "design.n"), ("clusters", "clusters_per_sequence", "design.clusters_per_sequence")],
)
def test_solving_reaches_the_target_as_analysed_unless_ideal(unknown, column, key):
    file, changes = CASES / "cac.yaml", {"models": "A", "effect.average": 0.28}
    solved, ideal = (
        swsim.power(file, solve=unknown, ideal=i, overrides=changes) for i in (False, True)
    )
    answer = int(solved[column][0])
    below = swsim.power(file, overrides=changes | {key: answer - 1})
    assert below["power_analysed"][0] < 0.8 <= solved["power_analysed"][0]
    assert ideal["power"][0] >= 0.8
    assert solved["people"][0] == 6 * solved["clusters"][0] * solved["n"][0] >= ideal["people"][0]


def test_the_smallest_ratio_for_a_binary_trial():
    solved = swsim.power(WEDGE | STATED["binary"], solve="effect")
    assert solved["power_analysed"][0] == pytest.approx(0.8, abs=1e-6)
    assert solved["truth"][0] == pytest.approx(np.log(1.6) * solved["effect_multiplier"][0])


@pytest.mark.slow
def test_unknown_sizes_are_averaged_over_whatever_the_seed():
    first, other = (
        swsim.power(CASES / "cv.yaml", solve="n", overrides={"seed": s}) for s in (1, 2)
    )
    pd.testing.assert_frame_equal(first, other)
    assert first["n"][0] in (28, 29)
    assert first["power_p10"][0] < first["power"][0] < first["power_p90"][0]


@pytest.mark.slow
def test_redrawn_sizes_differ_between_replicates_and_give_the_average_power():
    redraw = {"design.n.redraw": True}
    for overrides, distinct in (({}, 1), (redraw, 3)):
        sizes = {
            len(swsim.simulate(CASES / "cv.yaml", replicate=r, overrides=overrides))
            for r in (1, 2, 3)
        }
        assert len(sizes) == distinct
    found = swsim.power(CASES / "cv.yaml", confirm=True, overrides={"replicates": 600}).iloc[0]
    assert found["rejection"] == pytest.approx(
        found["power_analysed"], abs=3 * found["rejection_mcse"]
    )


def test_parallel_trials():
    assert swsim.power(CASES / "parallel.yaml")["power"][0] == pytest.approx(0.612776, abs=1e-6)
    solved = swsim.power(CASES / "solve_clusters.yaml", solve="clusters")
    assert solved["clusters_per_sequence"][0] == 32


@pytest.mark.parametrize(
    ("file", "overrides", "message"),
    [
        ("b1.yaml", {}, "B1 is flat"),
        ("b1.yaml", {"effect.ramp": [0, 1]}, "ignores effect.average"),
        ("cac.yaml", {"effect.ramp": [0, 1]}, "effect.ramp is ignored"),
        ("reversed.yaml", {}, "wrong sign"),
        ("default_null.yaml", {}, "rejects a true null about 17%"),
        ("few.yaml", {"intervals": "wald"}, "so few clusters"),
    ],
)
def test_what_would_mislead_is_warned_of(file, overrides, message):
    with pytest.warns(ModelWarning, match=message):
        swsim.power(CASES / file, overrides=overrides)


def test_bias_names_an_omitted_interaction():
    printed = cli("bias", CASES / "interaction.yaml").stdout
    assert "omitted interaction" in printed
    assert "negative weights" not in printed


def test_confirming_simulates_the_runs_own_trials_and_serves_model_c():
    file, options = CASES / "default_null.yaml", ["--set", "replicates=200"]
    confirmed = cli_frame("power", file, *options, "--confirm")
    quick_run(file, *options)
    assert_allclose(
        confirmed["rejection"], swsim.summarize().query("interval != 'robust'")["rejection"]
    )
    assert list(confirmed["power"].isna()) == [False, False, True]
    stored = ["power", file, *options, "--simulated", "results/default_null"]
    assert "simulated: with the satterthwaite interval" in cli(*stored).stdout
    assert "was run at alpha 0.05" in cli(*stored, "--set", "alpha=0.01", status=2).stderr


def test_a_grid_gives_each_scenario_its_own_rows_in_order():
    grid = {"effect.pattern": ["A", "B2"], "design.n": [5, 20]}
    for command, column in ((swsim.power, "power_analysed"), (swsim.bias, "bias_analysed")):
        alone = [
            command(SMALL, overrides={"effect.pattern": pattern, "design.n": n})[column]
            for pattern in grid["effect.pattern"]
            for n in grid["design.n"]
        ]
        assert_allclose(command(SMALL | {"vary": grid})[column], np.concatenate(alone))


@pytest.mark.slow
def test_a_grid_gives_the_same_table_and_warnings_on_any_number_of_jobs():
    """In a process of its own, since one with threads keeps to a single core."""
    grid = {"variance.cluster_period": [0.001, 0.3], "effect.pattern": ["A", "B2"]}
    file = write_scenario(vary=grid, models="A")
    script = (
        "from swsim.cli import main, planning; from swsim.planning import grids;"
        "grids._WORTH_FORKING = planning._PATIENCE = 0; main()"
    )
    command = [sys.executable, "-c", script, "power", file, "--solve", "n", "--format", "csv"]
    one, two = (
        subprocess.run([*command, "--jobs", jobs], capture_output=True, check=True, text=True)
        for jobs in "12"
    )
    assert one.stdout == two.stdout
    assert list(pd.read_csv(io.StringIO(two.stdout))["scenario"]) == [*np.repeat(range(1, 5), 2)]
    assert "50% done" in two.stderr
    assert "ceiling" in two.stderr
    assert one.stderr.partition("Scenario")[2] == two.stderr.partition("Scenario")[2]


def test_a_confirmation_shows_its_progress_and_takes_jobs(monkeypatch):
    monkeypatch.setattr("swsim.cli.planning._PATIENCE", 0)
    file = write_scenario(models="A", replicates=1000)
    assert "% done" in cli("power", file, "--confirm", "--jobs", 1).stderr
    assert "--jobs 0: give a number" in cli("power", file, "--jobs", 0, status=2).stderr
