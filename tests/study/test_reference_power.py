"""Scenarios of people, against their performance when simulated and fitted in R alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from tests.support import REFERENCE

REPLICATES = 1000


def reference_cases(folder):
    expected = pd.read_csv(REFERENCE / folder / "expected.csv", dtype={"subgroup": str})
    groups = expected.fillna({"subgroup": ""}).groupby("file", sort=False)
    return [pytest.param(REFERENCE / folder / file, rows, id=file) for file, rows in groups]


CASES = [*reference_cases("people_power"), *reference_cases("outcomes_power")]


def beside(expected, found):
    both = expected.merge(
        found.astype({"subgroup": object}).fillna({"subgroup": ""}),
        on=["model", "interval", "subgroup"],
        suffixes=("", "_ours"),
    )
    assert_allclose(both["truth_ours"], both["truth"], atol=1e-9)
    return both


@pytest.mark.slow
@pytest.mark.parametrize(("file", "expected"), CASES)
def test_a_run_agrees_to_within_monte_carlo_error(file, expected):
    both = beside(expected, swsim.run(file, "out", overrides={"replicates": REPLICATES}, jobs=1))
    assert len(both) == len(expected)
    assert not both["n_failed"].any()
    error = 3.5 * np.sqrt(1 / REPLICATES + 1 / both["replicates"])  # per unit of SD
    sd = both["empirical_sd"]
    assert (abs(both["truth"] + both["bias"] - both["mean_estimate"]) < error * sd).all()
    assert (abs(both["empirical_sd_ours"] - sd) < error * sd / np.sqrt(2)).all()
    for ours, theirs in (("rejection", "power"), ("coverage_ours", "coverage")):
        share = both[theirs]
        assert (abs(both[ours] - share) < error * np.sqrt(share * (1 - share))).all()


@pytest.mark.slow
@pytest.mark.parametrize(("file", "expected"), CASES)
def test_power_is_within_five_points(file, expected):
    both = beside(expected, swsim.power(file, jobs=1))
    assert len(both)
    assert (abs(both["power_analysed"] - both["power"]) < 0.05).all()
