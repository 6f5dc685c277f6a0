"""The sheets of xlsx, xls and ods workbooks, as a person sees them."""

import io
import re
import struct
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from swsim.files import formats
from swsim.files.cells import Row, Sheet, Uncalculated, as_text
from swsim.limits import SHEET_CELLS

_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class _Marks:
    """What a sheet's values do not show. Rows and columns count from 0."""

    merged: list[tuple[range, range]] = field(default_factory=list)
    texts: dict[tuple[int, int], str] = field(default_factory=dict)  # in place of the values

    def add_uncalculated(self, row: int, column: int) -> None:
        self.texts[row, column] = Uncalculated(f"={_cell_name(row, column)}")


def _cell_name(row: int, column: int) -> str:
    from openpyxl.utils import get_column_letter  # slow to import

    return f"{get_column_letter(column + 1)}{row + 1}"


def _too_large(what: str) -> ValueError:
    return ValueError(f"{what}, beyond the limit of {SHEET_CELLS:,} cells; delete that")


# A sheet's name, whether it is hidden, its rows of values, and its marks.
_Tab = tuple[str, bool, Callable[[], Iterable[Iterable[Any]]], Callable[[], _Marks]]


def read_workbook(content: bytes, kind: str, path: Path) -> list[Sheet]:
    """Return every sheet of cells; chart sheets have none."""
    reader = {formats.XLSX: _xlsx, formats.XLS: _xls, formats.ODS: _ods}[kind]
    failure = partial(formats.unreadable, path, f".{kind} workbook")
    try:
        return [
            Sheet(name, "", partial(_rows, values, cache(marks), failure), hidden)
            for name, hidden, values, marks in reader(content)
        ]
    except Exception as error:  # these libraries have no one exception for a damaged file
        raise failure(error) from None


def _rows(
    values: Callable[[], Iterable[Iterable[Any]]],
    marks: Callable[[], _Marks],
    failure: Callable[[Exception], Exception],
) -> Iterator[Row]:
    try:
        blanks = 0
        for row, cells in enumerate(_as_seen(values(), marks())):
            blanks += cells.count("")
            if blanks > SHEET_CELLS:
                raise _too_large(f"it is mostly empty up to {_cell_name(row, len(cells) - 1)}")
            yield row + 1, cells
    except Exception as error:
        raise failure(error) from None


def _as_seen(lines: Iterable[Iterable[Any]], marks: _Marks) -> Iterator[list[str]]:
    """Yield each row's texts. A merged cell's value stands in every cell that it covers."""
    starting = defaultdict(list)
    texts = defaultdict(list)
    for rows, columns in marks.merged:
        starting[rows.start].append((rows, columns))
    for (row, column), text in marks.texts.items():
        texts[row].append((range(column, column + 1), text))
    spreading: list[tuple[range, range, str]] = []
    for row, line in enumerate(lines):
        cells = ["" if value is None else as_text(value) for value in line]
        for columns, text in texts.get(row, ()):
            _fill(cells, columns, text)
        for rows, columns in starting.get(row, ()):
            text = cells[columns.start] if columns.start < len(cells) else ""
            if text and len(rows) * len(columns) > SHEET_CELLS:
                corners = _cell_name(row, columns.start), _cell_name(rows[-1], columns[-1])
                raise _too_large(f"the range {':'.join(corners)} is merged")
            banner = len(columns) > 1 and text == "".join(cells) and re.search("[A-Za-z]", text)
            if not banner:  # a title or a footnote is not a row of data
                spreading.append((rows, columns, text))
        spreading = [merge for merge in spreading if row in merge[0]]
        for _, columns, text in spreading:
            _fill(cells, columns, text)
        yield cells


def _fill(cells: list[str], columns: range, text: str) -> None:
    if text:
        cells += [""] * (columns.stop - len(cells))
    covered = slice(columns.start, columns.stop)
    cells[covered] = [text] * len(cells[covered])


def _xlsx(content: bytes) -> Iterator[_Tab]:
    import openpyxl  # slow to import, and seldom needed

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    archive = zipfile.ZipFile(io.BytesIO(content))
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record them wrongly, which would drop rows
        yield (
            sheet.title,
            sheet.sheet_state != "visible",
            partial(sheet.iter_rows, values_only=True),
            partial(_xlsx_marks, archive, sheet._worksheet_path),
        )


def _xlsx_marks(archive: zipfile.ZipFile, member: str) -> _Marks:
    """Return a sheet's merged ranges and uncalculated formulas.

    From the sheet's XML, since openpyxl's streaming reader gives neither kind of mark.
    """
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    marks = _Marks()
    xml = archive.read(member)
    for span in re.findall(rb"<(?:\w+:)?mergeCell +ref=[\"']([A-Z0-9:]+)", xml):
        left, top, right, bottom = range_boundaries(span.decode())
        marks.merged.append((range(top - 1, bottom), range(left - 1, right)))
    stored = {}
    if re.search(rb"<(\w+:)?f[ >/]", xml):
        for _, cell in ElementTree.iterparse(io.BytesIO(xml)):
            if cell.tag.endswith("}c") and cell.find("{*}f") is not None and cell.get("r"):
                value = cell.findtext("{*}v")
                stored[cell.get("r")] = value if cell.get("t") == "str" else value or None
            elif cell.tag.endswith("}row"):
                cell.clear()
    # Some programs store 0 for every formula, and ask the next one to calculate them.
    placeholders = set(stored.values()) == {"0"} and any(
        re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
        for name in archive.namelist()
        if name.endswith("workbook.xml")
    )
    for place, value in stored.items():
        if value is None or placeholders:
            row, column = coordinate_to_tuple(place)
            marks.add_uncalculated(row - 1, column - 1)
    return marks


def _xls(content: bytes) -> Iterator[_Tab]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    convert: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_DATE: partial(xlrd.xldate_as_datetime, datemode=book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def values(sheet: Any) -> Iterator[list[Any]]:
        for cells in sheet.get_rows():
            yield [convert[c.ctype](c.value) if c.ctype in convert else c.value for c in cells]

    def marks(sheet: Any) -> _Marks:
        found = _Marks([(range(a, b), range(c, d)) for a, b, c, d in sheet.merged_cells])
        # A formula that was never calculated is stored like one whose result is empty text.
        # If any formula has a result, the sheet was calculated.
        formulas = list(_xls_formulas(content, sheet.number))
        if all(sheet.cell_value(*place) == "" for place in formulas):
            for place in formulas:
                found.add_uncalculated(*place)
        return found

    for sheet in book.sheets():
        yield sheet.name, sheet.visibility != 0, partial(values, sheet), partial(marks, sheet)


def _xls_formulas(content: bytes, sheet: int) -> Iterator[tuple[int, int]]:
    """Yield the row and column of each formula, which xlrd does not tell from a plain value."""
    from xlrd import biffh, compdoc

    document = compdoc.CompDoc(content, logfile=io.StringIO())
    stream = document.get_named_stream("Workbook") or document.get_named_stream("Book")

    def records(position: int) -> Iterator[tuple[int, bytes]]:
        code = None
        while code != biffh.XL_EOF:
            code, length = struct.unpack_from("<HH", stream, position)
            yield code, stream[position + 4 : position + 4 + length]
            position += 4 + length

    starts = [
        int.from_bytes(data[:4], "little")
        for code, data in records(0)
        if code == biffh.XL_BOUNDSHEET and data[5] == biffh.XL_BOUNDSHEET_WORKSHEET
    ]
    for code, data in records(starts[sheet]):
        if code in biffh.XL_FORMULA_OPCODES:
            row, column = struct.unpack_from("<HH", data)
            yield row, column


def _ods(content: bytes) -> Iterator[_Tab]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    root = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(content)).read("content.xml"))
    tables = {table.get(f"{_ODS_TABLE}name"): table for table in root.iter(f"{_ODS_TABLE}table")}
    # The marks come first, since calamine makes room for every cell up to the last filled one.
    marks = {name: _ods_marks(table) for name, table in tables.items()}
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for about in book.sheets_metadata:
        yield (
            about.name,
            about.visible != SheetVisibleEnum.Visible,
            partial(book.get_sheet_by_name(about.name).to_python, skip_empty_area=False),
            partial(marks.__getitem__, about.name),
        )


def _ods_marks(table: ElementTree.Element) -> _Marks:
    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS_TABLE}number-{what}", 1))

    marks = _Marks()
    row = widest = 0
    for line in table.iter(f"{_ODS_TABLE}table-row"):
        column = 0
        for cell in line:
            height, width = count(cell, "rows-spanned"), count(cell, "columns-spanned")
            if height * width > 1:
                marks.merged.append((range(row, row + height), range(column, column + width)))
            if cell.get(f"{_ODS_TABLE}formula"):
                if "error" in cell.attrib.values():
                    marks.texts[row, column] = "".join(cell.itertext())
                elif not len(cell) and not any(key.endswith("value") for key in cell.attrib):
                    marks.add_uncalculated(row, column)
            column += count(cell, "columns-repeated")
            if len(cell) or any(key.endswith("value") for key in cell.attrib):
                widest = max(widest, column)
                last_row = row + count(line, "rows-repeated")
                if widest * last_row > SHEET_CELLS:
                    raise _too_large(f"it has a value in {_cell_name(last_row - 1, column - 1)}")
        row += count(line, "rows-repeated")
    return marks
