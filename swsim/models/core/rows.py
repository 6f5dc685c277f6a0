"""A model written out on a trial's rows, as sparse matrices."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from swsim.arrays import Floats, Ints
from swsim.errors import InputError, NotEstimableError, listing
from swsim.models.rank import independent_columns, spans, triangle_of
from swsim.models.sandwich import Clusters
from swsim.models.terms import Terms
from swsim.trial.covariance import RandomTerm
from swsim.trial.trial import Trial

_MOST_ENTRIES = 200_000_000  # of the equations
_ENTRIES_AT_ONCE = 2_000_000


class Rows:
    """The rows are the cells, unless covariates or a person effect vary within them.

    The columns of `random` are each block's own effects, then the shared ones.
    A block is a cluster, or the whole trial if people move between clusters.
    """

    def __init__(self, terms: Terms, trial: Trial) -> None:
        self.terms, self.trial = terms, trial
        self.person = trial.person if terms.model.follows_people else None
        self.by_cell = self.person is None and not trial.covariates
        layout, random = terms.layout, terms.random.terms
        self.cell = np.arange(len(layout.cell_sizes)) if self.by_cell else trial.cell
        self.weights = trial.cell_weights if self.by_cell else trial.weights
        self.own = [k for k, term in enumerate(random) if not (term.shared or term.of_people)]
        self.shared = [k for k, term in enumerate(random) if term.shared]
        self.own_width = sum(random[k].levels for k in self.own)
        self.shared_width = sum(random[k].levels for k in self.shared)
        self.blocks = 1 if self.person is not None and trial.people_move else layout.clusters
        self.width = self.own_width * layout.clusters // self.blocks
        if self.blocks * self.width * (self.width + terms.columns) > _MOST_ENTRIES:
            raise InputError(
                f"Model {terms.model.name} has too many random effects for {layout.clusters:,} "
                f"clusters and {layout.periods} periods; fit the cluster effect alone"
            )

    def reduced(self, values: Floats) -> Floats:
        """A value for each of the trial's rows, as one for each of these."""
        return self.trial.by_cell(values) if self.by_cell else values

    @cached_property
    def fixed(self) -> sparse.csr_array:
        of_cells = sparse.csr_array(self.terms.distinct)[self.terms.kind_of_cell[self.cell]]
        return sparse.hstack([of_cells, sparse.csr_array(self._covariates)], format="csr")

    @cached_property
    def random(self) -> sparse.csr_array:
        layout, terms = self.terms.layout, self.terms.random.terms
        own = _incidence([terms[k] for k in self.own], layout.cell_cluster, layout.clusters)
        shared = _incidence([terms[k] for k in self.shared], 0 * layout.cell_cluster, 1)
        return sparse.hstack([own, shared], format="csr")[self.cell]

    @cached_property
    def people(self) -> sparse.csr_array:
        """(people, rows)"""
        assert self.person is not None
        rows = np.arange(len(self.person))
        return sparse.csr_array((np.ones(len(rows)), (self.person, rows)))

    @cached_property
    def covariates(self) -> list[str]:
        """Those that the other columns do not span."""
        names = list(self.trial.covariates)
        if not names:
            return []
        kept = independent_columns(self._compressed)
        layout, rows = self.terms.layout, len(self._compressed)
        if layout.clusters <= kept.sum():
            clusters = (
                np.eye(rows, len(layout.cell_sizes)) @ np.eye(layout.clusters)[layout.cell_cluster]
            )
            if spans(self._compressed[:, kept], clusters):
                raise NotEstimableError(
                    f"Model {self.terms.model.name}: the cluster variance is not estimable, as "
                    "the covariates identify every cluster; leave out those that describe clusters"
                )
        return [name for name, keep in zip(names, kept[self.terms.columns :], strict=True) if keep]

    def confounding(self, contrasts: Floats) -> str:
        """Names any dropped covariates that the contrasts cannot be told from."""
        names = list(self.trial.covariates)
        if len(names) == len(self.covariates):
            return ""
        kept = np.array([True] * self.terms.columns + [name in self.covariates for name in names])
        dropped = self._compressed[:, ~kept]
        dropped = dropped / np.maximum(np.abs(dropped).max(axis=0), 1e-300)
        aliases = np.linalg.lstsq(self._compressed[:, kept], dropped)[0][: self.terms.columns]
        involved = np.abs(contrasts @ aliases).max(axis=0, initial=0) > 1e-6
        culprits = listing(np.array(names)[~kept[self.terms.columns :]][involved])
        return culprits and f"the treatment is confounded with {culprits}; leave that covariate out"

    def clusters(self, weights: Floats, residuals: Floats, values: Floats) -> Iterator[Clusters]:
        """A working linear model with parameters `values`, in as few rows as CR2 allows."""
        if self.by_cell:
            return self._cells(weights, residuals, values)
        return self._people(weights, residuals, values)

    def _cells(self, weights: Floats, residuals: Floats, values: Floats) -> Iterator[Clusters]:
        terms, layout = self.terms, self.terms.layout
        root, scaled = (
            layout.on_grid(np.sqrt(weights)),
            layout.on_grid(np.sqrt(weights) * residuals),
        )
        kind = layout.on_grid(terms.kind_of_cell.astype(float)).astype(np.int64)
        step = max(_ENTRIES_AT_ONCE // (layout.periods * (layout.periods + terms.columns)), 1)
        for first in range(0, layout.clusters, step):
            part = slice(first, first + step)
            column = root[part, :, None]
            blocks = np.eye(layout.periods) + column * terms.random.blocks(values, part) * column.mT
            yield Clusters(blocks, column * terms.distinct[kind[part]], scaled[part])

    def _people(self, weights: Floats, residuals: Floats, values: Floats) -> Iterator[Clusters]:
        terms, layout = self.terms, self.terms.layout
        edges = np.searchsorted(layout.cell_cluster[self.cell], np.arange(layout.clusters + 1))
        periods, ratio = layout.periods, terms.random.person(values)
        for cluster in range(layout.clusters):
            rows = slice(edges[cluster], edges[cluster + 1])
            period = layout.cell_period[self.cell[rows]]
            columns = [np.eye(periods)[period], self._covariates[rows], residuals[rows]]
            person = None if self.person is None else self.person[rows]
            totals, basis = _rotated(np.column_stack(columns), weights[rows], person)
            cells, of_period = basis[:, :periods], np.zeros((periods, terms.columns))
            of_period[period] = terms.distinct[terms.kind_of_cell[self.cell[rows]]]
            (own,) = terms.random.blocks(values, slice(cluster, cluster + 1), people=False)
            blocks = np.diag(1 + ratio * totals) + cells @ own @ cells.T
            fixed = np.hstack([cells @ of_period, basis[:, periods:-1]])
            yield Clusters(blocks[None], fixed[None], basis[None, :, -1])

    @cached_property
    def _covariates(self) -> Floats:
        columns = [self.trial.covariates[name] for name in self.covariates]
        return np.reshape(columns, (len(columns), len(self.cell))).T

    @cached_property
    def _compressed(self) -> Floats:
        """Every fixed column, in rows with the same dependencies: cell means, then a triangle."""
        values = np.column_stack(list(self.trial.covariates.values()))
        means = np.column_stack([self.trial.by_cell(column) for column in values.T])
        within = triangle_of(values - means[self.cell]) / np.sqrt(len(values) / len(means))
        return np.block(
            [[self.terms.fixed, means], [np.zeros((len(within), self.terms.columns)), within]]
        )


def _incidence(terms: list[RandomTerm], group: Ints, groups: int) -> sparse.csr_array:
    """(cells, groups × levels): each group has its own copy of every term's levels."""
    width = sum(term.levels for term in terms)
    matrix, first = sparse.csr_array((len(group), groups * width)), 0
    for term in terms:
        cells = np.flatnonzero(term.level >= 0)
        columns = group[cells] * width + first + term.level[cells]
        matrix = matrix + sparse.csr_array(
            (np.ones(len(cells)), (cells, columns)), shape=matrix.shape
        )
        first += term.levels
    return matrix


def _rotated(columns: Floats, weights: Floats, person: Ints | None) -> tuple[Floats, Floats]:
    """√weights · `columns` in few orthonormal rows, and the total weight of each row's people.

    A person effect adds to the variance of a person's mean in proportion to their total weight,
    and adds nothing to the contrasts within them. Rows of equal variance reduce to a triangle.
    """
    strata = []
    if person is not None:
        person = np.unique(person, return_inverse=True)[1]
        totals = np.bincount(person, weights)
        means = np.column_stack([np.bincount(person, weights * c) / totals for c in columns.T])
        columns = columns - means[person]
        distinct, stratum = np.unique(totals.round(10), return_inverse=True)
        strata = [(total, np.sqrt(total) * means[stratum == s]) for s, total in enumerate(distinct)]
    strata.append((0.0, np.sqrt(weights)[:, None] * columns))
    triangles = [triangle_of(rows) for _, rows in strata]
    return np.repeat([s[0] for s in strata], [*map(len, triangles)]), np.vstack(triangles)
