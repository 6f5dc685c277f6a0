"""The information in a cell's events, given its cluster's own level of risk.

A cluster at a low risk has fewer events, and so a noisier log odds, than the random effects at zero
suggest. So power is averaged over sets of cluster effects, as it is over drawn sizes.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from swsim.arrays import Floats
from swsim.simulation.mechanism import Mechanism

_SETS = 32
_SEED = 1  # not that of the drawn sizes, or large clusters would always have high risks
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


def given_cluster_levels(
    mechanisms: Sequence[Mechanism], sets: int | None = None
) -> Iterator[tuple[Mechanism, Floats]]:
    """Yield a mechanism and its cells' sampling variances for each set of cluster effects.

    `mechanisms` differ in their sizes, and are taken in turn.
    """
    first = mechanisms[0]
    sets = max(sets or _SETS, len(mechanisms)) if first.variance["cluster"] else len(mechanisms)
    # A Latin hypercube: each cluster takes every quantile once.
    quantiles = np.tile(ndtri((np.arange(sets) + 0.5) / sets), (first.layout.clusters, 1))
    for number, levels in enumerate(np.random.default_rng(_SEED).permuted(quantiles, axis=1).T):
        mechanism = mechanisms[number % len(mechanisms)]
        yield mechanism, _noise(mechanism, levels)


def _noise(mechanism: Mechanism, levels: Floats) -> Floats:
    """Return 1 / (weight × E v(η + b + u)), where b is the part of a cluster's effect that lasts,
    u is the rest of the cell's random effects, and v is the family's variance."""
    layout = mechanism.layout
    variance = mechanism.variance
    lasting = variance["cluster"] * np.mean(variance["cluster_decay"] ** layout.gaps)
    predictor = mechanism.cell_predictor + np.sqrt(lasting) * levels[layout.cell_cluster]
    rest = np.sqrt(np.maximum(mechanism.cell_variances - lasting, 0))
    at_nodes = mechanism.family.link.slope(predictor[:, None] + rest[:, None] * _NODES)
    return np.asarray(1 / (mechanism.cell_weights * (at_nodes @ _WEIGHTS) / _WEIGHTS.sum()))
