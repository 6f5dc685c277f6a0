"""From a user's columns to a `Trial`, the type that simulated data have too."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from swsim.analysis.adjustment import Adjustment, covariate_columns, person_levels
from swsim.analysis.columns import Column, from_file, from_frame
from swsim.analysis.labels import Categories, read_categories
from swsim.analysis.numbers import check_mark, read_numbers
from swsim.analysis.periods import read_periods
from swsim.analysis.times import DATE_ORDERS
from swsim.analysis.treatments import Treatments, read_treatments
from swsim.arrays import Bools, Floats, Ints
from swsim.errors import DataWarning, InputError, listing, suggest
from swsim.files.sheets import MISSING
from swsim.files.text import fold
from swsim.notes import warn
from swsim.scenario import limits
from swsim.trial.layout import Layout, Trial
from swsim.trial.schedule import exposure_times, withdrawals

Data: TypeAlias = str | PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class Roles:
    """Which column is which."""

    outcome: str
    cluster: str
    period: str
    treatments: Sequence[str]
    covariates: Sequence[str] = ()
    person: str | None = None

    @property
    def names(self) -> list[str]:
        person = [self.person] if self.person else []
        return [
            self.outcome,
            self.cluster,
            self.period,
            *self.treatments,
            *self.covariates,
            *person,
        ]


@dataclass(frozen=True)
class Reading:
    """How to read data that are ambiguous. `swsim.analyze` takes one as `reading`.

    Attributes
    ----------
    sheet, encoding
        The worksheet of a workbook; the encoding of a text file.
    decimal
        "." or ",".
    date_order
        "dmy", "mdy" or "ymd".
    period_order
        Every period's label, earliest first.
    control
        The label of the untreated.
    missing
        Further spellings of a missing value, such as "-99".
    categorical
        Covariates to treat as categories although they hold numbers.
    """

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    period_order: Sequence[str] = ()
    control: str | None = None
    missing: Sequence[str] = ()
    categorical: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_mark(self.decimal)
        if self.date_order not in (None, *DATE_ORDERS):
            remedy = suggest(str(self.date_order), DATE_ORDERS)
            raise InputError(f"--date-order {self.date_order}: not known; {remedy}")


@dataclass(frozen=True, eq=False)
class Dataset:
    """A real trial, with the names that its file uses."""

    trial: Trial
    outcome: str
    clusters: list[str]
    periods: list[str]
    interventions: list[str]
    adjustment: Adjustment
    left_out: dict[str, Ints]  # row numbers, by reason


def read_dataset(data: Data, roles: Roles, reading: Reading) -> Dataset:
    if isinstance(data, pd.DataFrame):
        source = from_frame(data, roles.names)
    else:
        source = from_file(Path(data), roles.names, reading.sheet, reading.encoding)
    columns, left_out = _complete_rows(source.named, roles, reading)

    remedy = "correct it, or declare it missing with --missing"
    outcome = read_numbers(columns[roles.outcome], source.delimiter, reading.decimal, remedy)
    clusters = read_categories(columns[roles.cluster])
    periods = read_periods(columns[roles.period], reading.date_order, reading.period_order)
    treatments = read_treatments([columns[name] for name in roles.treatments], reading.control)
    _check_clusters(columns[roles.cluster].name, clusters, periods, treatments)
    cell = clusters.index * len(periods.names) + periods.index
    layout = _layout(cell, clusters, periods, treatments, columns[roles.outcome].rows)

    order = np.lexsort((outcome, cell))  # by outcome too, so that row order changes no resample
    trial = Trial(layout, outcome[order])
    _check_outcome(columns[roles.outcome], outcome, trial)
    categorical = {fold(name) for name in reading.categorical}
    covariates = {
        label: values[order]
        for name in roles.covariates
        for label, values in covariate_columns(
            columns[name], source.delimiter, reading.decimal, fold(name) in categorical
        ).items()
    }
    person = person_levels(columns[roles.person], clusters, periods) if roles.person else None
    return Dataset(
        trial,
        columns[roles.outcome].name,
        clusters.names,
        periods.names,
        treatments.names,
        Adjustment(covariates, None if person is None else person[order]),
        left_out,
    )


def _complete_rows(
    columns: dict[str, Column], roles: Roles, reading: Reading
) -> tuple[dict[str, Column], dict[str, Ints]]:
    spellings = MISSING | {fold(str(text)) for text in reading.missing}
    rows = columns[roles.outcome].rows
    keep, left_out = np.ones(len(rows), dtype=bool), {}
    for name, column in columns.items():
        # As an arm or a category, "none" is a value.
        is_value = {"none", "nil"} if name in (*roles.treatments, *roles.covariates) else set()
        absent = _absent(column, spellings - is_value)
        if absent.all() or (
            absent.mean() > 0.5 and name in (roles.cluster, roles.period, *roles.treatments)
        ):
            raise InputError(
                f"column '{column.name}' is empty in {absent.sum():,} of {len(rows):,} rows; "
                "fill it in every row (merged cells count as empty)"
            )
        if (absent & keep).any():
            left_out[f"no value in '{column.name}'"] = rows[absent & keep]
        keep &= ~absent
    if not keep.any():
        raise InputError(f"no row is complete: {listing(left_out)}; check the columns")
    return {n: c if keep.all() else c.select(keep) for n, c in columns.items()}, left_out


def _absent(column: Column, spellings: frozenset[str]) -> Bools:
    # Folding is slow, and a numeric column can hold a million distinct texts.
    numeric_codes = any(spelling[-1:].isdigit() for spelling in spellings)
    absent = [
        (numeric_codes or not text[-1:].isdigit()) and fold(text) in spellings
        for text in column.texts
    ]
    return np.array(absent, dtype=bool)[column.codes]


def _check_clusters(name: str, clusters: Categories, periods: Categories, arms: Treatments) -> None:
    count, most = len(clusters.names), limits.most_clusters(len(periods.names), len(arms.names))
    if count == 1:
        raise InputError(f"column '{name}' has only one cluster; a cluster trial needs several")
    if count > most:
        raise InputError(
            f"column '{name}' has {count:,} clusters, beyond the limit of {most:,}; "
            "check that it names clusters, not people"
        )


def _layout(
    cell: Ints, clusters: Categories, periods: Categories, treatments: Treatments, rows: Ints
) -> Layout:
    shape = (len(clusters.names), len(periods.names))

    def count(cells: Ints) -> Ints:
        return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)

    def place(cluster: int, period: int) -> str:
        return f"cluster '{clusters.names[cluster]}', period '{periods.names[period]}'"

    sizes = count(cell)
    received = np.stack([count(cell[column]) for column in treatments.received.T], axis=2)
    treated, faults = received > 0, []
    for cluster, period, index in np.argwhere(treated & (received < sizes[:, :, None]))[:5]:
        here, had = cell == cluster * shape[1] + period, treatments.received[:, index]
        faults.append(
            f"{place(cluster, period)}, treatment '{treatments.names[index]}': has both treated "
            f"(row {listing(rows[here & had], 3)}) "
            f"and untreated people (row {listing(rows[here & ~had], 3)}); "
            "correct them, or remove a transition period's rows"
        )
    for cluster, period, index in [] if faults else withdrawals(treated, sizes > 0)[:5]:
        first_row = rows[cell == cluster * shape[1] + period][0]
        faults.append(
            f"treatment '{treatments.names[index]}' stops in {place(cluster, period)} (row "
            f"{first_row}); it must stay on, so check that cell, and that the periods run "
            f"{listing(periods.names, 12)} (else give --period-order)"
        )
    if faults:
        raise InputError("\n".join(faults))
    return Layout(exposure_times(treated), sizes)


def _check_outcome(column: Column, outcome: Floats, trial: Trial) -> None:
    if outcome.min() == outcome.max():
        raise InputError(f"column '{column.name}' is constant ({outcome[0]:g}); check the outcome")
    if (
        trial.layout.sizes.max() > 1
        and trial.within_squares <= 1e-24 * np.square(trial.centred).sum()
    ):
        raise InputError(
            f"column '{column.name}' is constant within every cluster-period; "
            "give each person's own outcome"
        )
    for code in (-9999, -999, -99, 999, 9999):
        rest = outcome[outcome != code]
        if len(rest) < len(outcome) and np.abs(rest - code).min() > np.ptp(rest) > 0:
            warn(
                f"Column '{column.name}' holds {code}, far from every other outcome (row "
                f"{listing(column.rows[outcome == code], 3)}). If it means missing, give "
                f"--missing {code}.",
                DataWarning,
            )
