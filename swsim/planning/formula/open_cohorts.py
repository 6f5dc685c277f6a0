"""What an analysis that links people gains in an open cohort.

Once each person's effect is absorbed, a cluster's cell effects have the precision

    A = diag(n) − Σ r s ωω',

in units of the residual variance: see `models/person_effect.py`. The sum is over people, and ω
marks a person's visits. Here A is replaced by its expectation over who comes and goes.
"""

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.design.layout import Layout
from swsim.models.person_effect import shrinkage


def linked_noise(layout: Layout, ratio: float, stays: float) -> Floats:
    """Return A⁻¹, (clusters, periods, periods).

    `ratio` is r, and `stays` is the chance that a person is still there a period later.
    """
    distinct, kind = np.unique(layout.sizes, axis=0, return_inverse=True)
    inverses = np.linalg.inv([_precision(sizes, ratio, stays) for sizes in distinct])
    return np.asarray(inverses[kind.ravel()] * layout.observed_pairs)


def _precision(sizes: Ints, ratio: float, stays: float) -> Floats:
    """Return the expectation of A.

    A cell of n sees the first n of its cluster's places.
    """
    precision = np.diag(np.maximum(sizes, 1.0))
    levels = np.unique(np.append(sizes, 0))
    for level, places in zip(levels[1:], np.diff(levels), strict=True):
        precision -= places * _absorbed(sizes >= level, ratio, stays)
    return precision


def _absorbed(seen: Bools, ratio: float, stays: float) -> Floats:
    """Return the expected Σ r s ωω' of the people who hold one place, which is `seen` so."""
    period = np.arange(len(seen))
    first, last = period[:, None], period[None, :]
    arrives = np.where(first == 0, 1.0, 1 - stays)
    leaves = np.where(last == period[-1], 1.0, 1 - stays)
    chance = np.triu(arrives * stays ** np.abs(last - first) * leaves)  # of just that stay
    visits = np.triu(np.cumsum(seen)[last] - np.cumsum(seen)[first] + seen[first])
    of_stay = chance * ratio * shrinkage(ratio, visits)
    # Periods s ≤ t share the stays that begin by s and end at t or later.
    covering = np.triu(of_stay.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1])
    return np.asarray((covering + np.triu(covering, 1).T) * np.outer(seen, seen))
