"""CSV in which users' text stays text when a spreadsheet opens it."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA_START = r"'*\s*[=+\-@]|'*[\t\r]"


def to_csv(frame: pd.DataFrame, header: bool = True) -> str:
    """Return the table as CSV.

    Numbers keep full precision. Text that would start a formula gains an apostrophe.
    """
    guarded = _rewrite_text(frame, rf"^(?={_FORMULA_START})", "'")
    return str(guarded.to_csv(index=False, header=header, lineterminator="\n"))


def as_csv_text(text: str) -> str:
    """Return a text as `to_csv` writes it."""
    return re.sub(rf"^(?={_FORMULA_START})", "'", text)


def from_csv(path: Path, text_columns: list[str]) -> pd.DataFrame:
    """Return the table that `to_csv` wrote."""
    frame = pd.read_csv(
        path,
        dtype=dict.fromkeys(text_columns, str),
        keep_default_na=False,
        na_values=[""],
    )
    return _rewrite_text(frame, rf"^'(?={_FORMULA_START})", "")


def _rewrite_text(frame: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    changed = {}
    for name, column in frame.select_dtypes(exclude=["number", "bool"]).items():
        texts = (value for value in column.unique() if isinstance(value, str))
        if rewritten := {
            text: new for text in texts if (new := re.sub(pattern, replacement, text)) != text
        }:
            changed[str(name)] = column.replace(rewritten)
    return frame.assign(**changed)


def records_of(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows as plain dictionaries, by column name."""
    return [{str(name): value for name, value in row.items()} for row in frame.to_dict("records")]
