"""When Laplace's approximation is poor: where a large random effect rests on few events."""

import numpy as np

from swsim.arrays import Floats

POOR = 0.02  # at this error, the approximation understates a person variance by about a tenth


def laplace_error(variance: float, information: Floats) -> float:
    """Return about how far it misses each effect's log-likelihood, on average.

    The first term that it neglects is the likelihood's fourth derivative, which is about an
    effect's `information`, times the square of the effect's posterior variance, over 8.
    """
    posterior = variance / (1 + variance * information)
    return float(np.mean(information * posterior**2 / 8))
