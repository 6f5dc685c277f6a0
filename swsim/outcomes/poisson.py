"""Counts whose variance is their mean."""

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.events import Events, log_factorial
from swsim.outcomes.links import LOG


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
        return np.asarray(events * np.log(weights) - log_factorial(events))

    def draw(self, rng: np.random.Generator, mean: Floats, weights: Floats) -> Floats:
        return np.asarray(rng.poisson(np.minimum(mean * weights, 1e18)), dtype=float)

    def share_out(self, rng: np.random.Generator, events: int, people: int) -> Floats:
        return np.asarray(rng.multinomial(events, np.full(people, 1 / people)), dtype=float)


POISSON = Poisson()
