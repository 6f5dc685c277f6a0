"""Joint tests use the covariance of the interval that is reported."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swsim
from tests.cases import analyzed
from tests.support import REFERENCE

TOTALS = (
    "--outcome y --trials n --cluster h --period t --treatment x --family binomial --model A "
    "--subgroup g"
)
PAPER = pd.read_csv(REFERENCE / "paper" / "trial.csv").query("phase != 'Training'")
SCORE = {"outcome": "score", "cluster": "hospital", "period": "quarter", "treatments": "phase"}


@pytest.mark.parametrize("method", ["", "--gee nested", "--fixed-clusters"])
@pytest.mark.parametrize("interval", ["robust", "jackknife", "cr1", "cr3"])
def test_with_one_constraint_it_is_the_test_of_that_contrast(interval, method):
    options = f"{TOTALS} {method} --interval {interval}"
    estimates, _ = analyzed("plans/subgroup_test.csv", options)
    tests, _ = analyzed("plans/subgroup_test.csv", f"{options} --table tests")
    difference = estimates[estimates["subgroup"] == "1 vs 0"]
    assert tests["p_value"].item() == pytest.approx(difference["p_value"].item(), rel=1e-6)
    assert tests["interval"].item() == interval
    if (interval, method) == ("robust", ""):
        assert tests["p_value"].item() == pytest.approx(0.046, abs=5e-4)


def test_the_robust_test_is_club_sandwichs_htz():
    tests = swsim.analyze(
        PAPER,
        **SCORE,
        models="A",
        random="cluster_period",
        covariates=["age", "sex"],
        subgroup="source",
        intervals="robust",
        table="tests",
    )
    assert tests["p_value"].item() == pytest.approx(0.838417379221532, abs=1e-4)


def test_the_jackknife_test_is_walds_statistic_from_the_refits():
    options = SCORE | {"models": "A", "subgroup": "source", "fixed_clusters": True}

    def differences(rows):
        return swsim.analyze(rows, **options, intervals="wald")["estimate"].to_numpy()[3:]

    hospitals = PAPER["hospital"].unique()
    refits = np.array([differences(PAPER[PAPER["hospital"] != each]) for each in hospitals])
    covariance = (len(hospitals) - 1) * np.cov(refits.T, bias=True)
    f = differences(PAPER) @ np.linalg.solve(covariance, differences(PAPER)) / 2
    tests = swsim.analyze(PAPER, **options, intervals="jackknife", table="tests")
    assert tests["p_value"].item() == pytest.approx(stats.f.sf(f, 2, len(hospitals) - 1))


@pytest.mark.parametrize("interval", ["robust", "cr3"])
def test_too_few_clusters_give_no_p_value_and_say_so(interval):
    sequences = ["0 1 1 1 1 1 1 1", "0 0 0 1 1 1 1 1", "0 0 0 0 0 1 1 1", "0 0 0 0 0 0 0 0"]
    settings = {
        "design": {"sequences": sequences, "n": 5},
        "variance": {"total": 1, "icc": 0.1},
        "effect": {"average": 0.3},
    }
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    with pytest.warns(swsim.ModelWarning, match="too few clusters .* 6 constraints"):
        tests = swsim.analyze(
            swsim.simulate(settings), **roles, models="B", intervals=interval, table="tests"
        )
    assert tests["p_value"].isna().all()
