"""The covariance and the sandwiches of the solutions that `gee.py` finds."""

from swsim.arrays import Floats
from swsim.models.kernels.gee_cells import gee
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared import sandwich
from swsim.models.kernels.shared.algebra import copy, sweep
from swsim.models.kernels.shared.batch import Sparse
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import kernel, routine
from swsim.models.kernels.shared.lanes import view


@routine
def _load(
    blocks: Blocks, work: steps.Work, inverse: gee.Inverse, solved: gee.Solutions, group: int
) -> None:
    """Fill the working model of one group, and `swept` with its information's inverse."""
    copy(view(solved.held)[group], work.held)
    copy(view(solved.weights)[group], work.weight)
    copy(view(solved.loadings)[group], work.loading)
    gee.invert(blocks, work, view(solved.ratios)[group], inverse)
    gee.accumulate(blocks, work, inverse)
    for row in range(blocks.columns):
        copy(work.information[row, : row + 1], work.swept[row])
    sweep(work.swept[: blocks.columns], 0, blocks.columns, work.pivots, work.column)


@kernel
def covariance(blocks: Blocks, solved: gee.Solutions, out: Floats) -> None:
    """Fill `out` (groups, columns, columns, WIDTH) with M, at a dispersion of 1."""
    work = steps.new_work(blocks)
    inverse = gee.new_inverse(blocks)
    for group in range(len(out)):
        _load(blocks, work, inverse, solved, group)
        steps.copy_covariance(work, 1.0 - view(solved.correlations)[group, 0], view(out)[group])


@kernel
def robust(
    blocks: Blocks, solved: gee.Solutions, contrasts: Sparse, correction: int, out: Floats
) -> None:
    """Fill `out` (groups, contrasts, 2, WIDTH) with SEs and degrees of freedom."""
    work = steps.new_work(blocks)
    inverse = gee.new_inverse(blocks)
    room = sandwich.new_room(blocks, out.shape[1])
    for group in range(len(out)):
        _load(blocks, work, inverse, solved, group)
        copy(view(solved.residuals)[group], work.by_cell)
        steps.set_parameters(blocks, work, view(solved.ratios)[group])
        sandwich.start(blocks, work, room, contrasts)
        sandwich.add_cells(blocks, work, room, correction)
        sandwich.finish(room, contrasts, view(out)[group])
