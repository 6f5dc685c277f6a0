"""The timing of a stepped wedge."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from swsim.arrays import Ints

WEDGES = ("single", "concurrent", "factorial", "supplementation")


@dataclass(frozen=True)
class Wedge:
    """When each step leaves control. Every length is a number of periods."""

    steps: int = 1
    baseline_periods: int = 1  # before the first step leaves control
    step_length: int = 1
    transition: int = 0  # unobserved, between control and treatment
    final_periods: int = 1  # in which the last step is treated

    @property
    def starts(self) -> Ints:
        """Each step's first treated period, counted from 0."""
        return self.baseline_periods + self.transition + self.step_length * np.arange(self.steps)

    @property
    def periods(self) -> int:
        last_start = self.baseline_periods + self.transition + self.step_length * (self.steps - 1)
        return last_start + self.final_periods

    def within(self, periods: int) -> Self:
        """Return this wedge with as many steps as fit in so many periods, and at least one."""
        spare = periods - replace(self, steps=1).periods
        return replace(self, steps=1 + max(spare, 0) // self.step_length)
