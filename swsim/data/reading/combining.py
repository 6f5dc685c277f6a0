"""Several columns that identify one thing: a ward within a hospital, a quarter within a year."""

from collections.abc import Sequence

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.labels import read_categories
from swsim.data.reading.periods import own_times
from swsim.data.reading.times import month_number
from swsim.files.text import tidy

_PARTS_OF_A_YEAR = (2, 4, 12, 52)


def combined(columns: Sequence[DataColumn], exact: bool = False) -> DataColumn:
    """Return one column with a label for each combination, as in "North / 3"."""
    if len(columns) == 1:
        return columns[0]
    parts = [read_categories(column, exact) for column in columns]
    distinct, codes = _combinations([part.index for part in parts])
    # The numbers behind the labels keep apart combinations that happen to read alike.
    stored = ["-".join(map(str, row)) for row in distinct]
    texts = [" / ".join(p.names[k] for p, k in zip(parts, row, strict=True)) for row in distinct]
    return DataColumn(_name(columns), texts, codes, columns[0].rows, stored=stored)


def combined_periods(columns: Sequence[DataColumn], date_order: str | None) -> DataColumn:
    """Return one column of periods. A column of years is the coarsest, and then the first."""
    if len(columns) == 1:
        return columns[0]
    each = [(column, _times(column, date_order)) for column in columns]
    each.sort(key=lambda pair: not _are_years(pair[1]))
    distinct, codes = _combinations([column.codes for column, _ in each])
    times = _steps(each[0][1])[distinct[:, 0]]
    for position, (_, inner) in enumerate(each[1:], start=1):
        steps = _steps(inner)
        cycle = steps.max() + 1
        if position == 1 and _are_years(each[0][1]) and inner.min() >= 1 and not (inner % 1).any():
            steps = inner
            cycle = next((n for n in _PARTS_OF_A_YEAR if n >= inner.max()), inner.max())
        times = times * cycle + steps[distinct[:, position]]
    labels = [_labels(column, times_of_column) for column, times_of_column in each]
    texts = [" ".join(own[k] for own, k in zip(labels, row, strict=True)) for row in distinct]
    return DataColumn(_name(columns), texts, codes, columns[0].rows, times=times.tolist())


def _labels(column: DataColumn, times: Floats) -> list[str]:
    """Return the column's texts, with a bare number named, as in "Q3" or "week 7"."""
    prefix = "Q" if column.name.casefold().startswith("q") else f"{column.name} "
    texts = [tidy(text) for text in column.texts]
    return [prefix + text if text.isdecimal() and not _are_years(times) else text for text in texts]


def _name(columns: Sequence[DataColumn]) -> str:
    return " and ".join(column.name for column in columns)


def _combinations(indices: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Return the distinct rows, (combinations, columns), and each row's among them."""
    distinct, codes = np.unique(np.column_stack(indices), axis=0, return_inverse=True)
    return distinct, codes.ravel()


def _times(column: DataColumn, date_order: str | None) -> Floats:
    """Return the time of each text. Within a year, January comes first."""
    months = [month_number(text.rstrip(".")) for text in column.folded]
    return np.array(months if all(months) else own_times(column, date_order), dtype=float)


def _are_years(times: Floats) -> bool:
    return bool(((times >= 1900) & (times < 2100) & (times % 1 == 0)).all())


def _steps(times: Floats) -> Floats:
    """Return the times from 0, in units of their smallest gap."""
    gaps = np.diff(np.unique(times))
    return np.asarray((times - times.min()) / (gaps.min() if gaps.size else 1))
