"""Minimising a profiled deviance over non-negative variance ratios, from several starts.

Each step is Fisher scoring with a diagonal information matrix, which is exact for one balanced
term. BFGS learns the rest of the curvature, and the bound at zero is part of the step itself.
Lanes move in lockstep; masks hold still those that have finished.

A correlated variance has an infinite slope at zero, so the search moves its root. A *position* is
the parameters with those roots in place of their variances.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.models.kernels.shared.algebra import copy, copy_where, nonzero
from swsim.models.kernels.shared.compile import allocator, inlined, routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    Mask,
    any_lane,
    full,
    log,
    matrix,
    maximum,
    minimum,
    sqrt,
    vector,
    where,
)

_MAX_STEPS = 200
_MAX_SWEEPS = 200
_NOISE = 1e-4  # a change of deviance this small is judged by the gradient instead
_DISTINCT = 1e-3  # squared distance, in units of information, that separates two optima


class Strategy(NamedTuple):
    """Where to start and when to stop."""

    starts: Floats  # (starts, terms)
    raised_starts: int  # in this many, non-zero ratios start no lower than at the best optimum
    levels: Floats  # (terms,) each term's effective number of random effects; 0 if no variance
    is_root: Bools  # (terms,) whether it is a correlated variance
    unit: Floats  # (terms,) the ratio at which a term's effects match their sampling noise
    upper: Floats  # (terms,) bounds
    degrees_of_freedom: float
    tolerance: float  # stop when the deviance is predicted to fall by less
    merge_distance: float  # abandon a start that comes this near the best optimum (squared)


class Point(NamedTuple):
    """An evaluator reads `ratios`, fills the rest, and returns log det V and y'Py."""

    ratios: LaneArray  # (terms,)
    traces: LaneArray  # (terms,) tr(P V_k), or tr(V⁻¹ V_k) under ML
    squares: LaneArray  # (terms,) y'P V_k P y
    effects: LaneArray  # whatever the estimates are linear in


class Search(NamedTuple):
    """Work arrays, (terms,) unless noted."""

    trial: Point
    trial_position: LaneArray
    trial_gradient: LaneArray
    trial_scale: LaneArray
    position: LaneArray
    effects: LaneArray
    gradient: LaneArray
    scale: LaneArray  # square root of the diagonal Fisher information
    curvature: LaneArray  # (terms, terms) Hessian, in units of `scale`
    step: LaneArray
    moved: LaneArray
    observed_change: LaneArray
    expected_change: LaneArray
    best_position: LaneArray
    best_ratios: LaneArray
    best_effects: LaneArray
    best_scale: LaneArray


@allocator
def new_point(terms: int, effects: int) -> Point:
    return Point(vector(terms), vector(terms), vector(terms), vector(effects))


@allocator
def new_search(terms: int, effects: int) -> Search:
    return Search(
        trial=new_point(terms, effects),
        trial_position=vector(terms),
        trial_gradient=vector(terms),
        trial_scale=vector(terms),
        position=vector(terms),
        effects=vector(effects),
        gradient=vector(terms),
        scale=vector(terms),
        curvature=matrix(terms, terms),
        step=vector(terms),
        moved=vector(terms),
        observed_change=vector(terms),
        expected_change=vector(terms),
        best_position=vector(terms),
        best_ratios=vector(terms),
        best_effects=vector(effects),
        best_scale=vector(terms),
    )


def minimiser(
    evaluate: Callable[[Any, Any, Point], tuple[Lanes, Lanes]], warm: bool = False
) -> Any:
    """Compile the search around one evaluator, `evaluate(system, work, point)`.

    A `warm` one also reads `point.effects`, as a first guess. It gets those of the last accepted
    point, and at a start `best_effects`, which the caller must then fill beforehand.
    """

    @inlined
    def descend(
        system: Any, work: Any, strategy: Strategy, search: Search, best: Lanes
    ) -> tuple[Lanes, Lanes, Mask]:
        """Search from `search.trial_position`.

        Return the deviance, y'Py, and which lanes reached an optimum.
        """
        deviance = full(np.inf)
        residual = full(0.0)
        length = full(1.0)
        active = length > 0.0
        converged = length < 0.0
        for iteration in range(_MAX_STEPS):
            if warm:
                copy(search.effects if iteration else search.best_effects, search.trial.effects)
            _fill_ratios(strategy, search.trial_position, search.trial.ratios)
            log_determinant, trial_residual = evaluate(system, work, search.trial)
            trial_deviance = log_determinant + strategy.degrees_of_freedom * log(trial_residual)
            _differentiate(strategy, search, trial_residual)
            if iteration == 0:
                accepted = active = trial_deviance < np.inf
                _forget_curvature(search)
            else:
                accepted = active & _improves(search, trial_deviance - deviance)
                _learn_curvature(search, accepted)
            _move_to_trial(search, accepted)
            deviance = where(accepted, trial_deviance, deviance)
            residual = where(accepted, trial_residual, residual)
            length = where(accepted, 1.0, 0.3 * length)

            converged = converged | (active & (_choose_step(strategy, search) < strategy.tolerance))
            for term in range(len(search.position)):
                ahead = search.position[term] + length * search.step[term]
                search.trial_position[term] = minimum(maximum(ahead, 0.0), strategy.upper[term])
            merging = _distance_to_best(search, search.trial_position) < strategy.merge_distance
            active = active & ~converged & ~(merging & (deviance > best))
            if not any_lane(active):
                break
        return deviance, residual, converged

    @inlined
    def minimise(
        system: Any, work: Any, strategy: Strategy, search: Search
    ) -> tuple[Lanes, Lanes, Lanes]:
        """Return the least deviance (infinite on failure), its y'Py, and the runner-up's
        deviance."""
        best = full(np.inf)
        best_residual = full(np.nan)
        rival = full(np.inf)
        for start in range(len(strategy.starts)):
            _move_to_start(strategy, search, start, best < np.inf)
            deviance, residual, converged = descend(system, work, strategy, search, best)
            distinct = converged & (_distance_to_best(search, search.position) > _DISTINCT)
            loser = maximum(deviance, best)
            rival = where(distinct & (loser < rival), loser, rival)
            better = converged & (deviance < best - 1e-8)
            best = where(better, deviance, best)
            best_residual = where(better, residual, best_residual)
            copy_where(better, search.position, search.best_position)
            copy_where(better, search.effects, search.best_effects)
            copy_where(better, search.scale, search.best_scale)
        _fill_ratios(strategy, search.best_position, search.best_ratios)
        return best, best_residual, rival

    return minimise


@routine
def _fill_ratios(strategy: Strategy, position: LaneArray, ratios: LaneArray) -> None:
    for term in range(len(position)):
        ratios[term] = position[term]
        if strategy.is_root[term]:
            ratios[term] *= position[term]


@routine
def _move_to_start(strategy: Strategy, search: Search, start: int, has_best: Mask) -> None:
    for term in range(len(search.position)):
        value = full(strategy.starts[start, term])
        if strategy.is_root[term]:
            value = sqrt(value)
        is_positive_variance = strategy.levels[term] > 0 and strategy.starts[start, term] > 0
        if start < strategy.raised_starts and is_positive_variance:
            value = where(has_best, maximum(value, search.best_position[term]), value)
        search.trial_position[term] = value


@routine
def _differentiate(strategy: Strategy, search: Search, residual: Lanes) -> None:
    """Fill in the deviance's gradient in the trial position, and each coordinate's scale."""
    trial = search.trial
    precision = strategy.degrees_of_freedom / residual
    for term in range(len(trial.ratios)):
        gradient = trial.traces[term] - precision * trial.squares[term]
        total_variance = trial.ratios[term] + strategy.unit[term]
        if strategy.is_root[term]:
            gradient *= 2.0 * sqrt(nonzero(trial.ratios[term]))
            scale = sqrt(2.0 * strategy.levels[term] / total_variance)
        elif strategy.levels[term]:
            # The floor keeps steps finite for a term that the fixed effects absorb.
            trace = maximum(trial.traces[term], 1e-4 / total_variance)
            scale = trace / np.sqrt(strategy.levels[term])
        elif strategy.is_root[0]:
            scale = _scale_of_correlation(strategy, trial.ratios)
        else:  # a decay is known about as well as its term's effects are
            known = maximum(trial.ratios[0] * trial.traces[0], 1e-4)
            scale = sqrt(known) / (1.2 - trial.ratios[term])
        search.trial_gradient[term] = gradient
        search.trial_scale[term] = scale


@routine
def _scale_of_correlation(strategy: Strategy, ratios: LaneArray) -> Lanes:
    """Return about the root of its information: that of as many pairs of effects as are known."""
    treatment_effects = full(0.0)
    for term in range(1, len(ratios)):
        if strategy.is_root[term]:
            reliability = ratios[term] / (ratios[term] + strategy.unit[term])
            treatment_effects += strategy.levels[term] * reliability
    known_pairs = treatment_effects * ratios[0] / (ratios[0] + strategy.unit[0])
    return sqrt(8.0 * maximum(known_pairs, 1e-4))


@routine
def _improves(search: Search, change: Lanes) -> Mask:
    """Whether the step lowers the deviance.

    Near the optimum rounding hides the change, but the mean slope along the step shows it.
    """
    slope = full(0.0)
    for term in range(len(search.position)):
        moved = search.trial_position[term] - search.position[term]
        slope += (search.gradient[term] + search.trial_gradient[term]) * moved
    return (change < 0.0) | ((change < _NOISE) & (slope <= 0.0))


@routine
def _move_to_trial(search: Search, accepted: Mask) -> None:
    copy_where(accepted, search.trial_position, search.position)
    copy_where(accepted, search.trial.effects, search.effects)
    copy_where(accepted, search.trial_gradient, search.gradient)
    copy_where(accepted, search.trial_scale, search.scale)


@routine
def _forget_curvature(search: Search) -> None:
    for term in range(len(search.position)):
        for other in range(len(search.position)):
            search.curvature[term, other] = 1.0 if term == other else 0.0


@routine
def _learn_curvature(search: Search, accepted: Mask) -> None:
    """Powell's damped BFGS update, from the change in the scoring step."""
    terms = len(search.position)
    moved = search.moved
    observed = search.observed_change
    expected = search.expected_change
    for term in range(terms):
        before, after = search.scale[term], search.trial_scale[term]
        middle = sqrt(before * after)
        moved[term] = middle * (search.trial_position[term] - search.position[term])
        observed[term] = middle * (
            search.trial_gradient[term] / (after * after)
            - search.gradient[term] / (before * before)
        )
    along_observed = full(0.0)
    along_expected = full(0.0)
    for term in range(terms):
        expected[term] = 0.0
        for other in range(terms):
            expected[term] += search.curvature[term, other] * moved[other]
        # A ratio held at zero says nothing of the curvature.
        observed[term] = where(moved[term] == 0.0, expected[term], observed[term])
        along_observed += moved[term] * observed[term]
        along_expected += moved[term] * expected[term]
    flat = along_observed < 0.2 * along_expected
    trust = where(flat, 0.8 * along_expected / (along_expected - along_observed), 1.0)
    along_observed = where(flat, 0.2 * along_expected, along_observed)
    for term in range(terms):
        observed[term] = trust * observed[term] + (1.0 - trust) * expected[term]
    usable = accepted & (along_expected > 0.0)
    for term in range(terms):
        gain, loss = observed[term] / along_observed, expected[term] / along_expected
        for other in range(terms):
            update = gain * observed[other] - loss * expected[other]
            search.curvature[term, other] += where(usable, update, 0.0)


@routine
def _choose_step(strategy: Strategy, search: Search) -> Lanes:
    """Minimise the quadratic model within the bounds, by coordinate descent.

    Returns the fall in deviance that the gradient predicts for the step.
    """
    terms = len(search.position)
    step = search.step
    for term in range(terms):
        step[term] = 0.0
    unsettled = full(1.0) > 0.0
    for _ in range(_MAX_SWEEPS if terms > 1 else 1):
        change = full(0.0)
        size = full(0.0)
        for term in range(terms):
            slope = search.gradient[term] / search.scale[term]
            for other in range(terms):
                slope += search.curvature[term, other] * step[other]
            free = step[term] - slope / search.curvature[term, term]
            bounded = maximum(free, -search.position[term] * search.scale[term])
            bounded = minimum(
                bounded, (strategy.upper[term] - search.position[term]) * search.scale[term]
            )
            change += (bounded - step[term]) * (bounded - step[term])
            size += bounded * bounded
            step[term] = where(unsettled, bounded, step[term])
        unsettled = unsettled & (change > 1e-6 * size)
        if not any_lane(unsettled):
            break
    fall = full(0.0)
    for term in range(terms):
        at_zero = step[term] <= -search.position[term] * search.scale[term]
        step[term] = where(at_zero, -search.position[term], step[term] / search.scale[term])
        fall -= search.gradient[term] * step[term]
    return fall


@routine
def _distance_to_best(search: Search, position: LaneArray) -> Lanes:
    distance = full(0.0)
    for term in range(len(position)):
        gap = (position[term] - search.best_position[term]) * search.best_scale[term]
        distance += gap * gap
    return distance
