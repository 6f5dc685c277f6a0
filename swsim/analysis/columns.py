"""Named columns of text, from a file or a DataFrame, that remember their row numbers."""

import itertools
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas as pd

from swsim.arrays import Bools, Ints
from swsim.errors import InputError, suggest
from swsim.files.sheets import Row, Sheet, as_text, read_sheets
from swsim.files.text import fold, tidy

MAX_BYTES = 1_000_000_000
_HEADER_WITHIN = 100  # rows from the top


@dataclass(frozen=True, eq=False)
class Column:
    """Row `rows[i]` of the source holds `texts[codes[i]]`, so each text is interpreted once."""

    name: str
    texts: Sequence[str]
    codes: Ints
    rows: Ints

    @cached_property
    def folded(self) -> list[str]:
        return [fold(text) for text in self.texts]

    def select(self, keep: Bools) -> "Column":
        codes, used = pd.factorize(self.codes[keep])
        return Column(self.name, [self.texts[code] for code in used], codes, self.rows[keep])

    def error(self, code: int, problem: str) -> InputError:
        """An error about one text, at the first row that holds it."""
        rows = self.rows[self.codes == code]
        more = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
        return InputError(
            f"column '{self.name}', row {rows[0]}{more}: '{self.texts[code][:60]}' {problem}"
        )


@dataclass(frozen=True)
class Columns:
    """The columns that were asked for, by the names that they were asked for by."""

    named: dict[str, Column]
    delimiter: str = ""


def from_frame(frame: pd.DataFrame, names: Sequence[str]) -> Columns:
    header = [str(name) for name in frame.columns]
    rows, named = np.arange(1, len(frame) + 1), {}
    for name, position in zip(names, _positions(header, names, "the DataFrame"), strict=True):
        codes, values = pd.factorize(frame.iloc[:, position], use_na_sentinel=False)
        texts = ["" if pd.isna(value) else as_text(value) for value in values.tolist()]
        named[name] = Column(header[position], texts, codes, rows)
    return Columns(named)


def from_file(path: Path, names: Sequence[str], sheet: str | None, encoding: str | None) -> Columns:
    """The header is the row that holds the names. Whatever stands above it is a title."""
    chosen = _choose_sheet(read_sheets(path, MAX_BYTES, encoding), names, sheet, path)
    header_row, header = _find_header(chosen, names)
    positions = _positions(header, names, str(path))
    rows, cells = _gather(chosen, header_row, header, positions, path)
    if not len(rows):
        raise InputError(f"{path} has a header but no data; give one row per person")
    named = {}
    for index, (name, position) in enumerate(zip(names, positions, strict=True)):
        codes, texts = pd.factorize(np.array(cells[index :: len(names)], dtype=object))
        named[name] = Column(tidy(header[position]), texts.tolist(), codes, rows)
    return Columns(named, chosen.delimiter)


def _matches(cells: Sequence[str], names: Sequence[str]) -> int:
    return len({fold(cell) for cell in cells} & {fold(name) for name in names})


def _find_header(sheet: Sheet, names: Sequence[str]) -> Row:
    top = itertools.islice(sheet.rows(), _HEADER_WITHIN)
    return max(top, key=lambda row: (_matches(row[1], names), len(row[1]) > 1), default=(0, []))


def _choose_sheet(
    sheets: list[Sheet], names: Sequence[str], wanted: str | None, path: Path
) -> Sheet:
    titles = [sheet.name for sheet in sheets]
    if wanted is not None:
        sheets = [sheet for sheet in sheets if fold(sheet.name) == fold(wanted)]
        if not sheets:
            remedy = suggest(wanted, titles) if any(titles) else "leave out --sheet"
            raise InputError(f"{path} has no sheet '{wanted}'; {remedy}")
    scores = [_matches(_find_header(sheet, names)[1], names) for sheet in sheets]
    if scores.count(len(names)) > 1:
        raise InputError(
            f"{path}: several sheets have these columns; choose with --sheet from {titles}"
        )
    return sheets[scores.index(max(scores))]


def _positions(header: Sequence[str], names: Sequence[str], source: str) -> list[int]:
    if not any(header):
        raise InputError(f"{source} is empty; give a header, then one row per person")
    positions, faults = [], []
    for name in names:
        found = [index for index, cell in enumerate(header) if fold(cell) == fold(name)]
        if len(found) > 1:  # columns T and t are told apart by exact spelling
            found = [index for index in found if header[index].strip() == name] or found
        if not found:
            faults.append(f"{source} has no column '{name}'; {suggest(name, filter(None, header))}")
        elif len(found) > 1:
            faults.append(f"{source} has {len(found)} columns called '{name}'; rename all but one")
        elif found[0] in positions:
            faults.append(f"column '{name}' is given for two purposes; give each its own column")
        positions += found[:1]
    if faults:
        raise InputError("\n".join(faults))
    return positions


def _gather(
    sheet: Sheet, header_row: int, header: list[str], positions: list[int], path: Path
) -> tuple[Ints, list[str]]:
    """The data rows' numbers, and their wanted cells end to end.

    A row whose fields may have shifted is an error.
    """
    numbers, gathered = array("q"), list[str]()
    wanted, width = itemgetter(*positions), len(header)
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
