"""The deviance of `core/laplace.py` and its gradient, for one trial with nested random effects.

A cluster's cells have the covariance cI + s11'. With the weight W of a cell and h = 1 / (1 + cW),
the random effects that a working response z implies are h (cz + m), where m = s Σhz / (1 + s ΣhW).
So no matrix is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.kernels.shared.compile import kernel, routine

NEGATIVE_BINOMIAL, ORDINAL = range(2)
_MOST_STEPS = 100
_SETTLED = 1e-9
_SMALL = 1e-3  # κμ below which a series replaces a difference


class Rows(NamedTuple):
    """Each row has two numbers of its family's: κ and its count, or the thresholds above and
    below its category."""

    family: int
    cluster_starts: Ints  # (clusters + 1,) each one's first cell
    cell_starts: Ints  # (cells + 1,) each one's first row
    copies: Floats  # (rows,)
    predictor: Floats  # (rows,) its fixed part, with the log of any time at risk
    first: Floats  # (rows,)
    second: Floats  # (rows,)


class Slopes(NamedTuple):
    """The slopes of the deviance."""

    predictor: Floats  # (rows,)
    first: Floats  # (rows,)
    second: Floats  # (rows,)
    variances: Floats  # (2,) in s and c


@routine
def _expit(value: float) -> float:
    return 1.0 / (1.0 + math.exp(-value))


@routine
def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log1p(math.exp(-abs(value)))


@routine
def _curvature(rows: Rows, row: int, predictor: float) -> tuple[float, float, float]:
    """Return one copy's score, its weight, and the weight's slope."""
    if rows.family == ORDINAL:
        above = _expit(rows.first[row] - predictor)
        below = _expit(rows.second[row] - predictor)
        at_above, at_below = above * (1.0 - above), below * (1.0 - below)
        slope = at_above * (2.0 * above - 1.0) + at_below * (2.0 * below - 1.0)
        return above + below - 1.0, at_above + at_below, slope
    mean = math.exp(predictor)
    excess = rows.first[row] * mean
    damping = 1.0 / (1.0 + excess)
    weight = (mean + excess * rows.second[row]) * damping * damping
    return (rows.second[row] - mean) * damping, weight, weight * (1.0 - excess) * damping


@routine
def _ordinal_row(
    rows: Rows, row: int, predictor: float, leverage: float, pulled: float
) -> tuple[float, float, float]:
    """Return one copy's deviance, and the whole deviance's slopes in its two thresholds."""
    a = rows.first[row] - predictor
    b = rows.second[row] - predictor
    above, below = _expit(a), _expit(b)
    narrowness = 1.0 / math.expm1(min(a - b, 700.0))
    in_a = above * (1.0 - above) * (leverage * (1.0 - 2.0 * above) - 2.0 * pulled)
    in_b = below * (1.0 - below) * (leverage * (1.0 - 2.0 * below) - 2.0 * pulled)
    deviance = 2.0 * (_softplus(-a) + _softplus(b) + math.log1p(narrowness))
    return deviance, in_a - 2.0 * (1.0 - above + narrowness), in_b + 2.0 * (below + narrowness)


@routine
def _count_row(
    rows: Rows, row: int, predictor: float, leverage: float, pulled: float
) -> tuple[float, float, float]:
    """Return one copy's deviance and the slope in its κ, both without the rising product."""
    score, weight, _ = _curvature(rows, row, predictor)
    count = rows.second[row]
    mean = math.exp(predictor)
    x = rows.first[row] * mean
    logarithm = math.log1p(x)
    if x < _SMALL:  # the slope of log(1 + x) / x
        slope = -1 / 2 + x * (2 / 3 - x * (3 / 4 - x * 4 / 5))
    else:
        slope = (x / (1.0 + x) - logarithm) / (x * x)
    damped = mean / (1.0 + x)
    in_kappa = leverage * damped * (count / (1.0 + x) - 2.0 * weight)
    in_kappa += 2.0 * (count * damped + mean * mean * slope + pulled * damped * score)
    per_unit = logarithm / x if x > 0.0 else 1.0
    return -2.0 * (count * (predictor - logarithm) - mean * per_unit), in_kappa, 0.0


@routine
def _fit(variances: Floats, weights: Floats, response: Floats) -> float:
    """Replace a cluster's working `response` by its random effects. Return ΣhW."""
    information = 0.0
    total = 0.0
    for cell in range(len(weights)):
        left = 1.0 / (1.0 + variances[1] * weights[cell])
        information += left * weights[cell]
        total += left * response[cell]
    shared = variances[0] * total / (1.0 + variances[0] * information)
    for cell in range(len(weights)):
        response[cell] = (variances[1] * response[cell] + shared) / (
            1.0 + variances[1] * weights[cell]
        )
    return information


@routine
def _find_mode(rows: Rows, first: int, variances: Floats, random: Floats, work: Floats) -> float:
    """Move one cluster's `random` effects to their mode, and return ΣhW, or NaN without a mode.

    The first three rows of `work` get each cell's total of `_curvature`.
    """
    count = len(random)
    scores, weights, slopes, fitted = work[0], work[1, :count], work[2], work[3]
    for _ in range(_MOST_STEPS):
        for cell in range(count):
            scores[cell] = weights[cell] = slopes[cell] = 0.0
            for row in range(rows.cell_starts[first + cell], rows.cell_starts[first + cell + 1]):
                score, weight, slope = _curvature(rows, row, rows.predictor[row] + random[cell])
                scores[cell] += rows.copies[row] * score
                weights[cell] += rows.copies[row] * weight
                slopes[cell] += rows.copies[row] * slope
            fitted[cell] = weights[cell] * random[cell] + scores[cell]
        information = _fit(variances, weights, fitted)
        if not math.isfinite(information):
            break
        longest = 0.0
        for cell in range(count):
            step = fitted[cell] - random[cell]
            longest = max(longest, abs(step))
            random[cell] += min(max(step, -1.0), 1.0)
            scores[cell] -= weights[cell] * step
        if longest < _SETTLED:
            return information
    return np.nan


@routine
def _add_cluster(
    rows: Rows, first: int, variances: Floats, random: Floats, work: Floats, out: Slopes
) -> float:
    """Return one cluster's deviance, and add its slopes."""
    count = len(random)
    information = _find_mode(rows, first, variances, random, work)
    scores, weights, slopes, pulled, leverages = work[0], work[1, :count], work[2], work[3], work[4]
    spread = 1.0 + variances[0] * information
    deviance = math.log(spread)
    for cell in range(count):
        left = 1.0 / (1.0 + variances[1] * weights[cell])
        leverages[cell] = left * (variances[1] + left * variances[0] / spread)
        pulled[cell] = -leverages[cell] * slopes[cell] / 2
        deviance += scores[cell] * random[cell] - math.log(left)
    _fit(variances, weights, pulled)

    total = 0.0
    moved_total = 0.0
    for cell in range(count):
        leverage = leverages[cell]
        moved = scores[cell] - leverage * slopes[cell] - 2.0 * weights[cell] * pulled[cell]
        out.variances[1] += weights[cell] * (1.0 - weights[cell] * leverage) - moved * scores[cell]
        total += scores[cell]
        moved_total += moved
        for row in range(rows.cell_starts[first + cell], rows.cell_starts[first + cell + 1]):
            predictor = rows.predictor[row] + random[cell]
            score, weight, slope = _curvature(rows, row, predictor)
            if rows.family == ORDINAL:
                own = _ordinal_row(rows, row, predictor, leverage, pulled[cell])
            else:
                own = _count_row(rows, row, predictor, leverage, pulled[cell])
            copies = rows.copies[row]
            deviance += copies * own[0]
            out.first[row] = copies * own[1]
            out.second[row] = copies * own[2]
            out.predictor[row] = copies * (leverage * slope + 2.0 * (weight * pulled[cell] - score))
    out.variances[0] += information / spread - moved_total * total
    return deviance


@kernel
def fit(rows: Rows, variances: Floats, random: Floats, work: Floats, out: Slopes) -> float:
    """Return the deviance, or NaN without a mode, and fill in its slopes.

    `random` holds each cell's random effects, and is moved to their mode. `work` is (5, periods).
    """
    out.variances[0] = out.variances[1] = 0.0
    deviance = 0.0
    for cluster in range(len(rows.cluster_starts) - 1):
        first, stop = rows.cluster_starts[cluster], rows.cluster_starts[cluster + 1]
        deviance += _add_cluster(rows, first, variances, random[first:stop], work, out)
    return deviance
