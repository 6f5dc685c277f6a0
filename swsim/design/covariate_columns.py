"""Covariates as the columns of a model, for real trials and transformed ones alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.errors import InputError
from swsim.files.text import fold

SPLINE_TERM = ", spline term "  # between a covariate's name and the number of its column


@dataclass
class Covariates:
    """Gathers `Trial.covariates` and `Trial.first_categories`."""

    order: Ints  # of the rows that are given, as the trial has them
    copies: Floats | None = None  # how many identical rows each of those stands for
    columns: dict[str, Floats] = field(default_factory=dict)
    first_categories: dict[str, Floats] = field(default_factory=dict)
    centres: dict[str, float] = field(default_factory=dict)  # what was taken off each number

    def add_numbers(self, name: str, values: Floats) -> None:
        """Add one centred column."""
        self.centres[name] = float(np.average(values, weights=self.copies))
        if np.ptp(values) == 0:
            self.columns[name] = np.zeros(len(values))
        else:
            self.columns[name] = values[self.order] - self.centres[name]

    def add_categories(self, name: str, categories: Sequence[object], index: Ints) -> None:
        """Add an indicator for each category but the first."""
        for number, category in enumerate(categories):
            indicators = self.columns if number else self.first_categories
            indicators[f"{name} = {category}"] = (index[self.order] == number).astype(float)

    def add_spline(self, name: str, values: Floats, size: int) -> None:
        """Add columns that span R's ns(values, size), whose knots are at equal quantiles."""
        from scipy.interpolate import CubicSpline  # slow to import

        counts = np.ones(len(values), np.int64) if self.copies is None else self.copies.astype(int)
        knots = np.quantile(np.repeat(values, counts), np.linspace(0, 1, size + 1))
        if len(np.unique(knots)) < len(knots):
            raise InputError(
                f"column '{name}' has too many equal values for a spline with {size} degrees of "
                "freedom; give fewer, or treat the column as categories"
            )
        terms = CubicSpline(knots, np.eye(size + 1)[:, 1:], bc_type="natural")(values[self.order])
        for number, term in enumerate(terms.T, start=1):
            self.columns[f"{name}{SPLINE_TERM}{number}"] = term - term.mean()
        self.first_categories[name] = values[self.order]  # which tables describe, and no fit uses


def source_of(column: str, names: Iterable[str]) -> str | None:
    """Return which of these covariates a model's column comes from, if any does."""
    for name in names:
        starts = f"{fold(name)} = ", f"{fold(name)}{SPLINE_TERM}"
        if fold(column) == fold(name) or fold(column).startswith(starts):
            return name
    return None
