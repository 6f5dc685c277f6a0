"""Small dense linear algebra on lanes. Symmetric matrices live in their lower triangle."""

import math

from swsim.models.kernels.shared.compile import routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    any_lane,
    binary_exponent,
    binary_mantissa,
    full,
    log,
    maximum,
    minimum,
    power_of_two,
    sqrt,
    where,
)

# Stands in for a zero variance ratio where its reciprocal is needed. It changes no digit of
# any result, and its square does not underflow.
_NEARLY_ZERO = 1e-100
_ROUNDER = 1.5 * 2.0**52  # adding and subtracting it rounds to a whole number
_LOG_2 = (0.693145751953125, 1.4286068203094173e-06)  # its leading bits, and the rest
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(33, 0, -2))
_MOST_SWEEPS = 30


@routine
def nonzero(ratio: Lanes) -> Lanes:
    return maximum(ratio, _NEARLY_ZERO)


@routine
def clear(values: LaneArray) -> None:
    for index in range(len(values)):
        values[index] = 0.0


@routine
def copy(source: LaneArray, target: LaneArray) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@routine
def exp(value: Lanes) -> Lanes:
    """Return exp(value), to full precision. LLVM's own calls the C library for each lane."""
    value = minimum(700.0, maximum(-700.0, value))
    exponent = (value / math.log(2.0) + _ROUNDER) - _ROUNDER
    rest = value - exponent * _LOG_2[0] - exponent * _LOG_2[1]
    total = full(0.0)
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return total * power_of_two(exponent)


@routine
def log1p_of_fraction(value: Lanes) -> Lanes:
    """Return log(1 + value) for a value from 0 to 1, as 2 atanh(value / (2 + value))."""
    ratio = value / (2.0 + value)
    total = full(0.0)
    for coefficient in _ATANH_SERIES:
        total = total * (ratio * ratio) + coefficient
    return total * ratio


@routine
def log_product(factors: LaneArray) -> Lanes:
    """Return the log of a product of positive numbers, with one logarithm and no overflow."""
    product = full(1.0)
    exponent = full(0.0)
    for index in range(len(factors)):
        product *= factors[index]
        if index % 4 == 3:
            exponent += binary_exponent(product)
            product = binary_mantissa(product)
    return log(product) + exponent * math.log(2.0)


@routine
def sweep(matrix: LaneArray, first: int, stop: int, pivots: LaneArray, column: LaneArray) -> None:
    """Apply the sweep operator in place on pivots `first` to `stop - 1`.

    Sweeping K turns [[K, t], [t', r]] into [[-K⁻¹, K⁻¹t], [t'K⁻¹, r - t'K⁻¹t]]. The `pivots`
    multiply to det K. `column` is scratch.
    """
    size = len(matrix)
    for pivot in range(first, stop):
        pivots[pivot] = matrix[pivot, pivot]
        inverse = 1.0 / pivots[pivot]
        for row in range(size):
            column[row] = matrix[max(row, pivot), min(row, pivot)]
        for row in range(size):
            multiplier = column[row] * inverse
            for other in range(row + 1):
                matrix[row, other] -= multiplier * column[other]
        for row in range(size):
            matrix[max(row, pivot), min(row, pivot)] = column[row] * inverse
        matrix[pivot, pivot] = -inverse


@routine
def cholesky(matrix: LaneArray, size: int) -> None:
    """Replace the leading `size` rows by L, where they were L L'."""
    for column in range(size):
        for row in range(column, size):
            total = matrix[row, column]
            for other in range(column):
                total -= matrix[row, other] * matrix[column, other]
            matrix[row, column] = sqrt(total) if row == column else total / matrix[column, column]


@routine
def solve_trailing(
    matrix: LaneArray, first: int, stop: int, values: LaneArray, column: LaneArray
) -> None:
    """Solve the system in rows `first` to `stop - 1` for those `values`, in place, by L D L'.

    It overwrites that part of `matrix`, with 1 / D on the diagonal. `column` is scratch.
    """
    for row in range(first, stop):
        for pivot in range(first, row + 1):
            total = matrix[row, pivot]
            for other in range(first, pivot):
                total -= column[other] * matrix[pivot, other]
            column[pivot] = total
            matrix[row, pivot] = 1.0 / total if pivot == row else total * matrix[pivot, pivot]
        for other in range(first, row):
            values[row] -= matrix[row, other] * values[other]
    for row in range(stop - 1, first - 1, -1):
        total = values[row] * matrix[row, row]
        for other in range(row + 1, stop):
            total -= matrix[other, row] * values[other]
        values[row] = total


@routine
def diagonalise(matrix: LaneArray, vectors: LaneArray, size: int) -> None:
    """Jacobi's method: leave the eigenvalues on the diagonal, and rotate the rows of `vectors`
    as the identity's would be rotated into the eigenvectors."""
    trace = full(0.0)
    for row in range(size):
        trace += matrix[row, row]
    for _ in range(_MOST_SWEEPS):
        rotated = False
        for p in range(1, size):
            for q in range(p):
                off = matrix[p, q]
                needed = off * off > 1e-22 * matrix[p, p] * matrix[q, q] + 1e-34 * trace * trace
                if any_lane(needed):
                    rotated = True
                    half = 0.5 * (matrix[p, p] - matrix[q, q])
                    radius = sqrt(half * half + off * off)
                    tangent = off / where(half < 0.0, half - radius, half + radius)
                    _rotate(matrix, vectors, size, p, q, where(needed, tangent, 0.0))
                    matrix[p, q] = where(needed, 0.0, off)
        if not rotated:
            break


@routine
def _rotate(
    matrix: LaneArray, vectors: LaneArray, size: int, p: int, q: int, tangent: Lanes
) -> None:
    cosine = 1.0 / sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine
    shift = tangent * matrix[p, q]
    matrix[p, p] += shift
    matrix[q, q] -= shift
    for other in range(size):
        if other != p and other != q:
            with_p, with_q = (max(other, p), min(other, p)), (max(other, q), min(other, q))
            a, b = matrix[with_p], matrix[with_q]
            matrix[with_p] = cosine * a + sine * b
            matrix[with_q] = cosine * b - sine * a
        a, b = vectors[p, other], vectors[q, other]
        vectors[p, other] = cosine * a + sine * b
        vectors[q, other] = cosine * b - sine * a


@routine
def penalise(information: LaneArray, ratios: LaneArray, term: LaneArray, swept: LaneArray) -> None:
    """Fill `swept` with Henderson's matrix: `information` plus 1/ratio for each random column.

    `term` gives the random term of each leading column.
    """
    for row in range(len(information)):
        for other in range(row + 1):
            swept[row, other] = information[row, other]
    for row in range(len(term)):
        swept[row, row] += 1.0 / nonzero(ratios[term[row]])


@routine
def add_exposure_traces(
    information: LaneArray,
    swept: LaneArray,
    size: int,
    ratios: LaneArray,
    term: LaneArray,
    traces: LaneArray,
) -> None:
    """Add diag(Z'PZ) = diag(K⁻¹ information) / ratio, with the first `size` columns swept."""
    for row in range(len(term)):
        total = full(0.0)
        for other in range(size):
            high, low = max(row, other), min(row, other)
            total -= swept[high, low] * information[high, low]
        traces[term[row]] += total / nonzero(ratios[term[row]])
