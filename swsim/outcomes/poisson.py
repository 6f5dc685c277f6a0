"""Counts whose variance is their mean."""

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.binary_or_count import BinaryOrCount, CanonicalLikelihood, log_factorial
from swsim.outcomes.correlations import Correlations, count_variances
from swsim.outcomes.likelihood import RowLikelihood
from swsim.outcomes.links import LOG, Link


class Poisson(BinaryOrCount):
    name = "poisson"
    link = LOG
    measure = "rate"
    distribution = "poisson"
    weight = "person_time"
    optional = ("marginal", "link", "person_time")
    fitted_as = ("gaussian", "negative_binomial")
    summaries = ("person_time",)

    def why_no_correlations(self, is_marginal: bool) -> str | None:
        if is_marginal:
            return None
        return "counts take variances of the log rate, unless the outcome is marginal"

    def variances_for(
        self, wanted: Correlations, intercept: float, marginal_link: Link | None, time: float
    ) -> dict[str, float]:
        assert marginal_link is not None
        rate = float(marginal_link.mean(np.array(intercept)))
        return count_variances(rate * time, wanted)

    def likelihood(self, link: Link) -> type[RowLikelihood]:
        return _LogLinear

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

    def share_out(self, rng: np.random.Generator, total: int, people: int) -> Floats:
        return np.asarray(rng.multinomial(total, np.full(people, 1 / people)), dtype=float)


POISSON = Poisson()


class _LogLinear(CanonicalLikelihood):
    family = POISSON
