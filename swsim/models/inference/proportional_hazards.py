"""The score test of proportional hazards (Grambsch and Therneau 1994), as in R's cox.zph.

The alternative adds θ g(t) to one contrast of the coefficients, where g is one minus the pooled
Kaplan-Meier curve. θ's score is the sum of that contrast's Schoenfeld residuals times g.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from swsim.arrays import Floats
from swsim.models.core.cox import CoxModel
from swsim.models.fits import Fit


class HazardTrend(NamedTuple):
    early: float  # the log hazard ratio when a tenth of the events have come, by one scoring step
    late: float  # and when nine tenths have
    model_based_p: float  # cox.zph's, which ignores the clusters
    p_value: float  # by the larger of that variance and the cluster-robust one


def hazard_trend(core: CoxModel, fit: Fit, column: int) -> HazardTrend:
    """Return the test of one coefficient, which the fit must have estimated."""
    trial = core.rows.trial
    assert trial.status is not None
    times, index = np.unique(trial.outcome, return_inverse=True)
    at_risk = np.cumsum(np.bincount(index)[::-1])[::-1]
    survival = np.cumprod(1 - np.bincount(index, trial.status) / at_risk)
    g = 1 - np.append(1.0, survival[:-1])
    of_events = g[index[trial.status > 0]]
    g = g - of_events.mean()

    plain_scores, information = _by_cluster(core, fit, times, np.ones(len(g)))
    scores, mixed = _by_cluster(core, fit, times, g)
    of_theta = _by_cluster(core, fit, times, g**2)[1]
    own = int(core.free[:column].sum())
    # θ's score is adjusted for the coefficients' having been estimated.
    slopes = np.linalg.lstsq(information, mixed[own])[0]
    scores = scores[:, own] - plain_scores @ slopes
    variance = of_theta[own, own] - mixed[own] @ slopes
    if not variance > 0:
        return HazardTrend(*[math.nan] * 4)

    clusters = len(scores)
    score = scores.sum()
    # With few clusters the sandwich can be too small, so the model's own variance is a floor.
    robust_variance = max(variance, clusters * scores.var(ddof=1))
    theta = score / variance
    early, late = fit.coefficients[column] + theta * (
        np.quantile(of_events, [0.1, 0.9]) - of_events.mean()
    )
    return HazardTrend(
        early,
        late,
        float(special.chdtrc(1, score**2 / variance)),
        float(2 * special.stdtr(clusters - 1, -abs(score) / math.sqrt(robust_variance))),
    )


def _by_cluster(core: CoxModel, fit: Fit, times: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Return each cluster's scores, and the information, with each event counting by g."""
    coefficients = fit.coefficients[core.free]
    scores = np.zeros((core.terms.layout.clusters, len(coefficients)))
    information = np.zeros((len(coefficients), len(coefficients)))
    for stratum in core.risk_sets:
        sums, residuals = stratum.sums(coefficients, g[np.searchsorted(times, stratum.times)])
        np.add.at(scores, (stratum.cluster[:, None], stratum.columns), residuals)
        information[np.ix_(stratum.columns, stratum.columns)] += sums.information
    return scores, information
