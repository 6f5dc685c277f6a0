"""What became of a file's rows, by cluster and period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.data.calendar import Calendar
from swsim.data.options import Roles
from swsim.data.reading.combining import combined
from swsim.data.rollout import Rollout
from swsim.data.table import RowTable


class Flow(NamedTuple):
    """Counts for every cluster and period, even those with no row that is fitted. Each is
    (clusters, periods)."""

    clusters: list[str]
    periods: list[str]
    treated: Bools  # (clusters, periods, interventions)
    analysed: Ints  # people
    incomplete: Ints  # rows that lack a value
    excluded: Ints  # rows that fail a condition
    unplaced: int  # other rows left out, such as those of a cluster that is excluded whole
    transition: Ints  # of the incomplete and excluded rows, those in a transition period
    excluded_outside: Ints  # of the excluded rows, those in no transition period


def flow_of(
    table: RowTable,
    blank: RowTable,
    rows_read: int,
    calendar: Calendar,
    rollout: Rollout,
    people: Floats,
    roles: Roles,
) -> Flow:
    """Return the flow. `table` has the calendar's own rows, and `people` is for each complete one.

    A `blank` row says nothing of the schedule, but is a person who was lost.
    """
    blank_cell = cells_of(blank, table, calendar, roles)
    cell = calendar.cell

    def count_both(of_blank: Bools, of_table: Bools) -> Ints:
        return _count(blank, blank_cell, of_blank, calendar) + _count(
            table, cell, of_table, calendar
        )

    placed = count_both(blank_cell >= 0, cell >= 0)
    return Flow(
        calendar.clusters.names,
        calendar.periods.names,
        treated=rollout.exposure[:, : calendar.shape[1]] > 0,
        analysed=calendar.count(table.complete, people),
        incomplete=count_both(blank.wanted, table.wanted & ~table.complete),
        excluded=count_both(~blank.wanted, ~table.wanted),
        unplaced=rows_read - int(placed.sum()),
        transition=count_both(blank.transition, table.transition),
        excluded_outside=count_both(
            ~(blank.wanted | blank.transition), ~(table.wanted | table.transition)
        ),
    )


def _count(table: RowTable, cell: Ints, chosen: Bools, calendar: Calendar) -> Ints:
    """Return how many of the chosen rows each cluster-period has. A cell of -1 is none of them."""
    chosen = chosen & (cell >= 0)
    copies = None if table.copies is None else table.copies[chosen]
    counts = np.bincount(cell[chosen], copies, np.prod(calendar.shape))
    return counts.astype(np.int64).reshape(calendar.shape)


def cells_of(others: RowTable, table: RowTable, calendar: Calendar, roles: Roles) -> Ints:
    """Return where other rows lie in the calendar of this table, or -1 where they do not."""
    if not others.row_count:
        return np.zeros(0, dtype=np.int64)

    def positions(names: Sequence[str], of_the_table: Ints) -> Ints:
        own = combined(table.named(names))
        by_code = np.empty(len(own.texts), dtype=np.int64)
        by_code[own.codes] = of_the_table
        by_text = dict(zip(own.texts, by_code.tolist(), strict=True))
        theirs = combined(others.named(names))
        return np.array([by_text.get(text, -1) for text in theirs.texts])[theirs.codes]

    cluster = positions(roles.cluster, calendar.clusters.index)
    period = positions(roles.period, calendar.periods.index)
    return np.where((cluster >= 0) & (period >= 0), cluster * calendar.shape[1] + period, -1)
