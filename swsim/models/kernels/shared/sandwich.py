"""Sandwiches on cells, as `models/inference/sandwich.py` defines them, for sixteen samples at
once."""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.inference.sandwich import Correction
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared.algebra import cholesky, clear, copy, diagonalise, penalise, sweep
from swsim.models.kernels.shared.batch import Sparse, row_dot
from swsim.models.kernels.shared.blocks import Blocks, Work
from swsim.models.kernels.shared.compile import allocator, kernel, routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    full,
    matrix,
    sqrt,
    vector,
    view,
    where,
)

CR0 = 0
CR2 = 2
CR3 = 3
CORRECTIONS = {Correction.CR0: CR0, Correction.CR2: CR2, Correction.CR3: CR3}


class Room(NamedTuple):
    """Work arrays. Those of one cluster are in rows scaled by the root of their weight."""

    root: LaneArray  # (widest,)
    lower: LaneArray  # (widest, widest) L, where V = L L'
    directions: LaneArray  # (widest, widest) by rows: the eigenvectors, times L
    inverse_root: LaneArray  # (widest,) of the eigenvalues
    adjusted: LaneArray  # (widest,)
    totals: LaneArray  # (widest,) of `adjusted`, over each cell's rows
    pulled: LaneArray  # (contrasts, columns) the coefficients' covariance times each contrast
    weights: LaneArray  # (contrasts, cells) of the cells in each estimate
    sums: LaneArray  # (contrasts, 3) over clusters: squared scores, and their two moments' parts
    shared: LaneArray  # (contrasts × columns, columns)


@allocator
def new_room(blocks: Blocks, contrasts: int) -> Room:
    cells, widest = blocks.gaps.shape
    columns = blocks.columns
    return Room(
        root=vector(widest),
        lower=matrix(widest, widest),
        directions=matrix(widest, widest),
        inverse_root=vector(widest),
        adjusted=vector(widest),
        totals=vector(widest),
        pulled=matrix(contrasts, columns),
        weights=matrix(contrasts, cells),
        sums=matrix(contrasts, 3),
        shared=matrix(contrasts * columns, columns),
    )


@routine
def _length_squared(lower: LaneArray, values: LaneArray, count: int) -> Lanes:
    """Return |L' values|²."""
    squares = full(0.0)
    for a in range(count):
        total = full(0.0)
        for b in range(a, count):
            total += lower[b, a] * values[b]
        squares += total * total
    return squares


@routine
def _load_cluster(blocks: Blocks, work: Work, room: Room, cluster: int) -> None:
    """Fill `root` and `lower`, and put the residuals' covariance S = V - fitted in `product`."""
    first, count = steps.span(blocks, cluster)
    steps.fill_covariance(blocks, work, cluster)
    steps.fill_fitted(blocks, work, cluster, blocks.columns)
    for a in range(count):
        room.root[a] = sqrt(work.weight[first + a])
        for b in range(a + 1):
            scale = room.root[a] * room.root[b]
            room.lower[a, b] = scale * work.block[a, b]
            work.product[a, b] = room.lower[a, b] - scale * work.product[a, b]
            work.product[b, a] = work.product[a, b]
    cholesky(room.lower, count)


@routine
def decompose(work: Work, room: Room, count: int) -> None:
    """Fill `directions` and `inverse_root`, from the eigenvectors of L'SL."""
    lower = room.lower
    middle = work.block
    for a in range(count):
        for c in range(count):
            total = full(0.0)
            for b in range(a, count):
                total += lower[b, a] * work.product[c, b]
            work.column[c] = total
            room.directions[a, c] = lower[c, a] if c >= a else full(0.0)
        for b in range(a + 1):
            total = full(0.0)
            for c in range(b, count):
                total += work.column[c] * lower[c, b]
            middle[a, b] = total
    diagonalise(middle, room.directions, count)
    for a in range(count):
        informed = middle[a, a] > 1e-9 * _length_squared(lower, room.directions[a], count)
        room.inverse_root[a] = where(informed, 1.0 / sqrt(middle[a, a]), 0.0)


@routine
def adjust(work: Work, room: Room, first: int, count: int, contrast: int, correction: int) -> None:
    """Fill `adjusted`: w for CR0, L (L'SL)^(-1/2) L' w for CR2, and L (L'SL)^-1 L' V w for CR3."""
    adjusted = room.adjusted
    lower = room.lower
    weights = work.column
    for a in range(count):
        weights[a] = room.weights[contrast, first + a] / room.root[a]
        adjusted[a] = weights[a]
    if correction == CR0:
        return
    if correction == CR3:
        for a in range(count):
            adjusted[a] = 0.0
            for b in range(a, count):
                adjusted[a] += lower[b, a] * weights[b]
        for a in range(count):
            weights[a] = 0.0
            for b in range(a + 1):
                weights[a] += lower[a, b] * adjusted[b]
    clear(adjusted)
    for a in range(count):
        along = full(0.0)
        for b in range(count):
            along += room.directions[a, b] * weights[b]
        if correction == CR3:
            along *= room.inverse_root[a]
        for b in range(count):
            adjusted[b] += along * room.inverse_root[a] * room.directions[a, b]


@routine
def add_cluster(blocks: Blocks, work: Work, room: Room, cluster: int, contrast: int) -> None:
    """Add the cluster's score, under `adjusted`, and its part in the degrees of freedom."""
    first, count = steps.span(blocks, cluster)
    design = blocks.design
    adjusted = room.adjusted
    score = full(0.0)
    expected = full(0.0)
    clear(work.totals)
    for a in range(count):
        score += room.totals[a] * work.by_cell[first + a]
        for b in range(count):
            expected += adjusted[a] * work.product[a, b] * adjusted[b]
        for entry in range(design.starts[first + a], design.starts[first + a + 1]):
            work.totals[design.columns[entry]] += design.values[entry] * room.totals[a]
    own = _length_squared(room.lower, adjusted, count)
    room.sums[contrast, 0] += score * score
    room.sums[contrast, 1] += expected
    room.sums[contrast, 2] += own * (2.0 * expected - own)
    for row in range(blocks.columns):
        for other in range(row + 1):
            room.shared[contrast * blocks.columns + row, other] += (
                work.totals[row] * work.totals[other]
            )


@routine
def _squared_trace(work: Work, shared: LaneArray) -> Lanes:
    """Return tr((covariance · shared)²). It overwrites `information`."""
    size = len(shared)
    product = work.information
    trace = full(0.0)
    for row in range(size):
        for other in range(row):
            shared[other, row] = shared[row, other]
            work.swept[other, row] = work.swept[row, other]
    for row in range(size):
        for column in range(size):
            total = full(0.0)
            for other in range(size):
                total += work.swept[row, other] * shared[column, other]
            product[row, column] = total
    for row in range(size):
        for column in range(size):
            trace += product[row, column] * product[column, row]
    return trace


@routine
def fit_working_model(
    blocks: Blocks, work: Work, room: Room, ratios: LaneArray, contrasts: Sparse
) -> None:
    """From `precision`, fill `pulled` and `weights`, and leave the residuals in `by_cell`."""
    last = blocks.columns
    steps.accumulate(blocks, work)
    penalise(work.information, ratios, blocks.exposure_term, work.swept)
    sweep(work.swept, 0, last, work.pivots, work.column)
    for contrast in range(len(room.pulled)):
        steps.times_covariance(blocks, work, contrasts, contrast, room.pulled[contrast])
        for cell in range(len(work.by_cell)):
            work.by_cell[cell] = row_dot(blocks.design, cell, room.pulled[contrast])
        steps.times_precision(blocks, work, work.by_cell, room.weights[contrast])
        clear(room.sums[contrast])
    for row in range(len(room.shared)):
        clear(room.shared[row])
    steps.fill_scores(blocks, work, work.swept[last])


@routine
def finish(blocks: Blocks, work: Work, room: Room, contrasts: Sparse, out: LaneArray) -> None:
    """Fill `out` (contrasts, 2) with SEs and degrees of freedom, once every cluster is added."""
    size = blocks.columns
    for contrast in range(len(out)):
        sums = room.sums[contrast]
        shared = room.shared[contrast * size : (contrast + 1) * size]
        informative = sums[1] > 1e-8 * row_dot(contrasts, contrast, room.pulled[contrast])
        df = sums[1] * sums[1] / (sums[2] + _squared_trace(work, shared))
        out[contrast, 0] = where(informative, sqrt(sums[0]), np.nan)
        out[contrast, 1] = where(informative, df, np.nan)


@kernel
def robust(
    blocks: Blocks,
    contrasts: Sparse,
    correction: int,
    weights: Floats,
    loadings: Floats,
    outcome: Floats,
    held: Floats,
    ratios: Floats,
    out: Floats,
) -> None:
    """Fill `out` (groups, contrasts, 2, WIDTH) with SEs and degrees of freedom."""
    work = steps.new_work(blocks)
    room = new_room(blocks, out.shape[1])
    values = vector(ratios.shape[1])
    for group in range(len(outcome)):
        copy(view(weights)[group], work.weight)
        copy(view(loadings)[group], work.loading)
        copy(view(outcome)[group], work.outcome)
        copy(view(held)[group], work.held)
        copy(view(ratios)[group], values)
        steps.invert(blocks, work, values)
        fit_working_model(blocks, work, room, values, contrasts)
        for cluster in range(len(blocks.starts) - 1):
            first, count = steps.span(blocks, cluster)
            _load_cluster(blocks, work, room, cluster)
            if correction != CR0:
                decompose(work, room, count)
            for contrast in range(out.shape[1]):
                adjust(work, room, first, count, contrast, correction)
                for a in range(count):
                    room.totals[a] = room.root[a] * room.adjusted[a]
                add_cluster(blocks, work, room, cluster, contrast)
        finish(blocks, work, room, contrasts, view(out)[group])
