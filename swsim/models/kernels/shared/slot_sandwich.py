"""The sandwiches of `models/sandwich.py`, where something varies within cells.

A cluster's slots J (see `slots.py`) have the products Γ = J'J, and its covariance is I + JGJ'. Any
L with LL' = Γ gives it as few rows as slots: J becomes L', and its covariance V = I + L'GL.
"""

import math
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared import sandwich
from swsim.models.kernels.shared.algebra import (
    between_factors,
    cholesky,
    copy,
    solve_with_cholesky,
    times_lower,
    times_upper,
)
from swsim.models.kernels.shared.batch import Sparse, row_dot, sparse_of
from swsim.models.kernels.shared.blocks import Blocks, Work
from swsim.models.kernels.shared.calls import se_and_df_from, to_lanes
from swsim.models.kernels.shared.compile import kernel, routine
from swsim.models.kernels.shared.lanes import (
    WIDTH,
    LaneArray,
    full,
    matrix,
    sqrt,
    vector,
    view,
    where,
)
from swsim.models.sandwich import Correction

_SPANNED = 1e-13  # the share of a slot's squares that is left when those before it span it


class Rows(NamedTuple):
    """The clusters' matrices, one after another. Each array is (all slots, slots)."""

    root: LaneArray  # L, in its lower triangle
    covariance: LaneArray  # V


def sandwich_in_slots(
    design: Floats,
    products: Floats,
    random: Floats,
    contrasts: Floats,
    correction: Correction,
    samples: int,
) -> tuple[Floats, Floats]:
    """Return SEs and degrees of freedom, (samples, contrasts).

    `design` is (clusters, slots, columns), and the first slot is the outcome. Γ and G are (groups,
    clusters, slots, slots, WIDTH). A slot that a cluster lacks has products of zero.
    """
    clusters, slots, columns = design.shape
    none = np.zeros(0, dtype=np.uint32)
    blocks = Blocks(
        starts=slots * np.arange(clusters + 1),
        design=sparse_of(design.reshape(-1, columns)),
        columns=columns,
        exposure_term=none,
        terms=0,
        pairs=none.reshape(0, 2),
        shapes=np.zeros((0, 0, 0)),
        gaps=np.zeros((clusters * slots, slots), dtype=np.uint32),
        longest_gap=0,
    )
    out = np.empty((len(products), len(contrasts), 2, WIDTH))
    robust(blocks, sparse_of(contrasts), sandwich.CORRECTIONS[correction], products, random, out)
    return se_and_df_from(out, samples, correction.fixed_df(clusters))


def with_group_slots(
    design: Floats, plain: Floats, random: Floats, totals: Floats, weights: Floats, ratios: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the design, Γ and G with one more slot for each group of a cluster's rows.

    The slot is the group's indicator, and has an effect of its own. `totals` (samples, clusters,
    groups, slots) holds its products with the other slots, and `weights` and `ratios` (samples,
    clusters, groups) its squares and its effect's variance. The results are in lanes.
    """
    samples, clusters, groups, slots = totals.shape
    own = np.arange(slots, slots + groups)
    shape = math.ceil(samples / WIDTH), clusters, slots + groups, slots + groups, WIDTH
    products = np.zeros(shape)
    products[:, :, :slots, :slots] = to_lanes(plain)
    products[:, :, slots:, :slots] = to_lanes(totals)  # only the lower triangle is read
    products[:, :, own, own] = to_lanes(weights)
    covariance = np.zeros(shape)
    covariance[:, :, :slots, :slots] = to_lanes(random)
    covariance[:, :, own, own] = to_lanes(ratios)
    return np.pad(design, [(0, 0), (0, groups), (0, 0)]), products, covariance


@routine
def _fill_root(products: LaneArray, root: LaneArray) -> None:
    """Fill in Cholesky's factor, with a column of zeros for a slot that earlier ones span."""
    for column in range(len(root)):
        inverse = full(0.0)
        for row in range(column, len(root)):
            total = products[row, column]
            for other in range(column):
                total -= root[row, other] * root[column, other]
            if row == column:
                inverse = where(total > _SPANNED * products[row, row], 1.0 / sqrt(total), 0.0)
            root[row, column] = total * inverse


@routine
def _prepare_cluster(
    work: Work, rows: Rows, first: int, products: LaneArray, random: LaneArray
) -> None:
    """Fill the cluster's `rows`, and its `precision` L V⁻¹ L'."""
    count = len(products)
    root = rows.root[first : first + count]
    covariance = rows.covariance[first : first + count]
    _fill_root(products, root)
    between_factors(root, count, random, covariance, work.column)
    for a in range(count):
        covariance[a, a] += 1.0
        for b in range(a + 1):
            work.block[a, b] = covariance[a, b]
    cholesky(work.block, count)
    solved = work.column
    for a in range(count):
        copy(root[a], solved)
        solve_with_cholesky(work.block, count, solved)
        for b in range(a + 1):
            total = full(0.0)
            for c in range(b + 1):
                total += root[b, c] * solved[c]
            work.precision[first + a, b] = work.precision[first + b, a] = total


@routine
def _load_cluster(
    blocks: Blocks, work: Work, room: sandwich.Room, rows: Rows, cluster: int
) -> None:
    """Fill `lower`, and put the residuals' covariance in `product`."""
    first, count = steps.span(blocks, cluster)
    steps.fill_fitted(blocks, work, cluster, blocks.columns)
    between_factors(rows.root[first:], count, work.product, work.block, work.column)
    for a in range(count):
        for b in range(count):
            room.lower[a, b] = rows.covariance[first + a, b]
            work.product[a, b] = room.lower[a, b] - work.block[a, b]
    cholesky(room.lower, count)


@routine
def _fill_weights(
    blocks: Blocks, room: sandwich.Room, rows: Rows, cluster: int, contrast: int
) -> None:
    """Fill `adjusted` with the weight of each of the cluster's rows in one estimate."""
    first, count = steps.span(blocks, cluster)
    for a in range(count):
        room.adjusted[a] = row_dot(blocks.design, first + a, room.pulled[contrast])
    times_upper(rows.root[first:], count, room.adjusted)
    solve_with_cholesky(room.lower, count, room.adjusted)


@kernel
def robust(
    blocks: Blocks,
    contrasts: Sparse,
    correction: int,
    products: Floats,
    random: Floats,
    out: Floats,
) -> None:
    """Fill `out` (groups, contrasts, 2, WIDTH) with SEs and degrees of freedom."""
    work = steps.new_work(blocks)
    room = sandwich.new_room(blocks, out.shape[1])
    size, count = blocks.gaps.shape
    rows = Rows(matrix(size, count), matrix(size, count))
    no_ratios = vector(1)
    for group in range(len(products)):
        for cluster in range(size // count):
            work.outcome[cluster * count] = 1.0
            own = view(products)[group, cluster]
            _prepare_cluster(work, rows, cluster * count, own, view(random)[group, cluster])
        sandwich.fit_working_model(blocks, work, room, no_ratios, contrasts)
        for cluster in range(size // count):
            first = cluster * count
            _load_cluster(blocks, work, room, rows, cluster)
            sandwich.decompose(work, room, count, correction)
            for contrast in range(out.shape[1]):
                _fill_weights(blocks, room, rows, cluster, contrast)
                sandwich.adjust(room, count, correction)
                copy(room.adjusted, room.totals)
                times_lower(rows.root[first:], count, room.totals)
                sandwich.add_cluster(blocks, work, room, cluster, contrast)
        sandwich.finish(room, contrasts, view(out)[group])
