"""Covariates as the columns of a model, for real trials and transformed ones alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.errors import InputError
from swsim.files.text import fold

SPLINE_TERM = ", spline term "  # between a covariate's name and the number of its column


@dataclass
class Covariates:
    """Gathers `Trial.covariates` and `Trial.first_categories`. Each is NaN where it is missing."""

    order: Ints  # of the rows that are given, as the trial has them
    copies: Floats | None = None  # how many identical rows each of those stands for
    columns: dict[str, Floats] = field(default_factory=dict)
    first_categories: dict[str, Floats] = field(default_factory=dict)
    centres: dict[str, float] = field(default_factory=dict)  # what was taken off each number

    def add_numbers(self, name: str, values: Floats) -> None:
        """Add one centred column."""
        is_stated = ~np.isnan(values)
        copies = None if self.copies is None else self.copies[is_stated]
        self.centres[name] = float(np.average(values[is_stated], weights=copies))
        if np.ptp(values[is_stated]) == 0:
            self.columns[name] = np.where(is_stated, 0.0, np.nan)[self.order]
        else:
            self.columns[name] = values[self.order] - self.centres[name]

    def add_categories(self, name: str, categories: Sequence[object], index: Ints) -> None:
        """Add an indicator for each category but the first. An index of -1 is missing."""
        index = index[self.order]
        for number, category in enumerate(categories):
            indicators = self.columns if number else self.first_categories
            indicators[f"{name} = {category}"] = np.where(index < 0, np.nan, index == number)

    def add_spline(self, name: str, values: Floats, size: int) -> None:
        counts = np.ones(len(values), np.int64) if self.copies is None else self.copies.astype(int)
        observed = np.repeat(values, counts * ~np.isnan(values))
        terms = spline_terms(name, observed, size, values[self.order])
        for number, term in enumerate(terms.T, start=1):
            self.columns[f"{name}{SPLINE_TERM}{number}"] = term
        self.first_categories[name] = values[self.order]  # which tables describe, and no fit uses


def spline_terms(name: str, observed: Floats, size: int, values: Floats) -> Floats:
    """Return centred columns that span R's ns(observed, size), at these values."""
    from scipy.interpolate import CubicSpline  # slow to import

    knots = np.quantile(observed, np.linspace(0, 1, size + 1))
    if len(np.unique(knots)) < len(knots):
        raise InputError(
            f"column '{name}' has too many equal values for a spline with {size} degrees of "
            "freedom; give fewer, or treat the column as categories"
        )
    spline = CubicSpline(knots, np.eye(size + 1)[:, 1:], bc_type="natural")
    inside = np.clip(values, knots[0], knots[-1])  # beyond the knots, it is a straight line
    terms = spline(inside) + (values - inside)[:, None] * spline(inside, 1)
    return np.asarray(terms - spline(observed).mean(axis=0))


def with_missing_indicators(
    columns: Mapping[str, Floats], names: Iterable[str]
) -> dict[str, Floats]:
    """Return the columns, with 0 where a covariate is missing, and an indicator of those rows.

    A number is centred, so that 0 is its mean. For categories, the indicator is one more.
    """
    filled = {column: np.nan_to_num(values) for column, values in columns.items()}
    for name in names:
        for column, values in columns.items():
            if source_of(column, [name]) and np.isnan(values).any():
                filled[f"{name} = (missing)"] = np.isnan(values).astype(float)
    return filled


def source_of(column: str, names: Iterable[str]) -> str | None:
    """Return which of these covariates a model's column comes from, if any does."""
    for name in names:
        starts = f"{fold(name)} = ", f"{fold(name)}{SPLINE_TERM}"
        if fold(column) == fold(name) or fold(column).startswith(starts):
            return name
    return None
