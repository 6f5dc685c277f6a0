"""A real trial's schedule: each cluster's exposure times, from treatments, starts or exposures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.data.alignment import Aligned, Allocated, aligned, offset_of
from swsim.data.calendar import ONLY_PERIOD, Calendar
from swsim.data.options import Reading, Roles
from swsim.data.reading.columns import Columns, DataColumn
from swsim.data.reading.numbers import read_counts
from swsim.data.reading.values import holds
from swsim.data.treatments import Treatments, read_treatments
from swsim.design.schedule import exposure_times, withdrawals
from swsim.errors import DataWarning, InputError, ScheduleDeparture, counted, listing
from swsim.limits import PERIODS
from swsim.messages import notes, option, warn

NEVER = ("never", "inf", "control")
_MOST_PLACES = 8  # cluster-periods that a warning names


@dataclass(frozen=True, eq=False)
class Rollout:
    interventions: list[str]
    exposure: Ints  # (clusters, periods, interventions); it may run on after the data
    assumed: list[str]  # the clusters that were already treated when first seen
    transition: Bools | None = None  # (clusters, periods) those that an allocation leaves out
    sequences: Aligned | None = None  # an allocation's, over the data's periods
    labels: Sequence[str] = ()  # as `Treatments` has them, if the data say who was treated


def read_rollout(
    columns: Columns,
    stated: dict[str, Bools],
    calendar: Calendar,
    roles: Roles,
    reading: Reading,
    ahead: int,
    allocated: Allocated | None = None,
) -> Rollout:
    """Return who was treated when. Stated starts are followed `ahead` periods beyond the data.

    `stated` says, for each column, which rows hold a value. An outcome is not needed.
    """
    known = np.ones(len(calendar.rows), bool)
    given = None
    declared = roles.start or roles.exposure
    if roles.treatments:
        known = np.all([stated[name] for name in roles.treatments], axis=0)
        chosen = [columns[name].select(known) for name in roles.treatments]
        given = read_treatments(chosen, reading.control, roles.treated)
    if allocated:
        return _as_allocated(allocated, given, known, calendar, reading, ahead)
    if given:
        if not declared:
            return _as_seen(given, known, calendar, roles.stops)
        if len(given.names) != len(declared):
            raise InputError(
                f"{option('start' if roles.start else 'exposure')}: give one column for each "
                f"intervention, in this order: {listing(given.names)}"
            )
    each = [
        _from_start(columns[name], stated[name], calendar, reading, ahead)
        if roles.start
        else _from_exposure(columns[name], stated[name], calendar, reading)
        for name in declared
    ]
    names = [columns[name].name for name in declared]
    if each:
        exposure = np.stack(each, axis=2)
    else:  # baseline data, in which nobody is treated
        exposure = np.zeros((*calendar.shape, 0), dtype=np.int64)
    _compare(exposure, given, known, calendar, must_agree=bool(roles.exposure))
    if given:
        return Rollout(given.names, exposure, [], labels=given.labels)
    return Rollout(names, exposure, [])


def _as_allocated(
    allocated: Allocated,
    given: Treatments | None,
    known: Bools,
    calendar: Calendar,
    reading: Reading,
    ahead: int,
) -> Rollout:
    """Return the schedule of an allocation. Any `given` treatments are only compared with it."""
    names = [f"x{number + 1}" for number in range(allocated.schedule.treated.shape[2])]
    if given and len(given.names) != len(names):
        raise InputError(
            f"{option('allocation')} has {counted(len(names), 'intervention')}, and the data "
            f"have {listing(given.names)}; give one {option('treatment')} for each"
        )
    sequence = allocated.sequences_of(calendar.clusters.names)
    place = sequence[calendar.clusters.index], calendar.periods.index

    def departing_rows(offset: int) -> int:
        assert given is not None
        exposure, transition = aligned(allocated.schedule, offset, calendar.shape[1])
        departs = ((exposure[place][known] > 0) != given.received).any(axis=1)
        return int((departs & ~transition[place][known]).sum())

    offset = offset_of(allocated, calendar, reading, departing_rows if given else None)
    sequences = aligned(allocated.schedule, offset, calendar.shape[1], ahead)
    is_compared = known & ~sequences.transition[place]
    if given:
        given = replace(given, received=given.received[is_compared[known]])
    exposure = sequences.exposure[sequence]
    _compare(exposure, given, is_compared, calendar, must_agree=False)
    rollout = Rollout(names, exposure, [], sequences.transition[sequence], sequences)
    return replace(rollout, interventions=given.names, labels=given.labels) if given else rollout


def _compare(
    exposure: Ints, given: Treatments | None, known: Bools, calendar: Calendar, must_agree: bool
) -> None:
    """Say which of the `known` rows were not treated as the schedule has it."""
    if given is None:
        if exposure.size and not must_agree:
            notes.info(
                "The trial is analysed as scheduled. To count the rows that depart from the "
                f"schedule, give {option('treatment')} too."
            )
        return
    rows = calendar.rows[known]
    scheduled = exposure[calendar.clusters.index[known], calendar.periods.index[known]] > 0
    departs = (scheduled != given.received).any(axis=1)
    which = f"{counted(int(departs.sum()), 'row')} of {len(rows):,}"
    if not departs.any():
        notes.info("No row departs from the schedule.")
    elif not must_agree:
        cells = np.unique(calendar.cell[known][departs]).tolist()
        places = [calendar.place(*divmod(cell, calendar.shape[1])) for cell in cells]
        more = f"; and {len(places) - _MOST_PLACES:,} more" if places[_MOST_PLACES:] else ""
        warn(
            f"The trial is analysed as scheduled. Departing from the schedule: {which} "
            f"(row {listing(rows[departs])}), in {'; '.join(places[:_MOST_PLACES])}{more}.",
            ScheduleDeparture,
        )
    else:
        raise InputError(
            f"{option('exposure')} and {option('treatment')} disagree in {which} (row "
            f"{listing(rows[departs], 3)}); exposure time is 0 when untreated, and 1 in the first "
            "period of treatment"
        )


def _as_seen(given: Treatments, known: Bools, calendar: Calendar, may_stop: bool) -> Rollout:
    """Return the schedule that the treatments of the `known` rows show."""
    received = np.zeros((len(known), len(given.names)), dtype=bool)
    received[known] = given.received
    sizes = calendar.count(known)
    counts = np.stack([calendar.count(column) for column in received.T], axis=2)
    treated = counts > 0
    observed = sizes > 0
    mixed = treated & (counts < sizes[:, :, None]) & calendar.matters[:, :, None]
    _refuse_mixed_cells(mixed, given, received, known, calendar)
    if not may_stop:
        _refuse_stops(withdrawals(treated, observed & calendar.matters), given, known, calendar)
    exposure = exposure_times(treated, observed)
    _note_starts_after_gaps(exposure, observed, calendar)
    at_first_sight = treated[np.arange(len(sizes)), observed.argmax(axis=1)].any(axis=1)
    assumed = [calendar.clusters.names[index] for index in np.flatnonzero(at_first_sight)]
    return Rollout(given.names, exposure, assumed, labels=given.labels)


def _refuse_mixed_cells(
    mixed: Bools, given: Treatments, received: Bools, known: Bools, calendar: Calendar
) -> None:
    faults = []
    for cluster, period, index in np.argwhere(mixed)[:5]:
        here = known & (calendar.cell == cluster * calendar.shape[1] + period)
        had = received[:, index]
        wards = _wards_at_odds(here & had, here & ~had, calendar)
        faults.append(
            f"{calendar.place(cluster, period)}{wards}, treatment '{given.names[index]}': has both "
            f"treated (row {listing(calendar.rows[here & had], 3)}) "
            f"and untreated people (row {listing(calendar.rows[here & ~had], 3)})"
        )
    if faults:
        remedy = (
            f"Correct them, or analyse the trial as scheduled with {option('start')}; for a period "
            f"of change-over, label its rows and give {option('transition')}."
        )
        if calendar.period_column.name == ONLY_PERIOD:
            remedy = f"If the trial has several periods, name their column with {option('period')}."
        raise InputError("\n".join([*faults, remedy]))


def _wards_at_odds(treated: Bools, untreated: Bools, calendar: Calendar) -> str:
    """Return words that place a cell's two conditions in its wards, if it has any."""
    if calendar.wards is None:
        return ""
    texts = np.array(calendar.wards.texts)
    with_it, without = (set(texts[calendar.wards.codes[rows]]) for rows in (treated, untreated))
    if both := sorted(with_it & without):
        return f", ward '{both[0]}', which is in two conditions at once"
    return f", whose wards differ (if wards were randomised, give them as {option('cluster')})"


def _refuse_stops(stops: Ints, given: Treatments, known: Bools, calendar: Calendar) -> None:
    """Raise InputError if an intervention stops, which in a wedge is usually a data error."""
    faults = []
    for cluster, period, index in stops[:5]:
        rows = calendar.rows[known & (calendar.cell == cluster * calendar.shape[1] + period)]
        place = calendar.place(cluster, period)
        faults.append(f"treatment '{given.names[index]}' stops in {place} (row {rows[0]})")
    if not faults:
        return
    if given.arms:
        remedy = (
            f"If {listing(given.names)} are phases of one intervention, give each as "
            f"{option('treated')}, or as {option('transition')} to leave it out."
        )
    else:
        remedy = (
            "In a stepped wedge a treatment must stay on, so check those cells and that the "
            f"periods run {listing(calendar.periods.names, 12)} (else give "
            f"{option('period_order')}); or analyse the trial as scheduled with {option('start')}."
        )
    raise InputError(
        "\n".join([*faults, f"{remedy} If it really stopped, give {option('stops')}."])
    )


def _note_starts_after_gaps(exposure: Ints, observed: Bools, calendar: Calendar) -> None:
    absent = calendar.count(np.ones(len(calendar.rows), bool)) == 0
    seen_before = np.cumsum(observed, axis=1) > 0
    after_gap = (exposure[:, 1:] == 1).any(axis=2) & (absent & seen_before)[:, :-1]
    unsure = [calendar.clusters.names[index] for index in np.flatnonzero(after_gap.any(axis=1))]
    if unsure:
        warn(
            f"First treated just after a period with no rows: {listing(unsure)}. Exposure time "
            f"counts from the first treated row; if it began in the gap, give {option('start')} "
            f"or {option('exposure')}.",
            DataWarning,
        )


def _from_start(
    column: DataColumn, stated: Bools, calendar: Calendar, reading: Reading, ahead: int
) -> Ints:
    """Return the exposure times that the scheduled starts imply.

    A cluster with no start is never treated.
    """
    stated = stated & ~holds(column, NEVER)
    column = column.select(stated)
    periods = calendar.period_column
    places = calendar.positions_of(column, reading.date_order)
    if (unplaced := ~(places > -PERIODS)).any():
        raise column.error(
            int(np.argmax(unplaced)),
            f"is not a period; write it as column '{periods.name}' does, or leave it empty "
            "for a cluster that never starts",
        )
    if (early := places < 0).any():
        warn(
            f"Column '{column.name}' has starts before the first period: "
            f"{listing(np.array(column.texts)[early])}. Exposure time counts from them; if one "
            f"means never, give it as {option('missing', f'{column.name}=CODE')}.",
            DataWarning,
        )
    start: Floats = np.full(calendar.shape[0], np.inf)
    _one_each(start, calendar.clusters.index[stated], places[column.codes], column, "cluster")
    period = np.arange(calendar.shape[1] + ahead)
    return np.asarray(np.maximum(period - start[:, None] + 1, 0), np.int64)


def _from_exposure(column: DataColumn, stated: Bools, calendar: Calendar, reading: Reading) -> Ints:
    column = column.select(stated)
    times = read_counts(column, reading.decimal, "an exposure time")
    if (far := times > 2 * PERIODS).any():
        raise column.error_at(far, "is too long an exposure time; count it in periods")
    exposure = np.zeros(calendar.shape, dtype=np.int64)
    _one_each(exposure.ravel(), calendar.cell[stated], times, column, "cluster and period")
    return exposure


def _one_each(
    target: Ints | Floats, group: Ints, values: Floats, column: DataColumn, unit: str
) -> None:
    """Set each group's one value."""
    target[group[::-1]] = values[::-1]
    if (differs := target[group] != values).any():
        raise column.error_at(differs, f"differs from an earlier row of its {unit}; give one value")
