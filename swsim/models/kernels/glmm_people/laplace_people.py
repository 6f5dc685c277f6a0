"""The Laplace likelihood of a logistic or Poisson model with a cohort, wards or covariates.

It is `laplace.py` on slots (see `slots.py`). The people's block of the Hessian is diagonal, so each
Newton step absorbs them in one pass over the rows. The formulas are those of `core/working.py`.
A ward's effect is absorbed as a person's is, and its rows are that "person's" visits.

`Point.effects` holds the shared effects and the coefficients, then each slot's part in the linear
predictor, and each person's.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models import person_effect
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared import modes, slots
from swsim.models.kernels.shared.algebra import (
    clear,
    copy,
    log_product,
    nonzero,
)
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import allocator, inlined, kernel, routine
from swsim.models.kernels.shared.lanes import (
    LaneArray,
    Lanes,
    any_lane,
    full,
    log,
    matrix,
    maximum,
    minimum,
    vector,
    view,
    where,
)
from swsim.models.kernels.shared.search import Point, Strategy, minimiser, new_search

_MOST_STEPS = 60
_LONGEST_STEP = 1.0  # in the linear predictor
_shrinkage = routine(person_effect.shrinkage)


class System(NamedTuple):
    blocks: Blocks  # of slots
    extras: int
    logistic: bool
    absorbed: int  # the term of a person's or a ward's effect, or −1
    depth: int  # how many visits a place has room for in each cell
    profiled: bool  # whether to solve for the coefficients, or to take them from `Point.effects`
    settled: float  # the change in the linear predictor at which Newton's method stops


class Rows(NamedTuple):
    """The rows of one trial, or as (groups, ..., WIDTH). A *place* holds one person's visits."""

    sizes: Floats  # (clusters, places, visits) people or time at risk; 0 where there is no visit
    outcome: Floats  # (clusters, places, visits)
    covariates: Floats  # (clusters, places, visits, covariates)
    reach: Floats  # (covariates,) the largest size of each


class Work(NamedTuple):
    slots: slots.Work
    rows: Rows
    group: Ints  # (1,) which group of `rows` is being fitted
    totals: LaneArray  # (people, slots) t: each one's weighted total of each slot
    shrinkage: LaneArray  # (people,)
    slopes: LaneArray  # (people,) of -½ log det in their own effect
    person_scores: LaneArray  # (people,)
    skewed: LaneArray  # (places, visits) in one cluster: the slope of each row's weight
    moved: LaneArray  # (all slots,) the determinant's part in the scores
    shift: LaneArray  # (all slots,) how far that moves the shared effects of each
    proposal: LaneArray  # where Newton's step leads, laid out as `Point.effects`
    scratch: LaneArray  # (2, slots)


class Evaluations(NamedTuple):
    """The likelihood at each sample's parameters. Each array is (groups, ..., WIDTH)."""

    effects: Floats  # as in `Point.effects`; it also gives the first guess
    ratios: Floats  # an input, unless they are searched for
    deviance: Floats  # up to a constant; infinite on failure
    rival: Floats
    gradient: Floats  # in the coefficients and then the parameters, unless they are searched for


@allocator
def _new_work(system: System, rows: Rows, effects: int) -> Work:
    count, widest = system.blocks.gaps.shape
    places = rows.sizes.shape[2]
    people = rows.sizes.shape[1] * places
    return Work(
        slots=slots.new_work(system.blocks),
        rows=rows,
        group=np.zeros(1, np.int64),
        totals=matrix(people, widest),
        shrinkage=vector(people),
        slopes=vector(people),
        person_scores=vector(people),
        skewed=matrix(places, rows.sizes.shape[3]),
        moved=vector(count),
        shift=vector(count),
        proposal=vector(effects),
        scratch=matrix(2, widest),
    )


@routine
def _visits(system: System, cluster: int) -> int:
    return (steps.span(system.blocks, cluster)[1] - system.extras) * system.depth


@routine
def _slot_of(system: System, visit: int) -> int:
    return system.extras + (visit if system.depth == 1 else visit // system.depth)


@routine
def _predictor(
    system: System, work: Work, effects: LaneArray, cluster: int, place: int, visit: int
) -> Lanes:
    blocks = system.blocks
    rows = work.rows
    first = blocks.columns + blocks.starts[cluster]
    person = blocks.columns + len(work.moved) + cluster * len(work.skewed) + place
    total = effects[first + _slot_of(system, visit)] + effects[person]
    for index in range(system.extras - 1):
        value = view(rows.covariates)[work.group[0], cluster, place, visit, index]
        total += effects[first + 1 + index] * value
    return total


@inlined
def _add_visits(system: System, work: Work, point: Point, cluster: int, place: int) -> Lanes:
    """Add one person's rows to `gram`, fill their `totals`, and return their total weight W.

    A row has the weight w = size × variance, and the working response η + (y − μ) / variance.
    """
    extras = system.extras
    gram = work.slots.gram
    group = work.group[0]
    totals = work.totals[cluster * len(work.skewed) + place]
    total_weight = full(0.0)
    clear(totals)
    for visit in range(_visits(system, cluster)):
        slot = _slot_of(system, visit)
        predictor = _predictor(system, work, point.effects, cluster, place, visit)
        mean, variance, skewness = modes.moments(system.logistic, predictor)
        size = view(work.rows.sizes)[group, cluster, place, visit]
        outcome = view(work.rows.outcome)[group, cluster, place, visit]
        covariates = view(work.rows.covariates)[group, cluster, place, visit]
        weight = size * variance
        response = weight * predictor + size * (outcome - mean)  # times its weight
        work.skewed[place, visit] = weight * skewness
        total_weight += weight
        totals[0] += response
        totals[slot] += weight
        gram[slot, 0] += response
        gram[slot, slot] += weight
        for a in range(1, extras):
            weighted = weight * covariates[a - 1]
            totals[a] += weighted
            gram[slot, a] += weighted
            gram[a, 0] += response * covariates[a - 1]
            for b in range(1, a + 1):
                gram[a, b] += weighted * covariates[b - 1]
    return total_weight


@routine
def _absorb_people(system: System, work: Work, point: Point, ratio: Lanes, cluster: int) -> Lanes:
    """Fill `gram` with Γ = Γ₀ − Σ r s tt', and return the people's log determinant, −Σ log s."""
    gram = work.slots.gram
    count = steps.span(system.blocks, cluster)[1]
    for a in range(count):
        clear(gram[a])
    log_determinant = full(0.0)
    for place in range(len(work.skewed)):
        person = cluster * len(work.skewed) + place
        total_weight = _add_visits(system, work, point, cluster, place)
        work.shrinkage[person] = _shrinkage(ratio, total_weight)
        if system.absorbed >= 0:
            log_determinant -= log(work.shrinkage[person])
            totals = work.totals[person]
            for a in range(count):
                pulled = ratio * work.shrinkage[person] * totals[a]
                for b in range(a + 1):
                    gram[a, b] -= pulled * totals[b]
    return log_determinant


@routine
def _fill_posterior(system: System, both: slots.Work, cluster: int) -> None:
    """Fill `gram` with S = R (G + F R'), the covariance of the cells' effects given the data.

    F = Z K⁻¹ Z' is that of the shared effects.
    """
    extras = system.extras
    work = both.steps
    shared = len(system.blocks.exposure_term)
    first, count = steps.span(system.blocks, cluster)
    slots.fill_remainder(both, first, count)
    if shared:
        steps.fill_fitted(system.blocks, work, cluster, shared)
    for b in range(extras, count):
        for c in range(extras, count):
            work.column[c] = both.covariance[first + b, c]
            if shared:
                for d in range(extras, count):
                    work.column[c] += work.product[c, d] * both.remainder[b, d]
        for a in range(b, count):
            total = full(0.0)
            for c in range(extras, count):
                total += both.remainder[a, c] * work.column[c]
            both.gram[a, b] = both.gram[b, a] = total


@inlined
def _pull(
    posterior: LaneArray, totals: LaneArray, extras: int, count: int, pulled: LaneArray
) -> tuple[Lanes, Lanes]:
    """For one person's totals t in the cells, fill `pulled` with St. Return t'St and W = Σt."""
    spread = full(0.0)
    total_weight = full(0.0)
    for a in range(extras, count):
        total = full(0.0)
        for b in range(extras, count):
            total += posterior[a, b] * totals[b]
        pulled[a] = total
        spread += total * totals[a]
        total_weight += totals[a]
    return spread, total_weight


@routine
def _fill_moved(system: System, work: Work, ratio: Lanes, cluster: int) -> Lanes:
    """Fill the cluster's `slopes` and `moved`, and return its part in the person effect's trace.

    The slope of -½ log det in a row's predictor is -½ h w′, where h is the row's leverage. With
    v = r s for the person's posterior variance, h = S + v (1 + v t'St − 2 St) at the row's slot.
    `moved` is J'V⁻¹W⁻¹ times those slopes.
    """
    extras = system.extras
    both = work.slots
    first, count = steps.span(system.blocks, cluster)
    posterior = both.gram
    pulled = work.scratch[0]
    sums = work.scratch[1]
    _fill_posterior(system, both, cluster)

    clear(sums)
    clear(pulled)
    trace = full(0.0)
    for place in range(len(work.skewed)):
        person = cluster * len(work.skewed) + place
        totals = work.totals[person]
        shrinkage = work.shrinkage[person]
        spread = full(0.0)
        if system.absorbed >= 0:
            spread, total_weight = _pull(posterior, totals, extras, count, pulled)
            trace += shrinkage * (total_weight - shrinkage * spread)

        variance = ratio * shrinkage
        own_slope = full(0.0)
        for visit in range(_visits(system, cluster)):
            slot = _slot_of(system, visit)
            leverage = posterior[slot, slot] + variance * (
                1.0 + variance * spread - 2.0 * pulled[slot]
            )
            slope = -0.5 * leverage * work.skewed[place, visit]
            covariates = view(work.rows.covariates)[work.group[0], cluster, place, visit]
            own_slope += slope
            sums[slot] += slope
            for a in range(1, extras):
                sums[a] += slope * covariates[a - 1]
        work.slopes[person] = own_slope
        for a in range(1, count):
            sums[a] -= variance * own_slope * totals[a]

    for a in range(count):
        work.moved[first + a] = 0.0
        for b in range(count):
            work.moved[first + a] += both.remainder[b, a] * sums[b]
    return trace


@inlined
def _fill_proposal(blocks: Blocks, both: Work, ratio: Lanes) -> None:
    """Fill in each slot's part of the predictor, and then each person's effect r s t'e.

    The residual e is given as a combination of the slots.
    """
    last = blocks.columns
    places = len(both.skewed)
    residual = both.scratch[0]
    for cluster in range(len(blocks.starts) - 1):
        first, count = steps.span(blocks, cluster)
        slots.fill_residual(both.slots, first, count, residual)
        for slot in range(1, count):
            both.proposal[last + first + slot] = -residual[slot]
        for person in range(cluster * places, (cluster + 1) * places):
            total = full(0.0)
            for slot in range(count):
                total += both.totals[person, slot] * residual[slot]
            both.person_scores[person] = both.shrinkage[person] * total
            both.proposal[last + len(both.moved) + person] = ratio * both.person_scores[person]


@inlined
def _newton_step(system: System, both: Work, point: Point, ratio: Lanes) -> tuple[Lanes, Lanes]:
    """Fill `proposal`. Return the clusters' log determinant and the person effect's trace."""
    blocks = system.blocks
    work = both.slots.steps
    shared = len(blocks.exposure_term)
    if shared:  # every leverage depends on them, so they take a pass of their own
        for cluster in range(len(blocks.starts) - 1):
            _absorb_people(system, both, point, ratio, cluster)
            slots.absorb_cells(blocks, both.slots, system.extras, cluster)
        modes.sweep_shared(blocks, work, point.ratios)

    log_determinant = full(0.0)
    trace = full(0.0)
    for cluster in range(len(blocks.starts) - 1):
        log_determinant += _absorb_people(system, both, point, ratio, cluster)
        slots.absorb_cells(blocks, both.slots, system.extras, cluster)
        trace += _fill_moved(system, both, ratio, cluster)
    log_determinant += log_product(work.by_cell)

    if system.profiled or shared:
        modes.sweep_shared(blocks, work, point.ratios)
    if shared:
        modes.absorb_shared(blocks, work, both.moved, both.shift)
    if system.profiled:
        modes.solve_coefficients(blocks, work, both.moved, point.effects)
    modes.solve_shared(blocks, work, point.effects)
    steps.fill_scores(blocks, work, point.effects)
    _fill_proposal(blocks, both, ratio)
    return log_determinant, trace


@routine
def _step_length(system: System, work: Work, effects: LaneArray) -> Lanes:
    """Return the most by which any one part of the linear predictor would change."""
    last = system.blocks.columns
    length = full(0.0)
    for index in range(last + len(work.moved), len(effects)):
        change = work.proposal[index] - effects[index]
        length = maximum(length, maximum(change, -change))
    for cluster in range(len(system.blocks.starts) - 1):
        first, count = steps.span(system.blocks, cluster)
        for slot in range(1, count):
            change = work.proposal[last + first + slot] - effects[last + first + slot]
            if slot < system.extras:
                change *= view(work.rows.reach)[work.group[0], slot - 1]
            length = maximum(length, maximum(change, -change))
    return length


@routine
def _loglik(system: System, work: Work, cluster: int) -> Lanes:
    """Return the log-likelihood of a cluster's rows, at `proposal`."""
    total = full(0.0)
    for place in range(len(work.skewed)):
        for visit in range(_visits(system, cluster)):
            value = _predictor(system, work, work.proposal, cluster, place, visit)
            cumulant = modes.cumulant(system.logistic, value)
            row = work.group[0], cluster, place, visit
            total += view(work.rows.sizes)[row] * (view(work.rows.outcome)[row] * value - cumulant)
    return total


@routine
def _penalties(system: System, both: Work, ratio: Lanes, cluster: int) -> tuple[Lanes, Lanes]:
    """Return u'Cov(u)⁻¹u for a cluster's random effects, and its part in the person's `squares`."""
    scores = both.slots.steps.scores
    covariance = both.slots.covariance
    first, count = steps.span(system.blocks, cluster)
    shifted = both.scratch[0]  # G moved, and `shift`
    penalty = full(0.0)
    squares = full(0.0)
    for a in range(system.extras, count):
        effect = full(0.0)
        shifted[a] = both.shift[first + a]
        for b in range(system.extras, count):
            effect += covariance[first + a, b] * scores[first + b]
            shifted[a] += covariance[first + a, b] * both.moved[first + b]
        penalty += effect * scores[first + a]
    for person in range(cluster * len(both.skewed), (cluster + 1) * len(both.skewed)):
        moved = both.slopes[person]
        score = both.person_scores[person]
        for a in range(system.extras, count):
            moved -= both.totals[person, a] * shifted[a]
        penalty += ratio * score * score
        squares += (score + 2.0 * both.shrinkage[person] * moved) * score
    return penalty, squares


@routine
def _evaluate(system: System, both: Work, point: Point) -> tuple[Lanes, Lanes]:
    """Return the deviance, NaN without a mode.

    A settled lane's effects stay, and so does its step.
    """
    blocks = system.blocks
    work = both.slots.steps
    person = system.absorbed
    ratio = point.ratios[person] if system.absorbed >= 0 else full(0.0)
    steps.set_parameters(blocks, work, point.ratios)
    for _ in range(_MOST_STEPS):
        deviance, trace = _newton_step(system, both, point, ratio)
        length = _step_length(system, both, point.effects)
        moving = length > system.settled
        if not any_lane(moving):
            break
        share = where(moving, minimum(_LONGEST_STEP / length, 1.0), 0.0)
        for index in range(blocks.columns, len(point.effects)):
            point.effects[index] += share * (both.proposal[index] - point.effects[index])

    squares = full(0.0)
    for cluster in range(len(blocks.starts) - 1):
        penalty, own_squares = _penalties(system, both, ratio, cluster)
        deviance += penalty - 2.0 * _loglik(system, both, cluster)
        squares += own_squares
    shared = len(blocks.exposure_term)
    for row in range(shared):
        effect = point.effects[row]
        deviance += effect * effect / nonzero(point.ratios[blocks.exposure_term[row]])
    steps.project(blocks, work, shared)
    deviance += steps.fill_traces(blocks, work, point, shared)
    for slot in range(len(both.moved)):
        work.by_cell[slot] = work.scores[slot] + 2.0 * both.moved[slot]
    steps.fill_squares(blocks, work, point, work.by_cell)
    if system.absorbed >= 0:
        point.traces[person] = trace
        point.squares[person] = squares
    return where(moving, np.nan, deviance), full(1.0)


_minimise = minimiser(_evaluate, warm=True)


@kernel
def fit(system: System, strategy: Strategy, rows: Rows, held: Floats, out: Evaluations) -> None:
    """Search for each optimum if `system.profiled`, and otherwise give the gradient in `out`."""
    work = _new_work(system, rows, out.effects.shape[1])
    search = new_search(len(strategy.levels), out.effects.shape[1])
    point = search.trial
    sums = work.slots.steps.totals
    shared = len(system.blocks.exposure_term)
    coefficients = system.blocks.columns - shared
    for group in range(len(rows.sizes)):
        work.group[0] = group
        copy(view(held)[group], work.slots.steps.held)
        if system.profiled:
            copy(view(out.effects)[group], search.best_effects)
            deviance, _, rival = _minimise(system, work, strategy, search)
            view(out.deviance)[group] = deviance
            view(out.rival)[group] = rival - deviance
            copy(search.best_ratios, view(out.ratios)[group])
            copy(search.best_effects, view(out.effects)[group])
            continue
        copy(view(out.effects)[group], point.effects)
        copy(view(out.ratios)[group], point.ratios)
        soundness = 0.0 * _evaluate(system, work, point)[0]  # NaN without a mode
        for slot in range(len(work.moved)):
            work.moved[slot] += work.slots.steps.scores[slot]
        steps.column_totals(system.blocks.design, work.moved, sums)
        gradient = view(out.gradient)[group]
        for row in range(coefficients):
            gradient[row] = soundness - 2.0 * sums[shared + row]
        for term in range(len(point.ratios)):
            gradient[coefficients + term] = point.traces[term] - point.squares[term]
