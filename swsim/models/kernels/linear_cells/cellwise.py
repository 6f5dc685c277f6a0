"""The likelihood of models that add cell-level variances, and whose columns are zeros and ones.

Each cluster's covariance is diagonal plus rank one, so it is absorbed in closed form. That leaves
one small dense system, whose columns are the exposure effects, the fixed effects and the outcome.
An evaluation costs O(cells + clusters · columns²), balanced or not.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.design.random_terms import Cluster, ClusterPeriod, Exposure, TreatedCell
from swsim.models.kernels.shared.algebra import (
    add_exposure_traces,
    clear,
    log_product,
    nonzero,
    penalise,
    sweep,
)
from swsim.models.kernels.shared.batch import (
    Indices,
    LeastSquares,
    Ones,
    Optima,
    batch_fitter,
    exposure_block,
    ones_of,
    row_sum,
    shared_corrections,
)
from swsim.models.kernels.shared.compile import allocator, inlined, kernel, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, matrix, vector
from swsim.models.kernels.shared.search import Point, Strategy
from swsim.models.terms import ModelTerms

_OF_CELLS = (ClusterPeriod, TreatedCell)


class System(NamedTuple):
    reml: bool
    noise: Floats  # (cells,) 1 / size
    cluster_starts: Indices  # (clusters + 1,) each cluster's first cell
    design: Ones  # (cells, columns)
    own_columns: Ones  # (clusters, columns) those of the determinant that it is in
    term_cells: Ones  # (terms, cells) the cells whose variance each term adds to
    exposure_term: Indices  # (exposures,)
    columns: int


class Work(NamedTuple):
    outcome: LaneArray  # (cells + 1,) the last is the within-cell sum of squares
    weight: LaneArray  # (cells,) 1 / variance, the cluster effect aside
    by_cell: LaneArray  # (cells,) scratch
    cluster_weight: LaneArray  # (clusters,)
    shrink: LaneArray  # (clusters,) 1 / (1 + ratio · cluster_weight)
    totals: LaneArray  # (clusters, columns + 1) weighted column totals
    information: LaneArray  # (columns + 1, columns + 1)
    swept: LaneArray
    pivots: LaneArray
    column: LaneArray


def supports(terms: ModelTerms) -> bool:
    kinds = {type(term) for term in terms.random.terms}
    plain = terms.model.is_linear_mixed and not terms.model.covariates
    zeros_and_ones = bool(np.isin(terms.distinct, (0, 1)).all())
    return plain and zeros_and_ones and kinds <= {Cluster, Exposure, *_OF_CELLS}


def prepare(terms: ModelTerms, contrasts: Floats) -> tuple[System, Floats, float]:
    """Return the system, `LeastSquares.corrections`, and the constant missing from the deviance."""
    layout = terms.layout
    exposures, exposure_term = exposure_block(terms)
    design = np.hstack([exposures, terms.fixed])
    members = np.zeros((len(terms.random.terms), len(layout.cell_sizes)), dtype=bool)
    for index, term in enumerate(terms.random.terms):
        if type(term) in _OF_CELLS:
            members[index] = term.level >= 0
    starts = np.searchsorted(layout.cell_cluster, np.arange(layout.clusters + 1))
    counted = design if terms.model.reml else exposures
    system = System(
        reml=terms.model.reml,
        noise=1 / layout.cell_sizes,
        cluster_starts=starts.astype(np.uint32),
        design=ones_of(design),
        own_columns=ones_of(layout.on_grid(counted).max(axis=1)),
        term_cells=ones_of(members),
        exposure_term=exposure_term,
        columns=design.shape[1],
    )
    corrections = shared_corrections(contrasts, len(exposure_term))
    return system, corrections, float(np.log(layout.cell_sizes).sum())


@allocator
def _new_work(system: System) -> Work:
    cells = len(system.noise)
    clusters = len(system.cluster_starts) - 1
    size = system.columns + 1
    return Work(
        outcome=vector(cells + 1),
        weight=vector(cells),
        by_cell=vector(cells),
        cluster_weight=vector(clusters),
        shrink=vector(clusters),
        totals=matrix(clusters, size),
        information=matrix(size, size),
        swept=matrix(size, size),
        pivots=vector(size),
        column=vector(size),
    )


@routine
def _load(system: System, work: Work, residuals: LaneArray, within: LaneArray) -> None:
    for cell in range(len(residuals)):
        work.outcome[cell] = residuals[cell]
    work.outcome[len(residuals)] = within[0]


@routine
def _weigh_cells(system: System, work: Work, ratios: LaneArray) -> None:
    members = system.term_cells
    weight = work.weight
    for cell in range(len(weight)):
        weight[cell] = system.noise[cell]
    for term in range(len(ratios)):
        for entry in range(members.starts[term], members.starts[term + 1]):
            weight[members.columns[entry]] += ratios[term]
    for cell in range(len(weight)):
        weight[cell] = 1.0 / weight[cell]


@routine
def _accumulate(system: System, work: Work) -> None:
    """Fill the weighted cross-products and the cluster totals of the columns."""
    design = system.design
    information = work.information
    last = system.columns
    for row in range(last + 1):
        clear(information[row, : row + 1])
    squares = work.outcome[len(work.weight)]
    for cluster in range(len(work.totals)):
        totals = work.totals[cluster]
        total_weight = full(0.0)
        total_outcome = full(0.0)
        clear(totals)
        for cell in range(system.cluster_starts[cluster], system.cluster_starts[cluster + 1]):
            weight = work.weight[cell]
            weighted = weight * work.outcome[cell]
            total_weight += weight
            total_outcome += weighted
            squares += weighted * work.outcome[cell]
            for entry in range(design.starts[cell], design.starts[cell + 1]):
                row = design.columns[entry]
                totals[row] += weight
                information[last, row] += weighted
                for earlier in range(design.starts[cell], entry + 1):
                    information[row, design.columns[earlier]] += weight
        totals[last] = total_outcome
        work.cluster_weight[cluster] = total_weight
    information[last, last] = squares


@routine
def _absorb_clusters(work: Work, ratio: Lanes) -> None:
    """Subtract each cluster's rank-one term from `information`."""
    clusters = len(work.totals)
    for cluster in range(clusters):
        work.shrink[cluster] = 1.0 / (1.0 + ratio * work.cluster_weight[cluster])
    for row in range(len(work.information)):
        for cluster in range(clusters):
            work.by_cell[cluster] = work.shrink[cluster] * work.totals[cluster, row]
        for other in range(row + 1):
            total = full(0.0)
            for cluster in range(clusters):
                total += work.by_cell[cluster] * work.totals[cluster, other]
            work.information[row, other] -= ratio * total


@routine
def _fill_traces(system: System, work: Work, point: Point, size: int) -> None:
    """Fill in tr(Zₖ'PZₖ) for each term, with the first `size` columns swept.

    Those are all for REML, and the random ones for ML. With K for their covariance, t for a
    cluster's weighted totals of them and s for its `shrink`, the cluster effect's trace is
    Σ s (Σw − s t'Kt). A cell with the columns x has the diagonal entry w (1 − w f) in P, where
    f = r s + (x − r s t)' K (x − r s t) is the variance of its fitted value.
    """
    design = system.design
    own = system.own_columns
    swept = work.swept
    solved = work.column
    for row in range(size):
        for other in range(row):
            swept[other, row] = swept[row, other]
    clear(solved)
    cluster_trace = full(0.0)
    for cluster in range(len(work.totals)):
        totals = work.totals[cluster]
        shrink = work.shrink[cluster]
        leverage = full(0.0)
        columns = own.columns[own.starts[cluster] : own.starts[cluster + 1]]
        for row in columns:
            total = full(0.0)
            for other in columns:
                total -= swept[row, other] * totals[other]
            solved[row] = total
            leverage += total * totals[row]
        cluster_trace += shrink * (work.cluster_weight[cluster] - shrink * leverage)
        pull = point.ratios[0] * shrink
        shared = pull + pull * pull * leverage
        for cell in range(system.cluster_starts[cluster], system.cluster_starts[cluster + 1]):
            fitted = shared
            for entry in range(design.starts[cell], design.starts[cell + 1]):
                row = design.columns[entry]
                if row < size:
                    crossed = pull * solved[row]
                    for earlier in range(design.starts[cell], entry):
                        crossed += swept[row, design.columns[earlier]]
                    fitted -= 2.0 * crossed + swept[row, row]
            work.by_cell[cell] = work.weight[cell] * (1.0 - work.weight[cell] * fitted)
    for term in range(len(point.traces)):
        point.traces[term] = row_sum(system.term_cells, term, work.by_cell)
    point.traces[0] = cluster_trace
    add_exposure_traces(
        work.information, swept, size, point.ratios, system.exposure_term, point.traces
    )


@routine
def _fill_effects(system: System, work: Work, point: Point) -> None:
    """Fill in the coefficients of the columns, and `squares` from the residuals."""
    last = system.columns
    term_of = system.exposure_term
    for row in range(last):
        point.effects[row] = work.swept[last, row]
    cluster_squares = full(0.0)
    for cluster in range(len(work.totals)):
        score = work.totals[cluster, last]
        for row in range(last):
            score -= work.totals[cluster, row] * point.effects[row]
        score *= work.shrink[cluster]
        cluster_squares += score * score
        for cell in range(system.cluster_starts[cluster], system.cluster_starts[cluster + 1]):
            fitted = point.ratios[0] * score + row_sum(system.design, cell, point.effects)
            residual = work.weight[cell] * (work.outcome[cell] - fitted)
            work.by_cell[cell] = residual * residual
    for term in range(len(point.squares)):
        point.squares[term] = row_sum(system.term_cells, term, work.by_cell)
    point.squares[0] = cluster_squares
    for row in range(len(term_of)):
        score = point.effects[row] / nonzero(point.ratios[term_of[row]])
        point.squares[term_of[row]] += score * score


@inlined
def _evaluate(system: System, work: Work, point: Point) -> tuple[Lanes, Lanes]:
    term = system.exposure_term
    last = system.columns
    counted = last if system.reml else len(term)  # the columns in the determinant
    _weigh_cells(system, work, point.ratios)
    _accumulate(system, work)
    _absorb_clusters(work, point.ratios[0])
    penalise(work.information, point.ratios, term, work.swept)
    sweep(work.swept, 0, counted, work.pivots, work.column)
    _fill_traces(system, work, point, counted)
    sweep(work.swept, counted, last, work.pivots, work.column)
    _fill_effects(system, work, point)
    for row in range(len(term)):
        work.pivots[row] *= nonzero(point.ratios[term[row]])
    log_determinant = log_product(work.pivots[:counted])
    log_determinant -= log_product(work.weight) + log_product(work.shrink)
    return log_determinant, work.swept[last, last]


_fit = batch_fitter(_load, _evaluate)


@kernel
def fit(
    system: System,
    start: LeastSquares,
    strategy: Strategy,
    means: Floats,
    within: Floats,
    out: Optima,
) -> None:
    """Fit `means` (groups, cells, WIDTH) and `within` (groups, 1, WIDTH)."""
    _fit(system, _new_work(system), start, strategy, means, within, out)
