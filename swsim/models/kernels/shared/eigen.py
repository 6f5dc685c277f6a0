"""Eigenvalues of small symmetric matrices on lanes, and a change to and from their eigenvectors.

Householder's reflections make a matrix tridiagonal, and QR steps with Wilkinson's shift make that
diagonal. The eigenvectors are never formed: replaying those steps on a few vectors costs far less.
Small eigenvalues keep most digits when the large entries come first, as a cluster's effect does.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Ints
from swsim.models.kernels.shared.compile import allocator, routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    Mask,
    any_lane,
    full,
    matrix,
    maximum,
    sqrt,
    vector,
    where,
)

_MOST_STEPS = 16  # for one eigenvalue; two or three are usual
_UNDERFLOWING = 1e-280  # a sum of squares below this counts as zero


class Eigen(NamedTuple):
    """A decomposition, with room for matrices up to some size."""

    matrix: LaneArray  # its lower triangle is the input; row a is left with reflection a
    values: LaneArray  # the diagonal, and in the end the eigenvalues; NaN on failure
    beside: LaneArray  # entry a joins rows a and a + 1 of the tridiagonal matrix
    steps: Ints  # for each row, how many QR steps it took to part it from those above
    rotations: LaneArray  # (rotations, 2) the cosine and the sine of each, in their order


@allocator
def new_eigen(size: int) -> Eigen:
    rotations = matrix(_MOST_STEPS * size * (size - 1) // 2, 2)
    return Eigen(
        matrix(size, size), vector(size), vector(size), np.zeros(size, np.int64), rotations
    )


@routine
def _reflect_column(eigen: Eigen, size: int, column: int) -> None:
    """Clear a column below its subdiagonal, by the reflection I − vv' on both sides."""
    entries = eigen.matrix
    first = column + 1
    v = entries[column]
    squares = full(0.0)
    for a in range(first, size):
        v[a] = entries[a, column]
        squares += v[a] * v[a]
    length = where(v[first] < 0.0, -1.0, 1.0) * sqrt(squares)
    v[first] += length
    scale = where(squares < _UNDERFLOWING, 0.0, 1.0 / sqrt(length * v[first]))
    eigen.beside[column] = -length

    # With w = Av − (v'Av / 2) v, the reflected matrix is A − vw' − wv'.
    w = eigen.values
    for a in range(first, size):
        v[a] *= scale
        total = entries[a, a] * v[a]
        for b in range(first, a):
            total += entries[a, b] * v[b]
            w[b] += entries[a, b] * v[a]
        w[a] = total
    half = full(0.0)
    for a in range(first, size):
        half += 0.5 * v[a] * w[a]
    for a in range(first, size):
        w[a] -= half * v[a]
        own_v = v[a]
        own_w = w[a]
        for b in range(first, a + 1):
            entries[a, b] = entries[a, b] - own_v * w[b] - own_w * v[b]


@routine
def _qr_step(eigen: Eigen, last: int, moving: Mask, rotations: LaneArray) -> None:
    """Take one step on the rows up to `last`. Lanes that are not `moving` keep every bit."""
    values = eigen.values
    beside = eigen.beside
    half_gap = 0.5 * (values[last - 1] - values[last])
    squared = beside[last - 1] * beside[last - 1]
    radius = sqrt(half_gap * half_gap + squared)
    shift = values[last] - squared / where(half_gap < 0.0, half_gap - radius, half_gap + radius)

    cosine = full(1.0)
    sine = full(0.0)
    pivot = values[0] - shift
    for a in range(last):
        below = beside[a]
        following = values[a + 1] - shift
        turned_below = cosine * below
        turned_pivot = cosine * pivot
        squares = pivot * pivot + below * below
        length = sqrt(squares)
        if a:
            beside[a - 1] = where(moving, sine * length, beside[a - 1])
        turns = moving & (squares > _UNDERFLOWING)
        inverse = 1.0 / length
        cosine = where(turns, pivot * inverse, 1.0)
        sine = where(turns, below * inverse, 0.0)
        rotations[a, 0] = cosine
        rotations[a, 1] = sine
        pivot = cosine * following - sine * turned_below
        diagonal = turned_pivot + sine * (cosine * turned_below + sine * following)
        values[a] = where(moving, diagonal + shift, values[a])
    beside[last - 1] = where(moving, sine * pivot, beside[last - 1])
    values[last] = where(moving, cosine * pivot + shift, values[last])


@routine
def _is_joined(eigen: Eigen, row: int, trace: Lanes) -> Mask:
    """Whether the entry between a row and the one above it still matters."""
    product = eigen.values[row] * eigen.values[row - 1]
    joining = eigen.beside[row - 1]
    return joining * joining > 1e-20 * maximum(product, -product) + 1e-34 * trace * trace


@routine
def diagonalise(eigen: Eigen, size: int) -> None:
    """Decompose the leading `size` rows of `eigen.matrix`."""
    for column in range(size - 1):
        _reflect_column(eigen, size, column)
    trace = full(0.0)
    for row in range(size):
        eigen.values[row] = eigen.matrix[row, row]
        trace += eigen.values[row]
    used = 0
    for last in range(size - 1, 0, -1):
        eigen.steps[last] = 0
        moving = _is_joined(eigen, last, trace)
        while any_lane(moving) and eigen.steps[last] < _MOST_STEPS:
            _qr_step(eigen, last, moving, eigen.rotations[used:])
            used += last
            eigen.steps[last] += 1
            moving = _is_joined(eigen, last, trace)
        eigen.values[last] = where(moving, np.nan, eigen.values[last])


@routine
def _reflect(eigen: Eigen, size: int, column: int, values: LaneArray) -> None:
    v = eigen.matrix[column]
    along = full(0.0)
    for a in range(column + 1, size):
        along += v[a] * values[a]
    for a in range(column + 1, size):
        values[a] -= along * v[a]


@routine
def to_eigenvectors(eigen: Eigen, size: int, values: LaneArray) -> None:
    """Replace `values` by its length along each eigenvector."""
    for column in range(size - 1):
        _reflect(eigen, size, column, values)
    used = 0
    for last in range(size - 1, 0, -1):
        for _ in range(eigen.steps[last]):
            carried = values[0]
            for a in range(last):
                cosine = eigen.rotations[used + a, 0]
                sine = eigen.rotations[used + a, 1]
                following = values[a + 1]
                values[a] = cosine * carried + sine * following
                carried = cosine * following - sine * carried
            values[last] = carried
            used += last


@routine
def from_eigenvectors(eigen: Eigen, size: int, values: LaneArray) -> None:
    """Replace `values` by that combination of the eigenvectors."""
    used = 0
    for last in range(1, size):
        used += last * eigen.steps[last]
    for last in range(1, size):
        for _ in range(eigen.steps[last]):
            used -= last
            carried = values[last]
            for a in range(last - 1, -1, -1):
                cosine = eigen.rotations[used + a, 0]
                sine = eigen.rotations[used + a, 1]
                preceding = values[a]
                values[a + 1] = cosine * carried + sine * preceding
                carried = cosine * preceding - sine * carried
            values[0] = carried
    for column in range(size - 2, -1, -1):
        _reflect(eigen, size, column, values)
