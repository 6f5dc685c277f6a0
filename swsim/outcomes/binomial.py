"""Outcomes of 0 or 1."""

from typing import ClassVar

import numpy as np

from swsim.arrays import Floats, Generators
from swsim.outcomes.binary_or_count import BinaryOrCount, CanonicalLikelihood, log_factorial
from swsim.outcomes.correlations import Correlations, binary_variances
from swsim.outcomes.family import Impossible
from swsim.outcomes.likelihood import Curvature, RowLikelihood
from swsim.outcomes.links import LOG, LOGIT, Link, softplus

_MOST_FOR_INVERSION = 30  # expected events. Beyond it, NumPy draws by rejection.


def _quantiles(uniforms: Floats, sizes: Floats, risks: Floats) -> Floats:
    """Return the binomial counts at which the cumulative probability reaches `uniforms`."""
    size = sizes if np.ptp(sizes) else sizes[0]  # a number is quicker to multiply by
    odds = risks / (1 - risks)
    probability = np.exp(size * np.log(1 - risks))
    left = uniforms - probability
    counts = np.zeros(left.shape, np.uint8)
    for count in range(1, np.iinfo(np.uint8).max):
        is_further = left > 0
        if not is_further.any():
            break
        counts += is_further.view(np.uint8)
        probability *= odds
        probability *= (size - count + 1) / count
        left -= probability
    return np.minimum(counts, sizes)


class Binomial(BinaryOrCount):
    name = "binomial"
    link = LOGIT
    measure = "risk"
    distribution = "binomial"
    weight = "trials"
    is_binary = True
    mixed_links = (LOG,)
    summaries = ("trials",)

    def why_no_correlations(self, is_marginal: bool) -> str | None:
        return None

    def variances_for(
        self, wanted: Correlations, intercept: float, marginal_link: Link | None, time: float
    ) -> dict[str, float]:
        if marginal_link is None:
            return binary_variances(intercept, False, wanted)
        risk = marginal_link.mean(np.array(intercept))
        return binary_variances(float(LOGIT.of(risk)), True, wanted)

    def shown(self, mean: float) -> str:
        return f"{100 * mean:.3g}%"

    def impossible(self, values: Floats) -> Impossible:
        return Impossible((values != 0) & (values != 1), "is neither 0 nor 1")

    def likelihood(self, link: Link) -> type[RowLikelihood]:
        return _LogBinomial if link == LOG else _Logistic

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
        if weights[0] == 1 and np.all(weights == 1) and mean.min() > 0:
            # One person each. These are `rng.binomial`'s own draws, without its slow set-up.
            uniform = rng.random(len(mean))
            return np.where(mean <= 0.5, uniform > 1 - mean, uniform <= mean).astype(float)
        return np.asarray(rng.binomial(weights.astype(np.int64), mean), dtype=float)

    def draw_cells(self, rngs: Generators, predictors: Floats, weights: Floats) -> Floats:
        """Return `draw`'s own numbers. Where NumPy would invert one uniform for each cell, that is
        done here, for all the trials together."""
        risks = self.link.mean(predictors)
        rarer = np.minimum(risks, 1 - risks)
        inverts = (rarer.min(axis=1) > 0) & ((rarer * weights).max(axis=1) <= _MOST_FOR_INVERSION)
        uniforms = np.zeros(risks.shape)
        for trial in np.flatnonzero(inverts).tolist():
            rngs[trial].random(out=uniforms[trial])
        totals = _quantiles(uniforms, weights, rarer)
        np.subtract(weights, totals, out=totals, where=risks > 0.5)
        for trial in np.flatnonzero(~inverts).tolist():
            totals[trial] = self.draw(rngs[trial], risks[trial], weights)
        return totals

    def share_out(self, rng: np.random.Generator, total: int, people: int) -> Floats:
        return np.asarray(rng.permutation(people) < total, dtype=float)


BINOMIAL = Binomial()


class _Logistic(CanonicalLikelihood):
    family = BINOMIAL


class _LogBinomial(RowLikelihood):
    """A row's likelihood falls to zero as its risk nears 1, unless all its people have the event.
    Those rows alone can take a risk beyond 1, and a fit that does so has failed."""

    adds_up = True
    _LEAST_WEIGHT: ClassVar[float] = 1e-7  # per person; a row of events alone has none

    def deviance(self, predictor: Floats, extra: Floats) -> float:
        of_others = np.log(-np.expm1(self._inside(predictor)))
        return -2 * float(
            self.weights @ (self.outcome * predictor + (1 - self.outcome) * of_others)
        )

    def constant(self, rows: RowLikelihood) -> float:
        return float(rows.copies @ BINOMIAL.constant(rows.outcome, rows.weights / rows.copies))

    def curvature(self, predictor: Floats, extra: Floats) -> Curvature:
        odds = self._odds(predictor)
        of_others = (1 - self.outcome) * odds
        weights = np.where(self.outcome < 1, of_others * (1 + odds), self._LEAST_WEIGHT)
        return Curvature(self.weights * (self.outcome - of_others), self.weights * weights)

    def weight_slopes(self, predictor: Floats, extra: Floats) -> Floats:
        odds = self._odds(predictor)
        return self.weights * (1 - self.outcome) * odds * (1 + odds) * (1 + 2 * odds)

    def expected_weights(self, predictor: Floats, extra: Floats) -> Floats:
        return np.asarray(self.weights / np.expm1(-np.minimum(predictor, -1e-6)))

    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        return np.log((outcome * weights + 0.5) / (weights + 1))

    def allowed(self, predictor: Floats, step: Floats) -> Floats:
        return np.where(self.outcome < 1, np.minimum(step, -0.8 * predictor), step)

    def is_out_of_range(self, predictor: Floats) -> bool:
        return bool(predictor.max() > -1e-6)

    def _inside(self, predictor: Floats) -> Floats:
        """Return the predictor, with a harmless one for the rows of events alone."""
        return np.where(self.outcome < 1, predictor, -1.0)

    def _odds(self, predictor: Floats) -> Floats:
        return np.asarray(1 / np.expm1(-self._inside(predictor)))
