"""Small dense linear algebra on lanes. Symmetric matrices live in their lower triangle."""

import math

from swsim.models.kernels.shared.compile import routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    Mask,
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
def copy_where(mask: Mask, source: LaneArray, target: LaneArray) -> None:
    for index in range(len(source)):
        target[index] = where(mask, source[index], target[index])


@routine
def exp(value: Lanes) -> Lanes:
    """Return exp(value), to full precision. LLVM's own calls the C library for each lane."""
    value = minimum(700.0, maximum(-700.0, value))
    exponent = (value * (1 / math.log(2.0)) + _ROUNDER) - _ROUNDER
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
        inverse = full(0.0)
        for row in range(column, size):
            total = matrix[row, column]
            for other in range(column):
                total -= matrix[row, other] * matrix[column, other]
            if row == column:
                inverse = 1.0 / sqrt(total)
            matrix[row, column] = total * inverse


@routine
def solve_lower(lower: LaneArray, size: int, values: LaneArray) -> None:
    """Replace `values` by L⁻¹ `values`."""
    for row in range(size):
        total = values[row]
        for other in range(row):
            total -= lower[row, other] * values[other]
        values[row] = total / lower[row, row]


@routine
def solve_upper(lower: LaneArray, size: int, values: LaneArray) -> None:
    """Replace `values` by L'⁻¹ `values`."""
    for row in range(size - 1, -1, -1):
        total = values[row]
        for other in range(row + 1, size):
            total -= lower[other, row] * values[other]
        values[row] = total / lower[row, row]


@routine
def solve_with_cholesky(lower: LaneArray, size: int, values: LaneArray) -> None:
    """Replace `values` by (L L')⁻¹ `values`."""
    solve_lower(lower, size, values)
    solve_upper(lower, size, values)


@routine
def times_lower(lower: LaneArray, size: int, values: LaneArray) -> None:
    """Replace `values` by L `values`."""
    for row in range(size - 1, -1, -1):
        total = full(0.0)
        for other in range(row + 1):
            total += lower[row, other] * values[other]
        values[row] = total


@routine
def times_upper(lower: LaneArray, size: int, values: LaneArray) -> None:
    """Replace `values` by L' `values`."""
    for row in range(size):
        total = full(0.0)
        for other in range(row, size):
            total += lower[other, row] * values[other]
        values[row] = total


@routine
def between_factors(
    lower: LaneArray, size: int, middle: LaneArray, result: LaneArray, column: LaneArray
) -> None:
    """Fill `result` with L' `middle` L. Both have both their triangles. `column` is scratch."""
    for a in range(size):
        for c in range(size):
            total = full(0.0)
            for b in range(a, size):
                total += lower[b, a] * middle[c, b]
            column[c] = total
        for b in range(a + 1):
            total = full(0.0)
            for c in range(b, size):
                total += column[c] * lower[c, b]
            result[a, b] = result[b, a] = total


@routine
def is_anywhere(value: Lanes) -> bool:
    """Whether some lane is not zero. A loop may skip a term that is not, and change no result."""
    return bool(any_lane(~(value == 0.0)))


@routine
def factorise(matrix: LaneArray, first: int, stop: int, column: LaneArray) -> None:
    """Replace rows `first` to `stop - 1` by L of their L D L', with 1 / D on the diagonal.

    `column` is scratch.
    """
    for row in range(first, stop):
        for pivot in range(first, row + 1):
            total = matrix[row, pivot]
            for other in range(first, pivot):
                total -= column[other] * matrix[pivot, other]
            column[pivot] = total
            matrix[row, pivot] = 1.0 / total if pivot == row else total * matrix[pivot, pivot]


@routine
def solve_factorised(matrix: LaneArray, first: int, stop: int, values: LaneArray) -> None:
    """Solve the system that `factorise` left in these rows, for those `values`, in place."""
    for row in range(first, stop):
        total = values[row]
        for other in range(first, row):
            total -= matrix[row, other] * values[other]
        values[row] = total
    for row in range(stop - 1, first - 1, -1):
        total = values[row] * matrix[row, row]
        for other in range(row + 1, stop):
            total -= matrix[other, row] * values[other]
        values[row] = total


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
