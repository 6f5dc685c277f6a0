"""Skewed, positive outcomes, such as a length of stay: the normal model of their logarithm."""

import math

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.family import Drawn, Impossible, Noise
from swsim.outcomes.gaussian import Gaussian
from swsim.outcomes.links import Identity, Link


class OfLogarithms(Identity):
    """The identity, on outcomes whose logarithms have been taken."""

    gives_ratios = True
    scale = "log_ratio"
    comparison = "ratio of geometric means"


class Lognormal(Gaussian):
    name = "lognormal"
    link = OfLogarithms()
    measure = "geometric mean"
    required = ("baseline",)  # the median
    optional = ()
    links_the_mean = False
    summaries = ()

    def intercept(self, baseline: float, link: Link) -> float | None:
        return math.log(baseline) if baseline > 0 else None

    def draw_people(self, rng: np.random.Generator, predictor: Floats, noise: Noise) -> Drawn:
        return Drawn(np.exp(super().draw_people(rng, predictor, noise).outcome))

    def mean_outcome(self, predictor: Floats, variance: Floats, residual: float) -> Floats:
        return np.asarray(np.exp(predictor + (variance + residual) / 2))

    def impossible(self, values: Floats) -> Impossible:
        return Impossible(values <= 0, "is not above zero, and so has no logarithm")

    def as_fitted(self, values: Floats) -> Floats:
        return np.log(values)

    def as_recorded(self, values: Floats) -> Floats:
        return np.exp(values)


LOGNORMAL = Lognormal()
