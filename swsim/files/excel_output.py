"""Tidy tables as an Excel workbook, with unrounded numbers, in which no text becomes a formula."""

import io
import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font

from swsim.errors import InputError

_MOST_ROWS = 1_048_575  # below the header
_LONGEST_TITLE = 31
_WIDEST = 40  # characters


def as_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """Return a workbook with a sheet for each table, by its title."""
    workbook = Workbook()
    workbook.remove(workbook.active)
    for title, frame in sheets.items():
        if len(frame) > _MOST_ROWS:
            raise InputError(
                f"a table of {len(frame):,} rows is too long for Excel; save it as CSV"
            )
        sheet = workbook.create_sheet(re.sub(r"[\\/*?:\[\]']", " ", title)[:_LONGEST_TITLE])
        sheet.freeze_panes = "A2"
        for column, (name, values) in enumerate(frame.items(), start=1):
            cells = [_value(value) for value in (str(name), *values.tolist())]
            for row, value in enumerate(cells, start=1):
                cell = sheet.cell(row, column, value)
                if isinstance(value, str):
                    cell.data_type = "s"  # or =1+1 would be a formula, and #N/A an error
            header = sheet.cell(1, column)
            header.font = Font(bold=True)
            longest = max(len(value) for value in cells if isinstance(value, str))
            sheet.column_dimensions[header.column_letter].width = min(max(longest, 9) + 2, _WIDEST)
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()


def _value(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, float) and math.isinf(value):  # which Excel has no number for
        return "Inf" if value > 0 else "-Inf"
    if isinstance(value, int | float):
        return value
    return ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value))
