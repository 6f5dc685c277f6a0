"""Values that may be codes for missing ones."""

import numpy as np
import pandas as pd
import pytest

from swsim.data.missing_codes import note_numeric_codes
from swsim.data.reading.columns import DataColumn
from swsim.messages import held_warnings
from tests.cases import HANDOVER, SITES, SITES_X, analyzed, saved

ORDINAL = f"{SITES_X} --family ordinal --outcome q --random cluster --interval wald"


def test_an_ordinal_outcome_of_999_gets_a_warning():
    options = f"{SITES} --outcome mrs --family ordinal"
    assert "--missing mrs=999" in analyzed("combined/code999.csv", options)[1]
    table, messages = analyzed("combined/code999.csv", f"{options} --missing 999")
    assert table["ratio"].item() == pytest.approx(2.75, abs=0.005)
    assert "far from" not in messages


@pytest.mark.parametrize("code", [99, 9, -9])
def test_a_code_beside_a_scale_gets_a_warning(code, tmp_path):
    file = saved(
        pd.read_csv(HANDOVER / "data/ordinal_code.csv").replace({"q": {99: code}}), tmp_path
    )
    assert f"holds {code}, far from" in analyzed(file, ORDINAL)[1]
    table, _ = analyzed(file, f"{ORDINAL} --missing q={code}")
    assert table[["estimate", "se"]].iloc[0].tolist() == pytest.approx([0.2326, 0.2001], abs=1e-4)


def test_a_scale_of_ten_grades_gets_none(tmp_path):
    trial = pd.read_csv(HANDOVER / "data/ordinal_code.csv")
    for grades in (7, 8, 9, 10):
        trial["q"] = trial.index % grades + 1
        assert "far from" not in analyzed(saved(trial, tmp_path), ORDINAL)[1]


def test_a_label_that_means_unknown_gets_a_warning(tmp_path):
    trial = pd.read_csv(HANDOVER / "data/ordinal_code.csv")
    trial["q"] = trial["q"].map(lambda grade: {1: "Poor", 99: "Don't know"}.get(grade, "Good"))
    file = saved(trial, tmp_path)
    as_ordinal = f'{ORDINAL} --outcome-order "Poor,Good,Don\'t know"'
    assert "'Don't know' is analysed as a category" in analyzed(file, as_ordinal)[1]
    as_binary = f"{SITES_X} --outcome q --event Good"
    assert "'Don't know' is analysed as no event" in analyzed(file, as_binary)[1]


@pytest.mark.parametrize(
    ("texts", "is_warned_of"),
    [
        (["9.5", "10.25", "999"], True),
        (["9,5", "10,25", "999,0"], True),
        (["9.5", "10.25", "9.999"], False),  # which is 9999 only under the other decimal mark
        (["1.234", "2.345", "999"], True),
    ],
)
def test_a_code_is_read_with_the_columns_own_decimal_mark(texts, is_warned_of):
    with held_warnings() as warnings:
        note_numeric_codes(DataColumn("y", texts, np.arange(3), np.arange(2, 5)))
    assert bool(warnings) == is_warned_of
