"""A linear model on cells at given variances, as Wald and Satterthwaite intervals need it."""

import numpy as np

from swsim.arrays import Floats
from swsim.models.kernels.linear_cells import blockwise
from swsim.models.kernels.shared.batch import shared_corrections, sparse_of
from swsim.models.kernels.shared.calls import from_lanes, to_lanes
from swsim.models.kernels.shared.lanes import WIDTH


def probe_cells(
    system: blockwise.System,
    contrasts: Floats,
    ratios: Floats,
    weights: Floats,
    means: Floats,
    squares: Floats,
    held: Floats,
) -> blockwise.Probed:
    """Return each sample's linear model at its own `ratios`. The arrays after that are in lanes."""
    padded = sparse_of(shared_corrections(contrasts, len(system.blocks.exposure_term)))
    shapes = [ratios.shape[1:], ratios.shape[1:], (), (len(contrasts),) * 2]
    out = blockwise.Probed(*(np.empty((len(means), *shape, WIDTH)) for shape in shapes))
    blockwise.probe(system, padded, weights, means, squares, held, to_lanes(ratios), out)
    return blockwise.Probed(*(from_lanes(values, len(ratios)) for values in out))
