"""Placing a trial's periods on its calendar."""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.labels import Categories, named_by_commonest
from swsim.data.reading.numbers import parse_with
from swsim.data.reading.times import evenly_spaced, times_of
from swsim.errors import DataWarning, InputError, listing
from swsim.files.text import fold
from swsim.limits import PERIODS
from swsim.messages import option, warn

NO_DATA = "(no data)"
_EARLIEST_DATE = datetime.date(1900, 1, 1).toordinal()


@dataclass(frozen=True, eq=False)
class Periods(Categories):
    times: Floats | None = None  # of each, unless they are equally spaced


def read_periods(column: DataColumn, date_order: str | None, order: Sequence[str]) -> Periods:
    """Return the periods in order. One that the calendar implies but no row has is `NO_DATA`."""
    times = listed_times(column, order) if order else own_times(column, date_order)
    distinct, category = np.unique(times, return_inverse=True)
    if len(distinct) > PERIODS:
        raise InputError(
            f"column '{column.name}' has {len(distinct):,} periods; "
            f"give the column of the trial's periods, up to {PERIODS} of them, or gather dates "
            f"with {option('period_length')}"
        )
    seen = named_by_commonest(column, category)
    position = distinct.astype(np.int64) if order else _calendar(distinct, seen.names)
    position -= position[0]
    names = dict(zip(position.tolist(), seen.names, strict=True))
    labels = [names.get(index, NO_DATA) for index in range(position[-1] + 1)]
    if order:  # that gives their order, but their labels may still give their spacing
        with suppress(InputError):
            first_texts = np.unique(category, return_index=True)[1]
            by_label = np.array(own_times(column, date_order))[first_texts]
            distinct = by_label if (np.diff(by_label) > 0).all() else distinct
    return Periods(labels, position[seen.index], _uneven_times(distinct, position))


def _uneven_times(times: Floats, position: Ints) -> Floats | None:
    """Return the time at every position, or None if it is in proportion to the position."""
    if len(times) < 3:
        return None
    step = np.ptp(times) / position[-1]
    tolerance = 1e-6 * step
    if times[0] > _EARLIEST_DATE and step >= 28:  # months differ in length, but count alike
        tolerance = 3.5
    if np.abs(times - times[0] - step * position).max() <= tolerance:
        return None
    return np.asarray(np.interp(np.arange(position[-1] + 1), position, times))


def positions_of(
    column: DataColumn, periods: DataColumn, position: Ints, date_order: str | None
) -> Floats:
    """Return where each of `column`'s texts lies on the calendar, which may be before or after
    the data.

    `position` is the place of each of the texts of `periods`. NaN stands for a text with none.
    """
    known = dict(zip(periods.unlabelled.folded, position.tolist(), strict=True))
    known |= dict(zip(periods.folded, position.tolist(), strict=True))
    if periods.ordered:
        shift = position[0] - list(periods.levels).index(periods.texts[0])
        known = {fold(level): at + shift for at, level in enumerate(periods.levels)} | known

    def locate(label: str) -> float:
        for labels in (periods.folded, periods.unlabelled.folded):
            with suppress(InputError):
                if (times := times_of([*labels, label], date_order)) is not None:
                    return _place(times[-1], np.array(times[:-1]), position)
        return np.nan

    return np.array([known[label] if label in known else locate(label) for label in column.folded])


def _place(time: float, times: Floats, position: Ints) -> float:
    order = np.argsort(times)
    if np.ptp(times) == 0 or (np.diff(position[order]) < 0).any():
        return np.nan
    outside = time - np.clip(time, times.min(), times.max())
    place = np.interp(time, times[order], position[order])
    place += outside * np.ptp(position) / np.ptp(times)
    return float(np.rint(place)) if abs(place - np.rint(place)) < 0.15 else np.nan


def own_times(column: DataColumn, date_order: str | None) -> list[float]:
    """Return each text's time: by the labels, unless a factor's levels or the values behind the
    labels say otherwise."""
    if column.times:
        return list(column.times)
    if column.levels:
        declared = [float(list(column.levels).index(text)) for text in column.texts]
    elif column.stored and np.isfinite(stored := parse_with(column.stored, ".")).all():
        declared = stored.tolist()
    else:
        return _inferred_times(column, date_order)
    ranked = [column.texts[index] for index in np.argsort(declared)]
    # R's factor() and Stata's encode sort alphabetically unless they are told an order.
    deliberate = column.ordered or ranked not in (sorted(ranked), sorted(ranked, key=fold))
    try:
        times = _inferred_times(column, date_order)
    except InputError:
        if deliberate or column.stored:
            return declared
        raise
    if np.array_equal(np.argsort(times), np.argsort(declared)):
        return declared if column.stored and not evenly_spaced(times) else times
    return declared if deliberate else times


def listed_times(column: DataColumn, order: Sequence[str]) -> list[float]:
    position = {fold(str(label)): float(index) for index, label in enumerate(order)}
    if not position.keys() & set(column.folded):
        column = column.unlabelled
    for code, label in enumerate(column.folded):
        if label not in position:
            raise column.error(code, f"is not in {option('period_order')}; list every period there")
    return [position[label] for label in column.folded]


def _inferred_times(column: DataColumn, date_order: str | None) -> list[float]:
    labels = column.folded
    try:
        times = times_of(labels, date_order)
    except InputError as error:
        raise InputError(f"column '{column.name}': {error}") from None
    if times is not None:
        return times
    remedy = f"write them all as numbers or as dates, or list them with {option('period_order')}"
    if 3 < len(labels) <= PERIODS:  # look for one label without which the rest have an order
        for code in range(len(labels)):
            with suppress(InputError):
                if times_of(labels[:code] + labels[code + 1 :], date_order) is None:
                    continue
            raise column.error(code, f"is unlike the other periods; {remedy}")
    raise InputError(
        f"column '{column.name}': cannot order {listing(column.texts)} in time; {remedy}"
    )


def _calendar(times: Floats, names: Sequence[str]) -> Ints:
    """Return each period's position. Gaps count where they are whole multiples of the usual one."""
    if len(times) == 1:
        return np.zeros(1, dtype=np.int64)
    gaps = np.diff(times)
    steps = gaps / np.median(gaps[gaps < 1.2 * gaps.min()])  # months have 28 to 31 days
    whole = np.rint(steps)
    if np.abs(steps - whole).max() > 0.15 or whole.sum() >= min(2 * len(times), PERIODS):
        warn(
            "The periods are unevenly spaced. Each counts as one step of exposure time, though "
            "linear and spline time follow their real spacing.",
            DataWarning,
        )
        return np.arange(len(times))
    if (whole > 1).any():
        skipped = (f"between {names[i]} and {names[i + 1]}" for i, n in enumerate(whole) if n > 1)
        warn(
            f"No row has a period {listing(skipped)}. Exposure time grows through the gap; "
            f"to count only the periods seen, list those with {option('period_order')}.",
            DataWarning,
        )
    return np.concatenate([[0], np.cumsum(whole)]).astype(np.int64)
