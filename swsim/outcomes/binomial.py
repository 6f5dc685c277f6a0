"""Outcomes of 0 or 1."""

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.events import CanonicalLikelihood, Events, log_factorial
from swsim.outcomes.family import Impossible
from swsim.outcomes.likelihood import RowLikelihood
from swsim.outcomes.links import LOGIT, Link, softplus


class Binomial(Events):
    name = "binomial"
    link = LOGIT
    measure = "risk"
    distribution = "binomial"
    weight = "trials"
    summaries = ("trials",)

    def impossible(self, values: Floats) -> Impossible:
        return Impossible((values != 0) & (values != 1), "is neither 0 nor 1")

    def likelihood(self, link: Link) -> type[RowLikelihood]:
        return _Logistic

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
        return log_factorial(weights) - log_factorial(events) - log_factorial(weights - events)

    def draw(self, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
        if np.all(weights == 1) and mean.min() > 0:
            # One person each. These are `rng.binomial`'s own draws, without its slow set-up.
            uniform = rng.random(len(mean))
            return np.where(mean <= 0.5, uniform > 1 - mean, uniform <= mean).astype(float)
        return np.asarray(rng.binomial(weights.astype(np.int64), mean), dtype=float)

    def share_out(self, rng: np.random.Generator, total: int, people: int) -> Floats:
        return np.asarray(rng.permutation(people) < total, dtype=float)


BINOMIAL = Binomial()


class _Logistic(CanonicalLikelihood):
    family = BINOMIAL
