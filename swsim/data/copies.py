"""A file of completed copies of the data, one below another, as mice, Stata and SPSS write them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swsim.arrays import Bools
from swsim.data.dataset import Dataset, Needs, read_dataset, with_a_period
from swsim.data.derived import DerivedColumns
from swsim.data.options import Reading, Roles
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.numbers import read_counts
from swsim.data.reading.values import has_missing_code, holds, missing_spellings
from swsim.data.selection import Selection
from swsim.data.source import DataSource
from swsim.errors import InputError
from swsim.messages import held_warnings, notes, option, without_notes

ORIGINAL = 0


def read_with_copies(source: DataSource, roles: Roles, reading: Reading, needs: Needs) -> Dataset:
    """Return the dataset. If the file has completed copies, it is the original, and holds them."""
    if not roles.imputed:
        return read_dataset(source, roles, reading, needs)
    sources = sources_of_copies(source, roles, reading)
    _check_alike(sources, roles, reading)
    original = sources.pop(ORIGINAL, None)
    first, *others = sources.values()
    copies = [read_dataset(first, roles, reading, needs)]
    described = copies[0]
    with held_warnings(), without_notes():  # the first copy has said it all
        copies += [read_dataset(each, roles, reading, needs) for each in others]
        if original:
            described = read_dataset(original, roles, reading, needs._replace(imputes=True))
    for number, each in zip(sources, copies, strict=True):
        if _shape_of(each) != _shape_of(copies[0]):
            raise InputError(
                f"{option('imputed', roles.imputed)}: copy {number} has other rows to fit, or "
                "other "
                "categories, than the first, so the fits cannot be pooled; select rows only by "
                "complete columns, and merge rare categories"
            )
    notes.info(
        f"Pooling {len(copies)} completed copies. Tables of what was observed describe "
        f"{'copy 0, the original' if original else 'the first, since there is no copy 0'}."
    )
    return replace(described, left_out=copies[0].left_out, flow=copies[0].flow, copies=copies)


def sources_of_copies(source: DataSource, roles: Roles, reading: Reading) -> dict[int, DataSource]:
    """Return each copy's rows, in the order of their numbers."""
    assert roles.imputed is not None
    source.load([*_inputs(source, roles, reading), roles.imputed])
    column = source.columns([roles.imputed])[roles.imputed].unlabelled
    numbers = read_counts(column, reading.decimal, "the number of a copy")
    sources = {int(number): source.only(numbers == number) for number in np.unique(numbers)}
    if len(sources.keys() - {ORIGINAL}) < 2:
        raise InputError(
            f"{option('imputed', roles.imputed)}: pooling needs two or more completed copies, "
            "numbered from 1; check that column"
        )
    return sources


def _inputs(source: DataSource, roles: Roles, reading: Reading) -> list[str]:
    """Return the file's own columns that an analysis reads."""
    roles = with_a_period(roles, reading)
    return DerivedColumns(source, roles, reading).inputs(Selection(roles, reading).names)


def _shape_of(dataset: Dataset) -> tuple[object, ...]:
    trial = dataset.trial
    return trial.layout, list(trial.covariates), list(trial.labels.subgroups)


def _check_alike(sources: dict[int, DataSource], roles: Roles, reading: Reading) -> None:
    """Raise InputError unless every copy has the same people, and every value that was observed.

    The copies may be in any order, so values are compared within each cluster-period.
    """
    (first_number, first), *others = sources.items()
    names = _inputs(first, roles, reading)
    places = [name for name in (*roles.cluster, *roles.period) if name in names]
    if first_number != ORIGINAL:  # then only the schedule is known to have been complete
        schedule = (*places, *roles.treatments, *roles.start, *roles.exposure, *roles.person)
        names = [name for name in schedule if name in names]
    known = {name: _values_by_cell(first, name, places, reading) for name in names}
    for number, other in others:
        subject = f"{option('imputed', roles.imputed)}: copy {number}"
        if len(other.rows) != len(first.rows):
            raise InputError(
                f"{subject} has {len(other.rows):,} rows, and copy {first_number} has "
                f"{len(first.rows):,}; give every row in every copy, as Stata's style flong does"
            )
        for name, values in known.items():
            if lost := values - _values_by_cell(other, name, places, reading):
                *place, value = next(iter(lost))
                where = ", ".join(f"{k} {label}" for k, label in zip(places, place, strict=True))
                raise InputError(
                    f"{subject} differs from copy {first_number} in a complete value: it lacks "
                    f"'{value}' in column '{name}' ({where}). Imputation changes only what is "
                    "missing; export the copies again"
                )


def _values_by_cell(
    source: DataSource, name: str, places: Sequence[str], reading: Reading
) -> Counter[tuple[str, ...]]:
    columns = [source.columns([each])[each] for each in (*places, name)]
    is_stated = np.all([_is_stated(column, reading) for column in columns], axis=0)
    texts = (np.array(column.texts, dtype=object)[column.codes[is_stated]] for column in columns)
    return Counter(zip(*texts, strict=True))


def _is_stated(column: DataColumn, reading: Reading) -> Bools:
    is_blank = holds(column, missing_spellings(column), by_label=False)
    return ~(is_blank | has_missing_code(column, reading.missing))
