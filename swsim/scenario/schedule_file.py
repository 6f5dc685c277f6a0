"""A custom design's sequences from a grid: one row per sequence, one column per period."""

import itertools
import re
from contextlib import suppress
from pathlib import Path

from swsim import limits
from swsim.design.schedule import CELL, UNOBSERVED
from swsim.errors import InputError, counted
from swsim.files.cells import MISSING, refuse_uncalculated
from swsim.files.formats import format_of
from swsim.files.sheets import read_sheets
from swsim.files.text import fold, read_bytes
from swsim.messages import notes

_SWITCHES = {"yes": "1", "true": "1", "no": "0", "false": "0", "none": "0"}
_LABEL_HEADINGS = re.compile(r"(seq|cluster|site|step|wave|group|arm|row|id|name|unnamed).*|\.")


def is_path(sequences: object) -> bool:
    """Whether `design.sequences` names a file, as against spelling out its sequences."""
    return isinstance(sequences, str) and "\n" not in sequences and any(map(str.isalpha, sequences))


def read_sequences(path: Path) -> list[str]:
    """Return the sequences in a grid.

    A title, a header row and a first column of labels are recognised and passed over.
    """
    grid, from_workbook = _only_grid(path)
    rows = [row for row in grid if any(row) and not _is_remark(row)]
    if not rows:
        raise InputError(f"{path} holds no grid; give one row per sequence, one column per period")
    filled = [column for row in rows for column, cell in enumerate(row) if cell]
    first, stop = min(filled), max(filled) + 1
    if from_workbook:  # which does not store trailing empty cells
        rows = [row + [""] * stop for row in rows]
    rows = [[cell or UNOBSERVED for cell in row[first:stop]] for row in rows]
    header = None
    while len(rows) > 1 and _is_header(rows[0]):
        header, *rows = rows
    if labelled := _has_labels(header, rows):
        rows = [row[1:] for row in rows]
    numbered = header is not None and all(map(CELL.fullmatch, header))
    notes.info(
        f"{path}: read {counted(len(rows), 'sequence')} of {counted(len(rows[0]), 'period')}, "
        f"with {counted(sum(row.count(UNOBSERVED) for row in rows), 'cell')} not observed"
        + (". Its first row was taken as the periods' numbers" if numbered else "")
        + (". Its first column was taken as labels." if labelled else ".")
    )
    return [" ".join(re.sub("[ ,]", "_", cell) for cell in row) for row in rows]


def _only_grid(path: Path) -> tuple[list[list[str]], bool]:
    """Return the cells of the one visible sheet that holds any, and whether it is a workbook's."""
    content = read_bytes(path, limits.FILE_BYTES)
    sheets = read_sheets(content, format_of(content, path, limits.FILE_BYTES), path)
    filled = [s for s in sheets if any("".join(cells).strip() for _, cells in s.rows())]
    visible = [sheet for sheet in filled if not sheet.hidden]
    if len(visible) > 1:
        raise InputError(f"{path} has {len(visible)} filled sheets; keep the grid's alone")
    if filled and not visible:
        raise InputError(f"{path}: its sheet '{filled[0].name}' is hidden; unhide the grid's sheet")
    rows = [cells for sheet in visible for _, cells in sheet.rows()]
    refuse_uncalculated(itertools.chain.from_iterable(rows), path)
    return [[_cell(text) for text in cells] for cells in rows], any(s.name for s in visible)


def _cell(text: str) -> str:
    cell = re.sub(r" ?\+ ?", "+", fold(text))
    with suppress(ValueError):
        if (number := float(cell.replace(",", "."))).is_integer():
            return str(int(number))
    cell = _SWITCHES.get(cell, cell)
    return UNOBSERVED if cell and cell in MISSING else cell


def _is_remark(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    # "#div/0!" and "#1" start a row of the grid; "# a comment" does not.
    return filled[0].startswith("# ") or (len(filled) == 1 and not CELL.fullmatch(filled[0]))


def _counts_up(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
    return len(numbers) == len(cells) and all(a < b for a, b in itertools.pairwise(numbers))


def _is_header(row: list[str]) -> bool:
    """Whether a row holds period names or numbers. One that counts upwards is no sequence."""
    cells = row[1:]  # the first may be a label
    named = sum(not CELL.fullmatch(cell) for cell in cells) > len(cells) / 2
    numbered = _counts_up(cells) and sum(cell != "0" for cell in cells) > 1
    return named or numbered


def _has_labels(header: list[str] | None, rows: list[list[str]]) -> bool:
    if header is not None and (len(header) < len(rows[0]) or _LABEL_HEADINGS.fullmatch(header[0])):
        return True
    if header is not None and not CELL.fullmatch(header[0]) and _counts_up(header[1:]):
        return True
    return not any(CELL.fullmatch(row[0]) for row in rows)
