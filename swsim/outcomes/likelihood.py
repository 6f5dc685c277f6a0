"""What Laplace's approximation needs of a family: its rows' log-likelihood, and derivatives.

A family may have *extra* parameters beside the predictor, such as thresholds. It holds them in
coordinates that have no bounds.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from swsim.arrays import Floats


class Curvature(NamedTuple):
    """Derivatives of each row's log-likelihood in its predictor. Each is (rows,)."""

    scores: Floats  # the first
    weights: Floats  # minus the second, as observed


class ExtraSlopes(NamedTuple):
    """Derivatives in the extra parameters. Each is (rows, extras)."""

    loglik: Floats
    scores: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class RowLikelihood(ABC):
    outcome: Floats  # (rows,) a mean per unit of weight
    weights: Floats  # (rows,) people, or time at risk, over all its copies
    copies: Floats  # (rows,) the identical rows that each adds up

    adds_up: ClassVar[bool] = False  # whether rows with one predictor can be added together

    @abstractmethod
    def deviance(self, predictor: Floats, extra: Floats) -> float:
        """Return −2 × the log-likelihood, less `constant`'s part of it."""

    @abstractmethod
    def curvature(self, predictor: Floats, extra: Floats) -> Curvature: ...

    @abstractmethod
    def weight_slopes(self, predictor: Floats, extra: Floats) -> Floats:
        """Return the derivative of each row's weight in its predictor."""

    @abstractmethod
    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        """Return a finite predictor for groups of rows with this mean and total weight."""

    def constant(self, rows: "RowLikelihood") -> float:
        """Return the part of the log-likelihood that `deviance` leaves out. `rows` are the
        trial's own, before any were added up."""
        return 0.0

    def expected_weights(self, predictor: Floats, extra: Floats) -> Floats:
        """Return the weights' expectation, which a sandwich's working model uses."""
        return self.curvature(predictor, extra).weights

    @property
    def first_extra(self) -> Floats:
        """Where the search for the extra parameters starts."""
        return np.zeros(0)

    def extra_slopes(self, predictor: Floats, extra: Floats) -> ExtraSlopes:
        nothing = np.zeros((len(predictor), 0))
        return ExtraSlopes(nothing, nothing, nothing)

    def described(self, extra: Floats) -> dict[str, float]:
        """Return the extra parameters as users know them, by name. Infinity marks a bound."""
        return {}

    @property
    def extremes(self) -> Floats:
        """(rows,) the outcome, scaled so that it is at a limit of the link where the row's
        likelihood rises for ever."""
        return self.outcome

    def allowed(self, predictor: Floats, step: Floats) -> Floats:
        """Return each row's step, cut short where the likelihood would not exist."""
        return step

    def is_out_of_range(self, predictor: Floats) -> bool:
        """Whether some mean is one that the outcome cannot have."""
        return False
