"""Small dense linear algebra on lanes. Symmetric matrices live in their lower triangle."""

import math

from swsim.models.fast.compile import routine
from swsim.models.fast.lanes import (
    LaneArray,
    Lanes,
    binary_exponent,
    binary_mantissa,
    full,
    log,
    maximum,
)

# Stands in for a zero variance ratio where its reciprocal is needed. It changes no digit of
# any result, and its square does not underflow.
_NEARLY_ZERO = 1e-100


@routine
def nonzero(ratio: Lanes) -> Lanes:
    return maximum(ratio, _NEARLY_ZERO)


@routine
def clear(values: LaneArray) -> None:
    for index in range(len(values)):
        values[index] = 0.0


@routine
def log_product(factors: LaneArray) -> Lanes:
    """The log of a product of positive numbers, with one logarithm and no overflow."""
    product, exponent = full(1.0), full(0.0)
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
def penalise(information: LaneArray, ratios: LaneArray, term: LaneArray, swept: LaneArray) -> None:
    """Henderson's matrix: `information` plus 1/ratio on each random column's diagonal.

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
