"""Plans on which a formula is weak. The simulated powers are from 4,000 trials each."""

import re
from pathlib import Path

import pandas as pd
import pytest

import swsim
from tests.report.support import Tags
from tests.support import CONFIGS, REFERENCE, cli, cli_frame

CASES = REFERENCE / "statistics"
STUDY = REFERENCE / "running" / "study.yaml"
BUDGET = ["--budget", 24000, "--cluster-cost", 2000, "--person-cost", 10]


@pytest.mark.parametrize(
    ("name", "simulated"),
    [("count_unequal", 0.655), ("count_no_cluster_period", 0.631), ("rare_unequal", 0.874)],
)
def test_power_for_events_is_close_to_simulation(name, simulated):
    found = swsim.power(CASES / f"{name}.yaml")
    assert found["power_analysed"][0] == pytest.approx(simulated, abs=0.02)


@pytest.mark.parametrize(
    ("file", "setting", "reason"),
    [
        (CASES / "staircase.yaml", "seed=1", "under 3 degrees of freedom"),
        (CASES / "empty_periods.yaml", "seed=1", "events are few"),
        (CASES / "empty_periods.yaml", "outcome.baseline=0.9995", "events are few"),
        (CASES / "count_no_cluster_period.yaml", "variance.treatment=0.1", "variance.treatment"),
        (CASES / "cohort_baseline.yaml", "design.clusters_per_sequence=9", "in a cohort"),
        (CONFIGS / "plan.yaml", "design={type: concurrent, periods: 4, n: 20}", "under 8 clusters"),
        (CASES / "count_no_cluster_period.yaml", "seed=1", None),
        (CASES / "budget.yaml", "seed=1", None),
        (CONFIGS / "plan.yaml", "seed=1", None),
    ],
)
def test_confirming_is_advised_where_the_formula_is_weak_and_only_there(file, setting, reason):
    said = cli("power", file, "--set", setting).stderr
    assert ("--confirm" in said) == (reason is not None)
    assert reason is None or reason in said


@pytest.mark.parametrize("unknown", ["n", "effect"])
def test_an_answer_that_simulation_finds_too_small_is_moved(unknown):
    command = ["power", CASES / "staircase.yaml", "--solve", unknown, "--target", 0.6, "--confirm"]
    command += ["--set", "replicates=1000"]
    row = cli_frame(*command).iloc[0]
    assert row["n" if unknown == "n" else "effect_multiplier"] > row["formula_answer"]
    assert row["formula_rejection"] < 0.57 < 0.6 <= row["rejection"] < 0.65
    result = cli(*command)
    assert "The answer is moved to" in result.stderr
    assert f"({row['formula_rejection']:.1%})" in result.stdout


@pytest.mark.slow
def test_an_answer_that_simulation_finds_too_large_is_moved():
    settings = {"outcome.baseline": 0.00414, "replicates": 1500}
    found = swsim.power(
        CASES / "cohort_baseline.yaml", solve="clusters", confirm=True, overrides=settings
    ).iloc[0]
    assert found["formula_answer"] == 46
    assert 140 <= found["clusters"] <= 168  # about 152, by 2,000 other trials
    assert found["rejection"] >= 0.8


def test_a_baseline_far_from_the_populations_is_warned_of():
    result = cli("power", CASES / "cohort_baseline.yaml")
    assert re.search(r"baseline is 0\.1, but the population's risk .* is 0\.2[67]", result.stderr)
    assert "population's" not in cli("power", CASES / "empty_periods.yaml").stderr


def test_a_budget_is_spent_on_power_as_analysed():
    found = cli_frame("optimize", CASES / "budget.yaml", *BUDGET).query("icc_factor == 1")
    file, best = found["power_analysed"]
    assert file == pytest.approx(0.669, abs=1e-3)
    assert best >= 0.7625  # clusters 2, 1, 1, 2 with n = 40
    assert found["cost"].max() <= 24000


def test_the_best_design_is_never_worse_than_an_affordable_file():
    design = "design={sequences: [1 1 1, 0 0 0], clusters_per_sequence: 5, n: 13}"
    found = cli_frame(
        "optimize", CASES / "budget.yaml", *BUDGET, "--set", design, "--out", "best.yaml"
    )
    file, best = found.query("icc_factor == 1")["power_analysed"]
    assert best >= file
    assert swsim.power("best.yaml")["power_analysed"][0] == pytest.approx(best)


def test_the_paragraph_states_every_assumption():
    found = swsim.power(CASES / "protocol.yaml", confirm=True, report="p.html")
    text = " ".join(Tags(Path("p.html").read_text()).text.split())
    for part in (
        "are -1.2, -0.6, 0, 0.2, 0.4",
        "an interaction adds 0.3",
        "75 cluster-periods, 9 are not observed",
        "randomised to five sequences of usual care, intervention 1 and intervention 2",
        f"In {found['n_failed'].max()} of the 500 simulated trials the analysis failed",
    ):
        assert part in text
    assert found["n_failed"].max() > 100


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["optimize", REFERENCE / "reading/long_plan.yaml"], "200 periods"),
        (
            ["optimize", REFERENCE / "reading/plan.yaml", "--budget", 1e30, *BUDGET[2:]],
            "buys more than the limits allow",
        ),
        (["power", STUDY, "--solve", "effect", "--set", "effect.average=0"], "a zero effect"),
    ],
)
def test_refusals(words, cause):
    assert cause in cli(*words, status=2).stderr


def test_one_null_scenario_in_a_grid_has_no_multiple():
    result = cli("power", STUDY, "--solve", "effect", "--set", "vary.effect.average=[0, 0.4]")
    assert "none" in result.stdout


def test_numbers_may_be_given_as_text_in_python():
    pd.testing.assert_frame_equal(
        swsim.optimize(STUDY, latest="4"), swsim.optimize(STUDY, latest=4)
    )
    assert swsim.power(STUDY, solve="n", target="0.9", df="9")["power_analysed"][0] >= 0.9
    assert swsim.simulate(STUDY, number="1", replicate="2").equals(
        swsim.simulate(STUDY, replicate=2)
    )
