"""Numbers as people write them, with either decimal mark."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from swsim.arrays import Floats
from swsim.data.reading.columns import DataColumn
from swsim.errors import DataWarning, listing
from swsim.files.cells import Number
from swsim.files.text import tidy
from swsim.messages import option, warn

YES = frozenset({"yes", "y", "true", "t"})
NO = frozenset({"no", "n", "false", "f"})
_GROUPING = {".": ", '", ",": ". '"}  # thousands separators, by decimal mark
_GRAMMAR = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, groups in _GROUPING.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", groups) for mark, groups in _GROUPING.items()}


def parse_with(texts: Sequence[str], mark: str) -> Floats:
    """Return each text as a number under this decimal mark, or NaN if it is not one."""
    if mark != "." and any(isinstance(text, Number) for text in texts):
        texts = [text.replace(".", mark) if isinstance(text, Number) else text for text in texts]
    if re.fullmatch(f"[-+0-9eE{mark}]*", "".join(texts)):  # a clean column, at ten times the speed
        with suppress(ValueError):
            return np.array([text.replace(",", ".") for text in texts], dtype=float)
    fits = _GRAMMAR[mark].fullmatch
    table = _TO_PYTHON[mark]
    tidied = (text if fits(text) else tidy(text) for text in texts)
    return np.array([float(text.translate(table)) if fits(text) else np.nan for text in tidied])


def numbers_of(column: DataColumn, mark: str) -> Floats:
    """Return `parse_with` for a column's texts, of which there may be a million."""
    if mark not in column.parsed:
        column.parsed[mark] = parse_with(column.texts, mark)
    return column.parsed[mark]


def likely_numbers(column: DataColumn) -> Floats:
    """Return each text as a number or NaN, under whichever decimal mark reads more of them."""
    usual = _usual_mark(column)
    numbers = numbers_of(column, usual)
    if np.isfinite(numbers).all():
        return numbers
    others = numbers_of(column, "," if usual == "." else ".")
    return others if np.isfinite(others).sum() > np.isfinite(numbers).sum() else numbers


def _usual_mark(column: DataColumn) -> str:
    return "," if column.delimiter == ";" else "."


def numeric_share(column: DataColumn) -> float:
    """Return the share of rows that hold a number of either style."""
    numeric = np.isfinite(np.fmax(numbers_of(column, "."), numbers_of(column, ",")))
    return float(numeric[column.codes].mean())


def read_numbers(column: DataColumn, mark: str | None, remedy: str = "") -> Floats:
    """Return one number per row.

    The decimal mark is inferred only where the column leaves no doubt.
    """
    if len(column.texts) <= 20 and set(column.folded) <= YES | NO:
        return np.array([float(word in YES) for word in column.folded])[column.codes]
    _note_labelled_codes(column)
    column = column.unlabelled
    usual = mark or _usual_mark(column)
    values = numbers_of(column, usual)
    if mark is None:
        values = _settle_mark(column, values, usual)
    if not (sound := np.abs(values) < 1e100).all():
        raise column.error(int(np.argmin(sound)), f"is not a number; {remedy or _to_correct()}")
    return values[column.codes]


def read_counts(column: DataColumn, mark: str | None, what: str, remedy: str = "") -> Floats:
    """Return a whole number from 0 for each row."""
    counts = read_numbers(column, mark, remedy)
    if (impossible := (counts < 0) | (counts % 1 != 0)).any():
        raise column.error_at(
            impossible, f"is not {what}, a whole number from 0; {remedy or _to_correct()}"
        )
    return counts


def _to_correct() -> str:
    return f"correct it, or declare it missing with {option('missing')}"


def _note_labelled_codes(column: DataColumn) -> None:
    """Warn of labelled values that may stand for missing ones.

    A few labelled values among plain numbers are usually codes, as in 99 = Refused.
    """
    pairs = [(v, text) for v, text in zip(column.stored, column.texts, strict=False) if v != text]
    if 0 < len(pairs) < len(column.texts):
        warn(
            f"Column '{column.name}' has labelled values that are used as numbers: "
            f"{listing(f'{value} = {text}' for value, text in pairs)}. If one means missing, "
            f"give {option('missing', str(pairs[0][0]))}.",
            DataWarning,
        )


def _settle_mark(column: DataColumn, values: Floats, usual: str) -> Floats:
    """Return the numbers under the decimal mark that the column uses.

    `values` were read with the mark that is usual for the file's delimiter.
    """
    other = "," if usual == "." else "."
    suspects = [code for code, text in enumerate(column.texts) if other in text]
    if not suspects:
        return values
    alternative = numbers_of(column, other)
    fits_usual = np.isfinite(values)
    fits_other = np.isfinite(alternative)
    if fits_usual.all() and fits_other.all():
        raise column.error(
            suspects[0],
            f"is ambiguous: '{other}' may mark decimals or thousands; give {option('decimal')}",
        )
    only_usual = fits_usual & ~fits_other
    only_other = fits_other & ~fits_usual
    if only_usual.any() and only_other.any():
        odd = min(only_usual, only_other, key=np.count_nonzero)
        raise column.error(int(np.argmax(odd)), "has the other decimal mark; use one throughout")
    return alternative if only_other.any() else values
