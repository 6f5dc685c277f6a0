"""From a user's columns to a `Trial`, the type that simulated data have too."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from swsim.analysis.adjustment import add_covariate, person_levels
from swsim.analysis.columns import Columns, DataColumn, from_file, from_frame
from swsim.analysis.labels import Categories, holds, read_categories
from swsim.analysis.options import Reading, Roles
from swsim.analysis.outcomes import Outcomes, check_family, check_outcome, read_outcomes
from swsim.analysis.periods import read_periods
from swsim.analysis.rollout import Calendar, Rollout, read_rollout
from swsim.arrays import Bools, Floats, Ints
from swsim.errors import DataWarning, InputError, ModelWarning, counted, listing
from swsim.files.cells import MISSING
from swsim.files.text import fold
from swsim.messages import option, warn
from swsim.trial.covariates import Covariates
from swsim.trial.families import GAUSSIAN, Family
from swsim.trial.layout import Layout
from swsim.trial.trial import Summaries, Trial

Data: TypeAlias = str | PathLike[str] | pd.DataFrame
_MOST_CELLS = 2_000_000  # clusters × periods


@dataclass(frozen=True, eq=False)
class Dataset:
    """A real trial, with the names that its file uses."""

    trial: Trial
    outcome: str
    clusters: list[str]
    periods: list[str]
    interventions: list[str]
    left_out: dict[str, Ints]  # row numbers, by reason
    assumed: list[str]  # the clusters whose first exposure time had to be assumed


def read_dataset(data: Data, roles: Roles, reading: Reading, family: Family = GAUSSIAN) -> Dataset:
    check_family(roles, family)
    if isinstance(data, pd.DataFrame):
        columns = from_frame(data, roles.names)
    else:
        columns = from_file(Path(data), roles.names, reading.sheet, reading.encoding)
    stated = {name: _stated(name, column, roles, reading) for name, column in columns.items()}
    complete, left_out = _complete_rows(columns, stated, roles)

    # A row without an outcome still shows when its cluster was treated.
    informative = np.any([stated[n] for n in (roles.outcome, *roles.treatments)], axis=0)
    placed = stated[roles.cluster] & stated[roles.period] & informative
    columns = {name: column.select(placed) for name, column in columns.items()}
    calendar = _calendar(columns, roles, reading)
    stated = {name: rows[placed] for name, rows in stated.items()}
    rollout = read_rollout(columns, stated, calendar, roles, reading)

    complete = complete[placed]
    outcomes = _outcomes(columns, stated, complete, roles, family, reading.decimal)
    if not outcomes.informative.all():
        left_out["nobody at risk"] = calendar.rows[complete][~outcomes.informative]
        complete[complete] = outcomes.informative
        outcomes = _outcomes(columns, stated, complete, roles, family, reading.decimal)
    columns = {name: columns[name].select(complete) for name in roles.measured}
    clusters, periods, layout = _observed_part(calendar, rollout, complete, outcomes.people)
    # By outcome too, so that row order changes no resample.
    order = np.lexsort((outcomes.means, calendar.cell[complete]))
    summaries = None
    if outcomes.weights is not None:
        cell = np.unique(calendar.cell[complete][order], return_inverse=True)[1]
        squares = None if outcomes.squares is None else float(outcomes.squares.sum())
        summaries = Summaries(cell, outcomes.weights[order], squares)
    categorical = {fold(name) for name in reading.categorical}
    covariates = Covariates(order)
    for name in roles.covariates:
        add_covariate(covariates, columns[name], reading.decimal, fold(name) in categorical)
    person = person_levels(columns[roles.person], clusters, periods) if roles.person else None
    person = None if person is None else person[order]
    trial = Trial(
        layout,
        outcomes.means[order],
        summaries,
        person,
        covariates.columns,
        covariates.first_categories,
    )
    check_outcome(columns[roles.outcome], outcomes.means, trial, family)
    if family.has_residual and (roles.trials or np.isin(trial.outcome, (0, 1)).all()):
        warn(
            "The outcome is 0/1 and the model is linear, so effects are risk differences. "
            f"For odds ratios give {option('family', 'binomial')}.",
            ModelWarning,
        )
    return Dataset(
        trial,
        columns[roles.outcome].name,
        clusters.names,
        periods.names,
        rollout.interventions,
        left_out,
        rollout.assumed,
    )


def note_doubts(dataset: Dataset) -> None:
    """What a user should check in their data."""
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


def _outcomes(
    columns: Columns,
    stated: dict[str, Bools],
    keep: Bools,
    roles: Roles,
    family: Family,
    mark: str | None,
) -> Outcomes:
    if not keep.any():
        raise InputError("no row has anybody at risk; check the columns")
    kept = {name: columns[name].select(keep) for name in roles.measured}
    return read_outcomes(kept, stated[roles.sd][keep] if roles.sd else None, roles, family, mark)


def _stated(name: str, column: DataColumn, roles: Roles, reading: Reading) -> Bools:
    """Which rows hold a value."""
    # As an arm or a category, "none" is a value. So is any value label but the plainest.
    is_value = {"none", "nil"} if name in (*roles.treatments, *roles.covariates) else set()
    absent = holds(column, MISSING - is_value, by_label=False)
    if declared := [*reading.missing, *["missing"] * bool(column.stored)]:
        absent |= holds(column, declared)
    sparse = absent.mean() > 0.5 and name in (roles.cluster, roles.period, *roles.treatments)
    if absent.all() or sparse:
        raise InputError(
            f"column '{column.name}' is empty in {absent.sum():,} of {len(absent):,} rows; "
            "fill it in every row"
        )
    if name in roles.treatments and roles.transition:
        absent |= holds(column, roles.transition)
    return ~absent


def _complete_rows(
    columns: Columns, stated: dict[str, Bools], roles: Roles
) -> tuple[Bools, dict[str, Ints]]:
    """The rows that can be fitted, and the numbers of the others by reason."""
    faults = {}
    for label in roles.transition:
        found = np.any([holds(columns[name], [label]) for name in roles.treatments], axis=0)
        if not found.any():
            raise InputError(f"--transition {label}: no row's treatment has it; check the spelling")
        faults[f"the transition '{label}'"] = found
    optional = [roles.sd, *roles.start, *(roles.exposure if roles.treatments else ())]
    faults |= {
        f"no value in '{c.name}'": ~stated[n] for n, c in columns.items() if n not in optional
    }
    rows = columns[roles.outcome].rows
    complete, left_out = np.ones(len(rows), dtype=bool), {}
    for reason, faulty in faults.items():
        if (faulty & complete).any():
            left_out[reason] = rows[faulty & complete]
        complete &= ~faulty
    if not complete.any():
        raise InputError(f"no row is complete: {listing(left_out)}; check the columns")
    return complete, left_out


def _calendar(columns: Columns, roles: Roles, reading: Reading) -> Calendar:
    column = columns[roles.cluster]
    periods = read_periods(columns[roles.period], reading.date_order, reading.period_order)
    calendar = Calendar(read_categories(column), periods, column.rows)
    if (count := calendar.shape[0]) == 1:
        raise InputError(
            f"column '{column.name}' has only one cluster; a cluster trial needs several"
        )
    if count > (most := _MOST_CELLS // max(calendar.shape[1], 20)):
        raise InputError(
            f"column '{column.name}' has {count:,} clusters, beyond the limit of {most:,}; "
            "check that it names clusters, not people"
        )
    return calendar


def _observed_part(
    calendar: Calendar, rollout: Rollout, complete: Bools, people: Floats
) -> tuple[Categories, Categories, Layout]:
    """Without the clusters, and the first and last periods, that have no complete row."""
    sizes = calendar.count(complete, people)
    kept, index = np.unique(calendar.clusters.index[complete], return_inverse=True)
    period = calendar.periods.index[complete]
    span = slice(period.min(), period.max() + 1)
    layout = Layout((rollout.exposure * (sizes > 0)[:, :, None])[kept, span], sizes[kept, span])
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
