"""The estimands that compare all clusters treated with all untreated, and what each counts equally.

They are those of Fang, Wang, Heagerty, Wang and Li's model-robust standardisation.
"""

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.design.time_scales import Cells

WEIGHTINGS = {
    "horizontal_individual": "every person",
    "horizontal_cluster": "every cluster, and within it every person",
    "vertical_individual": "every period, and within it every person",
    "vertical_cluster": "every period, and within it every cluster",
}


def compared_cells(cells: Cells, intervention: int) -> Bools:
    """Return the cells with this intervention alone or with none, in the periods that have both."""
    alone = cells.treated[:, intervention] & (cells.treated.sum(axis=1) == 1)
    has_both = np.isin(cells.period, cells.period[alone])
    has_both &= np.isin(cells.period, cells.period[cells.control])
    return np.asarray(has_both & (alone | cells.control))


def cell_weights(weighting: str, sizes: Floats, cluster: Ints, period: Ints) -> Floats:
    """Return w for each compared cell. A cell of size 0 counts for nothing."""
    if weighting == "horizontal_individual":
        return sizes
    counts = np.sign(sizes) if weighting == "vertical_cluster" else sizes
    group = cluster if weighting == "horizontal_cluster" else period
    totals = np.bincount(group, counts)[group]
    return np.asarray(counts / np.where(totals > 0, totals, 1))
