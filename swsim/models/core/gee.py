"""Models without random effects: GEE, and fixed clusters, which are GEE under independence."""

from dataclasses import replace

import numpy as np

from swsim.arrays import Floats
from swsim.design.trial import Trial
from swsim.errors import NotEstimableError
from swsim.messages import option
from swsim.models.core.gee_correlations import CohortEquations, DecayEquations
from swsim.models.core.gee_equations import GeeEquations, GeeError, Linearised, Observations
from swsim.models.core.rows import Rows
from swsim.models.core.separation import separation_of
from swsim.models.failures import NO_VARIATION
from swsim.models.fits import Estimator, Fit
from swsim.models.sandwich import Correction, WorkingModel
from swsim.models.terms import ModelTerms

_EQUATIONS = {"decay": DecayEquations, "cohort": CohortEquations}


class GeeModel(Estimator):
    """Separated rows are left out, and the columns that only they inform are held at zero."""

    degrees_of_freedom: int

    def __init__(self, terms: ModelTerms, trial: Trial) -> None:
        model = terms.model
        self.terms = terms
        self.rows = rows_for_gee(terms, trial)
        self.columns = self.rows.columns
        self.degrees_of_freedom = trial.observations - self.columns
        lacks_spread = model.family.has_residual and trial.observations < trial.layout.observations
        if lacks_spread and terms.parameter_count:
            raise NotEstimableError(
                f"Model {model.name}: a working correlation needs the spread within rows; give "
                f"{option('sd')}, or {option('gee', 'independence')}"
            )
        data = observations_of(self.rows)
        if data.person is not None:
            _check_visits(data, model.name)
        self.separation = separation_of(self.rows, data.outcome, model.link)
        self.origin = 0.0
        self.aliases = self.separation.aliases
        if self.separation.cause:
            data = data.only(self.separation.direction == 0, self.separation.free)
        self._equations = _EQUATIONS.get(str(model.gee), GeeEquations)(terms, data)

    def maximise(self, start: Fit | None = None) -> Fit:
        """Return the solution. No `start` is used, since the root could then depend on it."""
        if self.separation.direction.all():
            return Fit.failed(self, self.separation.cause)
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # a diverging fit fails, and says so
                solution = self._equations.solve()
        except GeeError as error:
            return Fit.failed(self, error.args[0])
        dispersion = solution.dispersion
        if self.terms.model.fixed_clusters:  # as lm and glm have it
            dispersion = 1.0
            if self.terms.model.family.has_residual:
                if self.degrees_of_freedom < 1:
                    return Fit.failed(self, NO_VARIATION)
                dispersion = (
                    solution.dispersion * self._equations.data.count / self.degrees_of_freedom
                )
        coefficients = np.zeros(self.columns)
        coefficients[self.separation.free] = solution.coefficients
        return Fit(
            self,
            coefficients,
            parameters=solution.correlations[: self.terms.parameter_count],
            scale=np.array(dispersion),
            loglik=np.array(np.nan),
            rival_gap=np.array(np.inf),
            refitted=solution.refitted,
        )

    def covariance(self, fit: Fit) -> Floats:
        """Return φM, which is right only if the working correlation is."""
        free = self.separation.free
        covariance = np.zeros((self.columns, self.columns))
        covariance[np.ix_(free, free)] = fit.scale * self._at(fit)[2]
        return covariance

    def coefficients_of(self, fit: Fit, values: Floats) -> Floats:
        """Return the coefficients that another outcome would have, under the fit's working
        covariance. The link must be the identity, for which one scoring step gives them."""
        data = replace(self._equations.data, outcome=self.rows.reduced(values))
        equations = type(self._equations)(self.terms, data)
        correlations = both_correlations(fit.parameters)
        products = equations.products(equations.linearised(fit.coefficients), correlations)
        return fit.coefficients + np.linalg.solve(products[:-1, :-1], products[:-1, -1])

    def why_unknown(self, contrast: Floats) -> str:
        return self.rows.confounding(contrast) or self.separation.why_unknown(contrast)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        return self.working_model(fit).se_and_df(contrasts, correction)

    def working_model(self, fit: Fit) -> WorkingModel:
        linearised, correlations, inverse = self._at(fit)
        clusters = self._equations.clusters(linearised, correlations)
        return WorkingModel(clusters, inverse, self.separation.free)

    def _at(self, fit: Fit) -> tuple[Linearised, Floats, Floats]:
        """Return the rows at the fit, α₀ and α₁, and M = (ΣD'R⁻¹D)⁻¹."""
        linearised = self._equations.linearised(fit.coefficients[self.separation.free])
        correlations = both_correlations(fit.parameters)
        information = self._equations.products(linearised, correlations)[:-1, :-1]
        return linearised, correlations, np.asarray(np.linalg.inv(information), dtype=float)


def both_correlations(parameters: Floats) -> Floats:
    """Return a fit's parameters as its equations hold them: α₀ and α₁, even if those are one
    number or zero."""
    if len(parameters) >= 2:
        return parameters
    return np.full(2, parameters.sum())


def _check_visits(data: Observations, name: str) -> None:
    assert data.person is not None
    visits = np.unique(data.person * len(data.fixed) + data.cell)
    if len(visits) < len(data.person) or (data.people != 1).any():
        raise NotEstimableError(
            f"Model {name}: the cohort correlation needs one row for each person and period; "
            "choose nested"
        )


def rows_for_gee(terms: ModelTerms, trial: Trial) -> Rows:
    """Return cells where they suffice. GEE's moments need counts over unequal times kept apart."""
    model = terms.model
    if model.gee and model.family.has_time and np.ptp(trial.weights / trial.copies) > 0:
        return Rows(terms, trial, by_cell=False)
    return Rows(terms, trial)


def observations_of(rows: Rows) -> Observations:
    trial = rows.trial
    family = rows.terms.model.family
    outcome = rows.reduced(trial.outcome)
    people = rows.weights
    time = np.ones(len(outcome))
    squares = np.zeros(len(outcome))
    count = trial.layout.observations
    if family.is_binary:
        squares = people * outcome * (1 - outcome)
    elif family.has_time:  # each of the trial's rows is one observation
        count = trial.row_count
        people = trial.copies
        if rows.by_cell:
            squares = np.bincount(trial.cell, people * np.square(trial.deviations)).astype(float)
            people = np.bincount(trial.cell, people).astype(float)
        time = rows.weights / people
    else:  # every row has the same variance, so only their total matters
        count = trial.observations
        squares[0] = rows.squares_within
    return Observations(
        rows.cell,
        rows.terms.fixed,
        rows.covariate_values,
        people,
        time,
        outcome,
        squares,
        count,
        rows.person,
    )
