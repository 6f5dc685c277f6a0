"""The rows of a real trial's file: which hold values, which are wanted, and where they lie."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swsim import limits
from swsim.arrays import Bools, Floats, Ints
from swsim.data.calendar import Calendar
from swsim.data.derived import DerivedColumns
from swsim.data.options import Reading, Roles
from swsim.data.reading.columns import Columns, DataColumn
from swsim.data.reading.combining import combined, combined_periods
from swsim.data.reading.labels import read_categories
from swsim.data.reading.periods import read_periods
from swsim.data.reading.spans import Spans, dates_in
from swsim.data.reading.values import holds
from swsim.data.rollout import NEVER
from swsim.data.selection import Selection, check_events
from swsim.data.source import DataSource
from swsim.errors import DataWarning, InputError, UnknownLabelError, listing
from swsim.messages import option, warn
from swsim.outcomes.family import Family

_MOST_CELLS = 2_000_000  # clusters × periods


class RowTable(NamedTuple):
    """Some of the source's rows."""

    columns: Columns
    stated: dict[str, Bools]  # for each column, which rows hold a value
    wanted: Bools  # which rows meet every --where
    complete: Bools  # which can be fitted
    copies: Floats | None  # how many identical rows each stands for, unless that is one
    transition: Bools  # which are in a transition period

    def select(self, keep: Bools) -> "RowTable":
        columns = {name: column.select(keep) for name, column in self.columns.items()}
        stated = {name: rows[keep] for name, rows in self.stated.items()}
        copies = None if self.copies is None else self.copies[keep]
        return RowTable(
            columns, stated, self.wanted[keep], self.complete[keep], copies, self.transition[keep]
        )

    @property
    def row_count(self) -> int:
        """With each row counted as often as it stands for."""
        return len(self.complete) if self.copies is None else int(self.copies.sum())

    def have(self, names: Sequence[str]) -> Bools:
        """Return which rows hold a value in every one of these columns."""
        return np.asarray(np.all([self.stated[name] for name in names], axis=0))

    def named(self, names: Sequence[str]) -> list[DataColumn]:
        return [self.columns[name] for name in names]


def read_table(
    source: DataSource,
    roles: Roles,
    reading: Reading,
    family: Family,
    every_row: bool,
    keeps_transitions: bool,
    imputes: bool = False,
) -> tuple[RowTable, dict[str, Ints]]:
    """Return the rows, and the numbers of those that cannot be fitted, by reason."""
    selection = Selection(roles, reading, family.is_categorical)
    columns = selection.typed(DerivedColumns(source, roles, reading).columns(selection.names))
    check_events(columns[roles.of_events], roles)
    stated = selection.stated(columns, source.loaded)
    copies = None
    if roles.frequency:
        repeats, copies = _repeats(selection.frequencies(columns, stated), every_row)
        columns = {name: column.taken(repeats) for name, column in columns.items()}
        stated = {name: rows[repeats] for name, rows in stated.items()}
    unmet = selection.unmet(columns, stated)
    faults = {f"the condition {condition} unmet": rows for condition, rows in unmet.items()}
    rows = columns[roles.outcome].rows
    transitions = _transitions(columns, roles)
    in_transition = np.any([np.zeros(len(rows), dtype=bool), *transitions.values()], axis=0)
    if not keeps_transitions:
        faults |= transitions
    has_a_phase = {name: stated[name] | in_transition for name in roles.treatments}
    faults |= _incomplete_rows(columns, stated | has_a_phase, roles, imputes)
    complete = np.ones(len(rows), dtype=bool)
    left_out = {}
    for reason, faulty in faults.items():
        if (faulty & complete).any():
            left_out[reason] = np.unique(rows[faulty & complete])
        complete &= ~faulty
    if not complete.any():
        raise InputError(f"no row is complete: {listing(left_out)}; check the columns")

    wanted = np.ones(len(rows), dtype=bool)
    for condition, faulty in unmet.items():
        wanted &= ~faulty
        if (name := selection.key(condition.column)) in roles.treatments:
            stated[name] = stated[name] & ~faulty  # an arm that is left out is no intervention
    return RowTable(columns, stated, wanted, complete, copies, np.asarray(in_transition)), left_out


def _repeats(frequencies: Ints, every_row: bool) -> tuple[Ints, Floats | None]:
    """Return the positions of the rows to take, and how many each then stands for."""
    if not every_row:
        positions = np.flatnonzero(frequencies)
        return positions, frequencies[positions].astype(float)
    if frequencies.sum() > limits.OBSERVATIONS:
        raise InputError(
            f"{option('frequency')}: this analysis needs a row for each of {frequencies.sum():,} "
            f"people, beyond the limit of {limits.OBSERVATIONS:,}; leave out the bootstrap, the "
            "person effect or the other engine"
        )
    return np.repeat(np.arange(len(frequencies)), frequencies), None


def _transitions(columns: Columns, roles: Roles) -> dict[str, Bools]:
    """Return the rows that have each label of a transition."""
    faults = {}
    for label in roles.transition:
        found = np.any([holds(columns[name], [label]) for name in roles.treatments], axis=0)
        if not found.any():
            raise UnknownLabelError(
                f"{option('transition', label)}: no row's treatment has it; check the spelling"
            )
        faults[f"the transition '{label}'"] = found
    return faults


def _incomplete_rows(
    columns: Columns, stated: dict[str, Bools], roles: Roles, imputes: bool
) -> dict[str, Bools]:
    """Return the rows that lack a value, by reason."""
    faults = {}
    optional = [roles.sd, *roles.start, *(roles.exposure if roles.treatments else ())]
    optional += roles.may_be_missing(imputes)
    for name in roles.names:
        if name not in optional:
            faults[f"no value in '{columns[name].name}'"] = ~stated[name]
    return faults


def in_periods(table: RowTable, roles: Roles, reading: Reading) -> tuple[RowTable, RowTable]:
    """Return the rows that state a cluster and a period: first those that can inform the schedule,
    and then the blank ones, which have neither an outcome nor a treatment."""
    table = table.select(table.have([*roles.cluster, *roles.period]))
    if reading.period_length is not None:
        cluster = combined(table.named(roles.cluster)).codes
        of_the_trial = np.isin(cluster, cluster[_is_informative(table, roles)])
        table = _with_dates_gathered(table.select(of_the_trial), roles, reading)
    is_informative = _is_informative(table, roles)
    return table.select(is_informative), table.select(~is_informative)


def _is_informative(table: RowTable, roles: Roles) -> Bools:
    stated = [table.stated[name] for name in (roles.outcome, *roles.treatments)]
    return np.asarray(np.any([*stated, table.complete], axis=0))


def placed(table: RowTable, roles: Roles, reading: Reading) -> tuple[RowTable, Calendar]:
    """Return the rows that inform the schedule, and where they lie.

    A row without an outcome, or one that is not wanted, still shows when its cluster was treated.
    """
    if table.wanted.all():
        return table, _calendar(table, roles, reading)
    cluster = combined(table.named(roles.cluster)).codes
    table = table.select(np.isin(cluster, cluster[table.wanted]))
    try:
        return table, _calendar(table, roles, reading)
    except InputError:  # the periods that are left out may have no place in time, as "pilot" has
        period = combined(table.named(roles.period)).codes
        table = table.select(np.isin(period, period[table.wanted]))
        return table, _calendar(table, roles, reading)


def _with_dates_gathered(table: RowTable, roles: Roles, reading: Reading) -> RowTable:
    """Return the table with periods in place of its dates, and of its dates of starting."""
    if len(roles.period) > 1:
        raise InputError(
            f"{option('period_length')} is for one column of dates; give one {option('period')}"
        )
    (name,) = roles.period
    wanted = table.columns[name].select(table.wanted)
    spans = Spans.of(wanted, reading)
    spans.note_partial_periods(wanted, reading)
    periods = spans.gathered(table.columns[name], reading)
    is_early = np.array(periods.times)[periods.codes] < 0
    if (is_early & table.wanted).any():
        remedy = f"move that earlier, or leave such rows out with {option('where')}"
        raise table.columns[name].error_at(
            is_early & table.wanted, f"is before {option('period_origin')}; {remedy}"
        )
    table = table.select(~is_early)
    columns = table.columns | {name: spans.gathered(table.columns[name], reading)}
    for start in roles.start:
        columns[start] = _starts_gathered(table.columns[start], table.stated[start], spans, reading)
    return table._replace(columns=columns)


def _starts_gathered(
    column: DataColumn, stated: Bools, spans: Spans, reading: Reading
) -> DataColumn:
    """Return the column with each date replaced by its period, and other texts as they are."""
    dated = column.select(stated & ~holds(column, NEVER))
    dates = dict(zip(dated.texts, dates_in(dated, reading), strict=True))
    if within := [text for text, date in dates.items() if spans.start(spans.number(date)) != date]:
        warn(
            f"Column '{column.name}' has starts within a period: {listing(within, 3)}. The whole "
            "of that period counts as treated.",
            DataWarning,
        )
    texts = [
        spans.label(spans.number(dates[text])) if text in dates else text for text in column.texts
    ]
    return DataColumn(column.name, texts, column.codes, column.rows)


def _calendar(table: RowTable, roles: Roles, reading: Reading) -> Calendar:
    clusters = combined(table.named(roles.cluster))
    periods = combined_periods(table.named(roles.period), reading.date_order)
    calendar = Calendar(
        read_categories(clusters),
        read_periods(periods, reading.date_order, reading.period_order),
        periods,
        table.wanted,
        combined(table.named(roles.subcluster)) if roles.subcluster else None,
    )
    if (count := calendar.shape[0]) == 1:
        raise InputError(
            f"column '{clusters.name}' has only one cluster; a cluster trial needs several"
        )
    if count > (most := _MOST_CELLS // max(calendar.shape[1], 20)):
        raise InputError(
            f"column '{clusters.name}' has {count:,} clusters, beyond the limit of {most:,}; "
            "check that it names clusters, not people"
        )
    return calendar


def for_the_schedule(table: RowTable, calendar: Calendar, roles: Roles) -> dict[str, Bools]:
    """Return `stated`, where an unwanted row's treatment counts only if its cell has no other."""
    if table.wanted.all() or not roles.treatments:
        return table.stated
    shown = calendar.cell[table.wanted & table.have(roles.treatments)]
    counted = table.wanted | ~np.isin(calendar.cell, shown)
    return table.stated | {name: table.stated[name] & counted for name in roles.treatments}
