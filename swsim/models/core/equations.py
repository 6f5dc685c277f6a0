"""Henderson's equations for a linear mixed model, solved from cross-products.

The unknowns are each block's *own* random effects, and the *common* ones: the random effects that
all clusters share, then the fixed effects. A block is a cluster, or the whole trial if people move
between clusters. Own effects are eliminated block by block.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from swsim.arrays import Floats, Ints, block_diagonal, cross
from swsim.errors import InputError
from swsim.models.core.rows import Rows
from swsim.models.terms import ModelTerms

_MOST_ENTRIES = 200_000_000
_DOMINANT = 300.0  # a random effect's variance, as a multiple of the noise in its rows' mean


class RandomColumns:
    """Z: each block's own effects, then the shared ones. A person effect has no columns.

    Attributes
    ----------
    blocks, width
        The number of blocks, and of own effects in each.
    copies
        The clusters in a block.
    shared_width
        The number of shared effects.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.random = rows.terms.random
        layout = rows.terms.layout
        self.blocks = 1 if rows.people_move else layout.clusters
        self.copies = layout.clusters // self.blocks
        self.width = self.copies * sum(self.random.terms[k].levels for k in self.random.own)
        self.shared_width = sum(self.random.terms[k].levels for k in self.random.shared)
        if self.blocks * self.width * (self.width + rows.terms.columns) > _MOST_ENTRIES:
            raise InputError(
                f"Model {rows.terms.model.name} has too many random effects for "
                f"{layout.clusters:,} clusters and {layout.periods} periods; fit the cluster "
                "effect alone"
            )

    def matrix(self) -> sparse.csr_array:
        """Return Z, (rows, effects). It is as long as the trial, so no fit keeps it."""
        rows = self._rows
        wards = self.random.wards
        kind = rows.cell if rows.subcluster is None else rows.cell * wards + rows.subcluster
        return _of_each_ward_period(rows.terms)[kind]


@lru_cache(maxsize=1)  # a study's trials ask for the same one
def _of_each_ward_period(model_terms: ModelTerms) -> sparse.csr_array:
    """Return Z with one row for each ward in each cell, whose people have the same effects."""
    layout = model_terms.layout
    random = model_terms.random
    cell = np.repeat(np.arange(len(layout.cell_sizes)), random.wards)
    ward = np.tile(np.arange(random.wards), len(layout.cell_sizes))
    levels = [(term.level_of_rows(cell, ward), term.levels) for term in random.terms]
    own = _incidence([levels[k] for k in random.own], layout.cell_cluster[cell], layout.clusters)
    shared = _incidence([levels[k] for k in random.shared], np.zeros_like(cell), 1)
    return sparse.hstack([own, shared], format="csr")


def _incidence(terms: list[tuple[Ints, int]], group: Ints, groups: int) -> sparse.csr_array:
    """Return (rows, groups × levels): each group has its own copy of every term's levels.

    Each term is given by each row's level, and the number of its levels.
    """
    width = sum(levels for _, levels in terms)
    matrix = sparse.csr_array((len(group), groups * width))
    first = 0
    for level, levels in terms:
        rows = np.flatnonzero(level >= 0)
        entries = np.ones(len(rows)), (rows, group[rows] * width + first + level[rows])
        matrix = matrix + sparse.csr_array(entries, shape=matrix.shape)
        first += levels
    return matrix


class Gram(NamedTuple):
    """Weighted cross-products of the blocks' own effects and of the common columns."""

    own: Floats  # (blocks, width, width)
    mixed: Floats  # (blocks, width, common)
    common: Floats  # (common, common)

    @classmethod
    def of(cls, columns: RandomColumns, matrix: sparse.csr_array, weights: Floats) -> "Gram":
        """Return the cross-products of the columns of `matrix`, under `weights`.

        `matrix` has the blocks' own effects first, and no row in two blocks.
        """
        width = columns.width
        own_count = columns.blocks * width
        common_count = matrix.shape[1] - own_count
        product = sparse.coo_array(matrix.T @ scaled(matrix, weights))
        row, column = product.coords
        # Each row of `packed` holds its own block's columns, then the common ones.
        packed = np.zeros((own_count + common_count, width + common_count))
        wanted = (row < own_count) | (column >= own_count)
        position = np.where(column < own_count, column % width, column - own_count + width)
        packed[row[wanted], position[wanted]] = product.data[wanted]
        top = packed[:own_count].reshape(columns.blocks, width, -1)
        return cls(top[..., :width], top[..., width:], packed[own_count:, width:])

    def plus(self, factor: float, other: "Gram") -> "Gram":
        return Gram(*(ours + factor * theirs for ours, theirs in zip(self, other, strict=True)))


def scaled(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """Return the matrix with each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _inverse_of_lower(triangle: Floats) -> Floats:
    """Return the inverse of a Cholesky factor. NumPy's would not use that it is triangular."""
    if not triangle.size:
        return triangle
    return np.asarray(lapack.dtrtri(triangle, lower=1)[0])


class _OwnEffects(NamedTuple):
    """What is left of each block's own effects, whose covariance is G, once A = Z'WZ is known."""

    shrink: Floats  # (I + AG)⁻¹
    posterior: Floats  # G (I + AG)⁻¹, their covariance given the common effects
    log_determinant: float  # of I + AG, summed over the blocks


def _directly(products: Floats, covariance: Floats, copies: int) -> _OwnEffects:
    prior = block_diagonal([covariance] * copies)
    spread = np.eye(len(prior)) + products @ prior
    shrink = np.asarray(np.linalg.inv(spread), dtype=float)
    return _OwnEffects(shrink, prior @ shrink, float(np.linalg.slogdet(spread)[1].sum()))


def _on_principal_axes(products: Floats, covariance: Floats, copies: int) -> _OwnEffects:
    """Return the blocks' own effects by way of a root of G, whose columns are its principal axes.

    Where G is large and nearly singular, I + AG mixes its large axis into every entry, and its
    inverse has too few digits left for a search. Here that axis stays apart, at some cost in time.
    """
    variances, axes = np.linalg.eigh(covariance)
    root = block_diagonal([axes * np.sqrt(np.maximum(variances, 0))] * copies)
    identity = np.eye(len(root))
    spread = identity + root.T @ products @ root
    posterior = root @ np.linalg.inv(spread) @ root.T
    shrink = identity - products @ posterior
    return _OwnEffects(shrink, posterior, float(np.linalg.slogdet(spread)[1].sum()))


class Equations:
    """The equations at one value of the parameters. Any person effect is already in `gram`.

    With G the covariance of a block's own effects, and C the common columns,

        information = C'WC − Σ C'WZ G (I + Z'WZ G)⁻¹ Z'WC.

    No step divides by a variance, so any may be zero.
    """

    def __init__(self, columns: RandomColumns, gram: Gram, values: Floats) -> None:
        self._columns = columns
        self._gram = gram
        self._values = values
        covariance = columns.random.own_covariance(values)
        is_correlated = columns.random.decaying or columns.random.correlated
        if is_correlated and covariance.max() * gram.own.max() > _DOMINANT:
            own = _on_principal_axes(gram.own, covariance, columns.copies)
        else:
            own = _directly(gram.own, covariance, columns.copies)
        self._shrink, self._posterior, self._log_determinant = own
        self._pull = self._posterior @ gram.mixed  # their slopes in the common ones, negated
        self._shared_variances = columns.random.shared_variances(values)
        self.information = gram.common - cross(gram.mixed, self._pull)

    def posterior(self, size: int) -> tuple[Floats, float]:
        """With the first `size` common columns fitted, return their covariance, padded with
        zeros, and the log determinant of the whole system."""
        shared = len(self._shared_variances)
        root = np.concatenate([np.sqrt(self._shared_variances), np.ones(size - shared)])
        system = root[:, None] * self.information[:size, :size] * root
        system[:shared, :shared] += np.eye(shared)
        lower = np.linalg.cholesky(system)
        half = _inverse_of_lower(lower) * root
        covariance = np.zeros_like(self.information)
        covariance[:size, :size] = half.T @ half
        return covariance, self._log_determinant + 2 * float(np.log(np.diag(lower)).sum())

    def total_leverage(self, covariance: Floats, gram: Gram) -> float:
        """Return the sum, over the rows behind `gram`, of the variances of their fitted values,
        when the common effects have this `covariance`."""
        half = cross(gram.mixed - gram.own @ self._pull / 2, self._pull)
        common = np.vdot(covariance, gram.common - half - half.T)
        return float(common + np.vdot(self._posterior, gram.own))

    def gradient(self, moments: Floats) -> Floats:
        """Return tr(Gₖ Z'(V⁻¹ − V⁻¹C `moments` C'V⁻¹)Z) for each parameter k.

        Gₖ is the slope of the random effects' covariance. A person effect's entry is left at 0.
        """
        columns = self._columns
        random = self._columns.random
        mixed = self._shrink @ self._gram.mixed  # Z'V⁻¹C, before the shared effects
        # As one product, which is far quicker than one for each block
        weighted = (mixed.reshape(-1, len(moments)) @ moments).reshape(mixed.shape)
        own = (self._shrink @ self._gram.own - weighted @ mixed.mT).sum(axis=0)
        per_cluster = columns.width // columns.copies
        own = np.einsum("iaib->ab", own.reshape(2 * (columns.copies, per_cluster)))

        crossed = self.information[: columns.shared_width]
        shared = np.diagonal(crossed) - ((crossed @ moments) * crossed).sum(axis=1)
        return random.own_gradient(self._values, own) + random.shared_gradient(shared)
