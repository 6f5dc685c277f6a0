"""What every outcome family says of itself.

A row's `outcome` is a mean per unit of its `weight`: a proportion of so many people, or a rate
over so much time.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

from swsim.arrays import Bools, Floats
from swsim.outcomes.links import Link


class Family(ABC):
    name: ClassVar[str]
    link: ClassVar[Link]  # the canonical one, on whose scale its random effects are normal
    measure: ClassVar[str]  # what its mean is called
    weight: ClassVar[str]  # the column that says what a row's outcome is a mean over
    has_residual: ClassVar[bool] = False  # whether a variance of its own must be estimated
    counts_events: ClassVar[bool] = False  # whether a row's total is a whole number from 0

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Return an outcome's variance per unit of weight, less any residual factor."""

    def allows(self, mean: Floats) -> Bools:
        """Return which of these can be its mean."""
        return self.link.allows(mean)

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return self.name
