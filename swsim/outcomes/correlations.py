"""From the correlations that trial reports quote to the variances of normal random effects.

Two outcomes of one cluster have the correlation `icc` within a period, and `icc` × `cac` between
periods. One person's two outcomes have `icc` × `cac` + `iac` × (1 − `icc`).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from swsim.errors import InputError
from swsim.outcomes.links import LOGIT
from swsim.outcomes.population import NODES, WEIGHTS, population_mean, predictor_for

_MOST_VARIANCE = 60.0
_DIGITS = 8  # so that no random stream depends on the platform's last digits


@dataclass(frozen=True)
class Correlations:
    icc: float
    cac: float = 1.0
    iac: float = 0.0

    @property
    def between_periods(self) -> float:
        return self.icc * self.cac

    @property
    def same_person(self) -> float:
        return self.between_periods + self.iac * (1 - self.icc)


def normal_variances(total: float, wanted: Correlations) -> dict[str, float]:
    between = total * wanted.icc
    within = total * (1 - wanted.icc)
    return {
        "cluster": between * wanted.cac,
        "cluster_period": between * (1 - wanted.cac),
        "individual": within * wanted.iac,
        "residual": within * (1 - wanted.iac),
    }


def binary_correlation(predictor: float, shared: float, total: float) -> float:
    """Return the correlation of two 0/1 outcomes, whose random effects have the variance `total`
    and have `shared` of it in common."""
    given = population_mean(LOGIT, predictor + np.sqrt(shared) * NODES, max(total - shared, 0))
    risk = given @ WEIGHTS
    return float(np.square(given - risk) @ WEIGHTS / (risk * (1 - risk)))


@lru_cache(maxsize=256)
def binary_variances(log_odds: float, marginal: bool, wanted: Correlations) -> dict[str, float]:
    """Return variances of the log odds that give 0/1 outcomes these correlations.

    `log_odds` is the population's if `marginal`, and otherwise a typical cluster's. Each part of
    the variance follows from the total, so the search is for the total that its parts add up to.
    """
    from scipy.optimize import brentq  # slow to import

    def predictor_at(total: float) -> float:
        if not marginal:
            return log_odds
        return float(predictor_for(LOGIT, LOGIT.mean(np.array(log_odds)), total))

    def parts(total: float) -> dict[str, float]:
        predictor = predictor_at(total)
        cluster = _shared_variance(predictor, total, wanted.between_periods)
        if not wanted.iac:
            return {"cluster": cluster, "cluster_period": total - cluster, "individual": 0.0}
        return {
            "cluster": cluster,
            "cluster_period": _shared_variance(predictor, total, wanted.icc) - cluster,
            "individual": _shared_variance(predictor, total, wanted.same_person) - cluster,
        }

    def excess(total: float) -> float:
        highest = binary_correlation(predictor_at(total), total, total)
        if not wanted.iac:
            return highest - wanted.icc
        if highest <= max(wanted.icc, wanted.same_person):
            return -1.0
        return total - sum(parts(total).values())

    if excess(_MOST_VARIANCE) < 0:
        risk = float(LOGIT.mean(np.array(log_odds)))
        raise InputError(
            f"is too high for any logistic model, under control with the baseline risk of "
            f"{risk:.3g}; give lower correlations"
        )
    total = brentq(excess, 0, _MOST_VARIANCE, xtol=1e-13) if wanted.icc or wanted.iac else 0.0
    return {name: round(value, _DIGITS) for name, value in parts(total).items()}


def _shared_variance(predictor: float, total: float, correlation: float) -> float:
    """Return how much of `total` two outcomes must have in common."""
    from scipy.optimize import brentq

    if correlation >= binary_correlation(predictor, total, total):
        return total
    if correlation == 0:
        return 0.0
    return brentq(lambda x: binary_correlation(predictor, x, total) - correlation, 0, total)


def count_variances(mean: float, wanted: Correlations) -> dict[str, float]:
    """Return variances of the log rate that give counts with this population mean these
    correlations.

    With u the counts' variance over their squared mean, two counts that share a variance s have
    the correlation (exp(s) − 1) / u, and the total variance has exp(total) = 1 + u − 1 / mean. The
    parts add up if (1 + au)(1 + bu) = (1 + cu)(1 + u − 1 / mean), a quadratic in u.
    """
    a = wanted.icc
    b = wanted.same_person
    c = wanted.between_periods
    roots = np.roots([a * b - c, a + b - 1 - c + c / mean, 1 / mean])
    positive = roots.real[np.isreal(roots) & (roots.real > 0)]
    if not positive.size:
        raise InputError(
            f"is too high for counts, under control with a mean count of {mean:.3g}; give "
            "lower correlations"
        )
    within_period, same_person, cluster = np.log1p(np.array([a, b, c]) * positive.min())
    parts = {
        "cluster": cluster,
        "cluster_period": within_period - cluster,
        "individual": same_person - cluster,
    }
    return {name: round(float(value), _DIGITS) for name, value in parts.items()}
