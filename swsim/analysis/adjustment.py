"""Terms that vary within a cell: covariates and a person effect."""

from dataclasses import dataclass

import numpy as np

from swsim.analysis.columns import DataColumn
from swsim.analysis.labels import Categories, read_categories
from swsim.analysis.numbers import numeric_share, read_numbers
from swsim.arrays import Floats, Ints
from swsim.errors import DataWarning, InputError, NotEstimableError, listing
from swsim.models.terms import Terms, independent_columns, spans_groups
from swsim.notes import notes, warn

_MAX_CATEGORIES = 200


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Rows are in the trial's order."""

    covariates: dict[str, Floats]  # model columns, by name
    person: Ints | None

    def __bool__(self) -> bool:
        return bool(self.covariates) or self.person is not None

    def columns_for(self, terms: Terms, contrasts: Floats) -> Floats:
        """The covariate columns, less any that the model's other columns span."""
        fixed = np.repeat(terms.fixed, terms.layout.cell_sizes, axis=0)
        everything, count = np.column_stack([fixed, *self.covariates.values()]), fixed.shape[1]
        kept = independent_columns(everything)
        if not kept.all():
            names = listing(np.array(list(self.covariates))[~kept[count:]])
            spread = np.maximum(everything[:, ~kept].std(axis=0), 1e-300)
            aliases = np.linalg.lstsq(everything[:, kept], everything[:, ~kept] / spread)[0]
            if np.abs(contrasts @ aliases[:count]).max() > 1e-6:
                raise NotEstimableError(
                    f"Model {terms.model.name} is not estimable: the treatment is confounded "
                    f"with {names}; leave that covariate out"
                )
            warn(f"Model {terms.model.name} leaves out {names}: other terms span it.", DataWarning)
        cluster = np.repeat(terms.layout.cell_cluster, terms.layout.cell_sizes)
        if spans_groups(everything[:, kept], cluster):
            raise NotEstimableError(
                f"Model {terms.model.name}: the cluster variance is not estimable, because the "
                "covariates identify every cluster; leave out those that describe clusters"
            )
        return everything[:, count:][:, kept[count:]]


def covariate_columns(column: DataColumn, mark: str | None, categorical: bool) -> dict[str, Floats]:
    """One centred column for a number; an indicator for each category but the first."""
    if not (categorical or column.levels) and numeric_share(column) > 0.5:
        remedy = "correct it, declare it with --missing, or give the column as --categorical"
        values = read_numbers(column, mark, remedy)
        notes.info(f"Covariate '{column.name}' is numeric.")
        return {column.name: values - values.mean() if np.ptp(values) else 0 * values}
    categories = read_categories(column)
    if len(categories.names) > _MAX_CATEGORIES:
        raise InputError(
            f"column '{column.name}' has {len(categories.names):,} categories, beyond the limit "
            f"of {_MAX_CATEGORIES}; group them, or make it numeric"
        )
    notes.info(f"Covariate '{column.name}' is categorical: {listing(categories.names)}.")
    return {
        f"{column.name} = {name}": (categories.index == index).astype(float)
        for index, name in enumerate(categories.names)
        if index
    }


def person_levels(column: DataColumn, clusters: Categories, periods: Categories) -> Ints | None:
    """Who each row is of, or None if nobody is seen twice."""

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
    if person.max() + 1 == len(person):
        warn(
            f"Nobody in column '{column.name}' is seen twice, so no person effect is fitted.",
            DataWarning,
        )
        return None
    return person
