"""Overdispersed counts, with the variance μ + μ²/θ.

With κ = 1/θ, a count y has the log-likelihood (Lawless 1987)

    Σ_{j<y} log(1 + κj) + y log μ − (y + 1/κ) log(1 + κμ) − log y!,

which is Poisson's at κ = 0. The fit's extra parameter is √κ, so that it can reach that bound.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.outcomes.binary_or_count import log_factorial, not_counts
from swsim.outcomes.family import Drawn, Family, Impossible, Noise
from swsim.outcomes.likelihood import Curvature, ExtraSlopes, RowLikelihood
from swsim.outcomes.links import LOG, Link
from swsim.outcomes.poisson import POISSON
from swsim.schema import a_number

_AT_THE_BOUND = 1e-7  # κ below which θ is reported as infinite
_LONGEST_TABLE = 10_000  # counts beyond it use the gamma function in place of a sum
_SMALL = 1e-3  # κμ below which a series replaces a difference


@dataclass(frozen=True)
class NegativeBinomial(Family):
    theta: float | None = None

    name = "negative_binomial"
    link = LOG
    measure = "rate"
    distribution = "nbinom2"
    weight = "person_time"
    keys: ClassVar[Mapping[str, Any]] = {"theta": Annotated[float, a_number(0, exclude=(0,))]}
    required = ("baseline", "theta")
    optional = ("marginal", "person_time")
    is_binary_or_count = True
    is_whole = True
    fitted_as = ("gaussian", "poisson")
    summaries = ("person_time",)

    def draw_people(self, rng: np.random.Generator, predictor: Floats, noise: Noise) -> Drawn:
        assert self.theta is not None
        means = (
            noise.time * np.exp(predictor) * rng.gamma(self.theta, 1 / self.theta, len(predictor))
        )
        return Drawn(rng.poisson(np.minimum(means, 1e18)).astype(float))

    def impossible(self, values: Floats) -> Impossible:
        return not_counts(values)

    def likelihood(self, link: Link) -> type[RowLikelihood]:
        return NegativeBinomialLikelihood


class NegativeBinomialLikelihood(RowLikelihood):
    @cached_property
    def counts(self) -> Floats:
        """(rows,) of one copy."""
        return np.rint(self.outcome * self.times)

    @cached_property
    def times(self) -> Floats:
        return self.weights / self.copies

    def deviance(self, predictor: Floats, extra: Floats) -> float:
        mean, excess = self._means(predictor, extra)
        logs = np.log1p(excess)
        per_unit = np.where(excess > 0, logs / np.where(excess > 0, excess, 1), 1.0)
        by_row = self.counts * (predictor - logs) - mean * per_unit
        return -2 * (float(self.copies @ by_row) + self.rising(float(extra[0]) ** 2)[0])

    def constant(self, rows: RowLikelihood) -> float:
        return float(self.copies @ (self.counts * np.log(self.times) - log_factorial(self.counts)))

    def curvature(self, predictor: Floats, extra: Floats) -> Curvature:
        mean, excess = self._means(predictor, extra)
        scores = self.copies * (self.counts - mean) / (1 + excess)
        return Curvature(scores, self.copies * (mean + excess * self.counts) / (1 + excess) ** 2)

    def weight_slopes(self, predictor: Floats, extra: Floats) -> Floats:
        excess = self._means(predictor, extra)[1]
        return self.curvature(predictor, extra).weights * (1 - excess) / (1 + excess)

    def expected_weights(self, predictor: Floats, extra: Floats) -> Floats:
        mean, excess = self._means(predictor, extra)
        return self.copies * mean / (1 + excess)

    def extra_slopes(self, predictor: Floats, extra: Floats) -> ExtraSlopes:
        mean, excess = self._means(predictor, extra)
        scores, weights = self.curvature(predictor, extra)
        damped = mean / (1 + excess)
        # The slope of log(1 + x) / x
        x = np.maximum(excess, _SMALL)
        series = -1 / 2 + excess * (2 / 3 - excess * (3 / 4 - excess * 4 / 5))
        slope = np.where(excess < _SMALL, series, (x / (1 + x) - np.log1p(x)) / x**2)
        of_rising = self._rising_by_count(float(extra[0]) ** 2)[1][self._tally[1]]
        in_kappa = (
            self.copies * (of_rising - self.counts * damped - mean**2 * slope),
            -damped * scores,
            damped * (self.copies * self.counts / (1 + excess) - 2 * weights),
        )
        return ExtraSlopes(*(2 * extra[0] * each[:, None] for each in in_kappa))

    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        return POISSON.smoothed(outcome, weights)

    @property
    def first_extra(self) -> Floats:
        """By moments, but away from zero, where the likelihood has no slope in √κ."""
        means = self.times * np.average(self.outcome, weights=self.weights) + 1e-9
        excess = self.copies @ ((self.counts - means) ** 2 - means) / (self.copies @ means**2)
        return np.array([math.sqrt(max(0.7 * float(excess), 0.1 / max(float(means.mean()), 1)))])

    def described(self, extra: Floats) -> dict[str, float]:
        kappa = float(extra[0]) ** 2
        is_poisson = kappa * max(self.counts.mean(), 1) < _AT_THE_BOUND
        return {"theta": np.inf if is_poisson else 1 / kappa}

    def rising(self, kappa: float) -> tuple[float, float]:
        """Return the sum over the rows of Σ_{j<y} log(1 + κj), and its slope in κ."""
        if kappa not in self._risings:
            values, slopes = self._rising_by_count(kappa)
            frequencies = self._tally[2]
            self._risings[kappa] = float(frequencies @ values), float(frequencies @ slopes)
        return self._risings[kappa]

    @cached_property
    def _risings(self) -> dict[float, tuple[float, float]]:
        """By κ. They are kept because nearly all of a Hessian's differences leave κ as it is."""
        return {}

    def _rising_by_count(self, kappa: float) -> tuple[Floats, Floats]:
        counts = self._tally[0]
        if counts[-1] <= _LONGEST_TABLE:
            j = np.maximum(np.arange(-1.0, counts[-1]), 0)
            return np.cumsum(np.log1p(kappa * j))[counts], np.cumsum(j / (1 + kappa * j))[counts]
        from scipy import special  # slow to import

        theta = 1 / max(kappa, 1e-3 * _AT_THE_BOUND)
        positive = np.maximum(counts, 1)
        values = (
            special.gammaln(positive) - special.betaln(theta, positive) - positive * np.log(theta)
        )
        slopes = theta * counts - theta**2 * (
            special.digamma(theta + counts) - special.digamma(theta)
        )
        return values, slopes

    @cached_property
    def _tally(self) -> tuple[Ints, Ints, Floats]:
        """The distinct counts, each row's among them, and how often each occurs."""
        distinct, index = np.unique(self.counts.astype(np.int64), return_inverse=True)
        return distinct, index, np.bincount(index, self.copies).astype(float)

    def _means(self, predictor: Floats, extra: Floats) -> tuple[Floats, Floats]:
        """Return μ, and κμ."""
        mean = self.times * np.exp(predictor)
        return mean, extra[0] ** 2 * mean


NEGATIVE_BINOMIAL = NegativeBinomial()
