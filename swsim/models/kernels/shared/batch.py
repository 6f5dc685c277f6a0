"""The loop over a batch of samples, a lane each, that the linear kernels share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swsim.arrays import Bools, Floats
from swsim.design.random_terms import RandomTerm
from swsim.models.kernels.shared.compile import inlined, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, vector, view
from swsim.models.kernels.shared.search import Strategy, minimiser, new_search
from swsim.models.terms import ModelTerms

Indices = NDArray[np.uint32]  # unsigned, so that numba need not allow for negative indices


class Ones(NamedTuple):
    """A matrix of zeros and ones. Row r has its ones at `columns[starts[r]:starts[r + 1]]`."""

    starts: Indices
    columns: Indices


class Sparse(NamedTuple):
    """Any matrix, laid out like `Ones`."""

    starts: Indices
    columns: Indices
    values: Floats


def sparse_of(matrix: Floats | Bools) -> Sparse:
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return Sparse(starts.astype("u4"), columns.astype("u4"), matrix[rows, columns].astype(float))


def ones_of(matrix: Floats | Bools) -> Ones:
    starts, columns, values = sparse_of(matrix)
    if (values != 1).any():
        raise ValueError("this kernel takes only zeros and ones")
    return Ones(starts, columns)


def indicators(term: RandomTerm) -> Floats:
    """Return which effect each cell receives, as 0s and 1s, (cells, effects)."""
    return np.equal.outer(term.effect, np.arange(term.effect.max() + 1)).astype(float)


def shared_corrections(contrasts: Floats, shared: int) -> Floats:
    """Return `LeastSquares.corrections` for the shared effects followed by the fixed ones."""
    return np.pad(contrasts, [(0, 0), (shared, 0)])


def exposure_block(terms: ModelTerms) -> tuple[Floats, Indices]:
    """Return the exposure effects' indicators (cells, exposures), and the random term of each
    column."""
    blocks = {k: indicators(term) for k, term in enumerate(terms.random.terms) if term.shared}
    columns = np.hstack([terms.fixed[:, :0], *blocks.values()])
    term = [index for index, block in blocks.items() for _ in range(block.shape[1])]
    return columns, np.array(term, dtype=np.uint32)


class LeastSquares(NamedTuple):
    """The fit without random effects, and how the estimates move away from it."""

    sizes: Floats  # (cells,)
    by_cell: Sparse  # X
    by_column: Sparse  # X'
    inverse: Floats  # (X' diag(sizes) X)⁻¹
    contrasts: Floats  # (targets, columns)
    corrections: Floats  # (targets, effects): the estimates' slopes in `Point.effects`


class Optima(NamedTuple):
    """Filled by a kernel. Each is (groups, ..., WIDTH)."""

    estimates: Floats
    ratios: Floats
    deviance: Floats  # up to a constant; infinite on failure
    residual: Floats  # y'Py
    rival: Floats  # how far a second optimum's deviance lies above, or infinity


def batch_fitter(
    load: Callable[[Any, Any, LaneArray, LaneArray], None],
    evaluate: Callable[..., tuple[Lanes, Lanes]],
) -> Any:
    """Compile the loop around one likelihood.

    `load(system, work, residuals, within)` takes in one sample per lane, as least-squares
    residuals of the cell means and within-cell sums of squares. `evaluate` is as for `minimiser`.
    """
    minimise = minimiser(evaluate)

    @inlined
    def fit(
        system: Any,
        work: Any,
        start: LeastSquares,
        strategy: Strategy,
        means: Floats,
        within: Floats,
        results: Optima,
    ) -> None:
        search = new_search(len(strategy.levels), start.corrections.shape[1])
        residuals = vector(len(start.sizes))
        totals = vector(len(start.inverse))
        coefficients = vector(len(start.inverse))
        for group in range(len(means)):
            _detrend(start, view(means)[group], totals, coefficients, residuals)
            load(system, work, residuals, view(within)[group])
            deviance, residual, rival = minimise(system, work, strategy, search)
            view(results.deviance)[group] = deviance
            view(results.residual)[group] = residual
            view(results.rival)[group] = rival - deviance
            for term in range(len(strategy.levels)):
                view(results.ratios)[group, term] = search.best_ratios[term]
            for target in range(len(start.contrasts)):
                estimate = dot(start.contrasts[target], coefficients)
                estimate += dot(start.corrections[target], search.best_effects)
                view(results.estimates)[group, target] = estimate

    return fit


@routine
def dot(numbers: Floats, values: LaneArray) -> Lanes:
    total = full(0.0)
    for index in range(len(numbers)):
        total += numbers[index] * values[index]
    return total


@routine
def row_sum(ones: Ones, row: int, values: LaneArray) -> Lanes:
    """Return one element of `ones @ values`."""
    total = full(0.0)
    for entry in range(ones.starts[row], ones.starts[row + 1]):
        total += values[ones.columns[entry]]
    return total


@routine
def row_dot(matrix: Sparse, row: int, values: LaneArray) -> Lanes:
    """Return one element of `matrix @ values`."""
    total = full(0.0)
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        total += matrix.values[entry] * values[matrix.columns[entry]]
    return total


@routine
def _detrend(
    start: LeastSquares,
    means: LaneArray,
    totals: LaneArray,
    coefficients: LaneArray,
    residuals: LaneArray,
) -> None:
    """Fit least squares. Its residuals have the same likelihood, and cancel far less."""
    for cell in range(len(means)):
        residuals[cell] = start.sizes[cell] * means[cell]
    for column in range(len(totals)):
        totals[column] = row_dot(start.by_column, column, residuals)
    for column in range(len(totals)):
        coefficients[column] = dot(start.inverse[column], totals)
    for cell in range(len(means)):
        residuals[cell] = means[cell] - row_dot(start.by_cell, cell, coefficients)
