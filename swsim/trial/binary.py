"""Binary outcomes on the scale of the proportions, where trial reports quote their correlations."""

from functools import lru_cache

import numpy as np

from swsim.arrays import Floats
from swsim.errors import InputError
from swsim.trial.families import BINOMIAL, Family

# The trapezoid rule on a normal density is exact to rounding for smooth functions like these.
_NODES = np.linspace(-8.5, 8.5, 137)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_MOST_VARIANCE = 60.0


def population_mean(family: Family, predictor: Floats, variance: Floats | float) -> Floats:
    """The mean over normal random effects of this total variance."""
    spread = np.sqrt(np.asarray(variance))[..., None] * _NODES
    return np.asarray(family.link.mean(predictor[..., None] + spread) @ _WEIGHTS)


def correlation(predictor: float, shared: float, total: float) -> float:
    """Of two outcomes whose random effects have the variance `total`, and `shared` in common."""
    given = population_mean(BINOMIAL, predictor + np.sqrt(shared) * _NODES, max(total - shared, 0))
    risk = given @ _WEIGHTS
    return float(np.square(given - risk) @ _WEIGHTS / (risk * (1 - risk)))


@lru_cache(maxsize=256)
def from_correlations(predictor: float, icc: float, cac: float, iac: float) -> dict[str, float]:
    """Variances of the log odds that give 0/1 outcomes a linear model's three correlations."""
    from scipy.optimize import brentq  # slow to import

    def shared_for(wanted: float, total: float) -> float:
        if wanted >= correlation(predictor, total, total):
            return total
        return wanted and brentq(lambda x: correlation(predictor, x, total) - wanted, 0, total)

    def parts(total: float) -> dict[str, float]:
        cluster, same_person = shared_for(icc * cac, total), icc * cac + iac * (1 - icc)
        return {
            "cluster": cluster,
            "cluster_period": shared_for(icc, total) - cluster if iac else total - cluster,
            "individual": shared_for(same_person, total) - cluster if iac else 0.0,
        }

    def excess(total: float) -> float:
        if iac and correlation(predictor, total, total) > max(icc, icc * cac + iac * (1 - icc)):
            return total - sum(parts(total).values())
        return -1.0 if iac else correlation(predictor, total, total) - icc

    if excess(_MOST_VARIANCE) < 0:
        raise InputError("is too high for any logistic model; give lower correlations")
    found = parts(brentq(excess, 0, _MOST_VARIANCE, xtol=1e-13) if icc or iac else 0.0)
    # Rounded, so that the random stream does not depend on the platform's last digits.
    return {name: round(value, 8) for name, value in found.items()}
