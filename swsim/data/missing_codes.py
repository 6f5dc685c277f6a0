"""Warnings about values that look like codes for a missing one, such as 999 or "Refused"."""

import re

import numpy as np

from swsim.data.reading.columns import DataColumn
from swsim.data.reading.numbers import likely_numbers
from swsim.errors import DataWarning, listing
from swsim.files.text import tidy
from swsim.messages import option, warn

_CODES = (
    -99999, -9999, -999, -888, -99, -98, -88, -77, -9, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999,
    8888, 9998, 9999, 99999,
)  # fmt: skip
_CODES_OF_SCALES = (-8, -7, 7, 8, 9)  # beside a few numbered categories
_UNKNOWN = re.compile(
    r"(don.?t|do not|not) (know|known|recorded|applicable|available|assessed|answered|stated|done)"
    r"|unknown|refus(ed|al)|declined|no answer|prefer not to (say|answer)|dk|lost to follow.?up"
)


def note_numeric_codes(column: DataColumn, is_ordinal: bool = False) -> None:
    """Warn of each usual code that lies further from the column's other numbers than they span."""
    numbers = likely_numbers(column.unlabelled)
    is_code = np.isin(numbers, (*_CODES, *_CODES_OF_SCALES) if is_ordinal else _CODES)
    others = numbers[~is_code & np.isfinite(numbers)]
    if not (is_code.any() and others.size and np.ptp(others) > 0):
        return
    # A scale's categories are consecutive, so a much smaller gap is already odd.
    reach = 2 * np.diff(np.unique(others)).max(initial=1) if is_ordinal else np.ptp(others)
    for code in np.unique(numbers[is_code]):
        neighbours = numbers[(numbers != code) & np.isin(numbers, _CODES_OF_SCALES)]
        ordinary = np.append(others, neighbours[neighbours < code] if is_ordinal else [])
        if np.abs(ordinary - code).min() > reach:
            rows = np.unique(column.rows[(numbers == code)[column.codes]])
            warn(
                f"Column '{column.name}' holds {code:g}, far from its other values (row "
                f"{listing(rows, 3)}). If it means missing, give "
                f"{option('missing', f'{column.name}={code:g}')}.",
                DataWarning,
            )


def note_unknown_labels(column: DataColumn, treated_as: str) -> None:
    """Warn of each label that says that the outcome is not known, and yet is analysed."""
    for text, folded in zip(column.texts, column.folded, strict=True):
        if _UNKNOWN.fullmatch(folded):
            warn(
                f"Column '{column.name}': '{tidy(text)}' is analysed as {treated_as}. If it means "
                f"missing, give {option('missing', f'{column.name}={tidy(text)}')}.",
                DataWarning,
            )
