"""A mixed model's clusters in as few rows as a sandwich allows. See
`models/inference/sandwich.py`."""

from collections.abc import Iterator

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.core.rows import Rows
from swsim.models.inference.sandwich import Clusters, cell_clusters
from swsim.models.person_effect import PersonEffect
from swsim.models.rank import triangle_of


def rotated_clusters(
    rows: Rows, weights: Floats, residuals: Floats, values: Floats
) -> Iterator[Clusters]:
    """Yield the working linear model with these row weights and variance parameters."""
    if rows.by_cell:
        yield from cell_clusters(rows.terms, weights, residuals, values)
        return
    layout = rows.terms.layout
    edges = np.searchsorted(layout.cell_cluster[rows.cell], np.arange(layout.clusters + 1))
    for cluster in range(layout.clusters):
        own = slice(edges[cluster], edges[cluster + 1])
        yield _one_cluster(rows, cluster, own, weights[own], residuals[own], values)


def _one_cluster(
    rows: Rows, cluster: int, own: slice, weights: Floats, residuals: Floats, values: Floats
) -> Clusters:
    """Rotate the cluster's period indicators J, covariates and residuals together.

    Its covariance is then diag(1/s) + J G J', where G is that of its cells' random effects.
    """
    terms = rows.terms
    periods = rows.terms.layout.periods
    cell = rows.cell[own]
    period = terms.layout.cell_period[cell]
    columns = np.column_stack([np.eye(periods)[period], rows.covariate_values[own], residuals])
    person = None if rows.person is None else rows.person[own]
    person_weights, rotated = _rotated(columns, weights, person)
    indicators = rotated[:, :periods]

    by_period = np.zeros((periods, terms.columns))
    by_period[period] = terms.distinct[terms.kind_of_cell[cell]]
    fixed = np.hstack([indicators @ by_period, rotated[:, periods:-1]])

    (of_cells,) = terms.random.blocks(values, slice(cluster, cluster + 1), people=False)
    noise = 1 / PersonEffect(terms.random.person(values), person_weights).shrinkage
    covariance = np.diag(noise) + indicators @ of_cells @ indicators.T
    return Clusters(covariance[None], fixed[None], rotated[None, :, -1])


def _rotated(columns: Floats, weights: Floats, person: Ints | None) -> tuple[Floats, Floats]:
    """Return the total weight of the people behind each new row, and √weights × `columns` in
    those rows.

    The means of people with one total weight have equal variances, and so reduce to a triangle.
    So do the contrasts within people, which have no person effect, and count as weight 0.
    """
    groups: list[tuple[float, Floats]] = []
    if person is not None:
        person = np.unique(person, return_inverse=True)[1]
        totals = np.bincount(person, weights)
        means = np.column_stack([np.bincount(person, weights * c) / totals for c in columns.T])
        columns = columns - means[person]
        distinct, group = np.unique(totals.round(10), return_inverse=True)
        groups = [(total, np.sqrt(total) * means[group == k]) for k, total in enumerate(distinct)]
    groups.append((0.0, np.sqrt(weights)[:, None] * columns))
    reduced = [part if len(part) <= part.shape[1] else triangle_of(part) for _, part in groups]
    person_weights = np.repeat([total for total, _ in groups], [len(part) for part in reduced])
    return person_weights, np.vstack(reduced)
