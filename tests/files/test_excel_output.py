"""Tables as Excel workbooks."""

import io
import math

import openpyxl
import pandas as pd

from swsim.files.excel_output import as_workbook


def test_numbers_are_unrounded_and_no_text_becomes_a_formula():
    frame = pd.DataFrame({"=name": ["=1+1", "#N/A", None], "x": [1 / 3, math.inf, math.nan]})
    sheet = openpyxl.load_workbook(io.BytesIO(as_workbook({"a/b": frame})))["a b"]
    assert [[cell.value for cell in row] for row in sheet][:3] == [
        ["=name", "x"],
        ["=1+1", 1 / 3],
        ["#N/A", "Inf"],
    ]
    assert {cell.data_type for cell in sheet["A"][:3]} == {"s"}
