"""Derived columns, splines of a covariate, and a trial of one period."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import swsim
from swsim.data.derived import DerivedColumns
from swsim.data.options import Reading, Roles
from swsim.data.source import DataSource
from tests.support import REFERENCE, cli_frame

NA = ""
ROWS = pd.DataFrame(
    {
        "site": ["a", "a", "b", "b"],
        "age": [80, 60, None, 999],
        "ward name": ["ICU", "icu", "Theatre", None],
        "smokes": ["Yes", "No", "Yes", "No"],
        "admitted": ["2024-02-27", "2024-01-01", None, "2024-01-01"],
        "left": ["2024-03-01", "2024-01-01", "2024-01-02", "2024-01-31"],
    }
)
PAPER = REFERENCE / "paper" / "trial.csv"


def derived(*definitions):
    roles = Roles("new", "site", derived=definitions)
    reading = Reading(missing="age=999")
    column = DerivedColumns(DataSource(ROWS, reading), roles, reading).columns(["new", "site"])[
        "new"
    ]
    return [column.texts[code] for code in column.codes]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("age >= 75", ["1", "0", NA, NA]),
        ("-age / 4 + 2^3", ["-12", "-7", NA, NA]),
        ("60 <= age < 80", ["0", "1", NA, NA]),
        ('`ward name` == "icu"', ["1", "1", "0", NA]),
        ("`ward name` not in ['Theatre', 'ICU']", ["0", "0", "0", NA]),
        ("smokes and age > 70", ["1", "0", NA, "0"]),
        ("not smokes or age > 70", ["1", "1", NA, "1"]),
        ("age if smokes == 'No' else 0", ["0", "60", "0", NA]),
        ("'old' if age > 70 else 'young'", ["old", "young", NA, NA]),
        ("sqrt(age - 64) if age > 70 else 0", ["4", "0", NA, NA]),
        ("left - admitted", ["3", "0", NA, "30"]),
        ('min(left, admitted + 1) < "2024-01-02"', ["0", "1", NA, "0"]),
        ("missing(age)", ["0", "0", "1", "1"]),
        ("age - cluster_mean(age)", ["10", "-10", NA, NA]),
        ("max(abs(age - 75), 10)", ["10", "15", NA, NA]),
    ],
)
def test_values(expression, expected):
    assert derived(f"new={expression}") == expected


def test_a_column_may_use_an_earlier_one_and_no_later_one():
    assert derived("half=age / 2", "new=half + 1") == ["41", "31", NA, NA]
    with pytest.raises(swsim.InputError, match="uses 'half' before it is derived"):
        derived("new=half + 1", "half=age / 2")


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("__import__('os').system('x')", "no function '__import__'"),
        ("age.real", "no column 'age.real'"),
        ("age[0]", "a list goes only after in"),
        ("age = 3", "write == to compare"),
        ("age > 3 & smokes", "write and"),
        ("log(age - 60)", "no finite log in row 2"),
        ("1 / (age - 80)", "divides by zero in row 1"),
        ("9 ** 9 ** 9", "no finite value"),
        ("left > 3", "compares a date with a number"),
        ("age and smokes", "uses a number as yes or no"),
        ("(" * 21 + "1" + ")" * 21, "nested beyond the limit of 20"),
        ("-" * 400 + "1", "nested beyond the limit of 20"),
        ("1 + " * 200 + "1", "beyond the limit of 500"),
    ],
)
def test_refusals(expression, words):
    with pytest.raises(swsim.InputError, match=words):
        derived(f"new={expression}")


WORDS = ["age", "left", "smokes", "'ICU'", "1", "(", ")", "[", "]", ",", "-", "*", "/", "==", "<"]
WORDS += ["and", "not", "in", "if", "else", "log(", "min(", "missing(", "cluster_mean("]


@given(st.lists(st.sampled_from(WORDS), min_size=1, max_size=7))
def test_any_words_give_a_column_or_a_clear_error(words):
    try:
        assert len(derived(f"new={' '.join(words)}")) == len(ROWS)
    except swsim.InputError as error:
        assert "derived" in str(error)


def test_a_spline_of_a_covariate_is_rs_ns():
    options = (
        "--outcome died --family binomial --cluster hospital --period quarter --treatment phase "
        "--transition Training --model A --interval wald --covariate age --covariate sex "
        "--spline age=3"
    )
    found = cli_frame("analyze", PAPER, *options.split())
    assert found[["estimate", "se"]].iloc[0].tolist() == pytest.approx(
        [-0.63251, 0.25484], abs=2e-4
    )


def test_a_trial_of_one_period_is_the_t_test_of_its_clusters_means():
    rng = np.random.default_rng(3)
    trial = pd.DataFrame({"site": np.repeat(range(8), 5)})
    trial["y"] = rng.normal(size=8)[trial["site"]] + rng.normal(size=40)
    found = swsim.analyze(
        trial, outcome="y", cluster="site", treatments="arm", derived={"arm": "site >= 4"}
    )
    control, treated = trial.groupby("site")["y"].mean().to_numpy().reshape(2, 4)
    se = np.sqrt((control.var(ddof=1) + treated.var(ddof=1)) / 4)
    expected = [treated.mean() - control.mean(), se, 6]
    assert found[["estimate", "se", "df"]].to_numpy().ravel() == pytest.approx(expected, rel=1e-4)
