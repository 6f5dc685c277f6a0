"""Lining up an allocation's periods, which count from 1, with those of the data.

An *offset* is the position, from 0, of the data's first period among the allocation's. It is
negative where the data begin with a run-in.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Ints
from swsim.data.calendar import Calendar
from swsim.data.options import Reading
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.periods import NO_DATA
from swsim.design.schedule import Schedule
from swsim.errors import DataWarning, InputError, counted, listing
from swsim.limits import PERIODS
from swsim.messages import notes, option, warn

_CLEARLY_FEWER = 4  # the factor by which one offset must beat the others, in departing rows


class Allocated(NamedTuple):
    """What the data's reader needs of an allocation."""

    schedule: Schedule
    sequences_of: Callable[[Sequence[str]], Ints]  # from the clusters' labels
    start: str | None = None  # the data's name for its first period, if the user gave it


class Aligned(NamedTuple):
    """An allocation's sequences over the data's periods."""

    exposure: Ints  # (sequences, periods and so many more, interventions)
    transition: Bools  # (sequences, periods) unobserved, between two conditions


def aligned(schedule: Schedule, offset: int, periods: int, ahead: int = 0) -> Aligned:
    """Return the schedule from this offset. It is control before its start, and goes on after its
    end, as it does through periods that it does not observe."""
    planned = schedule.observed.shape[1]
    before = max(-offset, 0)
    after = max(offset + periods + ahead - planned, 0)
    exposure = np.pad(schedule.exposure, [(0, 0), (before, after), (0, 0)])
    observed = np.pad(schedule.observed, [(0, 0), (before, after)])
    for period in range(1, exposure.shape[1]):
        previous = exposure[:, period - 1]
        goes_on = ~observed[:, period, None] & (previous > 0)
        exposure[:, period] = np.where(goes_on, previous + 1, exposure[:, period])
    transition = np.zeros(observed.shape, dtype=bool)
    upcoming = exposure[:, -1] > 0
    for period in reversed(range(before, before + planned)):
        current = exposure[:, period] > 0
        transition[:, period] = ~observed[:, period] & (current != upcoming).any(axis=1)
        upcoming = np.where(observed[:, period, None], current, upcoming)
    first = offset + before
    return Aligned(
        exposure[:, first : first + periods + ahead], transition[:, first : first + periods]
    )


def offset_of(
    allocated: Allocated,
    calendar: Calendar,
    reading: Reading,
    departing_rows: Callable[[int], int] | None,
) -> int:
    """Return the offset, and say what it is. Raises InputError if it could be more than one.

    `departing_rows` counts, for an offset, the rows whose recorded treatment is not as allocated.
    """
    planned = allocated.schedule.observed.shape[1]
    names = calendar.periods.names
    if allocated.start is not None:
        offsets = [_stated_offset(allocated.start, calendar, reading)]
    else:
        offsets = _possible_offsets(planned, calendar, reading)
    if len(offsets) > 1 and departing_rows:
        (fewest, best), (next_fewest, _), *_ = sorted((departing_rows(k), k) for k in offsets)
        if _CLEARLY_FEWER * fewest < next_fewest:
            offsets = [best]
    if len(offsets) > 1:
        raise InputError(
            f"the allocation has {counted(planned, 'period')}, numbered from 1, and the data have "
            f"{listing(names, 12)}, so the two can be lined up in more than one way. Name the "
            "period that was the allocation's first, even if it has no rows, as in "
            f"{option('allocation_start', names[0])}"
        )
    (offset,) = offsets
    if offset <= 0:
        notes.info(f"The allocation's first period is the data's period {names[-offset]}.")
    else:
        notes.info(
            f"The allocation's first period has no rows: the data's period {names[0]} is its "
            f"period {offset + 1}."
        )
    _note_periods_outside(offset, planned, calendar)
    return offset


def _stated_offset(label: str, calendar: Calendar, reading: Reading) -> int:
    column = DataColumn("", [label], np.zeros(1, np.int64), np.zeros(1, np.int64))
    (position,) = calendar.positions_of(column, reading.date_order)
    if not -PERIODS < position < calendar.shape[1]:
        raise InputError(
            f"{option('allocation_start', label)}: that is neither a period of the data nor one "
            f"before them; write it as they do: {listing(calendar.periods.names, 3)}"
        )
    return -int(position)


def _possible_offsets(planned: int, calendar: Calendar, reading: Reading) -> list[int]:
    """Return each offset that the periods' labels and their number allow."""
    count = calendar.shape[1]
    wanted = calendar.periods.index[calendar.wanted]
    first, last = int(wanted.min()), int(wanted.max())
    by_count = {0} if count == planned else set()
    if last - first + 1 == planned:  # the user has left out the other periods
        by_count = {-first}
    if reading.period_origin is not None:
        by_origin = int(min(calendar.period_column.times))
        return sorted({by_origin} | (by_count if first else set()))
    number = _first_number(calendar.periods.names)
    if number is None or not -count < number <= planned:
        # Either end of the data may be the one that is short or long.
        ends = (-first, planned - 1 - last, 0)
        return sorted(by_count or range(min(ends), max(ends) + 1))
    by_number = number - 1
    is_inside = by_number + first >= 0 and by_number + last < planned
    covers_all = by_number <= 0 and by_number + count >= planned
    if is_inside or covers_all or number == 1:
        return [by_number]
    # The right number of periods settles it if they count from 0. It does too if, as the
    # allocation's numbers, they would lack several at the start and add as many at the end.
    is_another_numbering = number == 0 or (number > 2 and calendar.periods.names[0].isdecimal())
    if by_count and is_another_numbering:
        warn(
            f"The data have as many periods as the allocation, but from {number + first}, "
            "which is taken to be its period 1. If that is wrong, give "
            f"{option('allocation_start')}.",
            DataWarning,
        )
        return sorted(by_count)
    return sorted({by_number, -first} | by_count)


def _first_number(names: Sequence[str]) -> int | None:
    """Return the first period's number, if the labels count the periods as 3, 4 or P3, P4 do."""
    firsts = set()
    for position, name in enumerate(names):
        if name != NO_DATA:
            found = re.fullmatch(r"[^\d-]*(?:(?<=\w)-)?(-?\d{1,4})(?:[.,]0+)?\D*", name)
            firsts.add(int(found[1]) - position if found else None)
    return firsts.pop() if len(firsts) == 1 else None


def _note_periods_outside(offset: int, planned: int, calendar: Calendar) -> None:
    names = calendar.periods.names
    wanted = np.unique(calendar.periods.index[calendar.wanted])
    for positions, side, treatment in (
        (wanted[wanted + offset < 0], "before", "as control"),
        (wanted[wanted + offset >= planned], "after", "with the treatments carried on"),
    ):
        if positions.size:
            warn(
                f"Period {listing(names[k] for k in positions)} lies {side} the allocation's "
                f"{planned}, and is analysed {treatment}. If the two are lined up wrongly, give "
                f"{option('allocation_start')}.",
                DataWarning,
            )
