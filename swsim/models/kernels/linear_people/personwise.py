"""The likelihood of a linear model with covariates, or with people who come and go.

One pass over the rows gives the cross-products Γ₀ of each cluster's slots (see `slots.py`), and the
cross-products Tₘ of the totals of the people who are seen m times. With the person effect absorbed
(see `person_effect.py`), they are Γ = Γ₀ − Σ r sₘ Tₘ.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models import person_effect
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared import slots
from swsim.models.kernels.shared.algebra import copy, log_product, penalise, sweep
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import allocator, inlined, kernel, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, log, matrix, vector, view
from swsim.models.kernels.shared.search import Point, Strategy, minimiser, new_search

_shrinkage = routine(person_effect.shrinkage)


class System(NamedTuple):
    blocks: Blocks  # of slots
    reml: bool
    extras: int  # the slots before a cluster's cells


class Products(NamedTuple):
    """For one trial, or as (groups, ..., WIDTH). `visits` is 0 without a person effect."""

    plain: Floats  # (clusters, slots, slots) Γ₀
    totals: Floats  # (clusters, visits, slots, slots) T₁, T₂, ...
    people: Floats  # (visits,) how many are seen once, twice, ...
    freedom: Floats  # (1,) ν, which the residual sum of squares is divided by


class Work(NamedTuple):
    slots: slots.Work
    data: Products
    group: Ints  # (1,) which group of `data` is being fitted
    shrinkage: LaneArray  # (visits,) sₘ
    decline: LaneArray  # (all slots, slots) E = Σ sₘ² Tₘ, the slope of −Γ in r


class Evaluations(NamedTuple):
    """Each is (groups, ..., WIDTH)."""

    ratios: Floats  # (parameters,) an input, unless they are searched for
    deviance: Floats  # infinite on failure
    rival: Floats
    effects: Floats  # (columns,)
    gradient: Floats  # (parameters,) of the deviance
    residual: Floats  # y'Py
    covariance: Floats  # (columns, columns) at unit residual variance


@kernel
def gather(cluster: Ints, slot: Ints, extras: Floats, person: Ints, out: Products) -> bool:
    """Add one trial's rows to `out`. `extras` is (rows, extras), and `person` may be empty.

    Return False if anyone is in two clusters, or is seen more often than `out` allows.
    """
    _add_rows(cluster, slot, extras, out.plain)
    count = 0
    for who in person:
        count = max(count, who + 1)
    totals = np.zeros((count, out.plain.shape[1]))
    visits = np.zeros(count, np.int64)
    home = np.zeros(count, np.int64)
    for row in range(len(person)):
        who = person[row]
        if (visits[who] and home[who] != cluster[row]) or visits[who] == len(out.people):
            return False
        home[who] = cluster[row]
        visits[who] += 1
        totals[who, slot[row]] += 1.0
        for a in range(extras.shape[1]):
            totals[who, a] += extras[row, a]
    _add_people(home, visits, totals, out)
    return True


@routine
def _add_rows(cluster: Ints, slot: Ints, extras: Floats, products: Floats) -> None:
    """Add each row's cross-products to its cluster's Γ₀."""
    for row in range(len(slot)):
        plain = products[cluster[row]]
        cell = slot[row]
        plain[cell, cell] += 1.0
        for a in range(extras.shape[1]):
            plain[cell, a] += extras[row, a]
            plain[a, cell] += extras[row, a]
            for b in range(extras.shape[1]):
                plain[a, b] += extras[row, a] * extras[row, b]


@routine
def _add_people(home: Ints, visits: Ints, totals: Floats, out: Products) -> None:
    """Count each person, and add the cross-products of their totals to their cluster's Tₘ."""
    for who in range(len(visits)):
        if not visits[who]:
            continue
        out.people[visits[who] - 1] += 1.0
        products = out.totals[home[who], visits[who] - 1]
        own = totals[who]
        for a in range(len(own)):
            total = own[a]
            if total:
                for b in range(len(own)):
                    products[a, b] += total * own[b]


@allocator
def _new_work(system: System, data: Products) -> Work:
    count, widest = system.blocks.gaps.shape
    return Work(
        slots=slots.new_work(system.blocks),
        data=data,
        group=np.zeros(1, np.int64),
        shrinkage=vector(data.people.shape[1]),
        decline=matrix(count, widest),
    )


@routine
def _absorb_people(both: Work, cluster: int, first: int, count: int, ratio: Lanes) -> None:
    """Fill `gram` with Γ, and the cluster's `decline`."""
    plain = view(both.data.plain)[both.group[0], cluster]
    totals = view(both.data.totals)[both.group[0], cluster]
    for a in range(count):
        for b in range(a + 1):
            absorbed = full(0.0)
            decline = full(0.0)
            for index in range(len(totals)):
                shrunk = both.shrinkage[index] * totals[index, a, b]
                absorbed += shrunk
                decline += both.shrinkage[index] * shrunk
            both.slots.gram[a, b] = plain[a, b] - ratio * absorbed
            both.decline[first + a, b] = both.decline[first + b, a] = decline


@routine
def _fitted_trace(blocks: Blocks, both: Work, cluster: int, size: int) -> Lanes:
    """Return tr(E R (G + F R')): what the other effects take from the person effect's trace.

    F is X K⁻¹ X' for the first `size` columns, and R (G + F R') the fitted slots' covariance.
    """
    work = both.slots.steps
    remainder = both.slots.remainder
    first, count = steps.span(blocks, cluster)
    steps.fill_fitted(blocks, work, cluster, size)
    slots.fill_remainder(both.slots, first, count)
    trace = full(0.0)
    for a in range(count):
        for b in range(count):
            left, right = full(0.0), both.slots.covariance[first + a, b]
            for c in range(count):
                left += both.decline[first + a, c] * remainder[c, b]
                right += work.product[b, c] * remainder[a, c]
            trace += left * right
    return trace


@routine
def _person_squares(blocks: Blocks, both: Work, cluster: int) -> Lanes:
    """Return v'Ev, where v is the residual from every other effect, as a combination of slots."""
    residual = both.slots.steps.column
    first, count = steps.span(blocks, cluster)
    slots.fill_residual(both.slots, first, count, residual)
    squares = full(0.0)
    for a in range(count):
        for b in range(count):
            squares += residual[a] * both.decline[first + a, b] * residual[b]
    return squares


@inlined
def _set_shrinkage(both: Work, people: LaneArray, ratio: Lanes) -> tuple[Lanes, Lanes]:
    """Fill in sₘ. Return −Σ log s and Σ m s, each a sum over people, of whom `people` counts
    those seen m = 1, 2, ... times."""
    log_determinant = full(0.0)
    trace = full(0.0)
    for index in range(len(people)):
        visits = index + 1
        both.shrinkage[index] = _shrinkage(ratio, visits)
        log_determinant -= people[index] * log(both.shrinkage[index])
        trace += people[index] * visits * both.shrinkage[index]
    return log_determinant, trace


@routine
def _evaluate(system: System, both: Work, point: Point) -> tuple[Lanes, Lanes]:
    """Return the profiled deviance, and fill in the point's effects, traces and squares."""
    blocks = system.blocks
    work = both.slots.steps
    last = blocks.columns
    counted = last if system.reml else len(blocks.exposure_term)  # columns in the determinant
    clusters = len(blocks.starts) - 1
    person = blocks.terms - 1
    people = view(both.data.people)[both.group[0]]

    log_determinant, person_trace = _set_shrinkage(both, people, point.ratios[person])
    steps.set_parameters(blocks, work, point.ratios)
    for cluster in range(clusters):
        first, count = steps.span(blocks, cluster)
        _absorb_people(both, cluster, first, count, point.ratios[person])
        slots.absorb_cells(blocks, both.slots, system.extras, cluster)
    log_determinant += log_product(work.by_cell)

    steps.accumulate(blocks, work)
    penalise(work.information, point.ratios, blocks.exposure_term, work.swept)
    sweep(work.swept, 0, counted, work.pivots, work.column)
    steps.project(blocks, work, counted)
    log_determinant += steps.fill_traces(blocks, work, point, counted)
    if len(people):
        for cluster in range(clusters):
            person_trace -= _fitted_trace(blocks, both, cluster, counted)
        point.traces[person] = person_trace

    sweep(work.swept, counted, last, work.pivots, work.column)
    copy(work.swept[last, :last], point.effects)
    steps.fill_scores(blocks, work, point.effects)
    steps.fill_squares(blocks, work, point, work.scores)
    if len(people):
        for cluster in range(clusters):
            point.squares[person] += _person_squares(blocks, both, cluster)

    # Each lane has its own ν, and the search has one for all. So ν log Q goes in here, and the
    # search is given a residual of 1, with one degree of freedom.
    freedom = view(both.data.freedom)[both.group[0], 0]
    residual = work.swept[last, last]
    for parameter in range(len(point.squares)):
        point.squares[parameter] *= freedom / residual
    return log_determinant + freedom * log(residual), full(1.0)


_minimise = minimiser(_evaluate)


@kernel
def fit(
    system: System, strategy: Strategy, data: Products, searching: bool, out: Evaluations
) -> None:
    """Evaluate each sample at its optimum if `searching`, and otherwise at `out.ratios`."""
    work = _new_work(system, data)
    search = new_search(len(strategy.levels), system.blocks.columns)
    point = search.trial
    for group in range(len(data.plain)):
        work.group[0] = group
        if searching:
            deviance, _, rival = _minimise(system, work, strategy, search)
            view(out.deviance)[group] = deviance
            view(out.rival)[group] = rival - deviance
            copy(search.best_ratios, view(out.ratios)[group])
        copy(view(out.ratios)[group], point.ratios)
        _evaluate(system, work, point)
        view(out.residual)[group] = work.slots.steps.swept[
            system.blocks.columns, system.blocks.columns
        ]
        copy(point.effects, view(out.effects)[group])
        for parameter in range(len(point.ratios)):
            view(out.gradient)[group, parameter] = (
                point.traces[parameter] - point.squares[parameter]
            )
        steps.copy_covariance(work.slots.steps, full(1.0), view(out.covariance)[group])
