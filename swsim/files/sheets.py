"""The one reader of text files and workbooks, for trial data and schedule grids alike."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from swsim.errors import InputError
from swsim.files.cells import Row, Sheet
from swsim.files.formats import TEXT, WORKBOOKS
from swsim.files.text import decode
from swsim.files.workbooks import read_workbook

_DELIMITERS = ("\t", ";", "|", ",")  # a tie goes to the first: commas may be decimal commas


def read_sheets(content: bytes, kind: str, path: Path, encoding: str | None = None) -> list[Sheet]:
    """Return a workbook's sheets, or a text file's one. `kind` is from `format_of`."""
    if kind in WORKBOOKS:
        return read_workbook(content, kind, path)
    if kind != TEXT:
        raise InputError(f"{path}: a data file of {kind}; give a text file or a workbook here")
    text = decode(content, path, encoding)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter = declared[1]
        text = text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    return [Sheet("", delimiter, partial(_text_rows, text.encode(), delimiter, path))]


def _delimiter(text: str) -> str:
    """Return the candidate that splits the most lines into equally many fields."""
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
