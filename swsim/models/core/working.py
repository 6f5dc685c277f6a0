"""The working linear model of one step of Newton's method, for events.

Row r has noise of variance 1/wᵣ, its cell's random effects, and perhaps a person's. Once the
people are absorbed, a block's cell means have a precision C = RR'. In rows scaled by R', their
covariance is

    A = I + R'GR,

where G is that of the cells' random effects. Nothing large is subtracted in that form, so it keeps
its digits when cells hold millions of events. A block is a cluster, or the whole trial if people
move between clusters.
"""

from collections.abc import Iterable
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from swsim.arrays import Floats, Ints, block_diagonal, cross
from swsim.errors import InputError
from swsim.models.core.rows import Rows
from swsim.models.person_effect import PersonEffect

_NEGLIGIBLE = 1e-30  # the weight of an unobserved cell, which keeps C invertible
_MOST_ENTRIES = 100_000_000
_FEW_ENTRIES = 100_000  # in G. Its slopes are then worth keeping.


class Grid:
    """Where the rows lie in arrays of (blocks, slots). A slot is a cell, or a ward's part of
    one."""

    def __init__(self, rows: Rows) -> None:
        layout = rows.terms.layout
        self.rows = rows
        self.blocks = 1 if rows.people_move else layout.clusters
        self._wards = rows.terms.random.wards
        self.slots = self._wards * layout.sizes.size // self.blocks
        if self.blocks * self.slots**2 > _MOST_ENTRIES:
            raise InputError(
                f"Model {rows.terms.model.name} has too many random effects for "
                f"{layout.clusters:,} clusters and {layout.periods} periods; merge some periods"
            )
        first_slot = layout.cell_cluster[rows.cell] * self._wards * layout.periods
        self.place: Ints = first_slot + rows.slot  # each row's, in a flat array
        self.slot = self.place % self.slots

    def totals(self, values: Floats) -> Floats:
        """Return each slot's sum of a value for each row, (blocks, slots, 1)."""
        totals = np.bincount(self.place, values, self.blocks * self.slots)
        return np.asarray(totals.reshape(self.blocks, self.slots, 1), dtype=float)

    def of_cells(self, columns: Floats) -> Floats:
        """Return (cells, columns) as (blocks, slots, columns)."""
        on_grid = np.tile(self.rows.terms.layout.on_grid(columns), (1, self._wards, 1))
        return on_grid.reshape(self.blocks, self.slots, columns.shape[1])

    def covariance(self, values: Floats) -> Floats:
        """Return G, (blocks, slots, slots)."""
        random = self.rows.terms.random
        if self._constant_slopes is None:
            return self.joined(random.blocks(values, people=False))
        is_of_cells = [not term.of_people for term in random.terms]
        return np.asarray(np.tensordot(values * is_of_cells, self._constant_slopes, 1))

    def slopes(self, values: Floats) -> Iterable[Floats]:
        """Return the slope of G in each parameter but a person's."""
        if self._constant_slopes is None:
            return map(self.joined, self.rows.terms.random.block_slopes(values))
        return self._constant_slopes

    @cached_property
    def _constant_slopes(self) -> Floats | None:
        """Those slopes, if G is small and linear in the parameters."""
        random = self.rows.terms.random
        if random.decaying or random.correlated or self.blocks * self.slots**2 > _FEW_ENTRIES:
            return None
        return np.array([self.joined(each) for each in random.block_slopes(np.ones(len(random)))])

    def joined(self, by_cluster: Floats) -> Floats:
        """Return (clusters, periods, periods) as (blocks, slots, slots)."""
        return block_diagonal(list(by_cluster))[None] if self.rows.people_move else by_cluster

    @cached_property
    def shared(self) -> Floats:
        """(blocks, slots, shared effects): which of them each cell receives."""
        random = self.rows.terms.random
        indicators = [random.terms[k].root(0.0) for k in random.shared]
        return self.of_cells(np.hstack([self.rows.terms.fixed[:, :0], *indicators]))

    @cached_property
    def people(self) -> int:
        assert self.rows.person is not None
        return int(self.rows.person.max()) + 1

    def by_person(self, values: Floats) -> Floats:
        """Return each person's sum in each slot of their block, (people, slots)."""
        assert self.rows.person is not None
        place = self.rows.person * self.slots + self.slot
        totals = np.bincount(place, values, self.people * self.slots)
        return np.asarray(totals.reshape(self.people, self.slots), dtype=float)

    def slots_by_people(self, values: Floats) -> sparse.csr_array:
        """Return a value for each row as a matrix, (blocks × slots, people)."""
        order, pattern = self._visits
        matrix = copy(pattern)  # far quicker than building one, whose indices SciPy would check
        matrix.data = values[order]
        return matrix

    @cached_property
    def _visits(self) -> tuple[Ints, sparse.csr_array]:
        """The rows in the order of their slots, and where they lie in such a matrix."""
        assert self.rows.person is not None
        order = np.argsort(self.place, kind="stable")
        firsts = np.searchsorted(self.place[order], np.arange(self.blocks * self.slots + 1))
        entries = np.ones(len(order)), self.rows.person[order], firsts
        return order, sparse.csr_array(entries, shape=(self.blocks * self.slots, self.people))


class Working:
    """The model with these row weights and variance parameters. V is the covariance of its rows.

    `log_determinant` is log |V| + Σ log w.
    """

    def __init__(self, grid: Grid, weights: Floats, values: Floats, covariance: Floats) -> None:
        """`covariance` is G, from `grid.covariance(values)`."""
        self._grid = grid
        self._values = values
        self._person = grid.rows.person
        self.weights = weights
        self.log_determinant = 0.0
        self._root, self._inverse_root = self._absorb_people()
        self._covariance = covariance
        scaled = np.eye(grid.slots) + self._root.mT @ self._covariance @ self._root
        lower = np.linalg.cholesky(scaled)
        half = np.linalg.inv(lower)  # inverting A itself would lose twice as many digits
        self._inverse: Floats = half.mT @ half
        self.log_determinant += 2 * float(np.log(np.diagonal(lower, axis1=1, axis2=2)).sum())
        self._crossing = self._absorb_shared()

    def fitted(self, weighted: Floats) -> Floats:
        """Return the predicted random part of each row, for a response times its weights."""
        grid = self._grid
        totals = self._scaled_totals(weighted)
        by_slot = self._inverse_root.mT @ (totals - self._solved(totals))
        fitted = by_slot.ravel()[grid.place]
        if self._person is None:
            return fitted
        left = np.bincount(self._person, weighted - self.weights * fitted)
        return np.asarray(fitted + (self.people.posterior_variance * left)[self._person])

    def leverages(self) -> Floats:
        """Return the posterior variance of each row's fitted value.

        With a person effect it is rs + d'Sd, where d is the row's indicator less rs times its
        person's weights ω, and S is `_posterior`.
        """
        of_slot = np.diagonal(self._posterior, axis1=1, axis2=2).ravel()[self._grid.place]
        if self._person is None:
            return of_slot
        with_row, with_self = self._person_covariances
        variance = self.people.posterior_variance
        of_person = variance + variance**2 * with_self
        return np.asarray(of_slot - 2 * variance[self._person] * with_row + of_person[self._person])

    def gradient(self, left: Floats, right: Floats) -> Floats:
        """Return tr(V⁻¹Vₖ) − left' Vₖ right for each parameter k."""
        grid = self._grid
        random = self._grid.rows.terms.random
        lefts, rights = grid.totals(left), grid.totals(right)
        precision = self._root @ self._inverse_blocks @ self._root.mT
        slopes = grid.slopes(self._values)
        # A cell's score can be huge where its cluster's is small, so Vₖ right comes first.
        gradient = np.array([np.vdot(s, precision) - np.vdot(lefts, s @ rights) for s in slopes])
        if random.shared:
            scaled = self._root.mT @ grid.shared
            traces = (scaled * self._solved(scaled)).sum(axis=(0, 1))
            products = cross(grid.shared, lefts) * cross(grid.shared, rights)
            gradient += random.shared_gradient(traces - products[:, 0])
        if self._person is not None:
            trace = self.people.gradient(self._person_covariances[1])
            product = np.bincount(self._person, left) @ np.bincount(self._person, right)
            gradient[random.person_index] = trace - product
        return gradient

    def information(self, of_cells: Floats, of_rows: Floats) -> Floats:
        """Return X'V⁻¹X, for columns given as (blocks, slots, ...) and then as (rows, ...)."""
        scaled = self._root.mT @ of_cells
        count = scaled.shape[2]
        information = np.zeros(2 * (count + of_rows.shape[1],))
        information[:count, :count] = cross(scaled, self._solved(scaled))
        for index, column in enumerate(of_rows.T, start=count):
            solved = self.weights * (column - self.fitted(self.weights * column))
            with_cells = cross(of_cells, self._grid.totals(solved))[:, 0]
            information[index] = information[:, index] = np.append(with_cells, solved @ of_rows)
        return information

    @cached_property
    def people(self) -> PersonEffect:
        assert self._person is not None
        variance = self._grid.rows.terms.random.person(self._values)
        return PersonEffect(variance, np.bincount(self._person, self.weights).astype(float))

    def _absorb_people(self) -> tuple[Floats, Floats]:
        """Return R and its inverse, where RR' = diag(Σw) − Σ rs ωω', a sum over people."""
        grid = self._grid
        weights = np.maximum(grid.totals(self.weights), _NEGLIGIBLE)
        identity = np.eye(grid.slots)
        if self._person is None:
            return identity * np.sqrt(weights), identity / np.sqrt(weights)
        self.log_determinant += self.people.log_determinant
        pulled = self.weights * self.people.posterior_variance[self._person]
        absorbed = grid.slots_by_people(pulled) @ self._person_weights
        root = np.linalg.cholesky(identity * weights - absorbed.reshape(-1, grid.slots, grid.slots))
        return root, np.linalg.inv(root)

    def _absorb_shared(self) -> Floats:
        """Return E, where A⁻¹ − EE' is the inverse once the shared effects are added to A."""
        variances = self._grid.rows.terms.random.shared_variances(self._values)
        if not len(variances):
            return self._grid.shared
        scaled = self._root.mT @ self._grid.shared * np.sqrt(variances)
        solved = self._inverse @ scaled
        lower = np.linalg.cholesky(np.eye(len(variances)) + cross(scaled, solved))
        self.log_determinant += 2 * float(np.log(np.diag(lower)).sum())
        return np.asarray(solved @ np.linalg.inv(lower).T)

    def _scaled_totals(self, weighted: Floats) -> Floats:
        """Return the cell means of a response, given times its weights, in the scaled rows."""
        if self._person is not None:
            effects = self.people.posterior_variance * np.bincount(self._person, weighted)
            weighted = weighted - self.weights * effects[self._person]
        return self._inverse_root @ self._grid.totals(weighted)

    def _solved(self, scaled: Floats) -> Floats:
        """Return the scaled rows' precision times (blocks, slots, columns)."""
        solved = self._inverse @ scaled
        # With huge weights, forming A rounds its identity part. One refinement makes that good.
        applied = solved + self._root.mT @ (self._covariance @ (self._root @ solved))
        solved += self._inverse @ (scaled - applied)
        if self._crossing.size:
            solved -= self._crossing @ cross(self._crossing, scaled)
        return solved

    @cached_property
    def _inverse_blocks(self) -> Floats:
        """Each block's own part of the scaled rows' precision."""
        return self._inverse - self._crossing @ self._crossing.mT

    @cached_property
    def _posterior(self) -> Floats:
        """(blocks, slots, slots) the covariance of the cells' random effects, given the data."""
        explained = np.eye(self._grid.slots) - self._inverse_blocks
        return np.asarray(self._inverse_root.mT @ explained @ self._inverse_root)

    @cached_property
    def _person_weights(self) -> Floats:
        """ω: (people, slots)"""
        return self._grid.by_person(self.weights)

    @cached_property
    def _person_covariances(self) -> tuple[Floats, Floats]:
        """Sω at each row's own slot, (rows,); and ω'Sω, (people,)."""
        assert self._person is not None
        grid = self._grid
        visits = grid.slots_by_people(self.weights).T
        pulled = visits @ self._posterior.reshape(-1, grid.slots)
        return pulled[self._person, grid.slot], (pulled * self._person_weights).sum(axis=1)
