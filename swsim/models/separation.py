"""Separation: data under which some coefficient has no finite estimate."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from swsim.arrays import Floats
from swsim.errors import listing
from swsim.trial.families import Events


class Separation(str):
    """The reason for a failure, when it is this one."""


def separation(
    family: Events, fixed: Floats | sparse.csr_array, outcome: Floats, names: Sequence[str]
) -> str:
    """What causes it, or "" if there is none.

    The likelihood rises for ever along a direction that leaves the rows with mixed outcomes alone,
    lowers only rows with no events and raises only rows with nothing else.
    """
    none, only = family.extremes(outcome)
    mixed = fixed[~(none | only)]
    products = sparse.csr_array(mixed.T @ mixed).toarray()
    lengths = np.sqrt(np.diag(products)) + 1e-300
    if np.linalg.eigvalsh(products / lengths / lengths[:, None])[0] > 1e-9:
        return ""  # the mixed rows alone pin down every coefficient

    matrix = sparse.csr_array(fixed)
    matrix = matrix @ sparse.diags_array(1 / abs(matrix).max(axis=0).toarray().ravel())
    signed = sparse.vstack([matrix[only], -matrix[none]])
    level = matrix[~(none | only)]
    result = linprog(
        -signed.sum(axis=0),
        -signed,
        np.zeros(signed.shape[0]),
        level,
        np.zeros(level.shape[0]),
        bounds=(-1, 1),
    )
    if result.x is None or result.fun is None or result.fun > -1e-6:
        return ""
    moved = matrix @ result.x
    kinds = ["no events"] * bool((moved < -1e-7).any()) + ["only events"] * bool(
        (moved > 1e-7).any()
    )
    involved = [name for name, size in zip(names, result.x, strict=True) if abs(size) > 1e-7]
    return Separation(f"separation: {' or '.join(kinds)} in {listing(involved, 6)}")
