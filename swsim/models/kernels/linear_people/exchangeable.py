"""The likelihood of a linear model whose only random effects are a cluster's and its periods'.

It has the algebra of `wards.py`, with each cluster for a ward. Nothing is then left to absorb, so
the products are gathered straight in the model's columns. A cell's row z holds its fixed columns,
then its means of the covariates, and last its mean outcome.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Ints
from swsim.models.kernels.linear_people.samples import (
    Evaluations,
    Samples,
    System,
    absorbed_ratios,
    group_fitter,
    profiled,
    share_of,
)
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared.algebra import clear, copy, is_anywhere, log_product, sweep
from swsim.models.kernels.shared.batch import Sparse
from swsim.models.kernels.shared.compile import allocator, kernel, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, matrix, vector, view
from swsim.models.kernels.shared.search import Point, Strategy, new_search


class Work(NamedTuple):
    samples: Samples
    group: Ints  # (1,) the one that is being fitted
    information: LaneArray  # (columns + 1, columns + 1)
    declines: tuple[LaneArray, LaneArray]  # E: its slopes in the two ratios, negated
    traces: LaneArray  # (2,)
    factors: LaneArray  # (all slots,) of the determinant
    once: LaneArray  # (columns + 1,) a cluster's t = Σ d z
    twice: LaneArray  # Σ d² z


@allocator
def _new_work(system: System, samples: Samples) -> Work:
    size = system.blocks.columns + 1
    factors = vector(len(system.blocks.gaps))
    for slot in range(len(factors)):
        factors[slot] = 1.0
    return Work(
        samples=samples,
        group=np.zeros(1, np.int64),
        information=matrix(size, size),
        declines=(matrix(size, size), matrix(size, size)),
        traces=vector(2),
        factors=factors,
        once=vector(size),
        twice=vector(size),
    )


@routine
def _column_of(extra: int, extras: int, size: int) -> int:
    """Return an extra slot's column. The outcome's slot is the first, and its column the last."""
    return size - 1 - extras + extra if extra else size - 1


@routine
def _add_cell(
    design: Sparse, slot: int, means: LaneArray, size: Lanes, precision: Lanes, work: Work
) -> None:
    """Add a cell's part. Its people's own products, which hold n zz' already, are added apart."""
    information = work.information
    decline = work.declines[1]
    squared = precision * precision
    extras = len(means)
    for entry in range(design.starts[slot], design.starts[slot + 1]):
        column = int(design.columns[entry])
        once = design.values[entry] * precision
        twice = design.values[entry] * squared
        work.once[column] += once
        work.twice[column] += twice
        for other in range(design.starts[slot], entry + 1):
            information[column, design.columns[other]] += design.values[other] * once
            decline[column, design.columns[other]] += design.values[other] * twice
        for extra in range(extras):
            row = _column_of(extra, extras, len(information))
            information[row, column] += means[extra] * once
            decline[row, column] += means[extra] * twice
    for extra in range(extras):
        row = _column_of(extra, extras, len(information))
        work.once[row] += precision * means[extra]
        work.twice[row] += squared * means[extra]
        for other in range(extras):
            column = _column_of(other, extras, len(information))
            if column <= row:
                product = means[extra] * means[other]
                information[row, column] += (precision - size) * product
                decline[row, column] += squared * product


@routine
def _add_people(plain: LaneArray, share: Lanes, extras: int, information: LaneArray) -> None:
    """Add the products of a cluster's people's outcomes and covariates."""
    for extra in range(extras):
        row = _column_of(extra, extras, len(information))
        for other in range(extra + 1):
            column = _column_of(other, extras, len(information))
            information[max(row, column), min(row, column)] += share * plain[extra, other]


@routine
def _add_cluster(system: System, work: Work, cluster: int, ratios: tuple[Lanes, Lanes]) -> None:
    samples = work.samples
    source = samples.source[work.group[0]]
    cells = view(samples.products.wards)[source, cluster, 0]
    share = share_of(samples, work.group[0], cluster)
    first, count = steps.span(system.blocks, cluster)
    once = work.once
    twice = work.twice
    clear(once)
    clear(twice)
    plain = view(samples.products.plain)[source, cluster]
    _add_people(plain, share, system.extras, work.information)
    total = full(0.0)
    squares = full(0.0)
    for cell in range(count - system.extras):
        slot = first + system.extras + cell
        size = share * cells[cell, 0]
        work.factors[slot] = 1.0 + size * ratios[1]
        precision = size / work.factors[slot]
        _add_cell(system.blocks.design, slot, cells[cell, 1:], size, precision, work)
        total += precision
        squares += precision * precision

    work.factors[first] = 1.0 + ratios[0] * total
    left = 1.0 / work.factors[first]
    k = ratios[0] * left
    work.traces[0] += total * left
    work.traces[1] += total - k * squares
    for row in range(len(once)):
        twice[row] = k * (0.5 * k * squares * once[row] - twice[row])  # E₁ gains t w' + w t'
        own = once[row]
        crossed = twice[row]
        if is_anywhere(own) or is_anywhere(crossed):
            absorbed = k * own
            declined = left * left * own
            for column in range(row + 1):
                work.information[row, column] -= absorbed * once[column]
                work.declines[0][row, column] += declined * once[column]
                work.declines[1][row, column] += crossed * once[column] + own * twice[column]


@routine
def _fitted_trace(swept: LaneArray, decline: LaneArray) -> Lanes:
    """Return tr(K⁻¹E), where the columns of K are swept."""
    trace = full(0.0)
    for row in range(len(swept)):
        trace -= swept[row, row] * decline[row, row]
        for column in range(row):
            trace -= 2.0 * swept[row, column] * decline[row, column]
    return trace


@routine
def _squares(residual: LaneArray, decline: LaneArray) -> Lanes:
    """Return v'Ev, where v is the residual as a combination of the columns."""
    squares = full(0.0)
    for row in range(len(residual)):
        before = full(0.0)
        for column in range(row):
            before += decline[row, column] * residual[column]
        squares += residual[row] * (2.0 * before + decline[row, row] * residual[row])
    return squares


@routine
def _evaluate(system: System, work: Work, point: Point) -> tuple[Lanes, Lanes]:
    """Return the profiled deviance, and fill in the point's effects, traces and squares."""
    last = system.blocks.columns
    swept = work.information
    ratios = absorbed_ratios(system, point)
    clear(work.traces)
    for row in range(last + 1):
        clear(swept[row])
        clear(work.declines[0][row])
        clear(work.declines[1][row])
    for cluster in range(len(system.blocks.starts) - 1):
        _add_cluster(system, work, cluster, ratios)

    pivots = work.once
    residual = work.twice
    sweep(swept, 0, last, pivots, residual)
    counted = last if system.reml else 0  # columns in the determinant
    log_determinant = log_product(work.factors) + log_product(pivots[:counted])
    copy(swept[last, :last], point.effects)
    copy(point.effects, residual)
    residual[last] = -1.0
    for index in range(2):
        term = system.absorbed[index]
        if term >= 0:
            decline = work.declines[index]
            point.traces[term] = work.traces[index] - _fitted_trace(swept[:counted], decline)
            point.squares[term] = _squares(residual, decline)
    degrees_of_freedom = view(work.samples.degrees_of_freedom)[work.group[0]]
    return profiled(point, log_determinant, swept[last, last], degrees_of_freedom)


_fit_group = group_fitter(_evaluate)


@kernel
def fit(system: System, strategy: Strategy, samples: Samples, out: Evaluations) -> None:
    work = _new_work(system, samples)
    search = new_search(len(strategy.levels), system.blocks.columns)
    for group in range(len(samples.source)):
        work.group[0] = group
        _fit_group(system, work, work.information, strategy, search, out, group)
