"""What the binary and count families share."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from swsim.arrays import Floats, Generators
from swsim.outcomes.family import Drawn, Family, Impossible, Noise
from swsim.outcomes.likelihood import Curvature, RowLikelihood


class BinaryOrCount(Family):
    """A family of binary or count outcomes. Under its canonical link, a row's log-likelihood is

    weight × (outcome × predictor − cumulant(predictor)) + constant(outcome, weight).
    """

    optional: ClassVar[tuple[str, ...]] = ("marginal", "link")
    is_binary_or_count = True
    is_whole = True
    methods = ("laplace", "gee", "fixed_clusters")
    has_formula = True

    def draw_people(self, rng: np.random.Generator, predictor: Floats, noise: Noise) -> Drawn:
        return Drawn(self.draw(rng, self.link.mean(predictor), np.full(len(predictor), noise.time)))

    def draw_cells(self, rngs: Generators, predictors: Floats, weights: Floats) -> Floats:
        trials = zip(rngs, self.link.mean(predictors), strict=True)
        return np.array([self.draw(rng, mean, weights) for rng, mean in trials])

    def impossible(self, values: Floats) -> Impossible:
        return not_counts(values)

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
    def skewness(self, mean: Floats) -> Floats:
        """Return the derivative of the log of the variance, in the predictor."""

    @abstractmethod
    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        """Return a finite predictor near each outcome, by adding half an event."""

    def has_extremes(self, outcome: Floats) -> bool:
        """Whether any row has no events, or nothing else."""
        return bool(outcome.min() <= 0 or outcome.max() >= self.link.highest)


class CanonicalLikelihood(RowLikelihood):
    """The likelihood of a binary or count family under its canonical link, where observed weights
    are expected ones."""

    family: ClassVar[BinaryOrCount]
    adds_up = True

    def deviance(self, predictor: Floats, extra: Floats) -> float:
        change = predictor - self._reference
        gain = self.outcome * change - self.family.cumulant_change(self._reference, change)
        return -2 * float(self.weights @ gain)

    def curvature(self, predictor: Floats, extra: Floats) -> Curvature:
        link = self.family.link
        scores = self.weights * (self.outcome - link.mean(predictor))
        return Curvature(scores, self.weights * link.slope(predictor))

    def weight_slopes(self, predictor: Floats, extra: Floats) -> Floats:
        link = self.family.link
        return self.weights * link.slope(predictor) * self.family.skewness(link.mean(predictor))

    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        return self.family.smoothed(outcome, weights)

    def constant(self, rows: RowLikelihood) -> float:
        by_row = self.outcome * self._reference - self.family.cumulant(self._reference)
        constants = self.family.constant(rows.outcome, rows.weights / rows.copies)
        return float(self.weights @ by_row + rows.copies @ constants)

    @cached_property
    def _reference(self) -> Floats:
        """A predictor near the data. Differences from it are small, and so keep their digits."""
        return self.family.smoothed(self.outcome, self.weights)


def not_counts(values: Floats) -> Impossible:
    return Impossible((values < 0) | (values % 1 != 0), "is not a whole number from 0")


def log_factorial(counts: Floats) -> Floats:
    from scipy.special import gammaln  # slow to import

    if np.all((counts == 0) | (counts == 1)):  # as for people's 0/1 outcomes, which are many
        return np.zeros(np.shape(counts))
    return np.asarray(gammaln(counts + 1))
