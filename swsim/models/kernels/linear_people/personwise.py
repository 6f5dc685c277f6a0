"""The likelihood of a linear model with covariates, with wards, or with people who come and go.

One pass over the rows gives the cross-products Γ₀ of each cluster's slots (see `slots.py`), and the
cross-products Tₘ of the totals of the people who are seen m times. With the person effect absorbed
(see `person_effect.py`), they are Γ = Γ₀ − Σ r sₘ Tₘ. Ward effects are absorbed in its place: see
`wards.py`.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models import person_effect
from swsim.models.kernels.linear_people.wards import absorb_ward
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
    absorbed: Ints  # (2,) the terms in Γ: a person's, or a ward's and a ward-period's; or −1


class Products(NamedTuple):
    """For one trial, or as (groups, ..., WIDTH). `visits` is 0 without a person effect."""

    plain: Floats  # (clusters, slots, slots) Γ₀
    totals: Floats  # (clusters, visits, slots, slots) T₁, T₂, ...
    people: Floats  # (visits,) how many are seen once, twice, ...
    freedom: Floats  # (1,) ν, which the residual sum of squares is divided by
    wards: Floats  # `ward_means`, of no wards unless the model has their effects


class Work(NamedTuple):
    slots: slots.Work
    data: Products
    group: Ints  # (1,) which group of `data` is being fitted
    shrinkage: LaneArray  # (visits,) sₘ
    # For each absorbed term, (all slots, slots): lower triangles of E, the slope of −Γ in its ratio
    declines: tuple[LaneArray, LaneArray]
    traces: LaneArray  # (2,) of the absorbed terms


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
        declines=(matrix(count, widest), matrix(count, widest)),
        traces=vector(2),
    )


@routine
def _absorb_people(both: Work, cluster: int, first: int, count: int, ratio: Lanes) -> None:
    """Fill `gram` with Γ, and the cluster's first E with Σ sₘ² Tₘ."""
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
            both.declines[0][first + a, b] = decline
            both.declines[1][first + a, b] = 0.0


@routine
def _absorb(system: System, both: Work, cluster: int, ratios: tuple[Lanes, Lanes]) -> Lanes:
    """Absorb all of a cluster's own effects, and return its wards' log determinant."""
    first, count = steps.span(system.blocks, cluster)
    _absorb_people(both, cluster, first, count, ratios[0])
    means = view(both.data.wards)[both.group[0], cluster]
    gram = both.slots.gram[:count]
    declines = both.declines[0][first:], both.declines[1][first:]
    log_determinant = full(0.0)
    for ward in range(len(means)):
        log_determinant += absorb_ward(
            means[ward], ratios, gram, declines, both.traces, both.slots.steps
        )
    slots.absorb_cells(system.blocks, both.slots, system.extras, cluster)
    return log_determinant


@routine
def _take_fitted_traces(blocks: Blocks, both: Work, cluster: int, size: int) -> None:
    """Take tr(E R (G + F R')), the other effects' part, from each absorbed term's trace.

    F is X K⁻¹ X' for the first `size` columns, and R (G + F R') the fitted slots' covariance.
    """
    work = both.slots.steps
    remainder = both.slots.remainder
    first, count = steps.span(blocks, cluster)
    steps.fill_fitted(blocks, work, cluster, size)
    slots.fill_remainder(both.slots, first, count)
    for a in range(count):
        for c in range(count):
            total = both.slots.covariance[first + a, c]
            for b in range(count):
                total += work.product[c, b] * remainder[a, b]
            work.column[c] = total
        for b in range(a + 1):
            total = full(0.0)
            for c in range(count):
                total += remainder[b, c] * work.column[c]
            total *= 1.0 if a == b else 2.0
            both.traces[0] -= total * both.declines[0][first + a, b]
            both.traces[1] -= total * both.declines[1][first + a, b]


@routine
def _absorbed_squares(blocks: Blocks, both: Work, cluster: int, decline: LaneArray) -> Lanes:
    """Return v'Ev, where v is the residual from every other effect, as a combination of slots."""
    residual = both.slots.steps.column
    first, count = steps.span(blocks, cluster)
    slots.fill_residual(both.slots, first, count, residual)
    squares = full(0.0)
    for a in range(count):
        for b in range(count):
            squares += residual[a] * decline[first + max(a, b), min(a, b)] * residual[b]
    return squares


@routine
def _ratio_of(point: Point, term: int) -> Lanes:
    return point.ratios[term] if term >= 0 else full(0.0)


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
    absorbed = system.absorbed
    ratios = _ratio_of(point, absorbed[0]), _ratio_of(point, absorbed[1])
    people = view(both.data.people)[both.group[0]]

    log_determinant, both.traces[0] = _set_shrinkage(both, people, ratios[0])
    both.traces[1] = 0.0
    steps.set_parameters(blocks, work, point.ratios)
    for cluster in range(clusters):
        log_determinant += _absorb(system, both, cluster, ratios)
    log_determinant += log_product(work.by_cell)

    steps.accumulate(blocks, work)
    penalise(work.information, point.ratios, blocks.exposure_term, work.swept)
    sweep(work.swept, 0, counted, work.pivots, work.column)
    steps.project(blocks, work, counted)
    log_determinant += steps.fill_traces(blocks, work, point, counted)
    if max(absorbed[0], absorbed[1]) >= 0:
        for cluster in range(clusters):
            _take_fitted_traces(blocks, both, cluster, counted)

    sweep(work.swept, counted, last, work.pivots, work.column)
    copy(work.swept[last, :last], point.effects)
    steps.fill_scores(blocks, work, point.effects)
    steps.fill_squares(blocks, work, point, work.scores)
    for index in range(2):
        term = absorbed[index]
        if term >= 0:
            point.traces[term] = both.traces[index]
            for cluster in range(clusters):
                point.squares[term] += _absorbed_squares(
                    blocks, both, cluster, both.declines[index]
                )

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
    system: System,
    strategy: Strategy,
    data: Products,
    searching: bool,
    out: Evaluations,
    random: Floats,
) -> None:
    """Evaluate each sample at its optimum if `searching`, and otherwise at `out.ratios`.

    `random` is filled with G, as (groups, clusters, slots, slots, WIDTH), unless it is empty.
    """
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
        for cluster in range(random.shape[1]):
            first, count = steps.span(system.blocks, cluster)
            for a in range(count):
                copy(work.slots.covariance[first + a], view(random)[group, cluster, a])
