"""The person effect, derived once for every fit and for planning.

A person's rows have noise of variance 1/w each, and share an effect of variance r. With W = Σw,
their covariance V = diag(1/w) + r 11' has, by Sherman and Morrison's formula,

    V⁻¹ = diag(w) − r s ww',   |V| = Π(1/w) / s,   where s = 1 / (1 + r W).

So only the person's weighted mean is affected: its variance grows from 1/W to 1/(s W).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from swsim.arrays import Floats


def shrinkage(variance: Any, weight: Any) -> Any:
    """Return s. The kernels compile this too, so its arguments may be their lanes."""
    return 1.0 / (1.0 + variance * weight)


@dataclass(frozen=True, eq=False)
class PersonEffect:
    """For some people, or for groups of people with one total weight each."""

    variance: float  # r
    weight: Floats  # W of each person or group
    people: Floats | float = 1.0  # in each group

    @cached_property
    def shrinkage(self) -> Floats:
        """s: the share of the information in a person's mean that the effect leaves."""
        return np.asarray(shrinkage(self.variance, self.weight))

    @cached_property
    def posterior_variance(self) -> Floats:
        """r s: the variance of a person's effect, given their rows and every other effect."""
        return self.variance * self.shrinkage

    @property
    def log_determinant(self) -> float:
        """−Σ log s: what the effect adds to log |V|."""
        return -float(np.sum(self.people * np.log(self.shrinkage)))

    def gradient(self, squared_totals: Floats) -> float:
        """Return Σ s (W − s q), the derivative in r of log |V| + e'V⁻¹e.

        `squared_totals` is q: for each person or group, the sum of (w'e)².
        """
        each = self.people * self.weight - self.shrinkage * squared_totals
        return float(np.sum(self.shrinkage * each))
