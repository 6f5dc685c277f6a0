"""The one reading of a column's values, which every option that names a value shares."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.data.reading.columns import Content, DataColumn
from swsim.data.reading.numbers import parse_with
from swsim.errors import DataWarning, listing
from swsim.files.cells import MISSING
from swsim.files.text import fold, tidy
from swsim.messages import warn

_EXACT_BELOW = 2.0**53  # larger whole numbers share a float with their neighbours
_SIGNS = frozenset({"+", "++", "+++", "+/-", "±"})


def spelling_of(text: str) -> str:
    """Return a label without stray spaces, or the .0 that a program gives a whole number."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", tidy(text))


def holds(column: DataColumn, labels: Iterable[object], by_label: bool = True) -> Bools:
    """Return which rows hold one of the labels: as text, or as a number, so that -99 is also
    -99.0."""
    wanted = {fold(str(label)) for label in labels}
    plain = column.unlabelled.texts
    ends_in_a_digit = any(label[-1:].isdigit() for label in wanted)
    candidates = range(len(plain)) if ends_in_a_digit else column.unlabelled.wordlike
    found = np.zeros(len(plain), dtype=bool)
    found[[code for code in candidates if fold(plain[code]) in wanted]] = True
    numeric = [label for label in wanted if np.isfinite(_as_numbers([label])[0])]
    if numeric:
        numbers = _as_numbers(plain)
        for label in numeric:
            found[_spellings(column, numbers, label)] = True
    if column.stored and by_label:
        found |= np.array([text in wanted for text in column.folded], dtype=bool)
    return np.asarray(found[column.codes])


def _spellings(column: DataColumn, numbers: Floats, label: str) -> list[int]:
    """Return the texts that a label which reads as a number stands for."""
    texts = column.unlabelled.texts
    signs = compared(texts, numbers, label, float(_as_numbers([label])[0]))
    equal: list[int] = np.flatnonzero(signs == 0).tolist()
    exact = [code for code in equal if spelling_of(texts[code]) == spelling_of(label)]
    if column.content == Content.MEASUREMENTS or not exact:
        return equal
    if column.content == Content.UNKNOWN and len(exact) < len(equal):
        others = [texts[code] for code in equal if code not in exact]
        warn(
            f"Column '{column.name}' has both {label} and {listing(others)}. They are taken to be "
            "different labels; if they are one number, name each.",
            DataWarning,
        )
    return exact


def compared(texts: Sequence[str], numbers: Floats, typed: str, bound: float) -> Floats:
    """Return −1, 0 or 1 as each number is below, at or above one that the user typed.

    `numbers` are the values of `texts`, and `bound` is that of `typed`.
    """
    signs = np.sign(numbers - bound)
    with np.errstate(over="ignore"):
        # Stata stores 6.7 in single precision, as 6.6999998.
        if bound % 1:
            signs[numbers == float(np.float32(bound))] = 0
    if abs(bound) >= _EXACT_BELOW and tidy(typed).isdecimal():
        for code in np.flatnonzero(signs == 0).tolist():
            if tidy(texts[code]).isdecimal():
                signs[code] = float(Decimal(tidy(texts[code])).compare(Decimal(tidy(typed))))
    return np.asarray(signs)


def missing_spellings(column: DataColumn) -> frozenset[str]:
    """Return the texts that mean "no value" in this column. Beside a +, a - is a result."""
    if any(tidy(column.texts[code]) in _SIGNS for code in column.wordlike):
        return MISSING - {"-", "--"}
    return MISSING


def split_code(text: str) -> tuple[str | None, str]:
    """Return the column, if any, and the code in a missing-value code such as age=999."""
    column, _, code = text.partition("=")
    if code.strip() and re.search(r"\w", column):
        return column.strip(), code
    return None, text


def stated_values(column: DataColumn, missing: Iterable[str]) -> Bools:
    """Return which rows of a column with no role hold a value. `missing` has the user's codes."""
    spellings = missing_spellings(column) - {"none", "nil"}  # as a category, each is a value
    return ~(holds(column, spellings, by_label=False) | has_missing_code(column, missing))


def has_missing_code(column: DataColumn, missing: Iterable[str]) -> Bools:
    pairs = map(split_code, missing)
    codes = [code for owner, code in pairs if owner is None or fold(owner) == fold(column.name)]
    if column.stored:  # any other value label is a value
        codes.append("missing")
    return holds(column, codes) if codes else np.zeros(len(column.codes), dtype=bool)


def _as_numbers(texts: Sequence[str]) -> Floats:
    values = parse_with(texts, ".")
    return np.where(np.isnan(values), parse_with(texts, ","), values)
