"""From a user's columns to a `Trial`, the type that simulated data have too."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from swsim import limits
from swsim.arrays import Bools, Floats, Ints
from swsim.data.adjustment import add_covariate, cluster_strata, person_levels, subgroup_levels
from swsim.data.alignment import Aligned, Allocated
from swsim.data.calendar import ONLY_PERIOD, Calendar
from swsim.data.flow import Flow, cells_of, flow_of
from swsim.data.options import Reading, Roles
from swsim.data.outcomes import (
    Outcomes,
    check_family,
    check_outcome,
    event_in_words,
    note_outcome_codes,
    read_outcomes,
)
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.combining import combined
from swsim.data.reading.labels import Categories, read_categories
from swsim.data.receipt import read_receipt
from swsim.data.rollout import Rollout, read_rollout
from swsim.data.source import Data, DataSource
from swsim.data.table import RowTable, for_the_schedule, in_periods, placed, read_table
from swsim.design.covariate_columns import Covariates
from swsim.design.labels import Labels
from swsim.design.layout import Layout
from swsim.design.schedule import Arm, arm_of
from swsim.design.trial import Summaries, Trial
from swsim.errors import DataWarning, InputError, ModelWarning, RowsLeftOut, counted, listing
from swsim.files.text import fold
from swsim.messages import notes, option, warn
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN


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
    cluster_column: str  # its name
    centres: dict[str, float]  # the mean of each numeric covariate
    flow: Flow
    sequences: Aligned | None  # an allocation's, over the periods of `flow`
    own_labels: Sequence[str]  # the data's words for control and each intervention, where any
    in_transition: Bools  # for each of the trial's rows; none is, unless they were asked for
    copies: Sequence["Dataset"] = ()  # the completed ones, if the file holds several

    @cached_property
    def recorded(self) -> "Dataset":
        """The rows that have an outcome, with the same numbers for their clusters and periods."""
        trial = self.trial
        has_outcome = ~np.isnan(trial.outcome)
        if has_outcome.all():
            return self
        counts = np.bincount(trial.cell, has_outcome * self.row_people).astype(float)
        layout = replace(trial.layout, sizes=trial.layout.on_grid(counts).astype(np.int64))
        return replace(self, trial=trial.only(has_outcome, layout))

    @cached_property
    def conditions(self) -> dict[Arm, Bools]:
        """Which rows have each combination of interventions that occurs, with control first."""
        arms, arm = np.unique(self.trial.layout.cells.treated[:, ::-1], axis=0, return_inverse=True)
        of_rows = arm.ravel()[self.trial.cell]
        return {arm_of(each[::-1]): of_rows == index for index, each in enumerate(arms)}

    def condition_name(self, arm: Arm) -> str:
        """Return what tidy tables call a condition."""
        return condition_name(arm, self.interventions, "Control")

    @cached_property
    def row_people(self) -> Floats:
        """How many each row stands for. A count's weight is its time, and not its people."""
        trial = self.trial
        return trial.copies if trial.row_count == trial.layout.observations else trial.weights

    def head_counts(self, rows: Bools | None = None) -> dict[str, int]:
        """Return the people in these rows and, in a cohort, their observations too."""
        chosen = slice(None) if rows is None else rows
        observations = round(self.row_people[chosen].sum())
        if self.trial.person is None:
            return {"people": observations}
        return {"people": len(np.unique(self.trial.person[chosen])), "observations": observations}


def condition_name(arm: Arm, interventions: Sequence[str], control: str) -> str:
    """Return a condition's name. An intervention's label never stands for control too."""
    taken = {fold(name) for name in interventions}
    free = (name for name in (control, "Untreated", "No intervention") if fold(name) not in taken)
    return " + ".join(interventions[index] for index in arm) or next(free, control)


class Needs(NamedTuple):
    """What the analysis needs of the data."""

    family: Family = GAUSSIAN
    anticipation: int = 0  # the periods after the last in which a start still matters
    every_row: bool = False  # whether rows with a frequency must be written out
    allocated: Allocated | None = None  # the schedule, if it comes from an allocation
    transitions: bool = False  # whether the rows of transition periods are kept
    imputes: bool = False  # whether rows that lack an outcome or a covariate are kept


class PlacedRows(NamedTuple):
    """A file's rows, with their places in the trial, before any outcome has been read."""

    table: RowTable  # the calendar's own rows
    blank: RowTable  # those that have neither an outcome nor a treatment
    rows_read: int
    left_out: dict[str, Ints]
    calendar: Calendar
    rollout: Rollout


def with_a_period(roles: Roles, reading: Reading) -> Roles:
    """Return the roles with a column of periods. A trial that names none has a single period."""
    if roles.period:
        return roles
    if reading.period_length is not None or reading.period_order:
        name = "period_order" if reading.period_order else "period_length"
        raise InputError(f"{option(name)} is for a column of periods; give {option('period')} too")
    return replace(roles, period=ONLY_PERIOD, derived=(*roles.derived, f"{ONLY_PERIOD}=1"))


def read_rows(source: DataSource, roles: Roles, reading: Reading, needs: Needs) -> PlacedRows:
    every_row = needs.every_row or needs.imputes or bool(roles.person or roles.size or roles.status)
    table, left_out = read_table(
        source, roles, reading, needs.family, every_row, needs.transitions, needs.imputes
    )
    rows_read = table.row_count
    table, blank = in_periods(table, roles, reading)
    table, calendar = placed(table, roles, reading)
    stated = for_the_schedule(table, calendar, roles)
    rollout = read_rollout(
        table.columns, stated, calendar, roles, reading, needs.anticipation, needs.allocated
    )
    if rollout.transition is not None:
        in_transition = rollout.transition.ravel()[calendar.cell]
        # A row that is labelled as a transition already has that as its reason.
        is_not_yet_counted = in_transition & table.wanted & ~table.transition
        table = table._replace(transition=table.transition | in_transition)
        blank_cell = cells_of(blank, table, calendar, roles)
        is_blank_transition = (blank_cell >= 0) & rollout.transition.ravel()[blank_cell]
        blank = blank._replace(transition=blank.transition | is_blank_transition)
        if not needs.transitions:
            blank_rows = blank.columns[roles.outcome].rows[is_blank_transition & blank.wanted]
            rows = np.union1d(calendar.rows[is_not_yet_counted], blank_rows)
            left_out = _with_transitions_first(left_out, rows)
            blank = blank._replace(wanted=blank.wanted & ~is_blank_transition)
            table = table._replace(
                wanted=table.wanted & ~in_transition, complete=table.complete & ~in_transition
            )
    return PlacedRows(table, blank, rows_read, left_out, calendar, rollout)


def _with_transitions_first(left_out: dict[str, Ints], rows: Ints) -> dict[str, Ints]:
    """Return the reasons for leaving rows out, where an allocation's transition has these `rows`.
    They were never to be analysed, so a value that they lack is no missing data."""
    reasons = {"a transition period in the allocation": rows}
    reasons |= {reason: np.setdiff1d(own, rows) for reason, own in left_out.items()}
    return {reason: own for reason, own in reasons.items() if len(own)}


def read_dataset(
    data: Data | DataSource, roles: Roles, reading: Reading, needs: Needs | None = None
) -> Dataset:
    source = data if isinstance(data, DataSource) else DataSource(data, reading)
    needs = needs or Needs()
    family = needs.family
    check_family(roles, reading, family)
    roles = with_a_period(roles, reading)
    table, blank, rows_read, left_out, calendar, rollout = read_rows(source, roles, reading, needs)

    complete = table.complete.copy()
    recorded = table.columns[roles.outcome].select(complete & table.stated[roles.outcome])
    table = _with_stand_ins(table, roles.outcome)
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
        wards = (
            read_categories(combined(fitted.named(roles.subcluster))) if roles.subcluster else None
        )
        identifiers = combined(fitted.named(roles.person), exact=True)
        person = person_levels(identifiers, clusters, periods, wards)
    cell = calendar.cell[complete]
    # Rows go in order of cell, and of outcome, so that their order changes no resample.
    order = np.lexsort((outcomes.means, cell))
    covariates = _covariates(fitted, order, outcomes.copies, roles, reading)
    trial = _trial(layout, cell, outcomes, person, covariates)

    labels = Labels(clusters.names, periods.names, strata, categories=outcomes.categories)
    trial = replace(trial, labels=labels)
    trial = _with_groups(trial, fitted, order, roles, rollout.interventions)
    if roles.received:
        receipt = read_receipt(fitted.named(roles.received), rollout.interventions, reading.decimal)
        trial = replace(trial, received=receipt[order])
    outcome = fitted.columns[roles.outcome]
    check_outcome(outcome, outcomes.means, trial, family)
    note_outcome_codes(recorded, roles, family)
    if not (has_outcome := fitted.stated[roles.outcome][order]).all():
        trial = replace(trial, outcome=np.where(has_outcome, trial.outcome, np.nan))
    is_zero_or_one = "trials" in family.summaries and bool(np.isin(outcomes.means, (0, 1)).all())
    is_one_person = not (roles.trials or roles.size)
    has_event = bool(roles.event or roles.status) or (is_zero_or_one and is_one_person)
    events = np.sign(outcomes.means) if outcomes.status is None else outcomes.status
    table = table._replace(complete=complete)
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
        event=event_in_words(fitted.columns[roles.of_events], events, outcomes.competing)
        if has_event
        else "",
        is_binary=is_zero_or_one or bool(roles.trials),
        cluster_column=" and ".join(column.name for column in fitted.named(roles.cluster)),
        centres=covariates.centres,
        flow=flow_of(table, blank, rows_read, calendar, rollout, outcomes.people, roles),
        sequences=rollout.sequences,
        in_transition=fitted.transition[order],
        own_labels=rollout.labels or [""] * (1 + len(rollout.interventions)),
    )
    if family.has_residual and dataset.is_binary:
        warn(
            "The outcome is 0/1 and the model is linear, so effects are risk differences. "
            f"For odds ratios give {option('family', 'binomial')}.",
            ModelWarning,
        )
    return dataset


def _with_stand_ins(table: RowTable, outcome: str) -> RowTable:
    """Return the table with recorded outcomes in place of any that will be imputed, so that the
    column can be read as a whole."""
    column = table.columns[outcome]
    is_missing = table.complete & ~table.stated[outcome]
    if not is_missing.any():
        return table
    recorded = np.flatnonzero(table.complete & table.stated[outcome])
    if not recorded.size:
        raise InputError(
            f"column '{column.name}' is never observed in these rows; check the outcome"
        )
    positions = np.arange(len(is_missing))
    positions[is_missing] = np.resize(recorded, int(is_missing.sum()))
    filled = replace(column.taken(positions), rows=column.rows)
    return table._replace(columns=table.columns | {outcome: filled})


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


def note_data_cautions(dataset: Dataset, subject: str = "") -> None:
    """Warn of what a user should check in their data. `subject` says whose rows these are."""
    for reason, rows in dataset.left_out.items():
        count = counted(len(rows), "row")
        warn(f"{subject}Left out {count} with {reason}: row {listing(rows)}.", RowsLeftOut)
    periods_seen = dataset.trial.layout.observed.sum(axis=1)
    if np.median(periods_seen) > 2 and (brief := np.flatnonzero(periods_seen == 1)).size:
        warn(
            f"Seen in only one period: {listing(dataset.clusters[i] for i in brief)}. "
            "Each counts as a cluster of its own; check that none is a misspelling.",
            DataWarning,
        )
    if dataset.assumed and len(dataset.periods) > 1:
        warn(
            f"Already treated when first seen: {listing(dataset.assumed)}. Their exposure time is "
            "assumed to be 1 in that period; if treatment began earlier, say when with "
            f"{option('start')} or {option('exposure')}.",
            DataWarning,
        )


def _outcomes(table: RowTable, roles: Roles, family: Family, reading: Reading) -> Outcomes:
    if not len(table.complete):
        raise InputError("no row has anybody at risk; check the columns")
    stated_sd = table.stated[roles.sd] if roles.sd else None
    outcomes = read_outcomes(table.columns, stated_sd, roles, family, reading)
    return outcomes if table.copies is None else outcomes.times(table.copies, family)


def _covariates(
    table: RowTable, order: Ints, copies: Floats | None, roles: Roles, reading: Reading
) -> Covariates:
    categorical = {fold(name) for name in reading.categorical}
    covariates = Covariates(order, copies)
    for name in roles.predictors:
        spline = roles.spline_sizes.get(fold(name))
        column = table.columns[name]
        add_covariate(
            covariates,
            column,
            table.stated[name],
            reading.decimal,
            fold(name) in categorical,
            spline,
        )
    return covariates


def _trial(
    layout: Layout, cell: Ints, outcomes: Outcomes, person: Ints | None, covariates: Covariates
) -> Trial:
    """Return the rows, in the order that `covariates` has."""
    order = covariates.order

    def ordered(values: Any) -> Any:
        return None if values is None else values[order]

    summaries = None
    if outcomes.weights is not None:
        squares = None if outcomes.squares is None else float(outcomes.squares.sum())
        numbered = np.unique(cell[order], return_inverse=True)[1]
        by_row = ordered(outcomes.copies), ordered(outcomes.squares)
        summaries = Summaries(numbered, outcomes.weights[order], squares, *by_row)
    return Trial(
        layout,
        outcomes.means[order],
        summaries,
        ordered(person),
        covariates.columns,
        covariates.first_categories,
        status=ordered(outcomes.status),
        competing=ordered(outcomes.competing),
    )


def _with_groups(
    trial: Trial, table: RowTable, order: Ints, roles: Roles, interventions: Sequence[str]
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
