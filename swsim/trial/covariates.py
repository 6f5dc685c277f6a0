"""Covariates as the columns of a model, for real trials and transformed ones alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from swsim.arrays import Floats, Ints


@dataclass
class Covariates:
    """Gathers `Trial.covariates` and `Trial.first_categories`."""

    order: Ints  # of the rows that are given, as the trial has them
    columns: dict[str, Floats] = field(default_factory=dict)
    first_categories: dict[str, Floats] = field(default_factory=dict)

    def add_numbers(self, name: str, values: Floats) -> None:
        """Add one centred column."""
        constant = np.ptp(values) == 0
        self.columns[name] = (
            np.zeros(len(values)) if constant else values[self.order] - values.mean()
        )

    def add_categories(self, name: str, categories: Sequence[object], index: Ints) -> None:
        """Add an indicator for each category but the first."""
        for number, category in enumerate(categories):
            indicators = self.columns if number else self.first_categories
            indicators[f"{name} = {category}"] = (index[self.order] == number).astype(float)
