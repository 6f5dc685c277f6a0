"""The likelihood of models with only cluster and shared exposure effects, such as A, B and C.

Cell weights are then constant, so the fixed effects are projected out and the cluster block is
diagonalised once, beforehand. An evaluation never visits the cells: it costs O(clusters) for A
and B, and C adds a small dense block of exposure effects.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.design.random_terms import Cluster, Exposure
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
    dot,
    exposure_block,
    indicators,
    ones_of,
    row_sum,
)
from swsim.models.kernels.shared.compile import allocator, inlined, kernel, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, matrix, vector
from swsim.models.kernels.shared.search import Point, Strategy
from swsim.models.terms import ModelTerms

_MOST_CLUSTERS = 500  # the rotation is quadratic in clusters


class Products(NamedTuple):
    """Cross-products of the random effects' columns, with a diagonal cluster block."""

    clusters: Floats  # (clusters,)
    crossed: Floats  # (exposures, clusters)
    exposures: Floats  # (exposures, exposures)


class System(NamedTuple):
    projected: Products  # with the fixed effects projected out and the clusters rotated
    plain: Products  # as they stand; ML's determinant
    reml: bool
    sizes: Floats  # (cells,)
    cluster_cells: Ones
    exposure_cells: Ones
    rotation: Floats  # (rotated clusters, clusters)
    exposure_term: Indices  # (exposures,)


class Work(NamedTuple):
    weighted: LaneArray  # (cells,)
    cluster_totals: LaneArray  # (clusters,)
    rotated_totals: LaneArray
    exposure_totals: LaneArray  # (exposures + 1,) the last is y'Py without random effects
    shrink: LaneArray  # (clusters,) 1 / (1 + ratio · eigenvalue)
    first: LaneArray  # (clusters,) scratch
    second: LaneArray
    information: LaneArray  # (exposures + 1, exposures + 1) the last row is the outcome's
    derivative: LaneArray  # minus the derivative of `information` in the cluster ratio
    swept: LaneArray
    pivots: LaneArray
    column: LaneArray


def supports(terms: ModelTerms) -> bool:
    kinds = {type(term) for term in terms.random.terms}
    plain = terms.model.is_linear_mixed and not terms.model.covariates
    return plain and kinds <= {Cluster, Exposure} and terms.layout.clusters <= _MOST_CLUSTERS


def prepare(terms: ModelTerms, contrasts: Floats) -> tuple[System, Floats, float]:
    """Return the system, `LeastSquares.corrections`, and the constant missing from the deviance.

    With Z the indicators of the clusters and then of the exposure effects, and N the cell sizes,
    `plain` is Z'NZ and `projected` is Z'NZ − Z'NX (X'NX)⁻¹ X'NZ. The clusters' block of the latter
    is diagonalised, and the rest is rotated to match.
    """
    sizes = terms.layout.cell_sizes.astype(float)
    fixed = terms.fixed
    clusters = indicators(terms.random.terms[0])
    exposures, exposure_term = exposure_block(terms)
    split = clusters.shape[1]

    columns = np.hstack([clusters, exposures])
    plain = columns.T @ (sizes[:, None] * columns)
    information = fixed.T @ (sizes[:, None] * fixed)
    overlap = fixed.T @ (sizes[:, None] * columns)
    regression = np.linalg.solve(information, overlap)
    projected = plain - overlap.T @ regression

    eigenvalues, vectors = np.linalg.eigh(projected[:split, :split])
    informative = eigenvalues > 1e-12 * plain.max()
    vectors = vectors[:, informative]
    system = System(
        projected=Products(
            eigenvalues[informative],
            projected[split:, :split] @ vectors,
            projected[split:, split:].copy(),
        ),
        plain=Products(
            np.diag(plain)[:split].copy(),
            plain[split:, :split].copy(),
            plain[split:, split:].copy(),
        ),
        reml=terms.model.reml,
        sizes=sizes,
        cluster_cells=ones_of(clusters.T),
        exposure_cells=ones_of(exposures.T),
        rotation=vectors.T.copy(),
        exposure_term=exposure_term,
    )
    slopes = -contrasts @ regression
    corrections = np.hstack([slopes[:, split:], slopes[:, :split] @ vectors])
    constant = np.linalg.slogdet(information)[1] if terms.model.reml else 0.0
    return system, corrections, constant


@allocator
def _new_work(system: System) -> Work:
    clusters = len(system.plain.clusters)
    size = len(system.exposure_term) + 1
    return Work(
        weighted=vector(len(system.sizes)),
        cluster_totals=vector(clusters),
        rotated_totals=vector(clusters),
        exposure_totals=vector(size),
        shrink=vector(clusters),
        first=vector(clusters),
        second=vector(clusters),
        information=matrix(size, size),
        derivative=matrix(size, size),
        swept=matrix(size, size),
        pivots=vector(size),
        column=vector(size),
    )


@routine
def _load(system: System, work: Work, residuals: LaneArray, within: LaneArray) -> None:
    squares = within[0]
    exposures = len(system.exposure_term)
    for cell in range(len(residuals)):
        work.weighted[cell] = system.sizes[cell] * residuals[cell]
        squares += work.weighted[cell] * residuals[cell]
    for cluster in range(len(work.cluster_totals)):
        work.cluster_totals[cluster] = row_sum(system.cluster_cells, cluster, work.weighted)
    for cluster in range(len(system.rotation)):
        work.rotated_totals[cluster] = dot(system.rotation[cluster], work.cluster_totals)
    for exposure in range(exposures):
        work.exposure_totals[exposure] = row_sum(system.exposure_cells, exposure, work.weighted)
    work.exposure_totals[exposures] = squares


@routine
def _absorb_clusters(gram: Products, work: Work, ratio: Lanes) -> None:
    """Fill `information` and `derivative` for the exposure effects, given the cluster ratio."""
    clusters = len(gram.clusters)
    exposures = len(gram.exposures)
    for row in range(exposures):
        for cluster in range(clusters):
            work.first[cluster] = work.shrink[cluster] * gram.crossed[row, cluster]
            work.second[cluster] = work.shrink[cluster] * work.first[cluster]
        for other in range(row + 1):
            once, twice = full(0.0), full(0.0)
            for cluster in range(clusters):
                once += work.first[cluster] * gram.crossed[other, cluster]
                twice += work.second[cluster] * gram.crossed[other, cluster]
            work.information[row, other] = gram.exposures[row, other] - ratio * once
            work.derivative[row, other] = twice


@routine
def _absorb_outcome(gram: Products, work: Work, ratio: Lanes) -> None:
    """Fill the last row of `information`."""
    last = len(gram.exposures)
    explained = full(0.0)
    for cluster in range(len(gram.clusters)):
        work.first[cluster] = ratio * work.shrink[cluster] * work.rotated_totals[cluster]
        explained += work.first[cluster] * work.rotated_totals[cluster]
    for row in range(last):
        work.information[last, row] = work.exposure_totals[row] - dot(gram.crossed[row], work.first)
    work.information[last, last] = work.exposure_totals[last] - explained


@routine
def _factor(gram: Products, term: Indices, work: Work, ratios: LaneArray) -> Lanes:
    """Sweep out the exposure effects, and return the log determinant."""
    clusters = len(gram.clusters)
    for cluster in range(clusters):
        work.shrink[cluster] = 1.0 / (1.0 + ratios[0] * gram.clusters[cluster])
    _absorb_clusters(gram, work, ratios[0])
    _absorb_outcome(gram, work, ratios[0])
    penalise(work.information, ratios, term, work.swept)
    sweep(work.swept, 0, len(term), work.pivots, work.column)
    for row in range(len(term)):
        work.pivots[row] *= nonzero(ratios[term[row]])
    return log_product(work.pivots[: len(term)]) - log_product(work.shrink[:clusters])


@routine
def _fill_traces(gram: Products, term: Indices, work: Work, point: Point) -> None:
    clear(point.traces)
    trace = dot(gram.clusters, work.shrink)
    for row in range(len(term)):
        off_diagonal = full(0.0)
        for other in range(row):
            off_diagonal += work.swept[row, other] * work.derivative[row, other]
        trace += 2.0 * off_diagonal + work.swept[row, row] * work.derivative[row, row]
    point.traces[0] = trace
    add_exposure_traces(work.information, work.swept, len(term), point.ratios, term, point.traces)


@routine
def _fill_effects(gram: Products, term: Indices, work: Work, point: Point) -> None:
    """Fill in the predicted random effects, exposures first, and `squares` from them."""
    last = len(term)
    clear(point.squares)
    for row in range(last):
        point.effects[row] = work.swept[last, row]
        score = point.effects[row] / nonzero(point.ratios[term[row]])
        point.squares[term[row]] += score * score
    for cluster in range(len(gram.clusters)):
        score = work.rotated_totals[cluster]
        for row in range(last):
            score -= gram.crossed[row, cluster] * point.effects[row]
        score *= work.shrink[cluster]
        point.effects[last + cluster] = point.ratios[0] * score
        point.squares[0] += score * score


@inlined
def _evaluate(system: System, work: Work, point: Point) -> tuple[Lanes, Lanes]:
    term = system.exposure_term
    determinant_gram = system.projected if system.reml else system.plain
    log_determinant = _factor(determinant_gram, term, work, point.ratios)
    _fill_traces(determinant_gram, term, work, point)
    if not system.reml:
        _factor(system.projected, term, work, point.ratios)
    _fill_effects(system.projected, term, work, point)
    return log_determinant, work.swept[len(term), len(term)]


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
