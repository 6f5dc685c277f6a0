"""Which columns of a design matrix are redundant."""

import numpy as np

from swsim.arrays import Bools, Floats

ROUNDING = 1e-7  # relative to a column's length, as in R's qr


def triangle_of(matrix: Floats) -> Floats:
    """Return R of its QR decomposition: the same cross-products, in no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(matrix: Floats) -> Bools:
    """Return which columns are not spanned by those before them: lme4's rule for dropping
    columns."""
    triangle = triangle_of(matrix)
    least = ROUNDING * np.linalg.norm(triangle, axis=0)
    kept = np.ones(len(least), dtype=bool)
    while True:
        diagonal = np.abs(np.diagonal(triangle))
        diagonal = np.pad(diagonal, (0, triangle.shape[1] - len(diagonal)))
        spanned = np.flatnonzero(diagonal <= least[kept])
        if not spanned.size:
            return kept
        # The pivots after the first spanned column mean nothing until it is gone.
        kept[np.flatnonzero(kept)[spanned[0]]] = False
        triangle = triangle_of(np.delete(triangle, spanned[0], axis=1))


def spans(matrix: Floats, others: Floats) -> bool:
    """Whether the columns of `matrix` span all those of `others`."""
    return not independent_columns(np.hstack([matrix, others]))[matrix.shape[1] :].any()


def aliases_of(matrix: Floats, kept: Bools) -> Floats:
    """Return (columns, dropped columns): changes of coefficients that leave the fit the same."""
    dropped = matrix[:, ~kept]
    aliases = np.zeros((len(kept), dropped.shape[1]))
    aliases[~kept] = np.eye(dropped.shape[1])
    if dropped.size:
        aliases[kept] = -np.linalg.lstsq(matrix[:, kept], dropped)[0]
    return aliases
