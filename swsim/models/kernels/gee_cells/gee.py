"""GEE on cell means, as `core/gee_equations.py` defines it, by the steps of a mixed model.

Over 1 − α₀, the working correlation of a cluster's cells is that of a mixed model whose cluster and
cluster-period ratios are α₁ / (1 − α₀) and (α₀ − α₁) / (1 − α₀). On the scale of the link, a cell
has the weight w μ′² / v, and its "random effects" are multiplied by the loading √(n / weight).

With ℓ for a cluster's loadings, its V is then a diagonal D plus r₀ℓℓ'. For u = D⁻¹ℓ,

    V⁻¹ = D⁻¹ − c uu',   where c = r₀ / (1 + r₀ ℓ'u).

A decaying correlation is that of a decaying cluster effect of ratio α₀ / (1 − α₀). Its V has no
such formula, and `blocks.py` inverts it as it stands.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.kernels.gee_cells import decay
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared.algebra import (
    clear,
    copy,
    copy_where,
    exp,
    factorise,
    is_anywhere,
    solve_factorised,
)
from swsim.models.kernels.shared.batch import row_dot
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import allocator, inlined, kernel, routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    Mask,
    any_lane,
    full,
    matrix,
    sqrt,
    vector,
    view,
    where,
)

LINKS = IDENTITY, LOG, LOGIT = range(3)
FAMILIES = GAUSSIAN, POISSON, BINOMIAL = range(3)
CORRELATIONS = INDEPENDENCE, EXCHANGEABLE, NESTED, DECAY = range(4)
MOST_STEPS = 50
SETTLED = 1e-8  # a step, in standard errors
_SHORT = 0.5  # the same
_SHRINKING = 0.4  # a step, as a share of the one before


class System(NamedTuple):
    blocks: Blocks
    link: int
    family: int
    correlation: int
    lowest: float  # a fit whose means leave these bounds is left to the core
    highest: float


class Data(NamedTuple):
    """The samples' `Observations`. Each array is (groups, cells, WIDTH)."""

    people: Floats
    time: Floats
    outcome: Floats
    squares: Floats


class Solutions(NamedTuple):
    """The solutions of the estimating equations. Each array is (groups, ..., WIDTH)."""

    coefficients: Floats  # (columns,) it also gives the first guess
    held: Floats  # (columns,) an input: see `separated.py`
    correlations: Floats  # (2,) α₀, and α₁ or the decay
    ratios: Floats  # (2,)
    dispersion: Floats  # NaN on failure
    weights: Floats  # (cells,) these three are the working linear model
    loadings: Floats
    residuals: Floats


class Inverse(NamedTuple):
    """The parts of each cluster's V⁻¹."""

    diagonal: LaneArray  # (cells,) of D⁻¹
    factor: LaneArray  # (clusters,) c


@allocator
def new_inverse(blocks: Blocks) -> Inverse:
    return Inverse(vector(len(blocks.gaps)), vector(len(blocks.starts) - 1))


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
    """Fill the working model, and `by_cell` with the totals of the people's Pearson residuals.

    Return φ, and whether every mean is within bounds.
    """
    squares = full(0.0)
    count = full(0.0)
    inside = full(1.0) > 0.0
    for cell in range(len(work.weight)):
        people = view(data.people)[group, cell]
        time = view(data.time)[group, cell]
        predictor = row_dot(system.blocks.design, cell, coefficients)
        mean, slope = mean_and_slope(system.link, predictor)
        inside = inside & (mean > system.lowest) & (mean < system.highest)
        spread = variance(system.family, mean)
        inverse = 1.0 / (sqrt(time * spread) * slope)  # one division serves the next two lines
        root = time * slope * inverse
        loading = spread * inverse
        precision = root * root
        departure = view(data.outcome)[group, cell] - mean
        work.weight[cell] = people * precision * slope * slope
        work.loading[cell] = loading
        work.outcome[cell] = departure * root * loading
        work.by_cell[cell] = people * departure * root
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
            total = work.by_cell[cell]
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
def _invert_nested(blocks: Blocks, work: steps.Work, ratios: LaneArray, inverse: Inverse) -> Mask:
    definite = full(1.0) > 0.0
    is_nested = is_anywhere(ratios[1])
    for cluster in range(len(inverse.factor)):
        first, count = steps.span(blocks, cluster)
        spread = full(1.0)
        along = full(0.0)
        for cell in range(first, first + count):
            diagonal = work.weight[cell]
            loading = work.loading[cell]
            if is_nested:
                diagonal /= 1.0 + ratios[1] * loading * loading * diagonal
            definite = definite & (diagonal > 0.0)
            inverse.diagonal[cell] = diagonal
            spread += ratios[0] * diagonal * loading * loading
            along += diagonal * loading * work.outcome[cell]
        definite = definite & (spread > 0.0)
        inverse.factor[cluster] = ratios[0] / spread
        along *= inverse.factor[cluster]
        for cell in range(first, first + count):
            left = work.outcome[cell] - along * work.loading[cell]
            work.scores[cell] = inverse.diagonal[cell] * left
    return definite


@routine
def _accumulate_nested(
    blocks: Blocks, work: steps.Work, inverse: Inverse, information: LaneArray
) -> None:
    design = blocks.design
    steps.start_information(work.held, information)
    totals = work.column  # X'u
    for cluster in range(len(inverse.factor)):
        clear(totals)
        for cell in range(blocks.starts[cluster], blocks.starts[cluster + 1]):
            for entry in range(design.starts[cell], design.starts[cell + 1]):
                row = design.columns[entry]
                weighted = design.values[entry] * inverse.diagonal[cell]
                totals[row] += weighted * work.loading[cell]
                for other in range(design.starts[cell], entry + 1):
                    information[row, design.columns[other]] += weighted * design.values[other]
        for row in range(blocks.columns):
            if is_anywhere(totals[row]):
                multiple = inverse.factor[cluster] * totals[row]
                for other in range(row + 1):
                    information[row, other] -= multiple * totals[other]


@inlined
def invert(blocks: Blocks, work: steps.Work, ratios: LaneArray, inverse: Inverse) -> Mask:
    """Invert each cluster's V, and fill `scores` with V⁻¹ times the residuals.

    Return whether the working correlation is positive definite.
    """
    definite = full(1.0) > 0.0
    if blocks.longest_gap:
        steps.invert(blocks, work, ratios)
        steps.times_precision(blocks, work, work.outcome, work.scores)
        for cell in range(len(work.by_cell)):
            definite = definite & (work.by_cell[cell] > 0.0)
    else:
        definite = _invert_nested(blocks, work, ratios, inverse)
    return definite


@inlined
def accumulate(blocks: Blocks, work: steps.Work, inverse: Inverse) -> None:
    """Fill the lower triangle of `information` with X'V⁻¹X."""
    if blocks.longest_gap:
        steps.accumulate(blocks, work)
    else:
        _accumulate_nested(blocks, work, inverse, work.information)


@routine
def step_from(factorised: LaneArray, scores: LaneArray, step: LaneArray) -> Lanes:
    """Fill in the scoring step, and return its squared length."""
    copy(scores, step)
    solve_factorised(factorised, 0, len(scores), step)
    length = full(0.0)
    for column in range(len(scores)):
        length += step[column] * scores[column]
    return length


@routine
def is_closing_in(length: Lanes, previous: Lanes) -> Mask:
    """Whether steps are short and shrinking fast, given the squared lengths of the last two."""
    return (length < _SHORT**2) & (length < _SHRINKING**2 * previous)


@routine
def advance(
    coefficients: LaneArray, step: LaneArray, scores: LaneArray, history: LaneArray, is_steady: Mask
) -> None:
    """Take the step. Where `is_steady`, also take out the error that the last one shows to be
    shrinking most slowly: this is Anderson's acceleration, with a memory of one step."""
    last_step, last_scores, last_end = history[0], history[1], history[2]
    along = full(0.0)
    length = full(0.0)
    for column in range(len(scores)):
        change = step[column] - last_step[column]
        along += change * scores[column]
        length += change * (scores[column] - last_scores[column])
    for column in range(len(scores)):
        end = coefficients[column] + step[column]
        overshoot = along / length * (end - last_end[column])
        coefficients[column] = where(is_steady, end - overshoot, end)
        last_step[column] = step[column]
        last_scores[column] = scores[column]
        last_end[column] = end


@kernel
def fit(system: System, data: Data, out: Solutions) -> None:
    """Alternate a scoring step with the moments. A lane that has settled keeps its coefficients.

    A lane whose steps are short and shrinking fast keeps its information, which barely changes.
    """
    blocks = system.blocks
    last = blocks.columns
    work = steps.new_work(blocks)
    inverse = new_inverse(blocks)
    factorised = matrix(last, last)
    scores = vector(last)
    history = matrix(3, last)
    by_gap = matrix(2, blocks.longest_gap + 1)
    for group in range(len(data.outcome)):
        coefficients = view(out.coefficients)[group]
        ratios = view(out.ratios)[group]
        people = view(data.people)[group]
        copy(view(out.held)[group], work.held)
        dispersion = within = between = length = full(0.0)
        moving = sound = is_stale = full(1.0) > 0.0
        for number in range(MOST_STEPS):
            dispersion, inside = _linearise(system, work, data, group, coefficients)
            if system.correlation == DECAY:
                if number:
                    within, between = decay.moments(
                        blocks, work.by_cell, people, dispersion, by_gap
                    )
                ratios[0] = within / (1.0 - within)
                ratios[1] = between
            else:
                if number and system.correlation != INDEPENDENCE:
                    within, between = _moments(system, work, people, dispersion)
                ratios[0] = between / (1.0 - within)
                ratios[1] = (within - between) / (1.0 - within)
            definite = invert(blocks, work, ratios, inverse)
            sound = sound & inside & definite & (within < 1.0) & (dispersion > 0.0)
            if any_lane(is_stale):
                accumulate(blocks, work, inverse)
                factorise(work.information, 0, last, work.column)
                for row in range(last):
                    copy_where(is_stale, work.information[row, : row + 1], factorised[row])

            steps.column_totals(blocks.design, work.scores, scores)
            previous = length
            length = step_from(factorised, scores, work.totals) / (dispersion * (1.0 - within))
            if number:
                moving = sound & ~(length < SETTLED**2)
            if not any_lane(moving):
                break
            is_closing = is_closing_in(length, previous)
            for column in range(last):
                work.totals[column] = where(moving, work.totals[column], 0.0)
            advance(coefficients, work.totals, scores, history, moving & is_closing & ~is_stale)
            is_stale = moving & ~is_closing
        view(out.dispersion)[group] = where(sound & ~moving, dispersion, np.nan)
        view(out.correlations)[group, 0] = within
        view(out.correlations)[group, 1] = between
        copy(work.weight, view(out.weights)[group])
        copy(work.loading, view(out.loadings)[group])
        copy(work.outcome, view(out.residuals)[group])
