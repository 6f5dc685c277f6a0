"""The Laplace likelihood of a logistic or Poisson model on cell counts.

At given variances, Newton's method finds the random effects' mode and the coefficients together.
The coefficients' equation includes the slope of the determinant, so they maximise the Laplace
likelihood itself. The variances are then searched for like a linear model's.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared import modes
from swsim.models.kernels.shared.algebra import (
    clear,
    copy,
    log_product,
)
from swsim.models.kernels.shared.batch import row_dot
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import allocator, inlined, kernel, routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    any_lane,
    full,
    maximum,
    minimum,
    vector,
    view,
    where,
)
from swsim.models.kernels.shared.search import Point, Strategy, minimiser, new_point, new_search
from swsim.models.terms import ModelTerms
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.poisson import POISSON

_MOST_STEPS = 40
_LONGEST_STEP = 1.0  # in the linear predictor


class System(NamedTuple):
    blocks: Blocks
    logistic: bool
    profiled: bool  # whether to solve for the coefficients, or to take them from `Point.effects`
    settled: float  # the change in the linear predictor at which Newton's method stops


class Work(NamedTuple):
    """`Point.effects` holds the columns' coefficients, then each cell's linear predictor."""

    steps: steps.Work
    outcome: LaneArray  # (cells,) proportions or rates
    sizes: LaneArray  # (cells,) people or time
    skewness: LaneArray  # (cells,) the slope of the log of a cell's weight
    moved: LaneArray  # (cells,) the determinant's part in the scores


class Cells(NamedTuple):
    """The samples' cell summaries. Each array is (groups, ..., WIDTH), as in `Work`."""

    outcome: Floats
    sizes: Floats
    held: Floats


class Modes(NamedTuple):
    """The samples' optima. Each array is (groups, ..., WIDTH)."""

    effects: Floats  # as in `Point.effects`; it also gives the first linear predictor
    ratios: Floats
    deviance: Floats  # up to a constant; infinite on failure
    rival: Floats


def supports(terms: ModelTerms) -> bool:
    known = terms.model.is_laplace and terms.model.family in (BINOMIAL, POISSON)
    return known and steps.fit_in_blocks(terms) and not terms.model.needs_people


@allocator
def _new_work(system: System) -> Work:
    cells = len(system.blocks.gaps)
    return Work(
        steps.new_work(system.blocks), vector(cells), vector(cells), vector(cells), vector(cells)
    )


@routine
def _load(cells: Cells, group: int, work: Work) -> None:
    copy(view(cells.outcome)[group], work.outcome)
    copy(view(cells.sizes)[group], work.sizes)
    copy(view(cells.held)[group], work.steps.held)


@routine
def _linearise(system: System, both: Work, predictor: LaneArray) -> None:
    """Fill in the working weights and response."""
    for cell in range(len(predictor)):
        mean, variance, skewness = modes.moments(system.logistic, predictor[cell])
        both.skewness[cell] = skewness
        both.steps.weight[cell] = both.sizes[cell] * variance
        both.steps.outcome[cell] = predictor[cell] + (both.outcome[cell] - mean) / variance


@routine
def _loglik(system: System, both: Work, predictor: LaneArray) -> Lanes:
    total = full(0.0)
    for cell in range(len(predictor)):
        value = predictor[cell]
        cumulant = modes.cumulant(system.logistic, value)
        total += both.sizes[cell] * (both.outcome[cell] * value - cumulant)
    return total


@routine
def _fill_moved(blocks: Blocks, both: Work) -> None:
    """Fill in V⁻¹ W⁻¹ s, where s is the slope of -½ log det in the predictor. Needs `projected`."""
    work = both.steps
    for cluster in range(len(blocks.starts) - 1):
        first, count = steps.span(blocks, cluster)
        for cell in range(first, first + count):
            noise = 1.0 / work.weight[cell]
            leverage = noise * (1.0 - noise * work.projected[cell, cell - first])
            work.by_cell[cell] = -0.5 * leverage * both.skewness[cell]
    steps.times_precision(blocks, work, work.by_cell, both.moved)
    if len(blocks.exposure_term):
        modes.absorb_shared(blocks, work, both.moved, work.by_cell)


@inlined
def _newton_step(system: System, both: Work, point: Point) -> Lanes:
    """Solve the working model at the current predictor, and return its log determinant."""
    blocks = system.blocks
    work = both.steps
    last = blocks.columns
    shared = len(blocks.exposure_term)
    _linearise(system, both, point.effects[last:])
    log_determinant = steps.invert(blocks, work, point.ratios) + log_product(work.weight)
    modes.sweep_shared(blocks, work, point.ratios)
    steps.project(blocks, work, shared)
    log_determinant += steps.fill_traces(blocks, work, point, shared)
    _fill_moved(blocks, both)
    if system.profiled:
        modes.solve_coefficients(blocks, work, both.moved, point.effects)
    modes.solve_shared(blocks, work, point.effects)
    steps.fill_scores(blocks, work, point.effects)
    return log_determinant


@routine
def _evaluate(system: System, both: Work, point: Point) -> tuple[Lanes, Lanes]:
    """Return the deviance, NaN without a mode.

    A settled lane's predictor stays, and so does its step.
    """
    blocks = system.blocks
    work = both.steps
    predictor = point.effects[blocks.columns :]
    fitted = work.by_cell
    for _ in range(_MOST_STEPS):
        deviance = _newton_step(system, both, point)
        change = full(0.0)
        for cell in range(len(predictor)):
            fitted[cell] = work.outcome[cell] - work.scores[cell] / work.weight[cell]
            change = maximum(
                change, maximum(fitted[cell] - predictor[cell], predictor[cell] - fitted[cell])
            )
        moving = change > system.settled
        if not any_lane(moving):
            break
        for cell in range(len(predictor)):
            step = minimum(maximum(fitted[cell] - predictor[cell], -_LONGEST_STEP), _LONGEST_STEP)
            predictor[cell] += where(moving, step, 0.0)
    deviance -= 2.0 * _loglik(system, both, fitted)
    copy(point.effects[: blocks.columns], work.totals)
    clear(work.totals[: len(blocks.exposure_term)])
    for cell in range(len(predictor)):
        deviance += work.scores[cell] * (fitted[cell] - row_dot(blocks.design, cell, work.totals))
        both.skewness[cell] = work.scores[cell] + 2.0 * both.moved[cell]
    steps.fill_squares(blocks, work, point, both.skewness)
    return where(moving, np.nan, deviance), full(1.0)


_minimise = minimiser(_evaluate, warm=True)


@kernel
def fit(system: System, strategy: Strategy, cells: Cells, out: Modes) -> None:
    """Search for each sample's optimum."""
    work = _new_work(system)
    search = new_search(len(strategy.levels), out.effects.shape[1])
    for group in range(len(cells.outcome)):
        _load(cells, group, work)
        copy(view(out.effects)[group], search.best_effects)
        deviance, _, rival = _minimise(system, work, strategy, search)
        view(out.deviance)[group] = deviance
        view(out.rival)[group] = rival - deviance
        copy(search.best_ratios, view(out.ratios)[group])
        copy(search.best_effects, view(out.effects)[group])


@kernel
def gradient(system: System, cells: Cells, effects: Floats, ratios: Floats, out: Floats) -> None:
    """Fill in the deviance's gradient (groups, coefficients + parameters, WIDTH) at given
    coefficients."""
    blocks = system.blocks
    work = _new_work(system)
    point = new_point(ratios.shape[1], effects.shape[1])
    shared = len(blocks.exposure_term)
    for group in range(len(cells.outcome)):
        _load(cells, group, work)
        copy(view(effects)[group], point.effects)
        copy(view(ratios)[group], point.ratios)
        soundness = 0.0 * _evaluate(system, work, point)[0]  # NaN without a mode
        for cell in range(len(work.moved)):
            work.moved[cell] += work.steps.scores[cell]
        steps.column_totals(blocks.design, work.moved, work.steps.totals)
        result = view(out)[group]
        for row in range(shared, blocks.columns):
            result[row - shared] = soundness - 2.0 * work.steps.totals[row]
        for term in range(len(point.ratios)):
            result[blocks.columns - shared + term] = point.traces[term] - point.squares[term]
