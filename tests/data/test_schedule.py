"""The schedule of a real trial, and what users can state of it. Right values are lme4's."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import swsim
from swsim import DataWarning, InputError, Reading
from swsim.data.dataset import read_dataset
from swsim.data.options import Roles
from tests.support import CASES, cli, cli_frame

SITES = "--outcome y --cluster site --period period"
NAMES = {"outcome": "y", "cluster": "site", "period": "period"}
BASE = pytest.approx([0.677789, 0.349393], abs=1e-6)


def fitted(file, options):
    return cli_frame("analyze", CASES / file, *options.split())[["estimate", "se"]].iloc[0].tolist()


def scheduled(file="base.csv"):
    return pd.read_csv(CASES / file).assign(start=lambda frame: (frame["site"] - 1) % 4 + 2)


def exposure(frame, reading=None, **roles):
    return read_dataset(frame, Roles(**NAMES, **roles), reading or Reading()).trial.layout.exposure


@pytest.mark.parametrize(
    ("file", "options", "right"),
    [
        ("late_entry.csv", "--model B --start start", [1.112532, 0.569368]),
        ("late_entry.csv", "--model B --treatment trt --start start", [1.112532, 0.569368]),
        ("late_entry.csv", "--model B --exposure e", [1.112532, 0.569368]),
        ("late_entry.csv", "--model B --treatment trt --exposure e", [1.112532, 0.569368]),
        ("phases.csv", "--model A --treatment phase --treated 1 --treated 2", [0.677789, 0.349393]),
        ("run_in.csv", "--model A --treatment stage --transition Run-in", [0.574676, 0.484095]),
        ("run_in.csv", "--model B --treatment stage --transition run-in", [0.860495, 0.641599]),
        ("run_in.csv", "--model B --treatment stage --missing Run-in", [0.860495, 0.641599]),
    ],
)
def test_what_the_data_cannot_show_can_be_stated(file, options, right):
    assert fitted(file, f"{SITES} {options}") == pytest.approx(right, abs=2e-6)


@pytest.mark.parametrize(
    ("file", "column", "flag"),
    [
        ("phases.csv", "phase", "--treated"),
        ("run_in.csv", "stage", "--transition"),
        ("stray.csv", "trt", "--start"),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(file, column, flag):
    error = cli("analyze", CASES / file, *SITES.split(), "--treatment", column, status=2).stderr
    assert flag in error
    assert "--period-order" not in error


def test_a_lost_outcome_does_not_shift_exposure_times():
    options = "--outcome y --cluster cluster --period period --treatment x --model B"
    assert fitted("period_lost.csv", options)[0] == pytest.approx(1.813, abs=5e-4)


@pytest.mark.parametrize("lost", ["y", "age", "id"])
def test_nor_does_any_other_lost_value(lost):
    frame, roles = scheduled(), {"treatments": ["trt"], "covariates": ["age"], "person": "id"}
    expected = exposure(frame, **roles)
    frame[lost] = frame[lost].mask(frame["period"] == frame["start"])
    assert_array_equal(exposure(frame, **roles), expected * (expected > 1))


def test_a_stray_row_is_analysed_as_scheduled_and_counted():
    with pytest.warns(DataWarning, match="Departing from the schedule: 1 row of 160"):
        found = swsim.analyze(scheduled("stray.csv"), **NAMES, treatments="trt", start="start")
    assert found[["estimate", "se"]].iloc[0].tolist() == BASE


@pytest.mark.parametrize("label", [str, "P{}".format, "2024-{:02}-01".format, "2024-{:02}".format])
def test_starts_may_lie_outside_the_data_or_be_empty(label):
    frame = scheduled().query("site < 5")
    starts = frame["site"].map({1: label(1), 2: label(5), 3: label(12), 4: None})
    frame = frame.assign(period=(frame["period"] + 2).map(label), start=starts)
    found = exposure(frame, start=["start"])[:, :, 0].tolist()
    assert found == [[3, 4, 5, 6, 7], [0, 0, 1, 2, 3], [0] * 5, [0] * 5]


@pytest.mark.parametrize(
    ("roles", "value", "message"),
    [
        ({"start": ["start"]}, 3, "row 2: '3' differs from an earlier row of its cluster"),
        ({"start": ["start"]}, 2.5, "row 2: '2.5' is not a period"),
        ({"exposure": ["start"]}, -1, "row 2: '-1' is not an exposure time"),
        (
            {"exposure": ["start"], "treatments": ["trt"]},
            2,
            "exposure=... and treatments=... disagree",
        ),
        ({"treatments": ["trt"], "treated": ["7"]}, 2, "treated='7': no row has it"),
        ({"treatments": ["trt"], "transition": ["7"]}, 2, "transition='7': no row"),
    ],
)
def test_a_stated_schedule_must_be_coherent(roles, value, message):
    frame = scheduled().astype({"start": float})
    frame.loc[1, "start"] = value
    with pytest.raises(InputError, match=message):
        exposure(frame, **roles)


def test_an_analysis_must_say_who_was_treated():
    with pytest.raises(InputError, match=r"treatments=\.\.\., start=\.\.\. or exposure="):
        swsim.analyze(scheduled(), **NAMES)


WORDS = ["winter", "spring", "summer", "autumn", "next winter"]
ORDERED = {
    "ordered words": lambda p: pd.Categorical.from_codes(p - 1, WORDS, ordered=True),
    "ordered against the labels": lambda p: pd.Categorical.from_codes(p - 1, [5, 4, 3, 2, 1], True),
    "alphabetical levels": lambda p: pd.Categorical("P" + (p + 7).astype(str)),
    "year first": lambda p: p.map(
        dict(enumerate(["", "23/11/01", "23/12/01", "24/01/01", "24/02/01", "24/03/01"]))
    ),
    "year last": lambda p: p.map(
        dict(enumerate(["", "15/11/23", "15/12/23", "15/01/24", "15/02/24", "15/03/24"]))
    ),
}


@pytest.mark.parametrize("name", ORDERED)
def test_periods_keep_their_order(name):
    frame = scheduled()
    found = exposure(frame.assign(period=ORDERED[name](frame["period"])), treatments=["trt"])
    assert_array_equal(found, exposure(frame, treatments=["trt"]))


@pytest.mark.parametrize(
    "labels",
    [
        "98 99 00 01 02",
        "FY98 FY99 FY00 FY01 FY02",
        "11.23 12.23 01.24 02.24 03.24",
        "Q323 Q423 Q124 Q224 Q324",
        "01-Nov 01-Dec 01-Jan 01-Feb 01-Mar",
        "68Q3 68Q4 69Q1 69Q2 69Q3",
    ],
)
def test_two_digit_years_that_could_sort_either_way_are_ambiguous(labels):
    frame = scheduled().assign(period=lambda f: [labels.split()[p - 1] for p in f["period"]])
    with pytest.raises(InputError, match="ambiguous"):
        exposure(frame, treatments=["trt"])


@pytest.mark.parametrize("code", [-99.0, "-99.0", "-99,00", "−99"])
def test_a_missing_code_matches_as_a_number(code):
    frame = scheduled().astype({"y": object})
    frame.loc[0, "y"] = code
    dataset = read_dataset(frame, Roles(**NAMES, treatments=["trt"]), Reading(missing="-99"))
    assert dataset.left_out["no value in 'y'"].tolist() == [1]


def test_ids_that_differ_in_case_are_different_people():
    frame = scheduled()
    cased = frame["id"].map(lambda number: f"{number // 2}{'aA'[number % 2]}")
    with pytest.warns(DataWarning, match="differ only in case"):
        found = swsim.analyze(frame.assign(id=cased), **NAMES, treatments="trt", person="id")
    expected = swsim.analyze(frame, **NAMES, treatments="trt", person="id")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
