"""Estimands: means of an effect curve over a window of exposure times."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from swsim.arrays import Floats
from swsim.errors import InputError
from swsim.trial.effects import Effects


@dataclass(frozen=True)
class Estimand:
    """The mean effect over exposure times `first` to `last`; by default, over all of them."""

    first: int = 1
    last: int | None = None

    @classmethod
    def parse(cls, name: str) -> Self:
        name = name.strip().casefold()
        if name == "average":
            return cls()
        if window := re.fullmatch(r"exposure_(\d{1,6})(?:_(\d{1,6}))?", name):
            first, last = int(window[1]), int(window[2] or window[1])
            if 1 <= first <= last:
                return cls(first, last)
        raise InputError(
            f"'{name}' is not an estimand; write average, exposure_4 (one exposure time) or "
            "exposure_3_6 (a window, low to high, counted from 1)"
        )

    @property
    def name(self) -> str:
        if self.last is None:
            return "average"
        return f"exposure_{self.first}" + (f"_{self.last}" if self.last > self.first else "")

    def weights(self, longest_exposure: int) -> Floats:
        """The weight on each of exposure times 1 to `longest_exposure`."""
        last = self.last or longest_exposure
        weights = np.zeros(longest_exposure)
        weights[self.first - 1 : last] = 1 / (last - self.first + 1)
        return weights


@dataclass(frozen=True)
class Target:
    """An estimand of one intervention, or the interaction of two. Indices count from 0."""

    interventions: tuple[int, ...]
    estimand: Estimand

    @property
    def label(self) -> str:
        return "+".join(str(index + 1) for index in self.interventions)

    def truth(self, effects: Effects) -> float:
        if len(self.interventions) > 1:
            return effects.interaction
        window = effects.curves[self.interventions[0]][self.estimand.first - 1 : self.estimand.last]
        # Summation error would print an average of 0.1 as 0.09999999999999999.
        return float(f"{window.mean():.15g}")
