"""The sheets of xlsx, xls and ods workbooks, as a person sees them."""

import io
import re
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

_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class _Marks:
    """What a sheet's values do not show. Rows and columns count from 0."""

    merged: list[tuple[range, range]] = field(default_factory=list)
    texts: dict[tuple[int, int], str] = field(default_factory=dict)  # in place of the values

    def add_uncalculated(self, row: int, column: int) -> None:
        from openpyxl.utils import get_column_letter

        self.texts[row, column] = Uncalculated(f"={get_column_letter(column + 1)}{row + 1}")


# A sheet's name, whether it is hidden, its rows of values, and its marks.
_Tab = tuple[str, bool, Callable[[], Iterable[Iterable[Any]]], Callable[[], _Marks]]


def read_workbook(content: bytes, kind: str, path: Path) -> list[Sheet]:
    """Every sheet of cells; chart sheets have none."""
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
    """A merged cell's value stands in every cell that it covers."""
    try:
        starting, texts = defaultdict(list), defaultdict(list)
        for rows, columns in marks().merged:
            starting[rows.start].append((rows, columns))
        for (row, column), text in marks().texts.items():
            texts[row].append((range(column, column + 1), text))
        spreading: list[tuple[range, range, str]] = []
        for row, cells in enumerate([as_text(value) for value in line] for line in values()):
            for columns, text in texts.get(row, ()):
                _fill(cells, columns, text)
            for rows, columns in starting.get(row, ()):
                text = "".join(cells[columns.start : columns.start + 1]) and cells[columns.start]
                banner = len(columns) > 1 and text == "".join(cells) and re.search("[A-Za-z]", text)
                if not banner:  # a title or a footnote is not a row of data
                    spreading.append((rows, columns, text))
            spreading = [merge for merge in spreading if row in merge[0]]
            for _, columns, text in spreading:
                _fill(cells, columns, text)
            yield row + 1, cells
    except Exception as error:
        raise failure(error) from None


def _fill(cells: list[str], columns: range, text: str) -> None:
    cells += [""] * (columns.stop - len(cells))
    cells[columns.start : columns.stop] = [text] * len(columns)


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
    """From the sheet's XML, since openpyxl's streaming reader gives neither kind of mark."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    marks, xml = _Marks(), archive.read(member)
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
        for row, cells in enumerate(sheet.get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:  # a formula's empty result
                    found.add_uncalculated(row, column)
        return found

    for sheet in book.sheets():
        yield sheet.name, sheet.visibility != 0, partial(values, sheet), partial(marks, sheet)


def _ods(content: bytes) -> Iterator[_Tab]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    root = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(content)).read("content.xml"))
    tables = {table.get(f"{_ODS_TABLE}name"): table for table in root.iter(f"{_ODS_TABLE}table")}
    for about in book.sheets_metadata:
        yield (
            about.name,
            about.visible != SheetVisibleEnum.Visible,
            partial(book.get_sheet_by_name(about.name).to_python, skip_empty_area=False),
            partial(_ods_marks, tables[about.name]),
        )


def _ods_marks(table: ElementTree.Element) -> _Marks:
    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS_TABLE}number-{what}", 1))

    marks, row = _Marks(), 0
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
        row += count(line, "rows-repeated")
    return marks
