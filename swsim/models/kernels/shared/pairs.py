"""The covariances between correlated terms, each of which is one more shape in a cluster's V.

With rₖ for term k's variance, a cluster's own effect and a treatment effect have the covariance
ρ √(r₀ rₖ), and two treatment effects ρ² √(rₖ rₗ). The last parameter is (1 + ρ) / 2.
"""

from itertools import combinations

import numpy as np

from swsim.arrays import Floats
from swsim.design.random_terms import cross_blocks
from swsim.models.kernels.shared.algebra import nonzero
from swsim.models.kernels.shared.batch import Indices
from swsim.models.kernels.shared.compile import routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, sqrt
from swsim.models.parameters import Parameters


def pairs_of(random: Parameters) -> Indices:
    """Return the two terms of each pair, (pairs, 2). The cluster's own term is 0."""
    return np.array(list(combinations(random.linked, 2)), dtype=np.uint32).reshape(-1, 2)


def blocks_of(random: Parameters, pair: Indices) -> Floats:
    """Return what a covariance of 1 gives the cells, (clusters, periods, periods)."""
    return cross_blocks([random.terms[k] for k in pair], 1 - np.eye(2))


@routine
def covariance(pair: Indices, ratios: LaneArray) -> Lanes:
    correlation = 2.0 * ratios[len(ratios) - 1] - 1.0
    if pair[0] != 0:
        correlation *= correlation
    return correlation * _product_of_sds(pair, ratios)


@routine
def add_slopes(pair: Indices, ratios: LaneArray, factor: Lanes, result: LaneArray) -> None:
    """Add `factor` times the slope of the pair's covariance in each parameter."""
    last = len(ratios) - 1
    for term in pair:
        result[term] += factor * covariance(pair, ratios) / (2.0 * nonzero(ratios[term]))
    slope = 2.0 * _product_of_sds(pair, ratios)
    if pair[0] != 0:
        slope *= 2.0 * (2.0 * ratios[last] - 1.0)
    result[last] += factor * slope


@routine
def _product_of_sds(pair: Indices, ratios: LaneArray) -> Lanes:
    return sqrt(nonzero(ratios[pair[0]]) * nonzero(ratios[pair[1]]))
