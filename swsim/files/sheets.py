"""The one reader of CSV, TSV and xlsx files, for trial data and schedule grids alike."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from swsim.errors import InputError
from swsim.files.text import decode, read_bytes

Row = tuple[int, list[str]]  # its number in the file, counted from 1, and its cells
_DELIMITERS = ("\t", ";", "|", ",")  # a tie goes to the first: commas may be decimal commas
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "#null!", "\\n"}
    | {"nil", "none", "missing", "(blank)", ".", "..", "-", "--", "?"}
)


@dataclass(frozen=True)
class Sheet:
    """A table of text."""

    name: str  # empty for a text file
    delimiter: str  # empty for a workbook
    rows: Callable[[], Iterator[Row]]


def read_sheets(path: Path, limit: int, encoding: str | None = None) -> list[Sheet]:
    """A workbook's visible sheets, or a text file's one. The content decides, not the suffix."""
    content = read_bytes(path, limit)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: an old or protected Excel file; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, path, limit)
    text = decode(content, path, encoding)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    return [Sheet("", delimiter, partial(_text_rows, text.encode(), delimiter, path))]


def _delimiter(text: str) -> str:
    """The candidate that splits the most lines into equally many fields."""
    lines = text[:100_000].split("\n")[:300]

    def score(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=score)
    return " " if score(" ") > 2 * score(best) else best


def _text_rows(content: bytes, delimiter: str, path: Path) -> Iterator[Row]:
    # StringIO would take four times the room.
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallows_rows(cells, delimiter):
                raise csv.Error("a quotation mark is never closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}; check its quotation marks") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like whole rows."""
    later_lines = itertools.chain.from_iterable(cell.split("\n")[1:] for cell in cells)
    return any(line.count(delimiter) >= max(len(cells) - 1, 2) for line in later_lines)


def _workbook(content: bytes, path: Path, limit: int) -> list[Sheet]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > 10 * limit:
            raise ValueError(f"it unpacks to {unpacked // 10**6:,} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # openpyxl has no exception of its own for a damaged file
        raise _unreadable(path, error) from None
    return [
        Sheet(sheet.title, "", partial(_workbook_rows, sheet, path))
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    ]


def _workbook_rows(sheet: Any, path: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record them wrongly, which would drop rows
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield number, [as_text(value) for value in values]
    except Exception as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: not a readable .xlsx workbook ({error}); save it as .xlsx or CSV")


def as_text(value: object) -> str:
    """A typed cell as it would stand in a text file."""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
