"""Logistic and Poisson mixed models, by Laplace's approximation with exact gradients."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from swsim.arrays import Floats
from swsim.models.core.equations import Equations, Gram, scaled
from swsim.models.core.rows import Rows
from swsim.models.core.search import minimise
from swsim.models.fits import NOT_CONVERGED, Fit, Laplace
from swsim.models.sandwich import robust_se_and_df
from swsim.models.separation import separation
from swsim.models.terms import Terms
from swsim.trial.families import Events
from swsim.trial.trial import Trial

_MOST_STEPS = 100
_SETTLED = 1e-9  # a change in the linear predictor
_LONGEST_STEP = 1.0  # in the linear predictor; Newton's method can overshoot beyond it


class _Working:
    """The linear model with these weights and no residual variance to estimate."""

    def __init__(
        self, rows: Rows, matrix: sparse.csr_array, weights: Floats, values: Floats
    ) -> None:
        self._rows, self._matrix, self.weights = rows, matrix, weights
        gram, self.log_determinant = Gram.of(rows, matrix, weights), 0.0
        if rows.person is not None:
            self._totals, self._total = rows.people @ scaled(matrix, weights), rows.people @ weights
            self._shrink = 1 / (1 + rows.terms.random.person(values) * self._total)
            self._posterior = rows.terms.random.person(values) * self._shrink
            gram = gram.plus(-1, Gram.of(rows, self._totals, self._posterior))
            self.log_determinant = -float(np.log(self._shrink).sum())
        self.equations = Equations(rows, gram, values)
        self.covariance, determinant = self.equations.posterior(len(gram.common))
        self.log_determinant += determinant

    def solve(self, weighted: Floats) -> tuple[Floats, Floats]:
        """The effects and the fitted values, for a response times its weights."""
        rows, totals = self._rows, self._matrix.T @ weighted
        if rows.person is None:
            effects = self.equations.solve(self.covariance, totals)
            return effects, self._matrix @ effects
        own = rows.people @ weighted
        effects = self.equations.solve(
            self.covariance, totals - self._totals.T @ (self._posterior * own)
        )
        people = self._posterior * (own - self._totals @ effects)
        return effects, self._matrix @ effects + people[rows.person]

    def leverages(self) -> Floats:
        """The posterior variance of each row's fitted value."""
        if (person := self._rows.person) is None:
            return self.equations.leverages(self.covariance, self._matrix)
        left = self._matrix - scaled(self._totals, self._posterior)[person]
        return np.asarray(self._posterior[person] + self.equations.leverages(self.covariance, left))

    def gradient(self, left: Floats, right: Floats) -> Floats:
        """tr(V⁻¹ V_k) - left' V_k right for each parameter."""
        rows = self._rows
        gradient = self.equations.gradient(
            self.covariance, self._matrix.T @ left, self._matrix.T @ right
        )
        if rows.person is not None:
            totals = Gram.of(rows, self._totals, self._shrink**2)
            trace = self._total @ self._shrink - self.equations.total_leverage(
                self.covariance, totals
            )
            gradient[len(rows.terms.random.terms) - 1] = trace - (rows.people @ left) @ (
                rows.people @ right
            )
        return gradient


class _Mode(NamedTuple):
    predictor: Floats
    random: Floats  # its random part
    scores: Floats  # events less their expectation
    working: _Working


class LaplaceModel(Laplace):
    def __init__(self, terms: Terms, trial: Trial) -> None:
        assert isinstance(terms.model.family, Events)
        self.terms, self.rows, self._family = terms, Rows(terms, trial), terms.model.family
        self.columns, self._outcome = self.rows.fixed.shape[1], self.rows.reduced(trial.outcome)
        self._overall = self._family.smoothed(
            np.asarray(np.average(trial.outcome, weights=trial.weights)), trial.weights.sum()
        )
        self.units = terms.random.units(trial.cell_weights * self._family.link.slope(self._overall))
        self._guess = np.zeros(len(self._outcome))  # of the predictor's random part

    def maximise(self) -> Fit:
        rows, random = self.rows, self.terms.random
        names = [*self.terms.names, *rows.covariates]
        if cause := separation(self._family, rows.fixed, self._outcome, names):
            return Fit.failed(self, cause)
        starts = np.unique(random.starts(thorough=False), axis=0)[::-1] * self.units
        try:
            centre, covariance = self._first_guess(np.median(starts, axis=0))
        except np.linalg.LinAlgError:
            return Fit.failed(self, NOT_CONVERGED)
        # In these coordinates the coefficients are about independent, with unit curvature.
        root, count = np.linalg.cholesky(covariance / 2), self.columns

        def deviance(x: Floats) -> tuple[float, Floats]:
            value, gradient = self._evaluate(centre + root @ x[:count], x[count:])
            return value, np.append(root.T @ gradient[:count], gradient[count:])

        optimum = minimise(deviance, np.pad(starts, [(0, 0), (count, 0)]), random, self.units)
        if optimum is None:
            return Fit.failed(self, NOT_CONVERGED)
        constant = self._family.constant(rows.trial.outcome, rows.trial.weights).sum()
        loglik = constant + self._saturated - optimum.deviance / 2
        scale, loglik, gap = np.array([1.0, loglik, optimum.rival_gap])
        coefficients = centre + root @ optimum.point[:count]
        return Fit(self, coefficients, optimum.point[count:], scale, loglik, gap)

    def gradient(self, coefficients: Floats, parameters: Floats) -> Floats:
        return self._evaluate(coefficients, parameters)[1]

    def conditional_covariance(self, fit: Fit) -> Floats:
        shared = self.rows.shared_width
        return self.predictions(fit)[1][shared:, shared:]

    def confounding(self, contrasts: Floats) -> str:
        return self.rows.confounding(contrasts)

    def predictions(self, fit: Fit) -> tuple[Floats, Floats]:
        """The shared random effects followed by the coefficients, and their errors' covariance."""
        rows, mode = self.rows, self._mode(fit.coefficients, fit.parameters)
        effects = mode.working.solve(mode.working.weights * mode.random + mode.scores)[0]
        joint = _Working(rows, self._everything, mode.working.weights, fit.parameters)
        return np.append(effects[rows.blocks * rows.width :], fit.coefficients), joint.covariance

    def robust(self, fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
        mode = self._mode(fit.coefficients, fit.parameters)
        weights = mode.working.weights
        response = weights * mode.predictor + mode.scores
        joint = _Working(self.rows, self._everything, weights, fit.parameters)
        residuals = response / weights - self.rows.fixed @ joint.solve(response)[0][-self.columns :]
        clusters = self.rows.clusters(weights, residuals, fit.parameters)
        return robust_se_and_df(clusters, joint.covariance, contrasts)

    def _evaluate(self, coefficients: Floats, values: Floats) -> tuple[float, Floats]:
        predictor, random, scores, working = self._mode(coefficients, values)
        deviance = 2 * (self._saturated - self._loglik(predictor)) + scores @ random
        # The determinant depends on the weights, and so on where the mode moves.
        slope = (
            -working.leverages()
            * working.weights
            * self._family.skewness(self._family.link.mean(predictor))
            / 2
        )
        moved = slope - working.weights * working.solve(slope)[1]
        by_coefficient = -2 * (self.rows.fixed.T @ (scores + moved))
        by_parameter = working.gradient(scores + 2 * moved, scores)
        return float(deviance + working.log_determinant), np.append(by_coefficient, by_parameter)

    def _mode(self, coefficients: Floats, values: Floats) -> _Mode:
        """Of the random effects, by Newton's method."""
        offset, random = self.rows.fixed @ coefficients, self._guess
        for _ in range(_MOST_STEPS):
            weights, scores = self._linearised(offset + random)
            working = _Working(self.rows, self.rows.random, weights, values)
            step = working.solve(weights * random + scores)[1] - random
            random = random + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            if np.abs(step).max() < _SETTLED:
                self._guess = random
                return _Mode(offset + random, random, scores - weights * step, working)
        raise np.linalg.LinAlgError("the random effects have no mode")

    def _first_guess(self, values: Floats) -> tuple[Floats, Floats]:
        """The coefficients at the joint mode, roughly, and their covariance."""
        predictor = np.full(len(self._outcome), self._overall)
        for _ in range(_MOST_STEPS):
            weights, scores = self._linearised(predictor)
            working = _Working(self.rows, self._everything, weights, values)
            effects, fitted = working.solve(weights * predictor + scores)
            if np.abs(fitted - predictor).max() < 0.01:
                break
            predictor += np.clip(fitted - predictor, -_LONGEST_STEP, _LONGEST_STEP)
        fixed = slice(-self.columns, None)
        return effects[fixed], working.covariance[fixed, fixed]

    def _linearised(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The working weights and the scores."""
        family, weights = self._family, self.rows.weights
        return weights * family.link.slope(predictor), weights * (
            self._outcome - family.link.mean(predictor)
        )

    def _loglik(self, predictor: Floats) -> float:
        return float(
            self.rows.weights @ (self._outcome * predictor - self._family.cumulant(predictor))
        )

    @cached_property
    def _saturated(self) -> float:
        """A constant that keeps the deviance small, so that relative tolerances are tight."""
        return self._loglik(self._family.smoothed(self._outcome, self.rows.weights))

    @cached_property
    def _everything(self) -> sparse.csr_array:
        return sparse.hstack([self.rows.random, self.rows.fixed], format="csr")
