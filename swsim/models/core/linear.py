"""The linear mixed model's likelihood. After one pass over the rows, no evaluation visits them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from swsim.arrays import Floats
from swsim.design.trial import Trial
from swsim.models.core.equations import Equations, Gram, RandomColumns, scaled
from swsim.models.core.rotation import rotated_clusters
from swsim.models.core.rows import Rows
from swsim.models.core.search import minimise
from swsim.models.failures import NO_VARIATION, NOT_CONVERGED
from swsim.models.fits import Evaluated, Fit, Profiled
from swsim.models.person_effect import PersonEffect
from swsim.models.sandwich import Correction, WorkingModel
from swsim.models.terms import ModelTerms


class _Cohort(NamedTuple):
    """The people with one total weight, who all gain the same variance from a person effect."""

    weight: float
    people: int
    gram: Gram  # of their weighted totals


class _Solution(NamedTuple):
    deviance: float  # up to a constant
    gradient: Floats
    effects: Floats  # the shared random effects, then the fixed ones
    covariance: Floats  # of `effects`, at unit residual variance
    scale: float  # the residual variance


class LinearModel(Profiled):
    """The common columns of its equations end with the outcome."""

    separation = None

    def __init__(self, terms: ModelTerms, trial: Trial) -> None:
        self.terms = terms
        self.rows = rows = Rows(terms, trial)
        self.columns = rows.columns
        self.units = terms.random.units(trial.cell_weights)
        self.degrees_of_freedom = terms.model.residual_degrees_of_freedom(
            trial.observations, self.columns
        )
        self._random = RandomColumns(rows)
        self.origin = float(trial.outcome.mean())  # which the fit takes off every outcome
        self.aliases = np.empty((self.columns, 0))  # no coefficient of a linear model is infinite
        self._outcome = rows.reduced(trial.centred)

        # Least-squares residuals have the outcome's likelihood, and cancel far less.
        self._least_squares = _least_squares(rows, self._outcome)
        residuals = sparse.csr_array((self._outcome - rows.fixed @ self._least_squares)[:, None])
        matrix = sparse.hstack([self._random.matrix(), rows.fixed, residuals], format="csr")
        self._gram = Gram.of(self._random, matrix, rows.weights)
        self._gram.common[-1, -1] += rows.squares_within
        self._cohorts = _cohorts(rows, self._random, matrix)

    def maximise(self, start: Fit | None = None) -> Fit:
        """Return the best optimum, or the one that is reached from the fit to similar data."""
        random = self.terms.random
        trial = self.rows.trial
        total = self._gram.common[-1, -1]
        if (
            self.degrees_of_freedom < 1
            or total <= 1e-24 * np.square(self._outcome) @ self.rows.weights
        ):
            return Fit.failed(self, NO_VARIATION)
        if start is None:
            starts = np.vstack([np.zeros(len(random)), random.starts(thorough=True) * self.units])
        else:
            starts = random.starts_near(start.parameters, self.units)
        optimum = minimise(lambda values: self._solve(values)[:2], starts, random, self.units)
        if not optimum.converged:
            return Fit.failed(self, NOT_CONVERGED)
        solution = self._solve(optimum.point)
        deviance = optimum.deviance + self.degrees_of_freedom * (
            1 + np.log(2 * np.pi * total / self.degrees_of_freedom)
        )
        if trial.summaries and trial.summaries.squares is None:
            deviance -= np.log(trial.weights).sum()
        return Fit(
            self,
            coefficients=self._least_squares + solution.effects[self._random.shared_width :],
            parameters=optimum.point,
            scale=np.array(solution.scale),
            loglik=np.array(-deviance / 2),
            rival_gap=np.array(optimum.rival_gap),
        )

    def at(self, parameters: Floats, contrasts: Floats) -> Evaluated:
        solution = self._solve(parameters)
        fixed = slice(self._random.shared_width, None)
        covariance = contrasts @ solution.covariance[fixed, fixed] @ contrasts.T
        return Evaluated(solution.gradient, solution.scale * covariance)

    def deviance(self, parameters: Floats) -> tuple[float, Floats, float]:
        """Return the profiled deviance up to a constant, its gradient, and the residual variance
        that goes with these parameters."""
        solution = self._solve(parameters)
        return solution.deviance, solution.gradient, solution.scale

    def coefficients_of(self, fit: Fit, values: Floats) -> Floats:
        """Return the coefficients that another outcome would have, at the fit's variances."""
        other = LinearModel(self.terms, replace(self.rows.trial, outcome=values))
        with np.errstate(all="ignore"):  # values that are fitted exactly have no deviance
            effects = other._solve(fit.parameters).effects
        return other._least_squares + effects[self._random.shared_width :]

    def why_unknown(self, contrast: Floats) -> str:
        return self.rows.confounding(contrast)

    def predictions(self, fit: Fit) -> tuple[Floats, Floats]:
        """Return the shared random effects followed by the coefficients, and their errors'
        covariance."""
        solution = self._solve(fit.parameters)
        effects = np.append(solution.effects[: self._random.shared_width], fit.coefficients)
        return effects, solution.scale * solution.covariance

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        return self.working_model(fit).se_and_df(contrasts, correction)

    def working_model(self, fit: Fit) -> WorkingModel:
        residuals = self._outcome - self.rows.fixed @ fit.coefficients
        clusters = rotated_clusters(self.rows, self.rows.weights, residuals, fit.parameters)
        return WorkingModel(clusters, self._solve(fit.parameters).covariance)

    def _solve(self, values: Floats) -> _Solution:
        """Return the profiled deviance log|V| + log|X'V⁻¹X| + ν log Q, and what goes with it.

        ML lacks the second term. The gradient is tr(P Vₖ) − (ν/Q) y'P Vₖ P y.
        """
        person, gram = self._absorb_people(values)
        equations = Equations(self._random, gram, values)
        covariance, log_determinant = equations.posterior(self._random.shared_width + self.columns)
        integrated = covariance  # of the columns that the likelihood integrates out
        if not self.terms.model.reml:
            integrated, log_determinant = equations.posterior(self._random.shared_width)

        effects = covariance @ equations.information[-1]
        residual = np.append(-effects[:-1], 1.0)  # as a combination of the common columns
        squares = equations.information[-1] @ residual
        scale = squares / self.degrees_of_freedom
        deviance = log_determinant + self.degrees_of_freedom * np.log(
            squares / self._gram.common[-1, -1]
        )

        moments = integrated + np.outer(residual, residual) / scale
        gradient = equations.gradient(moments)
        if person:
            deviance += person.log_determinant
            totals = [equations.total_leverage(moments, cohort.gram) for cohort in self._cohorts]
            gradient[self.terms.random.person_index] = person.gradient(np.array(totals))
        return _Solution(deviance, gradient, effects[:-1], covariance[:-1, :-1], scale)

    def _absorb_people(self, values: Floats) -> tuple[PersonEffect | None, Gram]:
        """Return any person effect, and the cross-products under the precision that it leaves."""
        if not self._cohorts:
            return None, self._gram
        weights = np.array([cohort.weight for cohort in self._cohorts])
        people = np.array([cohort.people for cohort in self._cohorts])
        person = PersonEffect(self.terms.random.person(values), weights, people)
        gram = self._gram
        for cohort, posterior in zip(self._cohorts, person.posterior_variance, strict=True):
            gram = gram.plus(-posterior, cohort.gram)
        return person, gram


def _least_squares(rows: Rows, outcome: Floats) -> Floats:
    """Return (X'WX)⁻¹X'Wy."""
    weighted = scaled(rows.fixed, rows.weights).T
    return np.linalg.solve((weighted @ rows.fixed).toarray(), weighted @ outcome)


def _cohorts(rows: Rows, random: RandomColumns, matrix: sparse.csr_array) -> list[_Cohort]:
    if rows.person is None:
        return []
    by_person = sparse.csr_array((rows.weights, (rows.person, np.arange(len(rows.person)))))
    totals = by_person @ matrix
    weights = np.bincount(rows.person, rows.weights)
    return [
        _Cohort(weight, count, Gram.of(random, totals[weights == weight], np.ones(count)))
        for weight, count in zip(*np.unique(weights, return_counts=True), strict=True)
    ]
