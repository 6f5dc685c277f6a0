"""GEE on cell means, as `core/gee_equations.py` defines it, by the steps of a mixed model.

Over 1 − α₀, the working correlation of a cluster's cells is that of a mixed model whose cluster and
cluster-period ratios are α₁ / (1 − α₀) and (α₀ − α₁) / (1 − α₀). On the scale of the link, a cell
has the weight w μ′² / v, and its "random effects" are multiplied by √(n / weight).
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared.algebra import copy, exp, penalise, solve_trailing, sweep
from swsim.models.kernels.shared.batch import row_dot
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import kernel, routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    Mask,
    any_lane,
    full,
    sqrt,
    vector,
    view,
    where,
)

LINKS = IDENTITY, LOG, LOGIT = range(3)
FAMILIES = GAUSSIAN, POISSON, BINOMIAL = range(3)
CORRELATIONS = INDEPENDENCE, EXCHANGEABLE, NESTED = range(3)
MOST_STEPS = 50
SETTLED = 1e-8  # a step, in standard errors


class System(NamedTuple):
    blocks: Blocks
    link: int
    family: int
    correlation: int
    lowest: float  # a fit whose means leave these bounds is left to the core
    highest: float


class Data(NamedTuple):
    """As in `Observations`. Each is (groups, cells, WIDTH)."""

    people: Floats
    time: Floats
    outcome: Floats
    squares: Floats


class Solutions(NamedTuple):
    """Each is (groups, ..., WIDTH)."""

    coefficients: Floats  # (columns,) it also gives the first guess
    correlations: Floats  # (2,) α₀ and α₁
    ratios: Floats  # (2,)
    dispersion: Floats  # NaN on failure
    covariance: Floats  # (columns, columns) M
    weights: Floats  # (cells,) these three are the working linear model
    loadings: Floats
    residuals: Floats


@routine
def mean_and_slope(link: int, predictor: Lanes) -> tuple[Lanes, Lanes]:
    if link == IDENTITY:
        return predictor, full(1.0)
    exponential = exp(predictor)
    if link == LOG:
        return exponential, exponential
    rest = 1.0 / (1.0 + exponential)
    return exponential * rest, exponential * rest * rest


@routine
def variance(family: int, mean: Lanes) -> Lanes:
    if family == GAUSSIAN:
        return full(1.0)
    return mean if family == POISSON else mean * (1.0 - mean)


@routine
def _linearise(
    system: System, work: steps.Work, data: Data, group: int, coefficients: LaneArray
) -> tuple[Lanes, Mask]:
    """Fill the working model. Return φ, and whether every mean is within bounds."""
    squares = full(0.0)
    count = full(0.0)
    inside = full(1.0) > 0.0
    for cell in range(len(work.weight)):
        people = view(data.people)[group, cell]
        time = view(data.time)[group, cell]
        predictor = row_dot(system.blocks.design, cell, coefficients)
        mean, slope = mean_and_slope(system.link, predictor)
        inside = inside & (mean > system.lowest) & (mean < system.highest)
        precision = time / variance(system.family, mean)
        departure = view(data.outcome)[group, cell] - mean
        work.weight[cell] = people * precision * slope * slope
        work.loading[cell] = 1.0 / (sqrt(precision) * slope)
        work.outcome[cell] = departure / slope
        squares += precision * (people * departure * departure + view(data.squares)[group, cell])
        count += people
    return squares / count, inside


@routine
def _moments(
    system: System, work: steps.Work, people: LaneArray, dispersion: Lanes
) -> tuple[Lanes, Lanes]:
    """Return α₀ and α₁: the mean product of their pairs' residuals, over φ."""
    within = full(0.0)
    within_pairs = full(0.0)
    between = full(0.0)
    between_pairs = full(0.0)
    for cluster in range(len(system.blocks.starts) - 1):
        first, count = steps.span(system.blocks, cluster)
        earlier_total = full(0.0)
        earlier_people = full(0.0)
        for cell in range(first, first + count):
            total = people[cell] * work.outcome[cell] / work.loading[cell]
            within += total * total - dispersion * people[cell]
            within_pairs += people[cell] * (people[cell] - 1.0)
            between += 2.0 * total * earlier_total
            between_pairs += 2.0 * people[cell] * earlier_people
            earlier_total += total
            earlier_people += people[cell]
    if system.correlation == NESTED:
        return within / within_pairs / dispersion, between / between_pairs / dispersion
    both = (within + between) / (within_pairs + between_pairs) / dispersion
    return both, both


@routine
def _invert(blocks: Blocks, work: steps.Work, ratios: LaneArray) -> Mask:
    """Fill `precision`, and return whether the working correlation is positive definite.

    With ℓ for a cluster's loadings, its V is a diagonal D plus r₀ℓℓ'. For u = D⁻¹ℓ,

        V⁻¹ = D⁻¹ − r₀ uu' / (1 + r₀ ℓ'u).
    """
    definite = full(1.0) > 0.0
    inverse = work.pivots
    pulled = work.column
    for cluster in range(len(blocks.starts) - 1):
        first, count = steps.span(blocks, cluster)
        spread = full(1.0)
        for a in range(count):
            weight = work.weight[first + a]
            loading = work.loading[first + a]
            inverse[a] = weight / (1.0 + ratios[1] * loading * loading * weight)
            pulled[a] = inverse[a] * loading
            spread += ratios[0] * pulled[a] * loading
            definite = definite & (inverse[a] > 0.0)
        definite = definite & (spread > 0.0)
        factor = -ratios[0] / spread
        for a in range(count):
            for b in range(count):
                work.precision[first + a, b] = factor * pulled[a] * pulled[b]
            work.precision[first + a, a] += inverse[a]
    return definite


@routine
def solve(blocks: Blocks, work: steps.Work, ratios: LaneArray) -> Lanes:
    """Leave the scoring step in `totals`, and return its squared length."""
    last = blocks.columns
    steps.accumulate(blocks, work)
    penalise(work.information, ratios, blocks.exposure_term, work.swept)
    copy(work.information[last], work.totals)
    solve_trailing(work.swept, 0, last, work.totals, work.column)
    length = full(0.0)
    for column in range(last):
        length += work.totals[column] * work.information[last, column]
    return length


@kernel
def fit(system: System, data: Data, held: Floats, out: Solutions) -> None:
    """Alternate a scoring step with the moments. A lane that has settled keeps its coefficients."""
    work = steps.new_work(system.blocks)
    last = system.blocks.columns
    ratios = vector(2)
    for group in range(len(data.outcome)):
        coefficients = view(out.coefficients)[group]
        copy(view(held)[group], work.held)
        dispersion = full(0.0)
        within = full(0.0)
        between = full(0.0)
        moving = sound = full(1.0) > 0.0
        for number in range(MOST_STEPS):
            dispersion, inside = _linearise(system, work, data, group, coefficients)
            if number and system.correlation != INDEPENDENCE:
                within, between = _moments(system, work, view(data.people)[group], dispersion)
            ratios[0] = between / (1.0 - within)
            ratios[1] = (within - between) / (1.0 - within)
            definite = _invert(system.blocks, work, ratios)
            length = solve(system.blocks, work, ratios)
            sound = sound & inside & definite & (within < 1.0) & (dispersion > 0.0)
            if number:
                moving = sound & ~(length < SETTLED**2 * dispersion * (1.0 - within))
            if not any_lane(moving):
                break
            for column in range(last):
                coefficients[column] += where(moving, work.totals[column], 0.0)
        view(out.dispersion)[group] = where(sound & ~moving, dispersion, np.nan)
        view(out.correlations)[group, 0] = within
        view(out.correlations)[group, 1] = between
        copy(ratios, view(out.ratios)[group])
        copy(work.weight, view(out.weights)[group])
        copy(work.loading, view(out.loadings)[group])
        copy(work.outcome, view(out.residuals)[group])
        penalise(work.information, ratios, system.blocks.exposure_term, work.swept)
        sweep(work.swept, 0, last, work.pivots, work.column)
        steps.copy_covariance(work, 1.0 - within, view(out.covariance)[group])
