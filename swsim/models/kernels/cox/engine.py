"""Cox's model and its jackknife, with a refit in each lane.

The scores are exact. The steps towards their root use a nearby information: see `poisson.py`.
"""

from functools import cached_property

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.design.trial import Trial
from swsim.models.core.cox import CoxModel, stratum_of_rows
from swsim.models.core.rows import Rows
from swsim.models.fits import Estimator, Fit, Refit
from swsim.models.kernels.cox import risk_sets
from swsim.models.kernels.cox.poisson import PoissonModel
from swsim.models.kernels.shared.calls import SingleKernel
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.methods import COX
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms

_MOST_STEPS = 40
# The information is then kept, so that a coefficient which is infinite never seems to settle.
_FRESH_STEPS = 3
_SETTLED = 1e-11  # the gain in log-likelihood that is expected of the next step
_NUDGE = 1e-5  # of a log hazard, for differences
_LONGEST_STEP = 2.0  # in any unit's log hazard
_NOBODY = slice(0)
_NO_ROWS = np.zeros((0, WIDTH))


class CoxKernel(SingleKernel):
    module = risk_sets

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        return terms.model.method == COX

    def fit_one(self, trial: Trial) -> Fit | None:
        return None if trial.summaries else JackknifedCox(self.terms, trial).maximise()


class JackknifedCox(Estimator):
    def __init__(self, terms: ModelTerms, trial: Trial) -> None:
        assert trial.status is not None
        self.terms = terms
        self.rows = rows = Rows(terms, trial, by_cell=False)
        self.columns = rows.columns
        stratum = stratum_of_rows(rows)
        # A unit is the rows that share their columns: a person, or else a whole cell.
        if trial.covariates or trial.subgroup is not None:
            unit = firsts = np.arange(len(rows.cell))
            values = np.hstack([terms.fixed[rows.cell], rows.covariate_values])
        else:
            unit = rows.cell
            firsts = terms.layout.cell_starts
            values = terms.fixed
        self._events = np.bincount(unit, trial.status).astype(float)
        self._cluster = terms.layout.cell_cluster[rows.cell[firsts]]

        _, first, number = np.unique(stratum[firsts], return_index=True, return_inverse=True)
        values = values - values[first][number]
        self._free = values.any(axis=0)
        self._values = values[:, self._free]  # (units, free columns)
        self._everybody = np.ones((len(values), 1), dtype=bool)
        self._sizes = np.abs(self._values).max(axis=0)
        self._times = risk_sets.times_of(number, unit, trial.outcome, trial.status)
        self._refits: list[Refit] = []

    def maximise(self) -> Fit | None:
        """Return None unless the whole trial and every refit have a plain optimum."""
        whole = self._optimum(self._everybody) if self._free.any() else None
        refits = None if whole is None else self._refitted(whole)
        if whole is None or refits is None:
            return None
        coefficients = np.zeros((1 + len(refits), self.columns))
        coefficients[:, self._free] = [whole, *refits]
        no_variances = np.zeros(1 + self.terms.layout.interventions)
        self._refits = [Refit(each, self._aliases, no_variances) for each in coefficients[1:]]
        loglik = np.array(self._loglik(whole))
        return Fit(self, coefficients[0], np.zeros(0), np.array(1.0), loglik, np.array(np.inf))

    def refits(self, fit: Fit) -> list[Refit]:
        return self._refits

    def covariance(self, fit: Fit) -> Floats:
        return self._by_the_core.covariance

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        return self._by_the_core.estimator.sandwich(self._by_the_core, contrasts, correction)

    def why_unknown(self, contrast: Floats) -> str:
        if (np.abs(contrast @ self._aliases[: len(contrast)]) > 1e-4).any():
            return self._by_the_core.estimator.why_unknown(contrast)
        return self.rows.confounding(contrast)

    @cached_property
    def _by_the_core(self) -> Fit:
        return CoxModel(self.terms, self.rows.trial).maximise()

    @cached_property
    def _aliases(self) -> Floats:
        return np.eye(self.columns)[:, ~self._free]

    def _optimum(self, is_in: Bools) -> Floats | None:
        """Return the optimum for the units in one fit, (units, 1), starting from no effect."""
        coefficients = np.zeros((1, self._values.shape[1]))
        for _ in range(_FRESH_STEPS):
            expected = self._expected(coefficients, is_in)
            local = self._poisson(expected).without([_NOBODY])
            if local is None:
                return None
            inverse = _inverse(local.information)
            self._step(coefficients, inverse, self._events[:, None] * is_in - expected)
        return coefficients[0] if self._settle(coefficients, inverse, is_in).all() else None

    def _refitted(self, whole: Floats) -> Floats | None:
        """Return (clusters, free columns): the optimum without each cluster."""
        expected = self._expected(whole[None], self._everybody)
        poisson = self._poisson(expected)
        of_all = poisson.without([_NOBODY])
        if of_all is None:
            return None
        excess = of_all.information - self._information(whole, expected)
        whole_inverse = _inverse(of_all.information)
        clusters = np.arange(self.terms.layout.clusters)
        bounds = np.searchsorted(self._cluster, np.arange(len(clusters) + 1))
        found = []
        for left_out in np.split(clusters, range(WIDTH, len(clusters), WIDTH)):
            local = poisson.without([slice(bounds[k], bounds[k + 1]) for k in left_out])
            if local is None:
                return None
            # Each keeps the share of the excess that it has of the information.
            kept = local.information @ whole_inverse
            inverse = _inverse(local.information - kept @ excess @ kept.mT)
            optima = whole + self._shortened((inverse @ local.scores[..., None])[..., 0])
            is_in = self._cluster[:, None] != left_out
            for lane in np.flatnonzero(~self._settle(optima, inverse, is_in)):
                afresh = self._optimum(is_in[:, [lane]])  # it lies too far for that information
                if afresh is None:
                    return None
                optima[lane] = afresh
            found.append(optima)
        return np.vstack(found)

    def _information(self, coefficients: Floats, expected: Floats) -> Floats:
        """Return Cox's own for the whole trial, from differences of the expected events."""
        nudges = _NUDGE / self._sizes
        moved = coefficients + np.diag(nudges)
        groups = np.split(moved, range(WIDTH, len(moved), WIDTH))
        changes = np.hstack([self._expected(group, self._everybody) - expected for group in groups])
        return np.asarray(self._values.T @ changes / nudges)

    def _poisson(self, expected: Floats) -> PoissonModel:
        return PoissonModel(self._values, self._times.unit_stratum, self._events, expected[:, 0])

    def _settle(self, coefficients: Floats, inverse: Floats, is_in: Bools) -> Bools:
        """Move each fit's coefficients in place, and return which have reached their optimum.

        `is_in` (units, fits) says which units each has.
        """
        events = self._events[:, None] * is_in
        previous = np.zeros(len(coefficients))
        for _ in range(_MOST_STEPS):
            residuals = events - self._expected(coefficients, is_in)
            gains = np.abs(self._step(coefficients, inverse, residuals))
            is_settled = gains * gains <= _SETTLED * np.maximum(gains, previous)
            if is_settled.all():
                break
            previous = gains
        return is_settled

    def _expected(self, coefficients: Floats, is_in: Bools) -> Floats:
        """Return each unit's expected events under each fit's coefficients, (units, fits)."""
        fits = slice(len(coefficients))
        risk = np.exp(self._values @ coefficients.T) * is_in
        if len(coefficients) < WIDTH:
            risk = np.hstack([risk, np.zeros((len(risk), WIDTH - len(coefficients)))])
        hazards = np.zeros(risk.shape)
        risk_sets.fit(self._times, risk, hazards, _NO_ROWS)
        return np.asarray(risk[:, fits] * hazards[:, fits])

    def _step(self, coefficients: Floats, inverse: Floats, residuals: Floats) -> Floats:
        """Move the coefficients in place, and return the gain that each step promises."""
        scores = residuals.T @ self._values
        steps = (inverse @ scores[..., None])[..., 0]
        coefficients += self._shortened(steps)
        return np.asarray((steps * scores).sum(axis=1))

    def _shortened(self, steps: Floats) -> Floats:
        if (np.abs(steps) @ self._sizes).max() < _LONGEST_STEP:  # as nearly all are
            return steps
        longest = np.abs(steps @ self._values.T).max(axis=1, keepdims=True)
        return np.asarray(steps / np.maximum(longest / _LONGEST_STEP, 1))

    def _loglik(self, coefficients: Floats) -> float:
        predictor = self._values @ coefficients
        risk = np.repeat(np.exp(predictor)[:, None], WIDTH, axis=1)
        totals = np.ones((len(self._times.unit), WIDTH))
        risk_sets.fit(self._times, risk, np.zeros(risk.shape), totals)
        return float(self._events @ predictor - np.log(totals[:, 0]).sum())


def _inverse(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrices), dtype=float)
