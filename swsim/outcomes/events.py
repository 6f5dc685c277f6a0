"""What the families of counted events share."""

from abc import abstractmethod

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.family import Family


class Events(Family):
    """A family of counted events. Under its canonical link, a row's log-likelihood is

    weight × (outcome × predictor − cumulant(predictor)) + constant(outcome, weight).
    """

    counts_events = True

    @abstractmethod
    def cumulant(self, predictor: Floats) -> Floats: ...

    @abstractmethod
    def cumulant_change(self, predictor: Floats, change: Floats) -> Floats:
        """Return cumulant(predictor + change) − cumulant(predictor), to full precision."""

    @abstractmethod
    def constant(self, outcome: Floats, weights: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
        """Return numbers of events."""

    @abstractmethod
    def share_out(self, rng: np.random.Generator, events: int, people: int) -> Floats:
        """Return each person's events, given their total, among people who are alike."""

    @abstractmethod
    def skewness(self, mean: Floats) -> Floats:
        """Return the derivative of the log of the variance, in the predictor."""

    @abstractmethod
    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        """Return a finite predictor near each outcome, by adding half an event."""

    def has_extremes(self, outcome: Floats) -> bool:
        """Whether any row has no events, or nothing else."""
        return bool(outcome.min() <= 0 or outcome.max() >= self.link.highest)


def log_factorial(counts: Floats) -> Floats:
    from scipy.special import gammaln  # slow to import

    if np.all((counts == 0) | (counts == 1)):  # as for people's 0/1 outcomes, which are many
        return np.zeros(np.shape(counts))
    return np.asarray(gammaln(counts + 1))
