"""From a user's columns to a `Trial`, the type that simulated data have too."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from swsim import limits
from swsim.arrays import Bools, Floats, Ints
from swsim.data.adjustment import add_covariate, cluster_strata, person_levels, subgroup_levels
from swsim.data.options import Reading, Roles
from swsim.data.outcomes import (
    Outcomes,
    check_family,
    check_outcome,
    event_in_words,
    read_outcomes,
)
from swsim.data.reading.columns import Columns, DataColumn, from_file, from_frame
from swsim.data.reading.combining import combined, combined_periods
from swsim.data.reading.labels import Categories, read_categories
from swsim.data.reading.periods import read_periods
from swsim.data.reading.values import holds
from swsim.data.rollout import Calendar, Rollout, read_rollout
from swsim.data.selection import Selection, check_events
from swsim.design.covariate_columns import Covariates
from swsim.design.labels import Labels
from swsim.design.layout import Layout
from swsim.design.trial import Summaries, Trial
from swsim.errors import DataWarning, InputError, ModelWarning, counted, listing
from swsim.files.text import fold
from swsim.messages import notes, option, warn
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN

Data: TypeAlias = str | PathLike[str] | pd.DataFrame
_MOST_CELLS = 2_000_000  # clusters × periods


@dataclass(frozen=True, eq=False)
class Dataset:
    """A real trial, with the names that its file uses."""

    trial: Trial
    outcome: str  # the column's name
    clusters: list[str]  # their labels, as the trial numbers them
    periods: list[str]
    interventions: list[str]
    left_out: dict[str, Ints]  # row numbers, by reason
    assumed: list[str]  # the clusters whose first exposure time had to be assumed
    strata: list[str]  # their labels; empty unless a column names them
    groupings: dict[str, Ints]  # for each of several columns of clusters: each cluster's value
    event: str  # which values of a 0/1 outcome are events; empty for any other outcome
    is_binary: bool  # whether each person's outcome is 0 or 1, even if rows add them up

    @cached_property
    def conditions(self) -> dict[str, Bools]:
        """Which rows have each combination of interventions that occurs, with control first."""
        arms, arm = np.unique(self.trial.layout.cells.treated[:, ::-1], axis=0, return_inverse=True)
        names = [" + ".join(np.array(self.interventions)[each[::-1]]) or "Control" for each in arms]
        return {name: arm.ravel()[self.trial.cell] == index for index, name in enumerate(names)}


class Needs(NamedTuple):
    """What the analysis needs of the data."""

    family: Family = GAUSSIAN
    anticipation: int = 0  # the periods after the last in which a start still matters
    every_row: bool = False  # whether rows with a frequency must be written out


class _Table(NamedTuple):
    """Some of the source's rows."""

    columns: Columns
    stated: dict[str, Bools]  # for each column, which rows hold a value
    wanted: Bools  # which rows meet every --where
    complete: Bools  # which can be fitted
    copies: Floats | None  # how many identical rows each stands for, unless that is one

    def select(self, keep: Bools) -> "_Table":
        columns = {name: column.select(keep) for name, column in self.columns.items()}
        stated = {name: rows[keep] for name, rows in self.stated.items()}
        copies = None if self.copies is None else self.copies[keep]
        return _Table(columns, stated, self.wanted[keep], self.complete[keep], copies)

    def have(self, names: Sequence[str]) -> Bools:
        """Return which rows hold a value in every one of these columns."""
        return np.asarray(np.all([self.stated[name] for name in names], axis=0))

    def named(self, names: Sequence[str]) -> list[DataColumn]:
        return [self.columns[name] for name in names]


def read_dataset(data: Data, roles: Roles, reading: Reading, needs: Needs | None = None) -> Dataset:
    needs = needs or Needs()
    family = needs.family
    check_family(roles, reading, family)
    every_row = needs.every_row or bool(roles.person or roles.size or roles.status)
    table, left_out = _read_table(data, roles, reading, family, every_row)
    table, calendar = _placed(table, roles, reading)
    stated = _for_the_schedule(table, calendar, roles)
    rollout = read_rollout(table.columns, stated, calendar, roles, reading, needs.anticipation)

    complete = table.complete.copy()
    outcomes = _outcomes(table.select(complete), roles, family, reading)
    if not outcomes.informative.all():
        left_out["nobody at risk"] = np.unique(calendar.rows[complete][~outcomes.informative])
        complete[complete] = outcomes.informative
        outcomes = _outcomes(table.select(complete), roles, family, reading)
    fitted = table.select(complete)
    clusters, periods, layout = _observed_part(calendar, rollout, complete, outcomes.people)
    strata: list[str] = []
    if roles.stratum:
        strata, of_clusters = cluster_strata(combined(fitted.named(roles.stratum)), clusters)
        layout = layout.in_strata(of_clusters)
    person = None
    if roles.person:
        person = person_levels(combined(fitted.named(roles.person), exact=True), clusters, periods)
    trial = _trial(fitted, layout, calendar.cell[complete], outcomes, person, roles, reading)

    trial = replace(
        trial, labels=Labels(clusters.names, periods.names, strata, categories=outcomes.categories)
    )
    order = np.lexsort((outcomes.means, calendar.cell[complete]))
    if outcomes.status is not None:
        trial = replace(trial, status=outcomes.status[order])
    trial = _with_groups(trial, fitted, order, roles, rollout.interventions)
    outcome = fitted.columns[roles.outcome]
    check_outcome(outcome, outcomes.means, trial, family)
    is_zero_or_one = "trials" in family.summaries and bool(np.isin(outcomes.means, (0, 1)).all())
    is_one_person = not (roles.trials or roles.size)
    has_event = bool(roles.event or roles.status) or (is_zero_or_one and is_one_person)
    events = np.sign(outcomes.means) if outcomes.status is None else outcomes.status
    dataset = Dataset(
        trial,
        outcome.name,
        clusters.names,
        periods.names,
        rollout.interventions,
        left_out,
        rollout.assumed,
        strata,
        groupings=_groupings(fitted.named(roles.cluster), clusters),
        event=event_in_words(fitted.columns[roles.of_events], events) if has_event else "",
        is_binary=is_zero_or_one or bool(roles.trials),
    )
    if family.has_residual and dataset.is_binary:
        warn(
            "The outcome is 0/1 and the model is linear, so effects are risk differences. "
            f"For odds ratios give {option('family', 'binomial')}.",
            ModelWarning,
        )
    return dataset


def _groupings(columns: Sequence[DataColumn], clusters: Categories) -> dict[str, Ints]:
    """Return the coarser groups that the columns which name the clusters make."""
    groupings = {}
    for count in range(len(columns) - 1, 0, -1):
        for some in itertools.combinations(columns, count):
            column = combined(some)
            of_clusters = np.zeros(len(clusters.names), dtype=np.int64)
            of_clusters[clusters.index] = read_categories(column).index
            groupings[column.name] = of_clusters
    return groupings


def note_data_cautions(dataset: Dataset) -> None:
    """Warn of what a user should check in their data."""
    for reason, rows in dataset.left_out.items():
        warn(
            f"Left out {counted(len(rows), 'row')} with {reason}: row {listing(rows)}.", DataWarning
        )
    periods_seen = dataset.trial.layout.observed.sum(axis=1)
    if np.median(periods_seen) > 2 and (brief := np.flatnonzero(periods_seen == 1)).size:
        warn(
            f"Seen in only one period: {listing(dataset.clusters[i] for i in brief)}. "
            "Each counts as a cluster of its own; check that none is a misspelling.",
            DataWarning,
        )
    if dataset.assumed:
        warn(
            f"Already treated when first seen: {listing(dataset.assumed)}. Their exposure time is "
            "assumed to be 1 in that period; if treatment began earlier, say when with "
            f"{option('start')} or {option('exposure')}.",
            DataWarning,
        )


def _read_table(
    data: Data, roles: Roles, reading: Reading, family: Family, every_row: bool
) -> tuple[_Table, dict[str, Ints]]:
    """Return the rows, and the numbers of those that cannot be fitted, by reason."""
    selection = Selection(roles, reading, family.is_categorical)
    if isinstance(data, pd.DataFrame):
        columns = from_frame(data, selection.names)
    else:
        columns = from_file(Path(data), selection.names, reading.sheet, reading.encoding)
    columns = selection.typed(columns)
    check_events(columns[roles.of_events], roles.event)
    stated = selection.stated(columns)
    copies = None
    if roles.frequency:
        repeats, copies = _repeats(selection.frequencies(columns, stated), every_row)
        columns = {name: column.taken(repeats) for name, column in columns.items()}
        stated = {name: rows[repeats] for name, rows in stated.items()}
    unmet = selection.unmet(columns, stated)
    faults = {f"the condition {condition} unmet": rows for condition, rows in unmet.items()}
    faults |= _incomplete_rows(columns, stated, roles)

    rows = columns[roles.outcome].rows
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
    return _Table(columns, stated, wanted, complete, copies), left_out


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


def _incomplete_rows(columns: Columns, stated: dict[str, Bools], roles: Roles) -> dict[str, Bools]:
    """Return the rows that cannot be fitted, by reason."""
    faults = {}
    for label in roles.transition:
        found = np.any([holds(columns[name], [label]) for name in roles.treatments], axis=0)
        if not found.any():
            raise InputError(
                f"{option('transition', label)}: no row's treatment has it; check the spelling"
            )
        faults[f"the transition '{label}'"] = found
    optional = [roles.sd, *roles.start, *(roles.exposure if roles.treatments else ())]
    for name in roles.names:
        if name not in optional:
            faults[f"no value in '{columns[name].name}'"] = ~stated[name]
    return faults


def _placed(table: _Table, roles: Roles, reading: Reading) -> tuple[_Table, Calendar]:
    """Return the rows that can inform the schedule, and where they lie.

    A row without an outcome, or one that is not wanted, still shows when its cluster was treated.
    """
    informative = np.any([table.stated[n] for n in (roles.outcome, *roles.treatments)], axis=0)
    table = table.select(table.have([*roles.cluster, *roles.period]) & informative)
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


def _calendar(table: _Table, roles: Roles, reading: Reading) -> Calendar:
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


def _for_the_schedule(table: _Table, calendar: Calendar, roles: Roles) -> dict[str, Bools]:
    """Return `stated`, where an unwanted row's treatment counts only if its cell has no other."""
    if table.wanted.all() or not roles.treatments:
        return table.stated
    shown = calendar.cell[table.wanted & table.have(roles.treatments)]
    counted = table.wanted | ~np.isin(calendar.cell, shown)
    return table.stated | {name: table.stated[name] & counted for name in roles.treatments}


def _outcomes(table: _Table, roles: Roles, family: Family, reading: Reading) -> Outcomes:
    if not len(table.complete):
        raise InputError("no row has anybody at risk; check the columns")
    stated_sd = table.stated[roles.sd] if roles.sd else None
    outcomes = read_outcomes(table.columns, stated_sd, roles, family, reading)
    return outcomes if table.copies is None else outcomes.times(table.copies, family)


def _trial(
    table: _Table,
    layout: Layout,
    cell: Ints,
    outcomes: Outcomes,
    person: Ints | None,
    roles: Roles,
    reading: Reading,
) -> Trial:
    """Return the rows in order of cell, and of outcome, so that their order changes no resample."""
    order = np.lexsort((outcomes.means, cell))
    summaries = None
    if outcomes.weights is not None:
        squares = None if outcomes.squares is None else float(outcomes.squares.sum())
        numbered = np.unique(cell[order], return_inverse=True)[1]
        copies = None if outcomes.copies is None else outcomes.copies[order]
        summaries = Summaries(
            numbered,
            outcomes.weights[order],
            squares,
            copies,
            outcomes.squares if outcomes.squares is None else outcomes.squares[order],
        )
    categorical = {fold(name) for name in reading.categorical}
    covariates = Covariates(order, outcomes.copies)
    for name in roles.covariates:
        add_covariate(covariates, table.columns[name], reading.decimal, fold(name) in categorical)
    return Trial(
        layout,
        outcomes.means[order],
        summaries,
        None if person is None else person[order],
        covariates.columns,
        covariates.first_categories,
    )


def _with_groups(
    trial: Trial, table: _Table, order: Ints, roles: Roles, interventions: Sequence[str]
) -> Trial:
    """Return the trial with its wards and subgroups. `order` puts the table's rows in its own."""
    if roles.subcluster:
        trial = trial.in_wards(
            read_categories(combined(table.named(roles.subcluster))).index[order]
        )
        wards = trial.layout.wards
        if wards.max() > limits.SUBCLUSTERS:
            raise InputError(
                f"{option('subcluster')}: a cluster has {wards.max():,} wards, beyond the limit of "
                f"{limits.SUBCLUSTERS}; check that the column names wards, not people"
            )
        notes.info(
            f"Subclusters: {wards.sum():,}, from {wards.min()} to {wards.max()} in a cluster."
        )
    if roles.subgroup:
        column = table.columns[roles.subgroup].taken(order)
        levels = subgroup_levels(column, trial.layout.cells.treated[trial.cell], interventions)
        trial = replace(
            trial, subgroup=levels.index, labels=replace(trial.labels, subgroups=levels.names)
        )
    return trial


def _observed_part(
    calendar: Calendar, rollout: Rollout, complete: Bools, people: Floats
) -> tuple[Categories, Categories, Layout]:
    """Return the clusters, the periods and the layout, less the clusters and the first and last
    periods that have no complete row."""
    sizes = calendar.count(complete, people)
    kept, index = np.unique(calendar.clusters.index[complete], return_inverse=True)
    period = calendar.periods.index[complete]
    span = slice(period.min(), period.max() + 1)
    layout = Layout.scheduled(rollout.exposure[kept], sizes[kept, span], int(span.start))
    if (times := calendar.periods.times) is not None:
        layout = replace(layout, period_times=times[span])
    if len(kept) == 1:
        raise InputError("only one cluster has complete rows; a cluster trial needs several")
    for name, longest in zip(rollout.interventions, layout.longest_exposure, strict=True):
        if not longest:
            raise InputError(f"column '{name}': nobody is treated in a complete row; leave it out")
    return (
        Categories([calendar.clusters.names[cluster] for cluster in kept], index),
        Categories(calendar.periods.names[span], period - period.min()),
        layout,
    )
