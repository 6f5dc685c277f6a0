"""Steps on a dense covariance block per cluster, which the kernels for any model share.

The columns are the shared random effects, the fixed effects and the outcome. A matrix within
clusters is stored as (cells, widest): entry [a, j] pairs cell a with the j-th of its cluster.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.random_terms import RandomTerm
from swsim.models.kernels.shared import pairs
from swsim.models.kernels.shared.algebra import (
    add_exposure_traces,
    clear,
    log_product,
    nonzero,
    sweep,
)
from swsim.models.kernels.shared.batch import Indices, Sparse, exposure_block, row_dot, sparse_of
from swsim.models.kernels.shared.compile import allocator, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, matrix, vector
from swsim.models.kernels.shared.search import Point
from swsim.models.terms import ModelTerms

_MOST_PAIRS = 500_000  # cells × periods; each takes 256 bytes


class Blocks(NamedTuple):
    starts: Ints  # (clusters + 1,) each cluster's first cell
    design: Sparse  # (cells, columns)
    columns: int
    exposure_term: Indices  # (shared effects,)
    terms: int  # random ones; a person effect is the last
    pairs: Indices  # (pairs, 2) the terms that are correlated
    shapes: Floats  # (cells, widest, terms + pairs) the block of each, at 1 and with no decay
    gaps: Indices  # (cells, widest) the power of the decay, which belongs to the first term
    longest_gap: int


class Work(NamedTuple):
    weight: LaneArray  # (cells,) 1 / the variance of a cell's noise
    loading: LaneArray  # (cells,) what its random effects are multiplied by; 1 except in GEE
    outcome: LaneArray  # (cells,)
    held: LaneArray  # (columns,) added to their information: see `separated.py`
    scores: LaneArray  # (cells,) V⁻¹ times the residuals
    by_cell: LaneArray  # (cells,) scratch
    precision: LaneArray  # (cells, widest) the inverse of each block
    projected: LaneArray  # (cells, widest) the same part of P
    powers: LaneArray  # (longest_gap + 1,) of the decay
    multiples: LaneArray  # (shapes,) each one's variance or covariance
    by_shape: LaneArray  # (shapes,) scratch
    block: LaneArray  # (widest, widest) scratch
    product: LaneArray
    information: LaneArray  # (columns + 1, columns + 1)
    swept: LaneArray
    pivots: LaneArray
    column: LaneArray  # scratch
    totals: LaneArray


def fit_in_blocks(terms: ModelTerms) -> bool:
    """Whether these steps are right for the model's random terms, and small enough."""
    small = len(terms.layout.cell_sizes) * terms.layout.periods <= _MOST_PAIRS
    return small and terms.random.decaying in ([], [0])


def prepare(terms: ModelTerms, random: Sequence[RandomTerm] = ()) -> Blocks:
    """Return the model's blocks, with its own random terms unless others are given."""
    layout = terms.layout
    random = random or terms.random.terms
    exposures, exposure_term = exposure_block(terms)

    # For each cell: its cluster, its period, and the period of each cell of that cluster
    widest = layout.observed.sum(axis=1).max()
    cluster = layout.cell_cluster[:, None]
    period = layout.cell_period[:, None]
    partner = np.argsort(~layout.observed, axis=1, kind="stable")[layout.cell_cluster, :widest]

    correlated = pairs.pairs_of(terms.random)
    shapes = np.zeros((*partner.shape, len(random) + len(correlated)))
    for index, term in enumerate(random):
        if not term.shared:
            shapes[..., index] = term.blocks(term.correlation(1.0))[cluster, period, partner]
    for index, pair in enumerate(correlated, start=len(random)):
        shapes[..., index] = pairs.blocks_of(terms.random, pair)[cluster, period, partner]
    gaps = np.zeros(partner.shape, dtype=np.uint32)
    if random[0].decays:
        level = layout.on_grid(random[0].level.astype(float))
        gaps[:] = np.abs(level[cluster, period] - level[cluster, partner])
    return Blocks(
        starts=np.searchsorted(layout.cell_cluster, np.arange(layout.clusters + 1)),
        design=sparse_of(np.hstack([exposures, terms.fixed])),
        columns=exposures.shape[1] + terms.columns,
        exposure_term=exposure_term,
        terms=len(random),
        pairs=correlated,
        shapes=shapes,
        gaps=gaps,
        longest_gap=int(gaps.max()),
    )


@allocator
def new_work(blocks: Blocks) -> Work:
    cells, widest = blocks.gaps.shape
    size = blocks.columns + 1
    loading = vector(cells)
    for cell in range(cells):
        loading[cell] = 1.0
    return Work(
        weight=vector(cells),
        loading=loading,
        outcome=vector(cells),
        held=vector(blocks.columns),
        scores=vector(cells),
        by_cell=vector(cells),
        precision=matrix(cells, widest),
        projected=matrix(cells, widest),
        powers=vector(blocks.longest_gap + 1),
        multiples=vector(blocks.shapes.shape[2]),
        by_shape=vector(blocks.shapes.shape[2]),
        block=matrix(widest, widest),
        product=matrix(widest, widest),
        information=matrix(size, size),
        swept=matrix(size, size),
        pivots=vector(max(size, widest)),
        column=vector(max(size, widest)),
        totals=vector(size),
    )


@routine
def span(blocks: Blocks, cluster: int) -> tuple[int, int]:
    """Return a cluster's first cell and its number of cells."""
    return blocks.starts[cluster], blocks.starts[cluster + 1] - blocks.starts[cluster]


@routine
def fill_covariance(blocks: Blocks, work: Work, cluster: int) -> None:
    """Fill `block` with a cluster's V, at the values last given to `set_parameters`."""
    first, count = span(blocks, cluster)
    for a in range(count):
        for b in range(a + 1):
            shape = blocks.shapes[first + a, b]
            total = shape[0] * work.multiples[0] * work.powers[blocks.gaps[first + a, b]]
            for term in range(1, len(shape)):
                total += shape[term] * work.multiples[term]
            work.block[a, b] = total * work.loading[first + a] * work.loading[first + b]
        work.block[a, a] += 1.0 / work.weight[first + a]


@routine
def set_parameters(blocks: Blocks, work: Work, ratios: LaneArray) -> None:
    """Fill `multiples`, and `powers` from the decay, which is the last parameter if any."""
    for term in range(blocks.terms):
        work.multiples[term] = ratios[term]
    for index in range(len(blocks.pairs)):
        work.multiples[blocks.terms + index] = pairs.covariance(blocks.pairs[index], ratios)
    work.powers[0] = 1.0
    for gap in range(1, len(work.powers)):
        work.powers[gap] = work.powers[gap - 1] * ratios[len(ratios) - 1]


@routine
def invert(blocks: Blocks, work: Work, ratios: LaneArray) -> Lanes:
    """Fill `precision`, and return the log determinant of the blocks, whose factors it leaves in
    `by_cell`."""
    set_parameters(blocks, work, ratios)
    for cluster in range(len(blocks.starts) - 1):
        first, count = span(blocks, cluster)
        fill_covariance(blocks, work, cluster)
        sweep(work.block[:count], 0, count, work.pivots, work.column)
        for a in range(count):
            work.by_cell[first + a] = work.pivots[a]
            for b in range(a + 1):
                work.precision[first + a, b] = work.precision[first + b, a] = -work.block[a, b]
    return log_product(work.by_cell)


@routine
def times_precision(blocks: Blocks, work: Work, values: LaneArray, result: LaneArray) -> None:
    for cluster in range(len(blocks.starts) - 1):
        first, count = span(blocks, cluster)
        for a in range(first, first + count):
            total = full(0.0)
            for b in range(count):
                total += work.precision[a, b] * values[first + b]
            result[a] = total


@routine
def column_totals(design: Sparse, values: LaneArray, totals: LaneArray) -> None:
    """Fill the result with design' values."""
    clear(totals)
    for cell in range(len(values)):
        for entry in range(design.starts[cell], design.starts[cell + 1]):
            totals[design.columns[entry]] += design.values[entry] * values[cell]


@routine
def start_information(held: LaneArray, information: LaneArray) -> None:
    """Leave only what is `held` in the columns' lower triangle."""
    for row in range(len(held)):
        clear(information[row, :row])
        information[row, row] = held[row]


@routine
def accumulate(blocks: Blocks, work: Work) -> None:
    """Fill `information` with the columns' cross-products under `precision`."""
    design = blocks.design
    information = work.information
    last = blocks.columns
    start_information(work.held, information)
    for cluster in range(len(blocks.starts) - 1):
        first, count = span(blocks, cluster)
        for a in range(first, first + count):
            for entry in range(design.starts[a], design.starts[a + 1]):
                row = design.columns[entry]
                for b in range(count):
                    weighted = design.values[entry] * work.precision[a, b]
                    for other in range(design.starts[first + b], design.starts[first + b + 1]):
                        if design.columns[other] > row:
                            break
                        information[row, design.columns[other]] += design.values[other] * weighted
    times_precision(blocks, work, work.outcome, work.scores)
    column_totals(design, work.scores, information[last])
    for cell in range(len(work.outcome)):
        information[last, last] += work.outcome[cell] * work.scores[cell]


@routine
def fill_fitted(blocks: Blocks, work: Work, cluster: int, size: int) -> None:
    """Fill `product` with a cluster's X K⁻¹ X' for the first `size` columns, which are swept."""
    design = blocks.design
    first, count = span(blocks, cluster)
    for a in range(count):
        for b in range(a + 1):
            total = full(0.0)
            for entry in range(design.starts[first + a], design.starts[first + a + 1]):
                for other in range(design.starts[first + b], design.starts[first + b + 1]):
                    row, column = design.columns[entry], design.columns[other]
                    if max(row, column) < size:
                        value = design.values[entry] * design.values[other]
                        total -= value * work.swept[max(row, column), min(row, column)]
            work.product[a, b] = work.product[b, a] = total


@routine
def project(blocks: Blocks, work: Work, size: int) -> None:
    """Fill in the lower triangles of `projected`: V⁻¹ − V⁻¹ F V⁻¹ for each cluster.

    F is the covariance of its fitted values, with the first `size` columns swept.
    """
    for cluster in range(len(blocks.starts) - 1):
        first, count = span(blocks, cluster)
        if not size:
            for a in range(count):
                for b in range(a + 1):
                    work.projected[first + a, b] = work.precision[first + a, b]
            continue
        fill_fitted(blocks, work, cluster, size)
        for a in range(count):
            for b in range(count):
                total = full(0.0)
                for c in range(count):
                    total += work.precision[first + a, c] * work.product[b, c]
                work.column[b] = total
            for b in range(a + 1):
                total = work.precision[first + a, b]
                for c in range(count):
                    total -= work.column[c] * work.precision[first + b, c]
                work.projected[first + a, b] = total


@routine
def times_covariance(
    blocks: Blocks, work: Work, contrasts: Sparse, contrast: int, result: LaneArray
) -> None:
    """Fill in the columns' covariance times one contrast, with all the columns swept."""
    for row in range(blocks.columns):
        total = full(0.0)
        for entry in range(contrasts.starts[contrast], contrasts.starts[contrast + 1]):
            other = contrasts.columns[entry]
            total -= contrasts.values[entry] * work.swept[max(row, other), min(row, other)]
        result[row] = total


@routine
def copy_covariance(work: Work, factor: Lanes, result: LaneArray) -> None:
    """Fill in the columns' covariance times a factor, with all the columns swept."""
    for row in range(len(result)):
        for other in range(row + 1):
            result[row, other] = result[other, row] = -factor * work.swept[row, other]


@routine
def fill_residuals(blocks: Blocks, work: Work, effects: LaneArray) -> None:
    """Leave the residuals in `by_cell`."""
    for cell in range(len(work.outcome)):
        work.by_cell[cell] = work.outcome[cell] - row_dot(blocks.design, cell, effects)


@routine
def fill_scores(blocks: Blocks, work: Work, effects: LaneArray) -> None:
    fill_residuals(blocks, work, effects)
    times_precision(blocks, work, work.by_cell, work.scores)


@routine
def fill_traces(blocks: Blocks, work: Work, point: Point, size: int) -> Lanes:
    """Fill `point.traces`, with the first `size` columns swept. Return their log determinant."""
    shared = blocks.exposure_term
    _contract(blocks, work, point.ratios, work.projected, point.traces)
    add_exposure_traces(work.information, work.swept, size, point.ratios, shared, point.traces)
    for row in range(len(shared)):
        work.pivots[row] *= nonzero(point.ratios[shared[row]])
    return log_product(work.pivots[:size])


@routine
def fill_squares(blocks: Blocks, work: Work, point: Point, left: LaneArray) -> None:
    """Fill `point.squares` with left' V_k scores.

    A cell's score can be huge where its cluster's is small, so V_k scores is summed first.
    """
    right = work.scores
    shared = blocks.exposure_term
    clear(point.squares)
    clear(work.by_shape)
    for cluster in range(len(blocks.starts) - 1):
        first, count = span(blocks, cluster)
        for a in range(first, first + count):
            of_variance = full(0.0)
            of_decay = full(0.0)
            for b in range(count):
                value = blocks.shapes[a, b, 0] * right[first + b]
                gap = blocks.gaps[a, b]
                of_variance += work.powers[gap] * value
                if gap:
                    of_decay += gap * work.powers[gap - 1] * value
            work.by_shape[0] += left[a] * of_variance
            point.squares[len(point.squares) - 1] += left[a] * point.ratios[0] * of_decay
            for term in range(1, blocks.shapes.shape[2]):
                total = full(0.0)
                for b in range(count):
                    if blocks.shapes[a, b, term]:
                        total += blocks.shapes[a, b, term] * right[first + b]
                work.by_shape[term] += left[a] * total
    _add_by_parameter(blocks, work, point.ratios, point.squares)
    column_totals(blocks.design, left, work.totals)
    column_totals(blocks.design, right, work.column)
    for row in range(len(shared)):
        point.squares[shared[row]] += work.totals[row] * work.column[row]


@routine
def _contract(
    blocks: Blocks, work: Work, ratios: LaneArray, lower: LaneArray, result: LaneArray
) -> None:
    """Fill `result` with each tr(M V_k), where `lower` holds the lower triangles of a symmetric
    M."""
    clear(result)
    clear(work.by_shape)
    for cluster in range(len(blocks.starts) - 1):
        first, count = span(blocks, cluster)
        for a in range(count):
            for b in range(a + 1):
                shape = blocks.shapes[first + a, b]
                gap = blocks.gaps[first + a, b]
                value = lower[first + a, b] * (1.0 if a == b else 2.0)
                work.by_shape[0] += shape[0] * work.powers[gap] * value
                for term in range(1, len(shape)):
                    if shape[term]:
                        work.by_shape[term] += shape[term] * value
                if gap:
                    slope = shape[0] * gap * work.powers[gap - 1]
                    result[len(result) - 1] += slope * ratios[0] * value
    _add_by_parameter(blocks, work, ratios, result)


@routine
def _add_by_parameter(blocks: Blocks, work: Work, ratios: LaneArray, result: LaneArray) -> None:
    """Add `by_shape`, which holds slopes in `multiples`, as slopes in the parameters."""
    for term in range(blocks.terms):
        result[term] += work.by_shape[term]
    for index in range(len(blocks.pairs)):
        pairs.add_slopes(blocks.pairs[index], ratios, work.by_shape[blocks.terms + index], result)
