"""Imputation by chained equations: each incomplete column in turn, given all the others.

Every column's model has the analysis model's period effects, intervention effects, subgroups and
random terms, since an imputation that lacks a term draws the analysis towards its absence.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.design.trial import Trial
from swsim.errors import InputError
from swsim.messages import with_progress
from swsim.models.imputation.regression import Conditional, Prediction, Regression
from swsim.models.imputation.variables import Variable, completed, variables_of
from swsim.models.methods import METHODS
from swsim.models.model import Model
from swsim.models.subgroups import with_subgroups
from swsim.models.terms import terms_for
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN

CYCLES = 10  # for each imputation, where several columns are incomplete
_FIRST_CYCLES = 2  # in which the variances are estimated, for all the imputations to share


class Imputation(NamedTuple):
    values: Mapping[Variable, Floats]  # of the incomplete covariates, in every row
    outcome: Prediction | None  # of the rows that lack one


@dataclass(frozen=True, eq=False)
class Imputations:
    trial: Trial  # with NaN for its missing values
    family: Family
    draws: Sequence[Imputation]

    def copies(self, shift: float) -> list[Trial]:
        """Return the completed trials. Treated people's imputed outcomes have the shift."""
        trial = self.trial
        missing = np.flatnonzero(np.isnan(trial.outcome))
        is_treated = trial.layout.cells.treated[trial.cell[missing]].any(axis=1)
        shifts = np.where(is_treated, shift, 0.0)
        copies = []
        for values, prediction in self.draws:
            outcome = trial.outcome.copy()
            if prediction:
                outcome[missing] = self.family.as_recorded(prediction.values(shifts))
            copies.append(completed(trial, outcome, values))
        return copies


def imputations_of(
    trial: Trial, model: Model, outcome: str, rng: np.random.Generator, compiled: bool = False
) -> Imputations:
    """Return the model's imputations. Raises InputError, naming the column, if any model fails.

    The trial has the model's covariates and auxiliary columns. `outcome` is that column's name.
    `compiled` lets a kernel estimate the variances, which pays where there are many trials.
    """
    chain = _Chain(trial, model, outcome)
    first, *others = rng.spawn(1 + model.impute)
    chain.estimate_variances(first, compiled)
    rngs = with_progress(others, len(others), "Imputations")
    return Imputations(trial, model.family, [chain.imputation(each) for each in rngs])


class _Column:
    """One incomplete column. Categories are drawn by a series of logistic models: whether it is the
    commonest, if not whether it is the next, and so on."""

    def __init__(
        self, variable: Variable, family: Family | None, model: Model, trial: Trial
    ) -> None:
        """`family` is the outcome's, or None for a covariate."""
        self.variable = variable
        self.is_outcome = family is not None
        self.values = variable.values.copy()
        unit = np.arange(len(self.values))
        if family is None:
            trial = replace(trial, summaries=None)  # a time at risk is the outcome's alone
            unit = _units_of(self.values, trial)
            self.values = _shared_within(self.values, unit)
        self.is_missing: Bools = np.isnan(self.values)
        self._missing_rows = np.flatnonzero(self.is_missing)
        self._observed = self.values[~self.is_missing]
        self._levels = None if family else variable.levels
        self._parts: list[tuple[Regression, Floats]] = []
        if not self.is_missing.any():
            return
        if self._levels is None:
            own = _imputation_model(model, family or GAUSSIAN, trial)
            regression = Regression(own, trial, unit, ~self.is_missing, self.is_missing)
            self._parts.append((regression, self.values))
            return
        own = _imputation_model(model, BINOMIAL, trial)
        for index, level in enumerate(self._levels[:-1]):
            is_left = np.isin(self.values, self._levels[index:])
            regression = Regression(own, trial, unit, is_left, self.is_missing)
            self._parts.append((regression, (self.values == level).astype(float)))

    def filled(self, drawn: Floats) -> Floats:
        values = self.values.copy()
        values[self._missing_rows] = drawn
        return values

    def at_random(self, rng: np.random.Generator) -> Floats:
        """Return the column with observed values in place of the missing, to start a chain."""
        return self.filled(rng.choice(self._observed, len(self._missing_rows)))

    def estimate(self, predictors: Mapping[str, Floats], compiled: bool) -> None:
        with self._named_in_errors():
            for regression, response in self._parts:
                regression.estimate(response, predictors, self.is_outcome, compiled)

    def given(self, predictors: Mapping[str, Floats]) -> list[Conditional]:
        with self._named_in_errors():
            return [regression.given(response, predictors) for regression, response in self._parts]

    def from_predictions(self, predictions: Sequence[Prediction]) -> Floats:
        if self._levels is None:
            return self.filled(predictions[0].values()) if predictions else self.values
        is_last = np.ones(int(self.is_missing.sum()))
        is_level = np.column_stack([*(each.values() for each in predictions), is_last])
        return self.filled(self._levels[is_level.argmax(axis=1)])

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except (InputError, np.linalg.LinAlgError) as error:
            cause = str(error).partition(";")[0]
            raise InputError(
                f"the imputation model for '{self.variable.name}' failed, as {cause}; choose a "
                "simpler model, merge rare categories, or leave out a column that is seldom "
                "observed"
            ) from None


class _Chain:
    def __init__(self, trial: Trial, model: Model, outcome: str) -> None:
        self._trial = trial
        self._family = family = model.family
        self._covariates = variables_of(trial, [*model.covariates, *model.auxiliary])
        self._outcome = Variable(outcome, family.as_fitted(trial.outcome), ())
        self._incomplete = [
            _Column(variable, family if variable is self._outcome else None, model, trial)
            for variable in (*self._covariates, self._outcome)  # the outcome is drawn last
            if _is_incomplete(variable)
        ]
        self._fixed = _complete_predictors(trial, model)
        self._alone: list[Conditional] | None = None

    def estimate_variances(self, rng: np.random.Generator, compiled: bool) -> None:
        if len(self._incomplete) == 1:  # its predictors never change, so one fit serves all
            (column,) = self._incomplete
            predictors = self._predictors(column, {})
            column.estimate(predictors, compiled)
            self._alone = column.given(predictors)
            return
        values = {column.variable: column.at_random(rng) for column in self._incomplete}
        for _ in range(_FIRST_CYCLES):
            for column in self._incomplete:
                column.estimate(self._predictors(column, values), compiled)
                self._redraw(column, values, rng)

    def imputation(self, rng: np.random.Generator) -> Imputation:
        values = {column.variable: column.at_random(rng) for column in self._incomplete}
        predictions: list[Prediction] = []
        for _ in range(CYCLES if self._alone is None else 1):
            for column in self._incomplete:
                predictions = self._redraw(column, values, rng)
        has_outcome = values.pop(self._outcome, None) is not None
        return Imputation(values, predictions[0] if has_outcome else None)

    def _redraw(
        self, column: _Column, values: dict[Variable, Floats], rng: np.random.Generator
    ) -> list[Prediction]:
        conditionals = self._alone
        if conditionals is None:
            conditionals = column.given(self._predictors(column, values))
        predictions = [each.draw(rng) for each in conditionals]
        if self._alone is None or not column.is_outcome:  # else nothing is predicted from it
            values[column.variable] = column.from_predictions(predictions)
        return predictions

    def _predictors(self, column: _Column, values: Mapping[Variable, Floats]) -> dict[str, Floats]:
        """Return every other column, at these values of the incomplete ones."""
        predictors = {}
        if not (column.is_outcome or self._family.is_censored):
            outcome = values.get(self._outcome, self._outcome.values)
            if self._family.has_time:  # counts are skewed
                outcome = np.log(outcome + 0.5 / self._trial.weights)
            predictors["the outcome"] = outcome - outcome.mean()
        predictors |= self._fixed
        for variable in self._covariates:
            if variable is not column.variable:
                predictors |= variable.model_columns(values.get(variable, variable.values))
        return predictors


def _is_incomplete(variable: Variable) -> bool:
    is_missing = np.isnan(variable.values)
    if is_missing.all():
        raise InputError(
            f"'{variable.name}' is never observed, so it cannot be imputed; leave it out"
        )
    return bool(is_missing.any())


def _imputation_model(model: Model, family: Family, trial: Trial) -> Model:
    """Return the mixed model of this family that contains the analysis model."""
    random = model.random
    if not model.is_mixed:
        random = ("cluster", "cluster_period", *["individual"] * (trial.person is not None))
    return Model(
        METHODS[family.methods[0]],
        family,
        family.link,
        model.effect,
        model.time,
        random,
        reml=family.has_residual,
        interaction=model.interaction,
        covariates=("the other columns",),
        anticipation=model.anticipation,
        carryover=model.carryover,
        stratified=model.stratified,
        correlated=model.correlated,
    )


def _complete_predictors(trial: Trial, model: Model) -> dict[str, Floats]:
    """Return the predictors that are never missing: a time's, receipt, and a subgroup's columns."""
    predictors = {}
    # A censored time is no measurement. These two stand for it (White and Royston 2009).
    for name, ends in (("event", trial.status), ("competing event", trial.competing)):
        if ends is not None:
            predictors[f"the {name}"] = ends.astype(float)
            predictors[f"the {name}'s cumulative hazard"] = _nelson_aalen(trial.outcome, ends > 0)
    if trial.received is not None:
        predictors |= dict(zip(model.received, trial.received.T, strict=True))
    if model.subgroup:
        plain = replace(trial, covariates={})
        predictors |= with_subgroups(terms_for(trial, model), plain).covariates
    return predictors


def _nelson_aalen(times: Floats, is_event: Bools) -> Floats:
    """Return the cumulative hazard at each person's own time."""
    index = np.unique(times, return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(index)[::-1])[::-1]
    return np.asarray(np.cumsum(np.bincount(index, is_event) / at_risk)[index])


def _units_of(values: Floats, trial: Trial) -> Ints:
    """Return each row's cluster or person, if the column is constant within those."""
    is_observed = ~np.isnan(values)
    for unit in (trial.layout.cell_cluster[trial.cell], trial.person):
        if unit is None:
            continue
        pairs = np.unique(np.column_stack([unit, values])[is_observed], axis=0)
        if len(pairs) == len(np.unique(unit[is_observed])) < is_observed.sum():
            return unit
    return np.arange(len(values))


def _shared_within(values: Floats, unit: Ints) -> Floats:
    """Return the values, with a unit's observed one in all of its rows."""
    of_units = np.full(unit.max() + 1, np.nan)
    is_observed = ~np.isnan(values)
    of_units[unit[is_observed]] = values[is_observed]
    return of_units[unit]
