"""Tables of text, which is what every reader of sheets gives."""

import datetime
import numbers
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from swsim.errors import InputError, counted, listing

Row = tuple[int, list[str]]  # its number in the file, counted from 1, and its cells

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
    hidden: bool = False


class Number(str):
    """The text of a cell that was stored as a number, so its decimal mark is not in doubt."""

    __slots__ = ()


class Uncalculated(str):
    """Stands for a formula whose value was never stored. It reads as in "=D2"."""

    __slots__ = ()


def as_text(value: object) -> str:
    """Return a typed cell as it would stand in a text file."""
    if isinstance(value, float):
        return Number(int(value) if value.is_integer() else value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return Number(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def refuse_uncalculated(cells: Iterable[str], path: Path) -> None:
    if places := [cell[1:] for cell in cells if isinstance(cell, Uncalculated)]:
        raise InputError(
            f"{path} has {counted(len(places), 'formula')} with no calculated value, in "
            f"{listing(places)}; open it in a spreadsheet program and save it as .xlsx or CSV"
        )
