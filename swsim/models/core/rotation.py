"""A mixed model's clusters in as few rows as a sandwich allows. See
`models/sandwich.py`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.core.rows import Rows
from swsim.models.person_effect import PersonEffect
from swsim.models.rank import triangle_of
from swsim.models.sandwich import Clusters, cell_clusters


def rotated_clusters(
    rows: Rows, weights: Floats, residuals: Floats, values: Floats
) -> Iterator[Clusters]:
    """Yield the working linear model with these row weights and variance parameters."""
    if rows.by_cell:
        yield from cell_clusters(rows.terms, weights, residuals, values)
        return
    random = rows.terms.random
    for cluster, own in rows_of_clusters(rows):
        few = rotated(rows, cluster, own, weights, residuals)
        # Its covariance is diag(1/s) + J G J', where G is that of its slots' random effects.
        (of_slots,) = random.blocks(values, slice(cluster, cluster + 1), people=False)
        noise = 1 / PersonEffect(random.person(values), few.person_weights).shrinkage
        covariance = np.diag(noise) + few.slots @ of_slots @ few.slots.T
        yield Clusters(covariance[None], few.fixed[None], few.residuals[None])


class Rotated(NamedTuple):
    """One cluster's rows, rotated so that few of them hold anything but noise."""

    slots: Floats  # (rows, slots) J, the indicators of its slots
    fixed: Floats  # (rows, columns)
    residuals: Floats  # (rows,)
    person_weights: Floats  # (rows,) the total weight of the people behind each; 0 within people


def rotated(rows: Rows, cluster: int, own: slice, weights: Floats, residuals: Floats) -> Rotated:
    """Rotate the cluster's slot indicators, covariates and residuals together."""
    terms = rows.terms
    periods = terms.layout.periods
    slots = periods * terms.random.wards
    cell = rows.cell[own]
    columns = np.column_stack(
        [np.eye(slots)[rows.slot[own]], rows.covariate_values[own], residuals[own]]
    )
    person = None if rows.person is None else rows.person[own]
    person_weights, few = in_few_rows(columns, weights[own], person)
    by_period = np.zeros((periods, terms.columns))
    by_period[terms.layout.cell_period[cell]] = terms.distinct[terms.kind_of_cell[cell]]
    by_slot = np.tile(by_period, (terms.random.wards, 1))
    fixed = np.hstack([few[:, :slots] @ by_slot, few[:, slots:-1]])
    return Rotated(few[:, :slots], fixed, few[:, -1], person_weights)


def rows_of_clusters(rows: Rows) -> Iterator[tuple[int, slice]]:
    """Yield each cluster that has rows, with their span."""
    layout = rows.terms.layout
    edges = np.searchsorted(layout.cell_cluster[rows.cell], np.arange(layout.clusters + 1))
    for cluster in np.flatnonzero(np.diff(edges)).tolist():
        yield cluster, slice(edges[cluster], edges[cluster + 1])


def in_few_rows(columns: Floats, weights: Floats, person: Ints | None) -> tuple[Floats, Floats]:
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
