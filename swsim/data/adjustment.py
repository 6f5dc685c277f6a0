"""What a model adjusts for: covariates, people and strata."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swsim import limits
from swsim.arrays import Bools, Floats, Ints
from swsim.data.missing_codes import note_numeric_codes
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.labels import Categories, read_categories
from swsim.data.reading.numbers import numeric_share, read_numbers
from swsim.design.covariate_columns import Covariates
from swsim.errors import DataWarning, InputError, counted, listing
from swsim.messages import notes, option, warn

_MAX_CATEGORIES = 200
_MOVERS = 0.1  # the most of a period's people who are taken to be in two of its wards


def add_covariate(
    covariates: Covariates,
    column: DataColumn,
    stated: Bools,
    mark: str | None,
    categorical: bool,
    spline: int | None,
) -> None:
    """Add a covariate's columns. `spline` is the degrees of freedom of one that has a spline."""
    if not stated.any():
        raise InputError(f"column '{column.name}' is never observed in these rows; leave it out")
    column = column.select(stated)

    def in_every_row(values: Floats | Ints, otherwise: float) -> Any:
        every = np.full(len(stated), otherwise, values.dtype)
        every[stated] = values
        return every

    if spline:
        note_numeric_codes(column)
        covariates.add_spline(column.name, in_every_row(read_numbers(column, mark), np.nan), spline)
        notes.info(f"Covariate '{column.name}' is a natural spline, with {spline} terms.")
        return
    if not (categorical or column.levels) and numeric_share(column) > 0.5:
        remedy = (
            f"correct it, declare it with {option('missing')}, or give the column as "
            f"{option('categorical')}"
        )
        values = read_numbers(column, mark, remedy)
        note_numeric_codes(column)
        notes.info(f"Covariate '{column.name}' is numeric.")
        covariates.add_numbers(column.name, in_every_row(values, np.nan))
        return
    categories = read_categories(column)
    if len(categories.names) > _MAX_CATEGORIES:
        raise InputError(
            f"column '{column.name}' has {len(categories.names):,} categories, beyond the limit "
            f"of {_MAX_CATEGORIES}; group them, or make it numeric"
        )
    notes.info(f"Covariate '{column.name}' is categorical: {listing(categories.names)}.")
    covariates.add_categories(column.name, categories.names, in_every_row(categories.index, -1))


def person_levels(
    column: DataColumn, clusters: Categories, periods: Categories, wards: Categories | None
) -> Ints | None:
    """Return who each row is of, or None if nobody is seen twice."""

    def within(outer: Ints, inner: Ints) -> Ints:
        return np.unique(outer * (inner.max() + 1) + inner, return_inverse=True)[1]

    person = read_categories(column, exact=True).index
    nested = within(clusters.index, person)
    if within(periods.index, nested).max() > within(periods.index, person).max():
        warn(
            f"Column '{column.name}' has the same value in two clusters at once, so people are "
            "taken to be numbered within their clusters.",
            DataWarning,
        )
        person = nested
    elif nested.max() > person.max():
        warn(
            f"Column '{column.name}': a value seen in two clusters is taken as one person.",
            DataWarning,
        )
    if wards is not None:
        in_wards = within(wards.index, person)
        visits = within(periods.index, person).max() + 1
        # A few people may move between wards within a period. Numbers that are reused do so always.
        if within(periods.index, in_wards).max() + 1 > (1 + _MOVERS) * visits:
            warn(
                f"Column '{column.name}' has the same value in two wards at once, so people are "
                "taken to be numbered within their wards.",
                DataWarning,
            )
            person = in_wards
    if person.max() + 1 == len(person):
        warn(
            f"Nobody in column '{column.name}' is seen twice, so no person effect is fitted.",
            DataWarning,
        )
        return None
    return person


def cluster_strata(column: DataColumn, clusters: Categories) -> tuple[list[str], Ints]:
    """Return the strata's labels, and the stratum of each cluster."""
    strata = read_categories(column)
    of_clusters = np.zeros(len(clusters.names), dtype=np.int64)
    of_clusters[clusters.index[::-1]] = strata.index[::-1]
    if (differs := of_clusters[clusters.index] != strata.index).any():
        raise column.error_at(
            differs,
            "differs from an earlier row of its cluster; give each cluster one stratum. If "
            f"clusters are numbered within strata, give this column as {option('cluster')} too",
        )
    notes.info(f"Strata: {listing(strata.names)}.")
    return strata.names, of_clusters


def subgroup_levels(column: DataColumn, treated: Bools, interventions: Sequence[str]) -> Categories:
    """Return the subgroup's levels. `treated` is (rows, interventions)."""
    levels = read_categories(column)
    if not 2 <= len(levels.names) <= limits.SUBGROUPS:
        raise InputError(
            f"column '{column.name}' has {counted(len(levels.names), 'level')}; a subgroup needs "
            f"from 2 to {limits.SUBGROUPS}, so group its values, or make it a covariate"
        )
    for index, level in enumerate(levels.names):
        for name, received in zip(interventions, treated[levels.index == index].T, strict=True):
            if received.all() or not received.any():
                how = "always" if received.all() else "never"
                raise InputError(
                    f"column '{column.name}': the subgroup '{level}' is {how} treated with {name}, "
                    "so it has no effect to estimate; merge it with another level, or leave it "
                    f"out with {option('where')}"
                )
    notes.info(f"Subgroups of '{column.name}': {listing(levels.names, limits.SUBGROUPS)}.")
    return levels
