"""Outcome families: how an outcome varies about its mean, and the likelihood of one.

A row's `outcome` is a mean per unit of its `weight`: a proportion of so many people, or a rate
over so much time.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.trial.links import IDENTITY, LOG, LOGIT, Link, softplus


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


class Gaussian(Family):
    name = "gaussian"
    link = IDENTITY
    measure = "mean"
    weight = "size"
    has_residual = True

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)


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


class Binomial(Events):
    name = "binomial"
    link = LOGIT
    measure = "risk"
    weight = "trials"

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def skewness(self, mean: Floats) -> Floats:
        return 1 - 2 * mean

    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        return LOGIT.of((outcome * weights + 0.5) / (weights + 1))

    def cumulant(self, predictor: Floats) -> Floats:
        return softplus(predictor)

    def cumulant_change(self, predictor: Floats, change: Floats) -> Floats:
        # In terms of the rarer outcome, since a risk near 1 has lost its digits.
        common = predictor > 0
        rarer_risk = LOGIT.mean(-np.abs(predictor))
        of_rarer = np.log1p(rarer_risk * np.expm1(np.where(common, -change, change)))
        return np.where(common, change + of_rarer, of_rarer)

    def constant(self, outcome: Floats, weights: Floats) -> Floats:
        events = outcome * weights
        return _log_factorial(weights) - _log_factorial(events) - _log_factorial(weights - events)

    def draw(self, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
        if np.all(weights == 1) and mean.min() > 0:
            # One person each. These are `rng.binomial`'s own draws, without its slow set-up.
            uniform = rng.random(len(mean))
            return np.where(mean <= 0.5, uniform > 1 - mean, uniform <= mean).astype(float)
        return np.asarray(rng.binomial(weights.astype(np.int64), mean), dtype=float)

    def share_out(self, rng: np.random.Generator, events: int, people: int) -> Floats:
        return np.asarray(rng.permutation(people) < events, dtype=float)


class Poisson(Events):
    name = "poisson"
    link = LOG
    measure = "rate"
    weight = "person_time"

    def variance(self, mean: Floats) -> Floats:
        return mean

    def skewness(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        return LOG.of((outcome * weights + 0.5) / weights)

    def cumulant(self, predictor: Floats) -> Floats:
        return np.exp(predictor)

    def cumulant_change(self, predictor: Floats, change: Floats) -> Floats:
        return np.exp(predictor) * np.expm1(change)

    def constant(self, outcome: Floats, weights: Floats) -> Floats:
        events = outcome * weights
        return np.asarray(events * np.log(weights) - _log_factorial(events))

    def draw(self, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
        return np.asarray(rng.poisson(np.minimum(mean * weights, 1e18)), dtype=float)

    def share_out(self, rng: np.random.Generator, events: int, people: int) -> Floats:
        return np.asarray(rng.multinomial(events, np.full(people, 1 / people)), dtype=float)


GAUSSIAN = Gaussian()
BINOMIAL = Binomial()
POISSON = Poisson()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}


def _log_factorial(counts: Floats) -> Floats:
    from scipy.special import gammaln  # slow to import

    if np.all((counts == 0) | (counts == 1)):  # as for people's 0/1 outcomes, which are many
        return np.zeros(np.shape(counts))
    return np.asarray(gammaln(counts + 1))
