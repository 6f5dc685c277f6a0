"""Sandwiches on cells, as `models/sandwich.py` defines them, for sixteen samples at
once."""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared import eigen
from swsim.models.kernels.shared.algebra import (
    between_factors,
    cholesky,
    clear,
    copy,
    is_anywhere,
    penalise,
    solve_lower,
    solve_upper,
    solve_with_cholesky,
    sweep,
    times_lower,
    times_upper,
)
from swsim.models.kernels.shared.batch import Sparse, row_dot
from swsim.models.kernels.shared.blocks import Blocks, Work
from swsim.models.kernels.shared.compile import allocator, inlined, kernel, routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    any_lane,
    full,
    matrix,
    sqrt,
    vector,
    view,
    where,
)
from swsim.models.sandwich import NO_RESIDUAL, Correction

CR0 = 0
CR2 = 2
CR3 = 3
CORRECTIONS = {Correction.CR0: CR0, Correction.CR2: CR2, Correction.CR3: CR3}


class Room(NamedTuple):
    """Work arrays. Those of one cluster are in rows scaled by the root of their weight."""

    root: LaneArray  # (widest,)
    lower: LaneArray  # (widest, widest) L, where V = L L'
    middle: eigen.Eigen  # of L'SL for CR2, and of L⁻¹SL'⁻¹ for CR3; S is the residuals' covariance
    factors: LaneArray  # (widest,) for each eigenvector; 0 where the cluster leaves no residual
    adjusted: LaneArray  # (widest,)
    totals: LaneArray  # (widest,) of `adjusted`, over each cell's rows
    pulled: LaneArray  # (contrasts, columns) the coefficients' covariance times each contrast
    sums: LaneArray  # (contrasts, 3) the squared scores, and tr Ω and ΣΩᵢⱼ² as in `ScoreMoments`
    earlier: LaneArray  # (contrasts × columns, columns) Σ f f' of the clusters so far
    present: Ints  # (columns,) scratch


@allocator
def new_room(blocks: Blocks, contrasts: int) -> Room:
    widest = blocks.gaps.shape[1]
    columns = blocks.columns
    return Room(
        root=vector(widest),
        lower=matrix(widest, widest),
        middle=eigen.new_eigen(widest),
        factors=vector(widest),
        adjusted=vector(widest),
        totals=vector(widest),
        pulled=matrix(contrasts, columns),
        sums=matrix(contrasts, 3),
        earlier=matrix(contrasts * columns, columns),
        present=np.zeros(columns, np.int64),
    )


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
def _unfitted(room: Room, count: int, index: int) -> Lanes:
    """Return what one eigenvalue would be without fitting: z'L'VLz, for its eigenvector z."""
    direction = room.adjusted
    clear(direction)
    direction[index] = 1.0
    eigen.from_eigenvectors(room.middle, count, direction)
    times_lower(room.lower, count, direction)
    times_upper(room.lower, count, direction)
    squares = full(0.0)
    for a in range(count):
        squares += direction[a] * direction[a]
    return squares


@routine
def _decompose_for_cr2(work: Work, room: Room, count: int) -> None:
    between_factors(room.lower, count, work.product, room.middle.matrix, work.column)
    eigen.diagonalise(room.middle, count)
    trace = full(0.0)  # of V. No `_unfitted` exceeds its square, so few need working out.
    for a in range(count):
        for b in range(a + 1):
            trace += room.lower[a, b] * room.lower[a, b]
    for a in range(count):
        value = room.middle.values[a]
        is_fitted = value <= NO_RESIDUAL * trace * trace
        if any_lane(is_fitted):
            is_fitted = is_fitted & (value <= NO_RESIDUAL * _unfitted(room, count, a))
        room.factors[a] = where(is_fitted, 0.0, 1.0 / sqrt(value))


@routine
def _decompose_for_cr3(work: Work, room: Room, count: int) -> None:
    whitened = room.middle.matrix
    half = work.block  # L⁻¹S, by columns
    for a in range(count):
        copy(work.product[a], half[a])
        solve_lower(room.lower, count, half[a])
    for a in range(count):
        for b in range(count):
            whitened[a, b] = half[b, a]
        solve_lower(room.lower, count, whitened[a])
    eigen.diagonalise(room.middle, count)
    for a in range(count):
        value = room.middle.values[a]
        room.factors[a] = where(value <= NO_RESIDUAL, 0.0, 1.0 / value)


@routine
def decompose(work: Work, room: Room, count: int, correction: int) -> None:
    """Fill `middle` and `factors`, if the correction needs them."""
    if correction == CR2:
        _decompose_for_cr2(work, room, count)
    elif correction == CR3:
        _decompose_for_cr3(work, room, count)


@routine
def adjust(room: Room, count: int, correction: int) -> None:
    """Replace w in `adjusted` by L (L'SL)^(-1/2) L' w for CR2, or by S⁻¹V w for CR3."""
    if correction == CR0:
        return
    adjusted = room.adjusted
    times_upper(room.lower, count, adjusted)
    eigen.to_eigenvectors(room.middle, count, adjusted)
    for a in range(count):
        adjusted[a] *= room.factors[a]
    eigen.from_eigenvectors(room.middle, count, adjusted)
    if correction == CR2:
        times_lower(room.lower, count, adjusted)
    else:
        solve_upper(room.lower, count, adjusted)


@routine
def _with_earlier(work: Work, room: Room, totals: LaneArray, earlier: LaneArray) -> Lanes:
    """Return Σ (f'Mfⱼ)² over the earlier clusters j, and add f f' to their products.

    f is this cluster's column `totals`, many of which are zero.
    """
    count = 0
    for column in range(len(totals)):
        if is_anywhere(totals[column]):
            room.present[count] = column
            count += 1
    present = room.present[:count]

    pulled = work.column  # M f
    squares = full(0.0)
    for row in range(len(totals)):
        total = full(0.0)
        for column in present:
            total -= work.swept[row, column] * totals[column]
        pulled[row] = total
        before = full(0.0)
        for column in range(row):
            before += earlier[row, column] * pulled[column]
        squares += total * (2.0 * before + earlier[row, row] * total)

    for index, row in enumerate(present):
        for column in present[: index + 1]:
            earlier[row, column] += totals[row] * totals[column]
    return squares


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
        before = full(0.0)
        for b in range(a):
            before += work.product[a, b] * adjusted[b]
        expected += adjusted[a] * (2.0 * before + work.product[a, a] * adjusted[a])
        for entry in range(design.starts[first + a], design.starts[first + a + 1]):
            work.totals[design.columns[entry]] += design.values[entry] * room.totals[a]
    size = blocks.columns
    crossed = _with_earlier(work, room, work.totals[:size], room.earlier[contrast * size :])
    room.sums[contrast, 0] += score * score
    room.sums[contrast, 1] += expected
    room.sums[contrast, 2] += expected * expected + 2.0 * crossed


@routine
def start(blocks: Blocks, work: Work, room: Room, contrasts: Sparse) -> None:
    """From `swept`, which gets both its triangles, fill `pulled`. Clear the sums."""
    for row in range(blocks.columns):
        for other in range(row):
            work.swept[other, row] = work.swept[row, other]
    for contrast in range(len(room.pulled)):
        steps.times_covariance(blocks, work, contrasts, contrast, room.pulled[contrast])
        clear(room.sums[contrast])
    for row in range(len(room.earlier)):
        clear(room.earlier[row, : row % blocks.columns + 1])


@routine
def fit_working_model(
    blocks: Blocks, work: Work, room: Room, ratios: LaneArray, contrasts: Sparse
) -> None:
    """From `precision`, `start` the sums, and leave the residuals in `by_cell`."""
    last = blocks.columns
    steps.accumulate(blocks, work)
    penalise(work.information, ratios, blocks.exposure_term, work.swept)
    sweep(work.swept, 0, last, work.pivots, work.column)
    start(blocks, work, room, contrasts)
    steps.fill_residuals(blocks, work, work.swept[last])


@routine
def _fill_weights(blocks: Blocks, room: Room, cluster: int, contrast: int) -> None:
    """Fill `adjusted` with w = V⁻¹XMc: the weight of each of a cluster's cells in one estimate."""
    first, count = steps.span(blocks, cluster)
    for a in range(count):
        room.adjusted[a] = room.root[a] * row_dot(blocks.design, first + a, room.pulled[contrast])
    solve_with_cholesky(room.lower, count, room.adjusted)


@inlined
def add_cells(blocks: Blocks, work: Work, room: Room, correction: int) -> None:
    """Add every cluster, where rows are cells. It needs `blocks.set_parameters`."""
    for cluster in range(len(blocks.starts) - 1):
        _, count = steps.span(blocks, cluster)
        _load_cluster(blocks, work, room, cluster)
        decompose(work, room, count, correction)
        for contrast in range(len(room.pulled)):
            _fill_weights(blocks, room, cluster, contrast)
            adjust(room, count, correction)
            for a in range(count):
                room.totals[a] = room.root[a] * room.adjusted[a]
            add_cluster(blocks, work, room, cluster, contrast)


@routine
def finish(room: Room, contrasts: Sparse, out: LaneArray) -> None:
    """Fill `out` (contrasts, 2) with SEs and degrees of freedom, once every cluster is added."""
    for contrast in range(len(out)):
        sums = room.sums[contrast]
        informative = sums[1] > 1e-8 * row_dot(contrasts, contrast, room.pulled[contrast])
        df = sums[1] * sums[1] / sums[2]
        out[contrast, 0] = where(informative, sqrt(sums[0]), np.nan)
        out[contrast, 1] = where(informative, df, np.nan)


@kernel
def robust(
    blocks: Blocks,
    contrasts: Sparse,
    correction: int,
    weights: Floats,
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
        copy(view(outcome)[group], work.outcome)
        copy(view(held)[group], work.held)
        copy(view(ratios)[group], values)
        steps.invert(blocks, work, values)
        fit_working_model(blocks, work, room, values, contrasts)
        add_cells(blocks, work, room, correction)
        finish(room, contrasts, view(out)[group])
