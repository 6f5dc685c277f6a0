"""Placing a trial's periods on its calendar."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from swsim.analysis.columns import Column
from swsim.analysis.labels import Categories, named_by_commonest
from swsim.analysis.times import times_of
from swsim.arrays import Floats, Ints
from swsim.errors import DataWarning, InputError, listing
from swsim.files.text import fold
from swsim.notes import warn
from swsim.scenario.limits import PERIODS

NO_DATA = "(no data)"


def read_periods(column: Column, date_order: str | None, order: Sequence[str]) -> Categories:
    """In order of time. A period that the calendar implies but no row has is named `NO_DATA`."""
    times = _listed_times(column, order) if order else _inferred_times(column, date_order)
    distinct, category = np.unique(times, return_inverse=True)
    if not 2 <= len(distinct) <= PERIODS:
        raise InputError(
            f"column '{column.name}' has {len(distinct):,} period(s); "
            f"give the column of the trial's periods, from 2 to {PERIODS} of them"
        )
    seen = named_by_commonest(column, category)
    position = distinct.astype(np.int64) if order else _calendar(distinct, seen.names)
    position -= position[0]
    names = dict(zip(position.tolist(), seen.names, strict=True))
    return Categories(
        [names.get(i, NO_DATA) for i in range(position[-1] + 1)], position[seen.index]
    )


def _listed_times(column: Column, order: Sequence[str]) -> list[float]:
    position = {fold(label): float(index) for index, label in enumerate(order)}
    for code, label in enumerate(column.folded):
        if label not in position:
            raise column.error(code, "is not in --period-order; list every period there")
    return [position[label] for label in column.folded]


def _inferred_times(column: Column, date_order: str | None) -> list[float]:
    labels = column.folded
    try:
        times = times_of(labels, date_order)
    except InputError as error:
        raise InputError(f"column '{column.name}': {error}") from None
    if times is not None:
        return times
    remedy = "write them all as numbers or as dates, or list them with --period-order"
    for code in range(len(labels) if 3 < len(labels) <= PERIODS else 0):
        with suppress(InputError):
            if times_of(labels[:code] + labels[code + 1 :], date_order) is None:
                continue
        raise column.error(code, f"is unlike the other periods; {remedy}")
    raise InputError(
        f"column '{column.name}': cannot order {listing(column.texts)} in time; {remedy}"
    )


def _calendar(times: Floats, names: Sequence[str]) -> Ints:
    """Each period's position. Gaps count where they are whole multiples of the usual one."""
    gaps = np.diff(times)
    steps = gaps / np.median(gaps[gaps < 1.2 * gaps.min()])  # months have 28 to 31 days
    whole = np.rint(steps)
    if np.abs(steps - whole).max() > 0.15 or whole.sum() >= min(2 * len(times), PERIODS):
        warn(
            "The periods are unevenly spaced. Each counts as one step of exposure time.",
            DataWarning,
        )
        return np.arange(len(times))
    if (whole > 1).any():
        skipped = (f"between {names[i]} and {names[i + 1]}" for i, n in enumerate(whole) if n > 1)
        warn(
            f"No row has the period(s) {listing(skipped)}. Exposure time grows through them; "
            "to count only the periods seen, list those with --period-order.",
            DataWarning,
        )
    return np.concatenate([[0], np.cumsum(whole)]).astype(np.int64)
