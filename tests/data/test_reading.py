"""Data files as people save them give the clean file's result, or an error that names the cause."""

import datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swsim
from swsim import InputError, Reading
from swsim.data.dataset import read_dataset
from swsim.data.options import Roles
from tests.support import ROLES, SMALL

PERIODS = 11
ARMS = {(0, 0): "Usual care", (1, 0): "A", (0, 1): "B", (1, 1): "A+B"}


@cache
def _simulated():
    design = {"type": "factorial", "periods": PERIODS, "lag": 3, "n": 2}
    return swsim.simulate(SMALL, overrides={"design": design}).round(4)


def clean():
    return _simulated()[["cluster", "period", "x1", "x2", "y"]].astype(object)


def read(data, treatments=("x1", "x2"), **reading):
    if isinstance(data, str | bytes):
        Path("data.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        data = "data.csv"
    return read_dataset(data, Roles("y", "cluster", "period", treatments), Reading(**reading))


def assert_same_trial(dataset):
    expected = read(clean()).trial
    assert dataset.trial.layout == expected.layout
    np.testing.assert_array_equal(dataset.trial.outcome, expected.outcome)


def text(frame=None, **options):
    return (clean() if frame is None else frame).infer_objects().to_csv(index=False, **options)


SAVED = {
    "utf-16": lambda: text(sep="\t").encode("utf-16"),
    "bom and crlf": lambda: text(lineterminator="\r\n").encode("utf-8-sig"),
    "code page": lambda: text(
        clean().assign(cluster=lambda f: "hôpital " + f.cluster.astype(str))
    ).encode("cp1252"),
    "decimal commas": lambda: text(sep=";", decimal=","),
    "quoted decimal commas": lambda: text(decimal=","),
    "excel's sep line": lambda: "sep=|\n" + text(sep="|"),
    "spaces": lambda: text(sep=" "),
    "title": lambda: "Trial export, final\nby cluster\n\n" + text(),
    "empty rows": lambda: text().replace("\n", "\n\n,,,,\n"),
    "stray spaces and case": lambda: text().upper().replace(",", " , "),
    "trailing separators": lambda: text().replace("\n", ",\n"),
    "header repeated": lambda: text(clean()[:9]) + text(clean()[9:]),
    "words": lambda: text(
        clean().replace({"x1": {0: "No", 1: "yes"}, "x2": {0: "FALSE", 1: "TRUE"}})
    ),
    "floats": lambda: text(clean().astype(float)),
    "minus signs": lambda: text().replace("-", "−"),
}


@pytest.mark.parametrize("name", SAVED)
def test_other_ways_to_save(name):
    assert_same_trial(read(SAVED[name]()))


def test_a_workbook_with_a_title_dates_and_a_second_sheet():
    frame = clean().assign(period=lambda f: [datetime.date(2024, month, 1) for month in f.period])
    with pd.ExcelWriter("data.xlsx") as writer:
        pd.DataFrame({"Read me": ["first"]}).to_excel(writer, sheet_name="Notes")
        frame.to_excel(writer, sheet_name="Data", startrow=2, startcol=1, index=False)
        writer.sheets["Data"]["A1"] = "Our trial"
    assert_same_trial(read(Path("data.xlsx")))
    with pd.ExcelWriter("data.xlsx", mode="a") as writer:
        frame.to_excel(writer, sheet_name="Copy")
    with pytest.raises(InputError, match="sheet="):
        read(Path("data.xlsx"))
    assert_same_trial(read(Path("data.xlsx"), sheet="copy"))


def months(form, day=15):
    return [
        f"{datetime.date(2023 + m // 12, m % 12 + 1, day):{form}}" for m in range(7, 7 + PERIODS)
    ]


LABELS = {
    "P1": [f"P{n}" for n in range(1, 12)],
    "baseline": ["Baseline", *(f"Month {n}" for n in range(3, 33, 3))],
    "negative": [f"week {n}" for n in range(-3, 8)],
    "half years": [str(2015 + n / 2) for n in range(11)],
    "2023Q4": [f"{2023 + q // 4}Q{q % 4 + 1}" for q in range(3, 14)],
    "Q4 2023": [f"Q{q % 4 + 1} {2023 + q // 4}" for q in range(3, 14)],
    "weeks": [
        f"{datetime.date(2020, 11, 30) + datetime.timedelta(7 * n):%G-W%V}" for n in range(11)
    ],
    **{form: months(form) for form in ("%B", "%b-%y", "%B %Y", "%Y-%m", "%m/%Y", "%Y%m", "%Y%m%d")},
    **{
        form: months(form)
        for form in ("%F", "%F 00:00:00", "%d/%m/%Y", "%m/%d/%y", "%d%b%Y", "%B %d, %Y")
    },
}


@pytest.mark.parametrize("name", LABELS)
def test_periods_are_ordered_by_time(name):
    frame = clean().assign(period=lambda f: [LABELS[name][p - 1] for p in f.period])
    dataset = read(text(frame.sort_values("period")))
    assert dataset.periods == LABELS[name]
    assert_same_trial(dataset)


def test_ambiguous_and_unknown_periods_need_an_option():
    frame = clean().assign(period=lambda f: [months("%d/%m/%Y", day=1)[p - 1] for p in f.period])
    with pytest.raises(InputError, match=r"column 'period'.*day and month could be swapped"):
        read(frame)
    assert_same_trial(read(frame, date_order="dmy"))
    frame = clean().assign(period=lambda f: ["zyxwvutsrqp"[p - 1] for p in f.period])
    with pytest.raises(InputError, match="period_order="):
        read(frame)
    assert_same_trial(read(frame, period_order=list("zyxwvutsrqp")))


def test_exposure_grows_through_a_period_that_no_row_has(caplog):
    layout = read(clean().query("period != 4")).trial.layout
    assert layout.exposure[0, :6, 0].tolist() == [0, 1, 2, 0, 4, 5]
    assert "between 3 and 5" in caplog.text


@pytest.mark.parametrize(
    ("changes", "reading"),
    [
        ({}, {}),
        ({"A+B": "b & a", "Usual care": "NONE"}, {}),
        ({"A+B": "Both"}, {}),
        ({"Usual care": "X"}, {"control": "x"}),
    ],
)
def test_one_column_of_arms(changes, reading):
    arms = [
        changes.get(ARMS[pair], ARMS[pair]) for pair in zip(clean().x1, clean().x2, strict=True)
    ]
    dataset = read(clean().assign(arm=arms), ["arm"], **reading)
    assert [name.upper() for name in dataset.interventions] == ["A", "B"]
    assert_same_trial(dataset)


def test_incomplete_rows_are_left_out_and_listed():
    extra = "1,1,0,0,NA\n1,1,0,0,\n1,1,0,0,#N/A\n,1,0,0,2\n1,1,.,0,2\n1,1,0,0,-99\n"
    header, rest = text().split("\n", 1)
    dataset = read(f"{header}\n{extra}{rest}", missing=["-99"])
    assert {reason: rows.tolist() for reason, rows in dataset.left_out.items()} == {
        "no value in 'y'": [2, 3, 4, 7],
        "no value in 'cluster'": [5],
        "no value in 'x1'": [6],
    }
    assert_same_trial(dataset)


def changed(row, column, value):
    frame = clean()
    frame.loc[row, column] = value
    return text(frame)


FAULTS = {
    "column 'y', row 7: '<5' is not a number": lambda: changed(5, "y", "<5"),
    "column 'y', row 7: 'inf' is not a number": lambda: changed(5, "y", "inf"),
    "column 'y', row 7: '1,5' has the other decimal mark": lambda: changed(5, "y", "1,5"),
    "'1,001' is ambiguous.*decimal=": lambda: text(
        clean().assign(y=[f"1,{n:03}" for n in range(1, 441)])
    ),
    "column 'x1', row 7: 'maybe'": lambda: changed(5, "x1", "maybe"),
    "column 'period', row 7: 'x' is unlike": lambda: changed(5, "period", "x"),
    r"cluster '1', period '3', treatment 'x1': has both treated \(row 6\) "
    r"and untreated people \(row 7\)": lambda: changed(5, "x1", 0),
    "treatment 'x1' stops in cluster '1', period '3'": lambda: changed([4, 5], "x1", 0),
    "column 'y' is constant": lambda: text(clean().assign(y=3)),
    "only one cluster": lambda: text(clean().assign(cluster="a")),
    "column 'x2': nobody is treated": lambda: text(clean().assign(x2=0)),
    "row 2: has 6 fields, but the header has 5": lambda: text().replace(".", ","),
    "row 7: a quotation mark is never closed": lambda: changed(5, "y", "@").replace("@", '"1'),
    "no column 'period'; did you mean 'periods'": lambda: text().replace("period", "periods"),
    "2 columns called 'y'": lambda: text(clean().assign(z=1)).replace("z", "y"),
    "has a header but no data": lambda: text(clean()[:0]),
    "is empty": lambda: "",
    "not a readable .xlsx": lambda: b"PK\x03\x04 cut short",
}


@pytest.mark.parametrize("message", FAULTS)
def test_what_is_ambiguous_or_impossible_is_named(message):
    with pytest.raises(InputError, match=message):
        read(FAULTS[message]())


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_fits_are_unchanged_by_the_order_of_rows(seed):
    options = ROLES | {"intervals": ["satterthwaite", "bootstrap"], "bootstrap_samples": 16}
    shuffled = swsim.analyze(clean().sample(frac=1, random_state=seed), **options)
    pd.testing.assert_frame_equal(shuffled, swsim.analyze(clean(), **options), check_exact=True)


def test_a_misspelt_cluster_is_pointed_out(caplog):
    frame = clean()
    frame.loc[0, "cluster"] = "l"
    swsim.analyze(frame, **ROLES, models="A")
    assert "Seen in only one period: l." in caplog.text
