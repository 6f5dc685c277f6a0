"""Cox's model without one cluster, by quasi-Newton steps from the fit to the whole trial.

The trial stays sorted, and the cluster's people are given no risk and no event. The scores are then
exact, and need only each row's expected events. They are far cheaper than the information, so the
steps start from that of a Poisson model with those expectations, and BFGS corrects it.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from swsim.arrays import Floats
from swsim.models.core.search import bfgs_update

if TYPE_CHECKING:
    from swsim.models.core.cox import RiskSets

_MOST_STEPS = 15  # too few for a coefficient that is infinite to seem settled
_SETTLED = 1e-12  # the gain in log-likelihood that a step promises
_LEAST_KEPT = 0.01  # of the information in any direction. With less, a column may be lost.


class _Stratum:
    """One stratum's risk sets without the cluster."""

    def __init__(self, rows: "RiskSets", cluster: int) -> None:
        self.rows = rows
        self._is_kept = rows.cluster != cluster
        self.status = rows.status * self._is_kept
        self._events = np.flatnonzero(self.status)
        self._time = time = rows.tie[self._events]
        ties = np.bincount(time)[time]
        self._gone = (np.arange(len(time)) - np.searchsorted(time, time)) / ties  # Efron's shares

    def expected(self, coefficients: Floats) -> Floats:
        """Return each row's expected events."""
        rows, time = self.rows, self._time
        times = int(rows.tie[-1]) + 1
        predictor = rows.values @ coefficients[rows.columns]
        risk = np.exp(predictor - predictor.max()) * self._is_kept
        at_risk = np.cumsum(np.bincount(rows.tie, risk))
        ending = np.bincount(time, risk[self._events], times)
        jumps = 1 / (at_risk[time] - self._gone * ending[time])
        hazards = np.cumsum(np.bincount(time, jumps, times)[::-1], dtype=float)[::-1][rows.tie]
        hazards[self._events] -= np.bincount(time, self._gone * jumps, times)[time]
        return np.asarray(risk * hazards)


def refitted(
    risk_sets: Sequence["RiskSets"], cluster: int, whole: Floats, inverse_information: Floats
) -> Floats | None:
    """Return the free coefficients without the cluster, or None if they need a fit afresh.

    The last two arguments are the whole trial's.
    """
    strata = [_Stratum(rows, cluster) for rows in risk_sets]
    with np.errstate(all="ignore"):  # steps that diverge never settle
        expected = [stratum.expected(whole) for stratum in strata]
        information = _poisson_information(strata, expected, len(whole))
        root = np.linalg.cholesky(inverse_information)
        kept = root.T @ information @ root
        if not (np.isfinite(kept).all() and np.linalg.eigvalsh(kept).min() > _LEAST_KEPT):
            return None
        inverse = np.asarray(np.linalg.inv(information), dtype=float)
        coefficients = whole
        scores = _scores(strata, expected, len(whole))
        for _ in range(_MOST_STEPS):
            step = inverse @ scores
            coefficients = coefficients + step
            if 0 <= step @ scores < _SETTLED:
                return np.asarray(coefficients)
            expected = [stratum.expected(coefficients) for stratum in strata]
            earlier, scores = scores, _scores(strata, expected, len(whole))
            inverse = bfgs_update(inverse, step, earlier - scores)
    return None


def _scores(strata: Sequence[_Stratum], expected: Sequence[Floats], columns: int) -> Floats:
    scores = np.zeros(columns)
    for stratum, own in zip(strata, expected, strict=True):
        scores[stratum.rows.columns] += (stratum.status - own) @ stratum.rows.values
    return scores


def _poisson_information(
    strata: Sequence[_Stratum], expected: Sequence[Floats], columns: int
) -> Floats:
    """Return the information with a free rate in each stratum. It is singular where Cox's is."""
    information = np.zeros((columns, columns))
    for stratum, own in zip(strata, expected, strict=True):
        rows = stratum.rows
        if stratum.status.any():
            scaled = np.sqrt(own)[:, None] * rows.values
            totals = own @ rows.values
            centred = scaled.T @ scaled - np.outer(totals, totals) / own.sum()
            information[np.ix_(rows.columns, rows.columns)] += centred
    return information
