"""The linear mixed model's likelihood. After one pass over the rows, no evaluation visits them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from swsim.arrays import Floats
from swsim.models.core.equations import Equations, Gram, scaled
from swsim.models.core.rows import Rows
from swsim.models.core.search import minimise
from swsim.models.fits import NOT_CONVERGED, Evaluated, Fit, Profiled
from swsim.models.sandwich import robust_se_and_df
from swsim.models.terms import Terms
from swsim.trial.trial import Trial


class _Stratum(NamedTuple):
    """The people with one total weight, who all gain the same variance from a person effect."""

    weight: float
    people: int
    gram: Gram  # of their totals


class _Solution(NamedTuple):
    deviance: float  # up to a constant
    gradient: Floats
    effects: Floats  # the shared random effects, then the fixed ones
    covariance: Floats  # of `effects`, at unit residual variance
    scale: float


class LinearModel(Profiled):
    def __init__(self, terms: Terms, trial: Trial) -> None:
        self.terms, self.rows = terms, Rows(terms, trial)
        rows = self.rows
        self.columns = rows.fixed.shape[1]
        self.units = terms.random.units(trial.cell_weights)
        self.freedom = trial.observations - terms.model.reml * self.columns

        # Least-squares residuals have the outcome's likelihood, and cancel far less.
        self._outcome, weighted = rows.reduced(trial.centred), scaled(rows.fixed, rows.weights).T
        products = (weighted @ rows.fixed).toarray()
        self._least_squares = np.linalg.solve(products, weighted @ self._outcome)
        residuals = self._outcome - rows.fixed @ self._least_squares
        matrix = sparse.hstack([rows.random, rows.fixed, residuals[:, None]], format="csr")
        self._gram = Gram.of(rows, matrix, rows.weights)
        self._gram.common[-1, -1] += _squares_within_rows(rows)
        self._strata = [] if rows.person is None else _strata(rows, matrix)

    def maximise(self) -> Fit:
        random, trial = self.terms.random, self.rows.trial
        total = self._gram.common[-1, -1]
        if self.freedom < 1 or total <= 1e-24 * np.square(self._outcome) @ self.rows.weights:
            return Fit.failed(self, "the fixed effects leave no variation")
        starts = np.vstack([0 * self.units, random.starts(thorough=True) * self.units])
        optimum = minimise(lambda values: self._solve(values)[:2], starts, random, self.units)
        if optimum is None:
            return Fit.failed(self, NOT_CONVERGED)
        solution = self._solve(optimum.point)
        deviance = optimum.deviance + self.freedom * (1 + np.log(2 * np.pi * total / self.freedom))
        if trial.summaries and trial.summaries.squares is None:
            deviance -= np.log(trial.weights).sum()
        coefficients = self._least_squares + solution.effects[self.rows.shared_width :]
        scale, loglik, gap = np.array([solution.scale, -deviance / 2, optimum.rival_gap])
        return Fit(self, coefficients, optimum.point, scale, loglik, gap)

    def at(self, parameters: Floats, contrasts: Floats) -> Evaluated:
        solution, fixed = self._solve(parameters), slice(self.rows.shared_width, None)
        covariance = contrasts @ solution.covariance[fixed, fixed] @ contrasts.T
        return Evaluated(solution.gradient, solution.scale * covariance)

    def confounding(self, contrasts: Floats) -> str:
        return self.rows.confounding(contrasts)

    def predictions(self, fit: Fit) -> tuple[Floats, Floats]:
        """The shared random effects followed by the coefficients, and their errors' covariance."""
        solution = self._solve(fit.parameters)
        effects = np.append(solution.effects[: self.rows.shared_width], fit.coefficients)
        return effects, solution.scale * solution.covariance

    def robust(self, fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
        residuals = self._outcome - self.rows.fixed @ fit.coefficients
        clusters = self.rows.clusters(self.rows.weights, residuals, fit.parameters)
        return robust_se_and_df(clusters, self._solve(fit.parameters).covariance, contrasts)

    def _solve(self, values: Floats) -> _Solution:
        ratio, gram, log_determinant = self.terms.random.person(values), self._gram, 0.0
        for weight, count, totals in self._strata:
            gram = gram.plus(-ratio / (1 + ratio * weight), totals)
            log_determinant += count * np.log1p(ratio * weight)
        equations = Equations(self.rows, gram, values)
        covariance, determinant = equations.posterior(self.rows.shared_width + self.columns)
        counted = covariance  # the columns that the likelihood integrates out
        if not self.terms.model.reml:
            counted, determinant = equations.posterior(self.rows.shared_width)
        effects = covariance @ equations.information[-1]
        residual = np.append(-effects[:-1], 1.0)
        squares = equations.information[-1] @ residual
        precision, scores = self.freedom / squares, equations.scores(residual)

        gradient = equations.gradient(counted, scores, precision * scores)
        explained = counted + precision * np.outer(residual, residual)
        for weight, count, totals in self._strata:
            shrink = 1 / (1 + ratio * weight)
            gradient[len(self.terms.random.terms) - 1] += shrink * (
                count * weight - shrink * equations.total_leverage(explained, totals)
            )
        relative = squares / self._gram.common[-1, -1]
        deviance = log_determinant + determinant + self.freedom * np.log(relative)
        return _Solution(deviance, gradient, effects[:-1], covariance[:-1, :-1], 1 / precision)


def _squares_within_rows(rows: Rows) -> float:
    if rows.by_cell:
        return rows.trial.within_squares
    return (rows.trial.summaries and rows.trial.summaries.squares) or 0.0


def _strata(rows: Rows, matrix: sparse.csr_array) -> list[_Stratum]:
    totals, weights = rows.people @ scaled(matrix, rows.weights), rows.people @ rows.weights
    return [
        _Stratum(weight, count, Gram.of(rows, totals[weights == weight], np.ones(count)))
        for weight, count in zip(*np.unique(weights, return_counts=True), strict=True)
    ]
