"""Outcome families: how a linear predictor becomes an outcome, and the likelihood of one.

A row's `outcome` is a mean per unit of its `weight`: a proportion of so many people, or a rate
over so much time.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from swsim.arrays import Bools, Floats


class Family(ABC):
    name: ClassVar[str]
    linear: ClassVar[bool] = False  # with an identity link and a residual variance
    scale: ClassVar[str]  # of its effects
    ratio: ClassVar[str] = ""  # what the exponential of an effect is
    measure: ClassVar[str]  # what its mean is
    weight: ClassVar[str]  # the column that says what a row's outcome is a mean over

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, predictor: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, predictor: Floats) -> Floats:
        """Per unit of weight. The link is canonical, so this is also the slope of `mean`."""

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return self.name


class Gaussian(Family):
    name, linear, scale, measure = "gaussian", True, "difference", "mean"
    weight = "size"

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean(self, predictor: Floats) -> Floats:
        return predictor

    def variance(self, predictor: Floats) -> Floats:
        return np.ones_like(predictor)


class Events(Family):
    """A family of counted events, fitted by the Laplace likelihood."""

    bounded: ClassVar[bool]  # whether the outcome is at most 1

    @abstractmethod
    def cumulant(self, predictor: Floats) -> Floats:
        """The log-likelihood is weight · (outcome · predictor - cumulant) + `constant`."""

    @abstractmethod
    def constant(self, outcome: Floats, weights: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
        """Numbers of events."""

    @abstractmethod
    def share_out(self, rng: np.random.Generator, events: int, people: int) -> Floats:
        """Each person's events, given their total, among people who are alike."""

    def skewness(self, predictor: Floats) -> Floats:
        """The slope of `variance`, over `variance`."""
        return 1 - 2 * self.bounded * self.mean(predictor)

    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        """A predictor near each outcome that is always finite."""
        return self.link((outcome * weights + 0.5) / (weights + self.bounded))

    def extremes(self, outcome: Floats) -> tuple[Bools, Bools]:
        """The rows with no events, and those with nothing else."""
        return outcome <= 0, (outcome >= 1) & self.bounded


class Binomial(Events):
    name, scale, ratio, measure, bounded = "binomial", "log odds ratio", "odds ratio", "risk", True
    weight = "trials"

    def link(self, mean: Floats) -> Floats:
        return np.asarray(np.log(mean) - np.log1p(-mean))

    def mean(self, predictor: Floats) -> Floats:
        return np.exp(-self.cumulant(-predictor))

    def variance(self, predictor: Floats) -> Floats:
        odds = np.exp(-np.abs(predictor))
        return np.asarray(odds / (1 + odds) ** 2)

    def cumulant(self, predictor: Floats) -> Floats:
        return np.asarray(np.maximum(predictor, 0) + np.log1p(np.exp(-np.abs(predictor))))

    def constant(self, outcome: Floats, weights: Floats) -> Floats:
        events = outcome * weights
        return _log_factorial(weights) - _log_factorial(events) - _log_factorial(weights - events)

    def draw(self, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
        return np.asarray(rng.binomial(weights.astype(np.int64), mean), dtype=float)

    def share_out(self, rng: np.random.Generator, events: int, people: int) -> Floats:
        return np.asarray(rng.permutation(people) < events, dtype=float)


class Poisson(Events):
    name, scale, ratio, measure, bounded = "poisson", "log rate ratio", "rate ratio", "rate", False
    weight = "person_time"

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, predictor: Floats) -> Floats:
        return np.exp(predictor)

    def variance(self, predictor: Floats) -> Floats:
        return np.exp(predictor)

    def cumulant(self, predictor: Floats) -> Floats:
        return np.exp(predictor)

    def constant(self, outcome: Floats, weights: Floats) -> Floats:
        events = outcome * weights
        return np.asarray(events * np.log(weights) - _log_factorial(events))

    def draw(self, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
        return np.asarray(rng.poisson(np.minimum(mean * weights, 1e18)), dtype=float)

    def share_out(self, rng: np.random.Generator, events: int, people: int) -> Floats:
        return np.asarray(rng.multinomial(events, np.full(people, 1 / people)), dtype=float)


GAUSSIAN, BINOMIAL, POISSON = Gaussian(), Binomial(), Poisson()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}


def _log_factorial(counts: Floats) -> Floats:
    from scipy.special import gammaln  # slow to import

    return np.asarray(gammaln(counts + 1))
