"""The likelihood of a linear model with any terms, on dense blocks.

A person effect needs a closed cohort: everyone in all of their cluster's cells. The contrasts
within cells then split into those between people, whose variance grows with the person ratio,
and the rest.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.layout import Layout
from swsim.design.random_terms import Individual
from swsim.design.trial import Trial
from swsim.models import person_effect
from swsim.models.kernels.shared import blocks as steps
from swsim.models.kernels.shared.algebra import copy, penalise, sweep
from swsim.models.kernels.shared.batch import (
    LeastSquares,
    Optima,
    Sparse,
    batch_fitter,
    row_dot,
    shared_corrections,
)
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import allocator, kernel, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, log, vector, view
from swsim.models.kernels.shared.search import Point, Strategy, new_point
from swsim.models.terms import ModelTerms

_shrinkage = routine(person_effect.shrinkage)


class System(NamedTuple):
    blocks: Blocks
    reml: bool
    sizes: Floats  # (cells,)
    cohorts: Floats  # (clusters,) people in each; empty without a person effect


class Work(NamedTuple):
    steps: steps.Work
    squares: LaneArray  # as `summary_of` gives them


def supports(terms: ModelTerms) -> bool:
    """Whether this kernel can fit the model, to the trials that `summary_of` takes."""
    followed = [type(term) for term in terms.random.terms if term.of_people]
    return (
        terms.model.is_linear_mixed
        and steps.fit_in_blocks(terms)
        and not terms.model.covariates
        and followed in ([], [Individual])
    )


def summary_of(terms: ModelTerms, trial: Trial) -> tuple[Floats, Floats] | None:
    """Return a trial's centred cell means and sums of squares: within cells, then each cluster's
    part between people if they are followed. None if they are, but not as a closed cohort."""
    if not terms.model.follows_people:
        means = np.empty(len(trial.layout.cell_sizes))
        return means, np.array([summarise(trial.outcome, trial.layout.cell_sizes, means)])
    assert trial.person is not None
    cohort = _closed_cohort(trial.layout, trial.person.astype(np.int64, copy=False).tobytes())
    if cohort is None:
        return None
    home, visits = cohort
    between = np.bincount(home, np.bincount(trial.person, trial.deviations) ** 2 / visits)
    return trial.cell_means, np.append(trial.within_squares - between.sum(), between)


@kernel
def summarise(outcome: Floats, sizes: Ints, means: Floats) -> float:
    """Fill `means` as `Trial.cell_means`, and return `Trial.within_squares`, in one pass."""
    squares = 0.0
    overall = 0.0
    first = 0
    for cell, size in enumerate(sizes):
        # Departures from one of the cell's own outcomes are small, and so keep their digits.
        origin = outcome[first]
        total = 0.0
        total_squares = 0.0
        for value in outcome[first : first + size]:
            total += value - origin
            total_squares += (value - origin) * (value - origin)
        squares += total_squares - total * total / size
        means[cell] = (origin - outcome[0]) + total / size
        overall += size * means[cell]
        first += size
    for cell in range(len(means)):
        means[cell] -= overall / first
    return squares


@lru_cache(maxsize=2)
def _closed_cohort(layout: Layout, people: bytes) -> tuple[Ints, Ints] | None:
    """Return each person's cluster and number of visits, if everyone is once in each of its
    cells."""
    person = np.frombuffer(people, dtype=np.int64)
    cluster = layout.cell_cluster[layout.person_cell]
    period = layout.cell_period[layout.person_cell]
    visits = np.bincount(person)
    home = np.zeros(len(visits), dtype=np.int64)
    home[person] = cluster
    once = (
        np.bincount(person * layout.periods + period).max() == 1 and (home[person] == cluster).all()
    )
    return (home, visits) if once and (visits == layout.observed.sum(axis=1)[home]).all() else None


def prepare(terms: ModelTerms, contrasts: Floats) -> tuple[System, Floats, float]:
    """Return the system, `LeastSquares.corrections`, and the constant missing from the deviance."""
    blocks = steps.prepare(terms)
    sizes = terms.layout.cell_sizes.astype(float)
    cohorts = sizes[blocks.starts[:-1]] if terms.model.follows_people else sizes[:0]
    corrections = shared_corrections(contrasts, len(blocks.exposure_term))
    return System(blocks, terms.model.reml, sizes, cohorts), corrections, float(np.log(sizes).sum())


@allocator
def _new_work(system: System) -> Work:
    return Work(steps.new_work(system.blocks), vector(1 + len(system.cohorts)))


@routine
def _load(system: System, work: Work, residuals: LaneArray, squares: LaneArray) -> None:
    copy(residuals, work.steps.outcome)
    copy(squares, work.squares)
    for cell in range(len(residuals)):
        work.steps.weight[cell] = system.sizes[cell]


@routine
def _evaluate(system: System, both: Work, point: Point) -> tuple[Lanes, Lanes]:
    blocks = system.blocks
    work = both.steps
    last = system.blocks.columns
    counted = last if system.reml else len(blocks.exposure_term)  # columns in the determinant
    log_determinant = steps.invert(blocks, work, point.ratios)
    steps.accumulate(blocks, work)
    penalise(work.information, point.ratios, blocks.exposure_term, work.swept)
    sweep(work.swept, 0, counted, work.pivots, work.column)
    steps.project(blocks, work, counted)
    log_determinant += steps.fill_traces(blocks, work, point, counted)
    sweep(work.swept, counted, last, work.pivots, work.column)
    copy(work.swept[last, :last], point.effects)
    steps.fill_scores(blocks, work, point.effects)
    steps.fill_squares(blocks, work, point, work.scores)

    residual = work.swept[last, last] + both.squares[0]
    person = blocks.terms - 1
    for cluster in range(len(system.cohorts)):
        visits = steps.span(blocks, cluster)[1]
        contrasts = system.cohorts[cluster] - 1
        shrink = _shrinkage(point.ratios[person], visits)
        log_determinant -= contrasts * log(shrink)
        residual += shrink * both.squares[1 + cluster]
        point.traces[person] += contrasts * visits * shrink
        point.squares[person] += visits * shrink * shrink * both.squares[1 + cluster]
    return log_determinant, residual


_fit = batch_fitter(_load, _evaluate)


@kernel
def fit(
    system: System,
    start: LeastSquares,
    strategy: Strategy,
    means: Floats,
    squares: Floats,
    out: Optima,
) -> None:
    """Fit `means` (groups, cells, WIDTH) and `squares` (groups, strata, WIDTH)."""
    _fit(system, _new_work(system), start, strategy, means, squares, out)


class Probed(NamedTuple):
    """The model at given variance ratios. Each array is (groups, ..., WIDTH)."""

    traces: Floats  # (parameters,)
    squares: Floats  # (parameters,)
    residual: Floats  # y'Py
    covariance: Floats  # (contrasts, contrasts) at unit residual variance


@kernel
def probe(
    system: System,
    contrasts: Sparse,
    weights: Floats,
    means: Floats,
    squares: Floats,
    held: Floats,
    ratios: Floats,
    out: Probed,
) -> None:
    """Evaluate each sample at its own `ratios`, with its own cell `weights` and `held` columns.

    `contrasts` are of all the columns, the shared effects' included.
    """
    work = _new_work(system)
    point = new_point(ratios.shape[1], system.blocks.columns)
    for group in range(len(means)):
        _load(system, work, view(means)[group], view(squares)[group])
        copy(view(weights)[group], work.steps.weight)
        copy(view(held)[group], work.steps.held)
        copy(view(ratios)[group], point.ratios)
        view(out.residual)[group] = _evaluate(system, work, point)[1]
        copy(point.traces, view(out.traces)[group])
        copy(point.squares, view(out.squares)[group])
        covariance = view(out.covariance)[group]
        for row in range(len(covariance)):
            steps.times_covariance(system.blocks, work.steps, contrasts, row, work.steps.totals)
            for other in range(len(covariance)):
                covariance[row, other] = row_dot(contrasts, other, work.steps.totals)
