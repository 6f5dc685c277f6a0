"""A whole analysis plan, against R's results for each of its analyses."""

import numpy as np
import pandas as pd
import pytest

import swsim
from tests.support import REFERENCE

FOLDER = REFERENCE / "paper"
KEYS = ["outcome", "analysis", "subgroup"]


@pytest.fixture(scope="module")
def analysis():
    return swsim.analyze(FOLDER / "trial.csv", plan=FOLDER / "plan.yaml", table="all", jobs=1)


def beside(name, found, keys):
    """Return the expected rows, each with swsim's numbers in columns that end in _ours."""
    expected = pd.read_csv(FOLDER / name, dtype=dict.fromkeys(keys, str))
    found = found.astype(dict.fromkeys(keys, object)).fillna(dict.fromkeys(keys, ""))
    both = expected.fillna(dict.fromkeys(keys, "")).merge(found, on=keys, suffixes=("", "_ours"))
    assert len(both) == len(expected)
    return both


def test_every_estimate_is_rs(analysis):
    both = beside("expected.csv", analysis.estimates, KEYS)
    assert list(both["people_ours"]) == list(both["people"])
    for name in ("estimate", "se", "p_value", "p_adjusted"):
        assert list(both[name].isna()) == list(both[f"{name}_ours"].isna())
        assert ((both[f"{name}_ours"] - both[name]).abs().fillna(0) <= both["tolerance"]).all(), (
            name
        )
    np.testing.assert_allclose(both["df_ours"], both["df"], rtol=1e-3)


def test_the_tests_of_interaction_are_rs(analysis):
    tests = analysis.tests.query("test == 'subgroups'")
    both = beside("expected_tests.csv", tests, KEYS[:2])
    np.testing.assert_allclose(both["p_value_ours"], both["p_value"], atol=1e-3)


def test_table_1_is_rs(analysis):
    both = beside(
        "expected_characteristics.csv", analysis.characteristics, ["characteristic", "condition"]
    )
    for name in ("people", "missing", "mean", "sd", "q1", "median", "q3"):
        is_given = both[name].notna()
        np.testing.assert_allclose(
            both[f"{name}_ours"][is_given].astype(float), both[name][is_given]
        )
