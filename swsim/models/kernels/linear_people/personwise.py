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
from swsim.models.kernels.linear_people.samples import (
    Evaluations,
    Samples,
    System,
    absorbed_ratios,
    group_fitter,
    profiled,
    share_of,
)
from swsim.models.kernels.linear_people.wards import absorb_ward
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared import slots
from swsim.models.kernels.shared.algebra import copy, is_anywhere, log_product, penalise, sweep
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import allocator, inlined, kernel, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, log, matrix, vector, view
from swsim.models.kernels.shared.search import Point, Strategy, new_search

_shrinkage = routine(person_effect.shrinkage)


class Work(NamedTuple):
    slots: slots.Work
    samples: Samples
    group: Ints  # (1,) the one that is being fitted
    shrinkage: LaneArray  # (visits,) sₘ
    # For each absorbed term, (all slots, slots): lower triangles of E, the slope of −Γ in its ratio
    declines: tuple[LaneArray, LaneArray]
    traces: LaneArray  # (2,) of the absorbed terms


@allocator
def _new_work(system: System, samples: Samples) -> Work:
    count, widest = system.blocks.gaps.shape
    return Work(
        slots=slots.new_work(system.blocks),
        samples=samples,
        group=np.zeros(1, np.int64),
        shrinkage=vector(samples.products.people.shape[2]),
        declines=(matrix(count, widest), matrix(count, widest)),
        traces=vector(2),
    )


@routine
def _absorb_people(both: Work, cluster: int, first: int, count: int, ratio: Lanes) -> None:
    """Fill `gram` with Γ, and the cluster's first E with Σ sₘ² Tₘ."""
    source = both.samples.source[both.group[0]]
    plain = view(both.samples.products.plain)[source, cluster]
    totals = view(both.samples.products.totals)[source, cluster]
    share = share_of(both.samples, both.group[0], cluster)
    for a in range(count):
        fewest = 0  # where people drop out, those with few visits are in no late cell
        while fewest < len(totals) and not is_anywhere(totals[fewest, a, a]):
            fewest += 1
        for b in range(a + 1):
            absorbed = full(0.0)
            decline = full(0.0)
            for index in range(fewest, len(totals)):
                shrunk = both.shrinkage[index] * totals[index, a, b]
                absorbed += shrunk
                decline += both.shrinkage[index] * shrunk
            both.slots.gram[a, b] = share * (plain[a, b] - ratio * absorbed)
            both.declines[0][first + a, b] = share * decline
            both.declines[1][first + a, b] = 0.0


@routine
def _absorb(system: System, both: Work, cluster: int, ratios: tuple[Lanes, Lanes]) -> Lanes:
    """Absorb all of a cluster's own effects, and return its wards' log determinant."""
    first, count = steps.span(system.blocks, cluster)
    _absorb_people(both, cluster, first, count, ratios[0])
    means = view(both.samples.products.wards)[both.samples.source[both.group[0]], cluster]
    share = share_of(both.samples, both.group[0], cluster)
    gram = both.slots.gram[:count]
    declines = both.declines[0][first:], both.declines[1][first:]
    log_determinant = full(0.0)
    for ward in range(len(means)):
        log_determinant += absorb_ward(
            means[ward], share, ratios, gram, declines, both.traces, both.slots.steps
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


@inlined
def _set_shrinkage(both: Work, people: LaneArray, ratio: Lanes) -> tuple[Lanes, Lanes]:
    """Fill in sₘ. Return −Σ log s and Σ m s, each a sum over people, of whom `people` counts
    each cluster's who are seen m = 1, 2, ... times."""
    log_determinant = full(0.0)
    trace = full(0.0)
    for index in range(people.shape[1]):
        visits = index + 1
        count = full(0.0)
        for cluster in range(len(people)):
            count += share_of(both.samples, both.group[0], cluster) * people[cluster, index]
        both.shrinkage[index] = _shrinkage(ratio, visits)
        log_determinant -= count * log(both.shrinkage[index])
        trace += count * visits * both.shrinkage[index]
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
    ratios = absorbed_ratios(system, point)
    people = view(both.samples.products.people)[both.samples.source[both.group[0]]]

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
    degrees_of_freedom = view(both.samples.degrees_of_freedom)[both.group[0]]
    return profiled(point, log_determinant, work.swept[last, last], degrees_of_freedom)


_fit_group = group_fitter(_evaluate)


@kernel
def fit(
    system: System, strategy: Strategy, samples: Samples, out: Evaluations, random: Floats
) -> None:
    """`random` is filled with G, as (groups, clusters, slots, slots, WIDTH), unless it is empty."""
    work = _new_work(system, samples)
    search = new_search(len(strategy.levels), system.blocks.columns)
    for group in range(len(samples.source)):
        work.group[0] = group
        _fit_group(system, work, work.slots.steps.swept, strategy, search, out, group)
        for cluster in range(random.shape[1]):
            first, count = steps.span(system.blocks, cluster)
            for a in range(count):
                copy(work.slots.covariance[first + a], view(random)[group, cluster, a])
