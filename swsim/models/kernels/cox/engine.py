"""Cox's model and its jackknife together: the whole trial in one lane, and a refit in each other.

The scores are exact. The steps use the information of a Poisson model with the same expected events
and a rate for each stratum, which is near Cox's own, is never less, and costs next to nothing.
"""

from functools import cached_property

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial
from swsim.models.core.cox import CoxModel, stratum_of_rows
from swsim.models.core.rows import Rows
from swsim.models.fits import Estimator, Fit, Refit
from swsim.models.inference.sandwich import Correction
from swsim.models.kernels.cox import risk_sets
from swsim.models.kernels.shared.calls import SingleKernel
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.terms import ModelTerms

_MOST_STEPS = 40
# The information is then kept, so that a coefficient which is infinite never seems to settle.
_FRESH_STEPS = 3
_SETTLED = 1e-13  # the gain in log-likelihood that a step promises
_SINGULAR = 1e-7  # an eigenvalue of the information, as a correlation matrix
_NO_ROWS = np.zeros((0, WIDTH))


class CoxKernel(SingleKernel):
    module = risk_sets

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        return terms.model.method.name == "cox"

    def fit_one(self, trial: Trial) -> Fit | None:
        return None if trial.summaries else JackknifedCox(self.terms, trial).maximise()


class JackknifedCox(Estimator):
    def __init__(self, terms: ModelTerms, trial: Trial) -> None:
        assert trial.status is not None
        self.terms = terms
        self.rows = rows = Rows(terms, trial, by_cell=False)
        self.columns = rows.columns
        stratum = stratum_of_rows(rows)
        unit, firsts, values = rows.cell, terms.layout.cell_starts, terms.fixed
        if trial.covariates or trial.subgroup is not None:
            unit = firsts = np.arange(len(unit))
            values = np.hstack([values[rows.cell], rows.covariate_values])
        self._times = risk_sets.times_of(stratum, trial.outcome, trial.status, unit)
        self._events = np.bincount(unit, trial.status)
        self._cluster = terms.layout.cell_cluster[rows.cell[firsts]]

        _, first, number = np.unique(stratum[firsts], return_index=True, return_inverse=True)
        values = values - values[first][number]
        self._free = values.any(axis=0)
        self._values = values[:, self._free]  # (units, free columns)
        self._strata = [np.flatnonzero(number == each) for each in range(len(first))]
        self._refits: list[Refit] = []

    def maximise(self) -> Fit | None:
        """Return None unless the whole trial and every refit have a plain optimum."""
        left_out = np.arange(-1, self.terms.layout.clusters)
        found: list[Floats] = []
        for first in range(0, len(left_out), WIDTH):
            start = found[0] if found else np.zeros(self._values.shape[1])
            lanes = self._optima(np.resize(left_out[first:], WIDTH), start)
            if lanes is None:
                return None
            found += list(lanes[: len(left_out) - first])
        coefficients = np.zeros((len(found), self.columns))
        coefficients[:, self._free] = found
        no_variances = np.zeros(1 + self.terms.layout.interventions)
        self._refits = [Refit(each, self._aliases, no_variances) for each in coefficients[1:]]
        loglik = np.array(self._loglik(found[0]))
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

    def _optima(self, left_out: Ints, start: Floats) -> Floats | None:
        """Return (WIDTH, free columns): the optimum without each of these clusters."""
        is_in = self._cluster[:, None] != left_out
        events = self._events[:, None] * is_in
        coefficients = np.tile(start, (WIDTH, 1))
        for number in range(_MOST_STEPS):
            risk = np.exp(self._values @ coefficients.T) * is_in
            hazards = np.zeros(risk.shape)
            risk_sets.fit(self._times, risk, hazards, _NO_ROWS)
            expected = risk * hazards
            if number < (1 if start.any() else _FRESH_STEPS):
                inverse = self._inverse_information(expected)
            if inverse is None:
                return None
            scores = (events - expected).T @ self._values
            step = (inverse @ scores[..., None])[..., 0]
            longest = np.abs(self._values @ step.T).max(axis=0)
            coefficients += step / np.maximum(longest / 2, 1)[:, None]
            if ((step * scores).sum(axis=1) < _SETTLED).all():
                return coefficients
        return None

    def _inverse_information(self, expected: Floats) -> Floats | None:
        count = self._values.shape[1]
        information = np.zeros((WIDTH, count, count))
        for units in self._strata:
            values, weights = self._values[units], expected[units].T
            totals = weights @ values
            means = totals / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
            information += (weights[:, None] * values.T) @ values
            information -= totals[:, :, None] * means[:, None]
        diagonal = np.diagonal(information, axis1=1, axis2=2)
        if not count or not (diagonal > _SINGULAR * expected.T @ np.square(self._values)).all():
            return None
        scaled = information / np.sqrt(diagonal[:, :, None] * diagonal[:, None])
        if np.linalg.eigvalsh(scaled).min() < _SINGULAR:
            return None
        return np.asarray(np.linalg.inv(information), dtype=float)

    def _loglik(self, coefficients: Floats) -> float:
        predictor = self._values @ coefficients
        risk = np.repeat(np.exp(predictor)[:, None], WIDTH, axis=1)
        totals = np.ones((len(self._times.unit), WIDTH))
        risk_sets.fit(self._times, risk, np.zeros(risk.shape), totals)
        return float(self._events @ predictor - np.log(totals[:, 0]).sum())
