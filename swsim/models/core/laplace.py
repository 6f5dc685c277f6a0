"""Mixed models of outcomes that are not normal, by Laplace's approximation with exact gradients.

With the random effects at their mode, the deviance is

    −2 log-likelihood of the rows + (y − μ)'(the rows' random effects) + log |V| + Σ log w,

where w and V are those of the working linear model, with the observed weights. A *point* holds the
coefficients, then the family's extra parameters, then the variance parameters. Separated rows are
held at their limit, where they add nothing, and the columns that only they inform are held at zero.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, block_diagonal
from swsim.design.trial import Trial
from swsim.models.core.rotation import rotated_clusters
from swsim.models.core.rows import Rows
from swsim.models.core.search import Optimum, bfgs_update, minimise
from swsim.models.core.separation import separation_of
from swsim.models.core.working import Grid, Working
from swsim.models.failures import NOT_CONVERGED, out_of_range
from swsim.models.fits import Fit, Laplace
from swsim.models.laplace_error import laplace_error
from swsim.models.sandwich import Correction, WorkingModel
from swsim.models.terms import ModelTerms

_MOST_STEPS = 100
_SETTLED = 1e-9  # a change in the linear predictor
_ROUNDING = 1e-6  # a change that counts as settled once it stops shrinking
_LONGEST_STEP = 1.0  # in the linear predictor; Newton's method can overshoot beyond it
_AT_THE_LIMIT = 50.0  # the offset of a separated row
_LEAST_FIRST_UNIT = 0.02  # so that searches start at plausible variances, however large the cells
_MOST_SEARCHES = 6
_FAR = 10.0  # in deviance per cell, between a start and the optimum
_PROFILED = 1e-6  # twice the fall in deviance that a step of the coefficients promises
_STATIONARY = 1e-3  # the coefficients' distance from their optimum, in standard errors


class Mode(NamedTuple):
    predictor: Floats
    random: Floats  # its random part
    scores: Floats  # events less their expectation
    working: Working


class LaplaceModel(Laplace):
    def __init__(self, terms: ModelTerms, trial: Trial) -> None:
        model = terms.model
        kind = model.family.likelihood(model.link)
        self.terms = terms
        self.rows = rows = Rows(terms, trial, by_cell=kind.adds_up)
        self.columns = rows.columns
        self._as_given = kind(trial.outcome, trial.weights, trial.copies)
        self.likelihood = self._as_given
        if rows.by_cell:
            outcome = rows.reduced(trial.outcome)
            self.likelihood = kind(outcome, rows.weights, np.ones(len(outcome)))
        self._first_extra = self.likelihood.first_extra
        self._unbounded = self.columns + len(self._first_extra)
        self._grid = Grid(rows)
        self.separation = separation_of(rows, self.likelihood.extremes, model.link)
        self.origin = 0.0
        self.aliases = self.separation.aliases
        self._offset = _AT_THE_LIMIT * self.separation.direction

        mean = np.asarray(np.average(trial.outcome, weights=trial.weights))
        overall = np.full(len(rows.cell), self.likelihood.smoothed(mean, trial.weights.sum()))
        information = self.likelihood.expected_weights(overall, self._first_extra)
        self.units = terms.random.units(np.bincount(rows.cell, information).astype(float))
        self._by_cell = self.likelihood.smoothed(trial.by_cell(trial.outcome), trial.cell_weights)
        self.last_predictor = self._by_cell[rows.cell] + self._offset

    def maximise(self, start: Fit | None = None) -> Fit:
        """Return the best optimum, or the one that is reached from the fit to similar data."""
        if self.separation.direction.all():
            return Fit.failed(self, self.separation.cause)
        try:
            optimum = self._from(start) or self._optimum()
            if optimum is not None:
                self.evaluate(*np.split(optimum.point, [self._unbounded]))
        except np.linalg.LinAlgError:
            optimum = None
        if self.likelihood.is_out_of_range(self.last_predictor):
            return Fit.failed(self, out_of_range(self.terms.model.link))
        if optimum is None:
            return Fit.failed(self, NOT_CONVERGED)
        coefficients, extra, values = np.split(optimum.point, [self.columns, self._unbounded])
        return Fit(
            self,
            coefficients,
            values,
            scale=np.array(1.0),
            loglik=np.array(self.likelihood.constant(self._as_given) - optimum.deviance / 2),
            rival_gap=np.array(optimum.rival_gap),
            refitted=np.inf in self.likelihood.described(extra).values(),
            extra=extra,
        )

    def _from(self, start: Fit | None) -> Optimum | None:
        if start is None or start.unbounded.shape != (self._unbounded,) or self.separation.cause:
            return None
        with suppress(np.linalg.LinAlgError):
            return self._settled(start.unbounded, [start.parameters])
        return None

    def gradient(self, coefficients: Floats, parameters: Floats) -> Floats:
        return self.evaluate(coefficients, parameters)[1]

    def profiled(self, unbounded: Floats, parameters: Floats) -> tuple[float, Floats, Floats]:
        """Move the coefficients and the extra parameters from `unbounded` to their best at these
        parameters. Return the deviance there, its gradient in the parameters, and that best."""
        inverse = self._covariance_at(unbounded, parameters) / 2
        deviance, gradient = self.evaluate(unbounded, parameters)
        for _ in range(_MOST_STEPS):
            slopes = gradient[: self._unbounded]
            step = -inverse @ slopes
            if -step @ slopes < _PROFILED:
                break
            later, later_gradient = self.evaluate(unbounded + step, parameters)
            if not later < deviance + _PROFILED:
                inverse = inverse / 2
                continue
            change = later_gradient[: self._unbounded] - slopes
            if step @ change > 0:  # the extra parameters' covariance is only rough
                inverse = bfgs_update(inverse, step, change)
            unbounded, deviance, gradient = unbounded + step, later, later_gradient
        return deviance, gradient[self._unbounded :], unbounded

    def conditional_covariance(self, fit: Fit) -> Floats:
        return self._covariance_at(fit.unbounded, fit.parameters)

    def why_unknown(self, contrast: Floats) -> str:
        return self.rows.confounding(contrast) or self.separation.why_unknown(contrast)

    def predictions(self, fit: Fit) -> tuple[Floats, Floats]:
        """Return the shared random effects followed by the coefficients, and their errors'
        covariance. The effects are DZ'(y − μ), where D holds their variances."""
        mode = self.mode(fit.unbounded, fit.parameters)
        shared = self._grid.shared
        variances = self.terms.random.shared_variances(fit.parameters)
        count = len(variances)
        effects = variances * (shared * self._grid.totals(mode.scores)).sum(axis=(0, 1))
        columns = np.concatenate([shared, self._cell_columns], axis=2)
        information = mode.working.information(columns, self.rows.covariate_values)
        pulled = variances[:, None] * information[:count]  # DZ'V⁻¹ [Z, X]
        slopes = np.vstack([-pulled[:, count:], np.eye(self.columns)])  # in the coefficients
        covariance = slopes @ self._covariance(mode.working) @ slopes.T
        covariance[:count, :count] += np.diag(variances) - pulled[:, :count] * variances
        return np.append(effects, fit.coefficients), covariance

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        return self.working_model(fit).se_and_df(contrasts, correction)

    def working_model(self, fit: Fit) -> WorkingModel:
        """Return the working linear model, with the residuals of its own fit."""
        mode = self.mode(fit.unbounded, fit.parameters)
        fixed = self.rows.fixed
        weights = self.likelihood.expected_weights(mode.predictor, fit.unbounded[self.columns :])
        random = self._grid.covariance(fit.parameters)
        covariance = self._covariance(Working(self._grid, weights, fit.parameters, random))
        shift = covariance @ (fixed.T @ mode.scores)
        residuals = mode.random + mode.scores / weights - fixed @ shift
        clusters = rotated_clusters(self.rows, weights, residuals, fit.parameters)
        return WorkingModel(clusters, covariance)

    def extra_parameters(self, fit: Fit) -> dict[str, float]:
        return {} if fit.extra is None else self.likelihood.described(fit.extra)

    def errors_of_approximation(self, fit: Fit) -> list[float]:
        """Return `laplace_error` for each random term."""
        weights = self.mode(fit.unbounded, fit.parameters).working.weights
        by_cell = np.bincount(self.rows.cell, weights).astype(float)
        errors = []
        for term, variance in zip(self.terms.random.terms, fit.parameters, strict=False):
            if term.of_people or term.of_subclusters:
                effect = term.effect_of_rows(self.rows.trial)
                information = np.bincount(effect, weights).astype(float)
            else:
                information = term.effect_weights(by_cell)
            errors.append(laplace_error(variance, information))
        return errors

    def _optimum(self) -> Optimum | None:
        """Return the best optimum in the coefficients and the parameters together, or None."""
        optimum = self._settled(self._first_coefficients(), self._starts())
        if optimum is None:
            return None
        coefficients, values = np.split(optimum.point, [self._unbounded])
        for start in self._concentrated(values):
            if not self._is_near(optimum, start):
                continue
            with suppress(np.linalg.LinAlgError):
                if rival := self._settled(self._refitted(coefficients, start), [start]):
                    optimum = optimum.or_better(rival)
        return optimum

    def _refitted(self, coefficients: Floats, values: Floats) -> Floats:
        """Return the coefficients after two scoring steps at these parameters."""
        for _ in range(2):
            covariance = self._covariance_at(coefficients, values)
            slopes = self.gradient(coefficients, values)[: self._unbounded]
            coefficients = coefficients - covariance @ slopes / 2
        return coefficients

    def _settled(self, centre: Floats, starts: list[Floats]) -> Optimum | None:
        """Return the best optimum from these coefficients and each start, or None.

        The coefficients' curvature depends on the variances, by a factor of millions in large
        cells. So a search is trusted only if it is still level in coordinates made where it ended.
        """
        first, *others = starts
        optimum = self._search(centre, [first])
        for _ in range(_MOST_SEARCHES):
            if optimum.converged and not others and self._is_stationary(optimum.point):
                return optimum
            coefficients, values = np.split(optimum.point, [self._unbounded])
            near = [start for start in others if self._is_near(optimum, start)]
            later = self._search(coefficients, [values, *near])
            optimum = later._replace(rival_gap=min(optimum.rival_gap, later.rival_gap))
            others = []
        return None

    def _starts(self) -> list[Floats]:
        random = self.terms.random
        units = np.maximum(self.units, _LEAST_FIRST_UNIT)
        starts = random.starts(thorough=random.has_one_optimum) * units
        return list(starts)

    def _concentrated(self, values: Floats) -> list[Floats]:
        """Return starts in which one intervention has all the variance that several now share.

        Where interventions overlap in a few cells, either can take up those cells' variation.
        """
        terms = self.terms.random.terms
        starts = []
        for index, term in enumerate(terms):
            alike = [place for place, other in enumerate(terms) if type(other) is type(term)]
            if values[alike].sum() > values[index]:
                start = values.copy()
                start[alike] = 0.0
                start[index] = values[alike].sum()
                starts.append(start)
        return starts

    def _first_coefficients(self) -> Floats:
        """Return the least-squares fit to the cells' own predictors, and the first extras."""
        free = self.separation.free[: self.terms.columns]
        kept = np.bincount(self.rows.cell, self._offset == 0) > 0
        coefficients = np.zeros(self.columns)
        fixed = self.terms.fixed[kept][:, free]
        coefficients[np.flatnonzero(free)] = np.linalg.lstsq(fixed, self._by_cell[kept])[0]
        return np.append(coefficients, self._first_extra)

    def _search(self, centre: Floats, starts: list[Floats]) -> Optimum:
        """Search in coordinates in which, at `centre` and the first start, the coefficients are
        about independent, with unit curvature."""
        free = np.append(self.separation.free, np.ones(len(self._first_extra), dtype=bool))
        count = int(free.sum())
        covariance = self._covariance_at(centre, starts[0])
        root = np.zeros((self._unbounded, count))
        root[free] = np.linalg.cholesky(covariance[np.ix_(free, free)] / 2)

        def deviance(point: Floats) -> tuple[float, Floats]:
            value, gradient = self.evaluate(centre + root @ point[:count], point[count:])
            return value, np.append(root.T @ gradient[: len(root)], gradient[len(root) :])

        points = [np.append(np.zeros(count), start) for start in starts]
        optimum = minimise(deviance, points, self.terms.random, self.units, tolerance=1e-5)
        coefficients = centre + root @ optimum.point[:count]
        return optimum._replace(point=np.append(coefficients, optimum.point[count:]))

    def _is_near(self, optimum: Optimum, start: Floats) -> bool:
        """Whether a start could lead to a rival. In large cells, a zero variance seldom can."""
        with suppress(np.linalg.LinAlgError):
            deviance = self.evaluate(optimum.point[: self._unbounded], start)[0]
            return deviance - optimum.deviance < _FAR * len(self.terms.layout.cell_sizes)
        return False

    def _is_stationary(self, point: Floats) -> bool:
        coefficients, values = np.split(point, [self._unbounded])
        scores = self.gradient(coefficients, values)[: self._unbounded] / 2
        covariance = self._covariance_at(coefficients, values)
        return bool(scores @ covariance @ scores < _STATIONARY**2)

    def evaluate(self, unbounded: Floats, values: Floats) -> tuple[float, Floats]:
        """Return the deviance, less the likelihood's constant, and its gradient."""
        likelihood = self.likelihood
        extra = unbounded[self.columns :]
        predictor, random, scores, working = self.mode(unbounded, values)
        deviance = likelihood.deviance(predictor, extra) + scores @ random + working.log_determinant

        # The determinant depends on the weights, and so on where the mode moves.
        leverages = working.leverages()
        slope = -leverages * likelihood.weight_slopes(predictor, extra) / 2
        pulled = working.fitted(slope)
        moved = slope - working.weights * pulled
        by_coefficient = -2 * (self.rows.fixed.T @ (scores + moved))
        slopes = likelihood.extra_slopes(predictor, extra)
        by_extra = leverages @ slopes.weights - 2 * (
            slopes.loglik.sum(axis=0) + pulled @ slopes.scores
        )
        by_parameter = working.gradient(scores + 2 * moved, scores)
        return float(deviance), np.concatenate([by_coefficient, by_extra, by_parameter])

    def mode(self, unbounded: Floats, values: Floats) -> Mode:
        """Return the random effects' mode, by Newton's method from where the last one was."""
        coefficients, extra = unbounded[: self.columns], unbounded[self.columns :]
        fixed_part = self.rows.fixed @ coefficients + self._offset
        random = self.last_predictor - fixed_part
        covariance = self._grid.covariance(values)
        previous = np.inf
        for _ in range(_MOST_STEPS):
            predictor = fixed_part + random
            scores, weights = self.likelihood.curvature(predictor, extra)
            working = Working(self._grid, weights, values, covariance)
            step = working.fitted(weights * random + scores) - random
            short_step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            random = random + self.likelihood.allowed(predictor, short_step)
            length = np.abs(step).max()
            if length < _SETTLED or previous / 2 < length < _ROUNDING:
                self.last_predictor = fixed_part + random
                return Mode(self.last_predictor, random, scores - weights * step, working)
            previous = length
        raise np.linalg.LinAlgError("the random effects have no mode")

    def _covariance(self, working: Working) -> Floats:
        """Return (X'V⁻¹X)⁻¹, with zeros for the columns that separation leaves unknown."""
        information = working.information(self._cell_columns, self.rows.covariate_values)
        return self.separation.inverse(information)

    def _covariance_at(self, unbounded: Floats, values: Floats) -> Floats:
        """Return `_covariance`, and after it a rough one of the extra parameters."""
        mode = self.mode(unbounded, values)
        covariance = self._covariance(mode.working)
        if not len(self._first_extra):
            return covariance
        slopes = self.likelihood.extra_slopes(mode.predictor, unbounded[self.columns :]).loglik
        information = slopes.T @ (slopes / self.likelihood.copies[:, None])
        # The added 1 keeps a parameter's scale finite where its slopes vanish.
        of_extras = np.linalg.inv(information + np.eye(len(information)))
        return block_diagonal([covariance, np.asarray(of_extras, dtype=float)])

    @cached_property
    def _cell_columns(self) -> Floats:
        return self._grid.of_cells(self.terms.fixed)
