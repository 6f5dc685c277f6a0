"""The parts of a Newton step towards the random effects' mode that both Laplace kernels take.

The sweeps and solutions need Henderson's matrix in `swept`, with the shared effects' columns Z
swept: their block of it is K. `moved` is the determinant's part in the scores.
"""

from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared.algebra import (
    clear,
    copy,
    exp,
    factorise,
    log1p_of_fraction,
    penalise,
    solve_factorised,
    sweep,
)
from swsim.models.kernels.shared.batch import row_dot
from swsim.models.kernels.shared.blocks import Blocks, Work
from swsim.models.kernels.shared.compile import inlined, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, maximum, minimum


@inlined
def moments(logistic: bool, predictor: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the mean, the variance, and the slope of the variance's log in the predictor."""
    mean = variance = exp(predictor)
    skewness = full(1.0)
    if logistic:
        rest = 1.0 / (1.0 + mean)
        mean *= rest
        variance = mean * rest
        skewness = rest - mean
    return mean, variance, skewness


@inlined
def cumulant(logistic: bool, predictor: Lanes) -> Lanes:
    """Return b(η), where a row's log-likelihood is its size times yη − b(η)."""
    if logistic:
        return maximum(predictor, 0.0) + log1p_of_fraction(exp(minimum(predictor, -predictor)))
    return exp(predictor)


@routine
def sweep_shared(blocks: Blocks, work: Work, ratios: LaneArray) -> None:
    """Fill `swept` in that way, from `precision`."""
    steps.accumulate(blocks, work)
    penalise(work.information, ratios, blocks.exposure_term, work.swept)
    sweep(work.swept, 0, len(blocks.exposure_term), work.pivots, work.column)


@routine
def absorb_shared(blocks: Blocks, work: Work, moved: LaneArray, shift: LaneArray) -> None:
    """Fill `shift` with Z K⁻¹ Z' moved, and take `precision` times that from `moved`."""
    shared = len(blocks.exposure_term)
    steps.column_totals(blocks.design, moved, work.totals)
    clear(work.column)
    for row in range(shared):
        for other in range(shared):
            work.column[row] -= work.swept[max(row, other), min(row, other)] * work.totals[other]
    for cell in range(len(shift)):
        shift[cell] = row_dot(blocks.design, cell, work.column)
    steps.times_precision(blocks, work, shift, work.scores)
    for cell in range(len(moved)):
        moved[cell] -= work.scores[cell]


@routine
def solve_coefficients(blocks: Blocks, work: Work, moved: LaneArray, effects: LaneArray) -> None:
    """Fill in the coefficients at which the Laplace likelihood of the working model is level."""
    shared = len(blocks.exposure_term)
    last = blocks.columns
    steps.column_totals(blocks.design, moved, work.totals)
    for row in range(shared, last):
        work.totals[row] += work.swept[last, row]
    factorise(work.swept, shared, last, work.column)
    solve_factorised(work.swept, shared, last, work.totals)
    copy(work.totals[shared:last], effects[shared:last])


@routine
def solve_shared(blocks: Blocks, work: Work, effects: LaneArray) -> None:
    """Fill in the shared effects' mode, given the coefficients that follow them."""
    shared = len(blocks.exposure_term)
    last = blocks.columns
    for row in range(shared):
        effects[row] = work.swept[last, row]
        for other in range(shared, last):
            effects[row] -= work.swept[other, row] * effects[other]
