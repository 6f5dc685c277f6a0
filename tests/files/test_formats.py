"""Workbooks and the files of statistical packages give the plain file's result."""

import datetime
import gzip
import pickle
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from odf import opendocument, table, text

import swsim
from swsim import DataWarning, InputError, Reading
from swsim.data.reading.columns import open_file
from tests.data.test_schedule import BASE, NAMES, WORDS
from tests.support import CASES, REFERENCE, cli

SCORES = {"outcome": "score", "cluster": "site", "period": "month", "treatments": "treated"}


def base():
    return pd.read_csv(CASES / "base.csv")[["site", "period", "trt", "y"]]


def fitted(path, **options):
    found = swsim.analyze(path, **(NAMES | {"treatments": "trt", "models": "A"} | options))
    return found[["estimate", "se"]].iloc[0].tolist()


@pytest.mark.parametrize("suffix", ["dta", "sav", "sas7bdat", "xpt", "rds", "rda"])
def test_a_format_is_known_by_its_content(suffix):
    assert fitted(shutil.copy(CASES / f"base.{suffix}", "misnamed.csv")) == BASE


@pytest.mark.parametrize("file", ["typed.rds", "two.rda"])
@pytest.mark.parametrize("roles", [{}, {"period": "date", "treatments": "arm"}])
def test_factors_dates_and_labels_from_r(file, roles):
    assert fitted(REFERENCE / "formats" / file, **roles) == BASE


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize("arms", [{1: "Intervention", 2: "Control"}, {1: "New", 0: "Old"}])
def test_value_labels_and_dates(write, arms):
    frame = base().assign(
        trt=lambda f: f["trt"].map(dict(zip((1, 0), arms, strict=True))),
        date=lambda f: [datetime.date(2024, month, 1) for month in f["period"]],
    )
    labels = {"trt": arms, "period": dict(enumerate(WORDS, start=1))}
    write(frame, "trial", variable_value_labels=labels)
    assert fitted("trial") == BASE
    assert fitted("trial", period="date", treated=1) == BASE


def test_declared_missing_codes_are_missing_and_labelled_ones_are_pointed_out():
    frame = pd.concat([base(), base()[:1].assign(y=99)])
    pyreadstat.write_sav(frame, "declared", missing_ranges={"y": [99]})
    assert fitted("declared") == BASE
    pyreadstat.write_sav(frame, "labelled", variable_value_labels={"y": {99: "Refused"}})
    with pytest.warns(DataWarning, match="99 = Refused"):
        fitted("labelled")
    assert fitted("labelled", reading=Reading(missing=["refused"])) == BASE


def test_a_stored_number_is_not_read_with_the_decimal_comma():
    assert fitted(base().round(3), reading=Reading(decimal=",")) == BASE


def write_workbook(suffix, formula=False):
    """The site column is merged down each site's 20 rows, under a merged title."""
    rows = [["A trial"], list(base()), *base().to_numpy().tolist()]
    spans = [(0, 0, 1, 4), *((2 + 20 * site, 0, 20, 1) for site in range(8))]
    covered = {(r, c) for a, b, h, w in spans for r in range(a, a + h) for c in range(b, b + w)}
    cells = {(r, c): v for r, row in enumerate(rows) for c, v in enumerate(row)}
    if suffix == "xlsx":
        book = openpyxl.Workbook()
        for (r, c), value in (cells | ({(4, 3): "=1+1"} if formula else {})).items():
            book.active.cell(r + 1, c + 1, value)
        for a, b, h, w in spans:
            book.active.merge_cells(None, a + 1, b + 1, a + h, b + w)
    elif suffix == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        for (r, c), value in (cells | ({(4, 3): xlwt.Formula("1+1")} if formula else {})).items():
            if (r, c) not in covered:
                sheet.write(r, c, value)
        for a, b, h, w in spans:
            sheet.write_merge(a, a + h - 1, b, b + w - 1, cells[a, b])
    else:
        book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
        sizes = {s[:2]: {"numberrowsspanned": s[2], "numbercolumnsspanned": s[3]} for s in spans}
        for r, row in enumerate(rows):
            sheet.addElement(line := table.TableRow())
            for c, value in enumerate(row):
                if formula and (r, c) == (4, 3):
                    cell = table.TableCell(formula="of:=1+1")
                elif (r, c) in covered - sizes.keys():
                    cell = table.CoveredTableCell()
                else:
                    kind = {"valuetype": "float", "value": value} if r > 1 else {}
                    cell = table.TableCell(
                        **(kind or {"valuetype": "string"}), **sizes.get((r, c), {})
                    )
                    cell.addElement(text.P(text=str(value)))
                line.addElement(cell)
        book.spreadsheet.addElement(sheet)
    book.save(f"trial.{suffix}")
    return f"trial.{suffix}"


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_merged_cells_are_expanded_and_uncalculated_formulas_named(suffix):
    assert fitted(write_workbook(suffix)) == BASE
    with pytest.raises(InputError, match="1 formula with no calculated value, in D5"):
        fitted(write_workbook(suffix, formula=True))


def test_formulas_are_not_dropped_as_empty():
    assert fitted(CASES / "formula_plain.csv", **SCORES)[0] == pytest.approx(48.4, abs=0.05)
    with pytest.raises(InputError, match="formulas with no calculated value, in D2"):
        fitted(CASES / "formula_some.xlsx", **SCORES)


@pytest.mark.parametrize("file", ["hidden.xlsx", "hidden_chart.xlsx"])
def test_a_hidden_sheet_is_read_when_named(file):
    with pytest.raises(InputError, match="'Data' is hidden"):
        fitted(CASES / file, **SCORES)
    found = fitted(CASES / file, **SCORES, reading=Reading(sheet="Data"))
    assert found[0] == pytest.approx(48.4, abs=0.05)


@pytest.mark.parametrize("grid", ["plain", "merged", "blank_sheet"])
def test_grids_in_workbooks(grid):
    found = swsim.power(CASES / "grid.yaml", overrides={"design.sequences": f"grid_{grid}.xlsx"})
    assert found["power"][0] == pytest.approx(0.876, abs=5e-4)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"PAR1\x15\x04\xff\x00", "Parquet"),
        (b"%PDF-1.4\n\xe2\xe3", "PDF"),
        (b'[{"site": 1}]', "JSON"),
        (pickle.dumps([1]), "pickle"),
        (gzip.compress(b"site,y\n", mtime=0), "gzip"),
        (np.arange(500.0).tobytes(), "nor a format that swsim reads"),
        (b"$FL2 cut short", "not a readable SPSS file"),
    ],
    ids=range(7),
)
def test_a_format_that_is_not_read_is_named(content, name):
    Path("data").write_bytes(content)
    roles = ["--outcome", "y", "--cluster", "site", "--period", "period", "--treatment", "trt"]
    message = cli("analyze", "data", *roles, status=2).stderr
    assert name in message
    assert "UTF" not in message


def test_an_r_files_variable_labels_are_read():
    table = open_file(REFERENCE / "reading" / "variable_labels.rds", ["y"], None, None)
    assert table.titles == {"y": "Quality of life"}
