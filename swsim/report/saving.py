"""Saving a command's tables, in the format that the file's name asks for."""

import os
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from swsim.errors import InputError
from swsim.files.atomic import write_output
from swsim.messages import option
from swsim.report.table import Table, render

if TYPE_CHECKING:
    import pandas as pd

_STYLES = {".tex": "latex", ".md": "markdown"}
_SUFFIXES = (".docx", ".xlsx", ".tex", ".md", ".csv")
_OF_A_RUN = ("replicates.csv", "performance.csv", "fits.csv")


def save_path(given: str | PathLike[str], others: Iterable[Path] = ()) -> Path:
    """Return the path, checked before any work. `others` are the command's other files."""
    path = Path(given)
    named = option("save", str(given))
    if path.suffix.casefold() not in _SUFFIXES or path.is_dir():
        raise InputError(f"{named}: give a file that ends in .docx, .xlsx, .tex, .md or .csv")
    for other in others:
        if _is_same_file(path, other):
            raise InputError(f"{named} would replace {other}, which is in use; choose another name")
    if path.name.casefold() in _OF_A_RUN and path.with_name("manifest.json").exists():
        raise InputError(f"{named} would replace a file of that run; choose another name")
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
    if nearest != path and not nearest.is_dir():
        raise InputError(f"{named}: {nearest} is a file, not a folder; choose another path")
    if nearest.exists() and not os.access(nearest, os.W_OK):
        raise InputError(f"{named}: you may not write to {nearest}; choose another path")
    return path


def _is_same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def save_tables(path: Path, frame: "pd.DataFrame", tables: Callable[[], Iterable[Table]]) -> None:
    """Write the unrounded frame as CSV or a workbook, or else its readable tables."""
    suffix = path.suffix.casefold()
    # Each writer is imported here, since each is slow to load.
    if suffix == ".csv":
        from swsim.files.csv_output import to_csv

        content = to_csv(frame).encode()
    elif suffix == ".xlsx":
        from swsim.files.excel_output import as_workbook

        content = as_workbook({"Results": frame})
    elif suffix == ".docx":
        from swsim.report.document import Document
        from swsim.report.word import as_word

        content = as_word(Document("", list(tables())))
    else:
        content = render(tables(), _STYLES[suffix]).encode()
    write_output(path, content)
