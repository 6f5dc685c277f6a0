"""The sandwiches of `sandwich.py`, where something varies within cells.

A cluster's slots J (see `slots.py`) have the products Γ = J'J, and its covariance is I + JGJ'. Any
L with LL' = Γ gives it as few rows as slots: J becomes L', and its covariance V = I + L'GL.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.inference.sandwich import Correction
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared import sandwich
from swsim.models.kernels.shared.algebra import cholesky, sweep
from swsim.models.kernels.shared.batch import Sparse, row_dot, sparse_of
from swsim.models.kernels.shared.blocks import Blocks, Work
from swsim.models.kernels.shared.calls import se_and_df_from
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

_SPANNED = 1e-13  # the share of a slot's squares that is left when those before it span it


class Rows(NamedTuple):
    """Each is (all slots, slots), with one cluster's matrix after another's."""

    root: LaneArray  # L, in its lower triangle
    covariance: LaneArray  # V
    solved: LaneArray  # V⁻¹L'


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
def _in_rows(root: LaneArray, in_slots: LaneArray, result: LaneArray, column: LaneArray) -> None:
    """Fill `result` with L' `in_slots` L. `column` is scratch."""
    count = len(root)
    for a in range(count):
        for c in range(count):
            total = full(0.0)
            for b in range(a, count):
                total += root[b, a] * in_slots[c, b]
            column[c] = total
        for b in range(a + 1):
            total = full(0.0)
            for c in range(b, count):
                total += column[c] * root[c, b]
            result[a, b] = result[b, a] = total


@routine
def _prepare_cluster(
    work: Work, rows: Rows, first: int, products: LaneArray, random: LaneArray
) -> None:
    """Fill the cluster's `rows`, and its `precision` L V⁻¹ L'."""
    count = len(products)
    root = rows.root[first : first + count]
    covariance = rows.covariance[first : first + count]
    _fill_root(products, root)
    _in_rows(root, random, covariance, work.column)
    for a in range(count):
        covariance[a, a] += 1.0
        for b in range(a + 1):
            work.block[a, b] = covariance[a, b]
    sweep(work.block, 0, count, work.pivots, work.column)
    for a in range(count):
        for b in range(count):
            total = full(0.0)
            for c in range(b + 1):
                total -= work.block[max(a, c), min(a, c)] * root[b, c]
            rows.solved[first + a, b] = total
        for b in range(a + 1):
            total = full(0.0)
            for c in range(a + 1):
                total += root[a, c] * rows.solved[first + c, b]
            work.precision[first + a, b] = work.precision[first + b, a] = total


@routine
def _load_cluster(
    blocks: Blocks, work: Work, room: sandwich.Room, rows: Rows, cluster: int
) -> None:
    """Fill `lower`, and put the residuals' covariance in `product`."""
    first, count = steps.span(blocks, cluster)
    steps.fill_fitted(blocks, work, cluster, blocks.columns)
    _in_rows(rows.root[first : first + count], work.product, work.block, work.column)
    for a in range(count):
        room.root[a] = 1.0
        for b in range(count):
            room.lower[a, b] = rows.covariance[first + a, b]
            work.product[a, b] = room.lower[a, b] - work.block[a, b]
    cholesky(room.lower, count)


@routine
def _fill_weights(
    blocks: Blocks, room: sandwich.Room, rows: Rows, cluster: int, contrast: int
) -> None:
    """Fill in the weight of each of the cluster's rows in one estimate."""
    first, count = steps.span(blocks, cluster)
    for a in range(count):
        room.totals[a] = row_dot(blocks.design, first + a, room.pulled[contrast])
    for a in range(count):
        total = full(0.0)
        for b in range(count):
            total += rows.solved[first + a, b] * room.totals[b]
        room.weights[contrast, first + a] = total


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
    rows = Rows(matrix(size, count), matrix(size, count), matrix(size, count))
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
            if correction != sandwich.CR0:
                sandwich.decompose(work, room, count)
            for contrast in range(out.shape[1]):
                _fill_weights(blocks, room, rows, cluster, contrast)
                sandwich.adjust(work, room, first, count, contrast, correction)
                for a in range(count):
                    room.totals[a] = 0.0
                    for b in range(a + 1):
                        room.totals[a] += rows.root[first + a, b] * room.adjusted[b]
                sandwich.add_cluster(blocks, work, room, cluster, contrast)
        sandwich.finish(blocks, work, room, contrasts, view(out)[group])
