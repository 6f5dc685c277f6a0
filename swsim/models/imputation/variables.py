"""A trial's covariates as variables: one value for each row, however many columns a model has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swsim.arrays import Floats
from swsim.design.covariate_columns import SPLINE_TERM, source_of, spline_terms
from swsim.design.trial import Trial


@dataclass(frozen=True, eq=False)
class Variable:
    """A number, or the number of a category."""

    name: str
    values: Floats  # NaN where missing
    columns: Sequence[str]  # of `Trial.covariates`
    first_category: str | None = None  # its key in `Trial.first_categories`, or a spline's

    @property
    def is_spline(self) -> bool:
        return any(SPLINE_TERM in name for name in self.columns)

    @property
    def levels(self) -> Floats | None:
        """The values that it can have, commonest first; None if it is continuous."""
        levels, counts = np.unique(self.values[~np.isnan(self.values)], return_counts=True)
        is_categorical = self.first_category is not None and not self.is_spline
        if is_categorical or len(levels) <= 2:
            return np.asarray(levels[np.argsort(-counts, kind="stable")])
        return None

    def model_columns(self, values: Floats) -> dict[str, Floats]:
        """Return its columns at these values. A spline keeps the knots of the observed ones."""
        if self.is_spline:
            observed = self.values[~np.isnan(self.values)]
            terms = spline_terms(self.name, observed, len(self.columns), values)
            return dict(zip(self.columns, terms.T, strict=True))
        if self.first_category is None:
            return dict.fromkeys(self.columns, values)
        return {name: (values == k).astype(float) for k, name in enumerate(self.columns, start=1)}


def variables_of(trial: Trial, names: Sequence[str]) -> list[Variable]:
    """Return those of the named covariates that the trial has columns for."""
    variables = []
    for name in dict.fromkeys(names):
        columns = [column for column in trial.covariates if source_of(column, [name])]
        first = next((k for k in trial.first_categories if source_of(k, [name])), None)
        if not columns:  # a subgroup, or a category that everybody has
            continue
        variable = Variable(name, trial.covariates[columns[0]], columns, first)
        if first and variable.is_spline:
            variable = replace(variable, values=trial.first_categories[first])
        elif first:
            indicators = np.column_stack([trial.covariates[column] for column in columns])
            variable = replace(variable, values=indicators @ np.arange(1.0, len(columns) + 1))
        variables.append(variable)
    return variables


def completed(trial: Trial, outcome: Floats, values: Mapping[Variable, Floats]) -> Trial:
    """Return the trial with this outcome, and with these values of some of its variables."""
    covariates = dict(trial.covariates)
    first_categories = dict(trial.first_categories)
    for variable, own in values.items():
        covariates |= variable.model_columns(own)
        if variable.first_category:
            is_first = (own == 0).astype(float)
            first_categories[variable.first_category] = own if variable.is_spline else is_first
    return replace(trial, outcome=outcome, covariates=covariates, first_categories=first_categories)
