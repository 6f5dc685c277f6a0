"""Covariates as the columns of a model, for real trials and transformed ones alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.files.text import fold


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


def source_of(column: str, names: Iterable[str]) -> str | None:
    """Return which of these covariates a model's column comes from, if any does."""
    for name in names:
        if fold(column) == fold(name) or fold(column).startswith(f"{fold(name)} = "):
            return name
    return None
