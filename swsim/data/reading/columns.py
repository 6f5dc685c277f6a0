"""Named columns of text, from a file or a DataFrame, that remember their row numbers."""

import itertools
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, partial
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from swsim.arrays import Bools, Floats, Ints
from swsim.errors import InputError, listing, suggest
from swsim.files.cells import Row, Sheet, as_text, refuse_uncalculated
from swsim.files.formats import TEXT, WORKBOOKS, format_of
from swsim.files.sheets import read_sheets
from swsim.files.statistical import read_tables
from swsim.files.text import fold, read_bytes, tidy
from swsim.files.typed_tables import Labels, TypedTable
from swsim.limits import DATA_BYTES, OBSERVATIONS, SUMMARISE
from swsim.messages import option

_HEADER_WITHIN = 100  # rows from the top


class Content(Enum):
    """What a column's role says of its values."""

    NAMES = "1.1 and 1.10 are two things"
    MEASUREMENTS = "1.1 and 1.10 are one number"
    UNKNOWN = "it has no role that would tell"


@dataclass(frozen=True, eq=False)
class DataColumn:
    """Row `rows[i]` of the source holds `texts[codes[i]]`, so each text is interpreted once."""

    name: str
    texts: Sequence[str]
    codes: Ints
    rows: Ints
    delimiter: str = ""  # of its file
    stored: Sequence[str] = ()  # if the texts are value labels, the value behind each
    levels: Sequence[str] = ()  # if it is a factor, all its texts, in their order
    ordered: bool = False  # whether that order was declared to be one
    times: Sequence[float] = ()  # if it combines columns of periods, the time of each text
    content: Content = Content.UNKNOWN

    @cached_property
    def folded(self) -> list[str]:
        return [fold(text) for text in self.texts]

    @cached_property
    def wordlike(self) -> list[int]:
        """The codes whose text ends in no digit. A column of a million numbers has few of them."""
        return [code for code, text in enumerate(self.texts) if not text[-1:].isdigit()]

    @cached_property
    def parsed(self) -> dict[str, Floats]:
        """Its texts as numbers, by each decimal mark with which they have been read."""
        return {}

    @property
    def unlabelled(self) -> "DataColumn":
        return replace(self, texts=self.stored, stored=()) if self.stored else self

    def select(self, keep: Bools) -> "DataColumn":
        if keep.all():
            return self
        return self.taken(np.flatnonzero(keep))

    def taken(self, positions: Ints) -> "DataColumn":
        """Return the column's rows at these positions, which may repeat."""
        codes, used = pd.factorize(self.codes[positions])
        texts, stored = (
            [x[code] for code in used.tolist()] if x else () for x in (self.texts, self.stored)
        )
        return replace(self, texts=texts, stored=stored, codes=codes, rows=self.rows[positions])

    def error(self, code: int, problem: str) -> InputError:
        """Return an error about one text, at the first row that holds it."""
        return self.error_at(self.codes == code, problem)

    def error_at(self, faulty: Bools, problem: str) -> InputError:
        rows = np.unique(self.rows[faulty])
        text = self.texts[self.codes[faulty][0]]
        more = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
        return InputError(f"column '{self.name}', row {rows[0]}{more}: '{text[:60]}' {problem}")


Columns = dict[str, DataColumn]  # by the names that they were asked for by


class OpenTable(NamedTuple):
    """A table whose header has been found, and whose columns can be read by position."""

    source: str  # as messages name it
    header: Sequence[str]
    read: Callable[[Sequence[int]], list[DataColumn]]
    titles: Mapping[str, str] | None = None  # the variable labels, by column

    def position_of(self, name: str) -> int:
        """Return where a column is. Raises InputError unless exactly one has that name."""
        header = self.header
        found = [index for index, cell in enumerate(header) if fold(cell) == fold(name)]
        if len(found) > 1:  # columns T and t are told apart by exact spelling
            found = [index for index in found if header[index].strip() == name] or found
        if not found:
            remedy = suggest(name, filter(None, header))
            raise InputError(f"{self.source} has no column '{name}'; {remedy}")
        if len(found) > 1:
            raise InputError(
                f"{self.source} has {len(found)} columns called '{name}'; rename all but one"
            )
        return found[0]

    def positions(self, names: Sequence[str]) -> list[int]:
        """Return where the columns are. Raises InputError with the faults of all of them."""
        if not any(self.header):
            raise InputError(f"{self.source} is empty; give a header, and the rows below it")
        positions = []
        faults = []
        for name in names:
            try:
                position = self.position_of(name)
            except InputError as error:
                faults.append(str(error))
                continue
            if position in positions:
                faults.append(
                    f"column '{name}' is given for two purposes; give each its own column"
                )
            positions.append(position)
        if faults:
            raise InputError("\n".join(faults))
        return positions


def open_frame(frame: pd.DataFrame) -> OpenTable:
    return _open_typed(TypedTable.of(frame, {}), "the DataFrame")


def _open_typed(table: TypedTable, source: str) -> OpenTable:
    return OpenTable(source, table.header, partial(_read_typed, table, source), table.titles)


def _read_typed(table: TypedTable, source: str, positions: Sequence[int]) -> list[DataColumn]:
    if not table.rows:
        raise InputError(f"{source} has no rows; give the table that holds them")
    _check_rows(table.rows, source)
    columns = []
    for position in positions:
        title = table.header[position]
        try:
            columns.append(_typed(title, *table.column(position)))
        except (ValueError, TypeError) as error:
            raise InputError(f"{source}: column '{title}' cannot be read: {error}") from None
    return columns


def _check_rows(rows: int, source: object) -> None:
    if rows > OBSERVATIONS:
        limit = f"beyond the limit of {OBSERVATIONS:,}"
        raise InputError(f"{source} has {rows:,} rows, {limit}; {SUMMARISE}")


def _typed(name: str, series: pd.Series, labels: Labels) -> DataColumn:
    codes, found = pd.factorize(series)
    values: list[Any] = [
        *found.tolist(),
    ]
    if (codes < 0).any():
        values.append(None)
    column = DataColumn(
        name, [*map(as_text, values)], codes % len(values), np.arange(1, len(series) + 1)
    )
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = [as_text(level) for level in series.cat.categories.tolist()]
        return replace(column, levels=levels, ordered=bool(series.cat.ordered))
    if labels:
        texts = [labels.get(value) or as_text(value) for value in values]
        return replace(column, texts=texts, stored=column.texts)
    return column


def from_file(path: Path, names: Sequence[str], sheet: str | None, encoding: str | None) -> Columns:
    """Return the named columns of a file."""
    table = open_file(path, names, sheet, encoding)
    return dict(zip(names, table.read(table.positions(names)), strict=True))


def open_file(
    path: Path, names: Sequence[str], sheet: str | None, encoding: str | None
) -> OpenTable:
    """Return the file's table that has these columns.

    In a sheet, the header is the row that holds the names. Whatever is above it is a title.
    """
    content = read_bytes(path, DATA_BYTES)
    kind = format_of(content, path, DATA_BYTES)
    if kind not in (TEXT, *WORKBOOKS):
        tables = read_tables(content, kind, path, encoding)
        offers = [_Offer(table.name, table.header) for table in tables]
        table = tables[_choose(offers, names, sheet, path)]
        return _open_typed(table, str(path))
    if kind == TEXT:
        _check_rows(max(content.count(b"\n"), content.count(b"\r")) - 1, path)
    sheets = read_sheets(content, kind, path, encoding)
    del content
    headers = [_find_header(each, names) for each in sheets]
    offers = [_Offer(s.name, row[1], s.hidden) for s, row in zip(sheets, headers, strict=True)]
    chosen = _choose(offers, names, sheet, path)
    read = partial(_read_sheet, sheets[chosen], headers[chosen], path)
    return OpenTable(str(path), headers[chosen][1], read)


def _read_sheet(
    sheet: Sheet, header: Row, path: Path, positions: Sequence[int]
) -> list[DataColumn]:
    rows, cells = _gather(sheet, *header, positions, path)
    if not len(rows):
        raise InputError(f"{path} has a header but no data; add the rows below it")
    if not sheet.delimiter:
        refuse_uncalculated(cells, path)
    columns = []
    for index, position in enumerate(positions):
        codes, texts = pd.factorize(np.array(cells[index :: len(positions)], dtype=object))
        title = tidy(header[1][position])
        columns.append(DataColumn(title, texts.tolist(), codes, rows, sheet.delimiter))
    return columns


def _matches(cells: Sequence[str], names: Sequence[str]) -> int:
    return len({fold(cell) for cell in cells} & {fold(name) for name in names})


def _find_header(sheet: Sheet, names: Sequence[str]) -> Row:
    top = itertools.islice(sheet.rows(), _HEADER_WITHIN)
    return max(top, key=lambda row: (_matches(row[1], names), len(row[1]) > 1), default=(0, []))


@dataclass(frozen=True)
class _Offer:
    """A sheet or a data frame that a file holds."""

    name: str
    header: Sequence[str]
    hidden: bool = False


def _choose(offers: list[_Offer], names: Sequence[str], wanted: str | None, path: Path) -> int:
    """Return the position of the sheet or table to read.

    A hidden sheet is read only when it is named.
    """
    titles = [offer.name for offer in offers]
    if not offers:
        raise InputError(f"{path} has no sheet of cells; give the workbook that holds the data")
    if wanted is not None:
        if fold(wanted) not in (folded := [fold(title) for title in titles]):
            remedy = suggest(wanted, titles) if any(titles) else f"leave out {option('sheet')}"
            raise InputError(f"{path} has no sheet '{wanted}'; {remedy}")
        return folded.index(fold(wanted))
    scores = [(_matches(offer.header, names), not offer.hidden) for offer in offers]
    best = scores.index(max(scores))
    if scores.count((len(names), True)) > 1:
        raise InputError(
            f"{path}: several tables have these columns; choose with {option('sheet')} from "
            f"{listing(titles)}"
        )
    if offers[best].hidden:
        raise InputError(
            f"{path}: the sheet '{titles[best]}' is hidden; unhide it, or name it with "
            f"{option('sheet')}"
        )
    return best


def _gather(
    sheet: Sheet, header_row: int, header: list[str], positions: Sequence[int], path: Path
) -> tuple[Ints, list[str]]:
    """Return the data rows' numbers, and their wanted cells end to end.

    A row whose fields may have shifted is an error.
    """
    numbers = array("q")
    gathered = list[str]()
    # With one position, itemgetter would give a text and not a tuple of them.
    wanted = (
        itemgetter(*positions)
        if positions[1:]
        else itemgetter(slice(positions[0], positions[0] + 1))
    )
    width = len(header)
    named = max(index for index, cell in enumerate(header) if cell.strip()) + 1
    for number, cells in sheet.rows():
        if number <= header_row or cells == header or not "".join(cells).strip():
            continue
        if len(cells) != width:
            # A short row is safe only if it lacks a wanted cell, and so will be left out.
            shifted = "".join(cells[width:]).strip() or max(positions) < len(cells) < named
            if shifted and sheet.delimiter and not cells[0].startswith("#"):
                raise InputError(
                    f"{path}, row {number}: has {len(cells)} fields, but the header has {width}; "
                    "mend the row, and quote any value that holds the separator (a decimal comma?)"
                )
            cells = cells + [""] * (width - len(cells))
        numbers.append(number)
        gathered += wanted(cells)
    return np.array(numbers), gathered
