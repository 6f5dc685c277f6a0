"""Ordered categories, under proportional odds: P(y ≤ k) = expit(τₖ − η) (McCullagh 1980).

A fit's time columns hold an intercept, so its thresholds are centred. Its extra parameters are the
logarithms of the gaps between them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from swsim import parsers
from swsim.arrays import Floats, Ints
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.family import Drawn, Family, Impossible, Noise
from swsim.outcomes.likelihood import Curvature, ExtraSlopes, RowLikelihood
from swsim.outcomes.links import LOGIT, Link, softplus
from swsim.outcomes.population import Variation, population_mean
from swsim.schema import read_by

MOST_CATEGORIES = 50
_BEYOND = 1e3  # stands for the infinite thresholds at the two ends


def _shares(value: Any) -> tuple[float, ...]:
    shares = parsers.each(parsers.number(0, 1))(value)
    if np.count_nonzero(shares) < 2 or len(shares) > MOST_CATEGORIES:
        raise ValueError(
            f"needs from 2 to {MOST_CATEGORIES} shares above zero; give one for each category"
        )
    if abs(sum(shares) - 1) > 0.005:
        raise ValueError(f"adds up to {sum(shares):g}; give shares that add up to 1")
    return shares


@dataclass(frozen=True)
class Ordinal(Family):
    probabilities: tuple[float, ...] | None = None  # of the untreated population, lowest first
    thresholds: tuple[float, ...] = ()  # that give those, once `in_population` has found them

    name = "ordinal"
    link = LOGIT
    measure = "share"
    distribution = "cumulative"
    keys: ClassVar[Mapping[str, Any]] = {
        "probabilities": Annotated[tuple[float, ...], read_by(_shares, list[float])]
    }
    required = ("probabilities",)
    is_whole = True
    is_categorical = True
    links_the_mean = False

    def in_population(self, variation: Variation) -> Self:
        assert self.probabilities is not None
        from_the_top = np.cumsum(self.probabilities[::-1])[::-1]
        higher = from_the_top[1:] / from_the_top[0]
        thresholds = np.where(higher > 0.5, -_BEYOND, _BEYOND)
        is_inside = LOGIT.allows(higher)
        thresholds[is_inside] = -variation.predictor_for(LOGIT, higher[is_inside])
        return replace(self, thresholds=tuple(thresholds.tolist()))

    def draw_people(self, rng: np.random.Generator, predictor: Floats, noise: Noise) -> Drawn:
        latent = predictor + rng.logistic(size=len(predictor))
        return Drawn((1 + np.searchsorted(self.thresholds, latent)).astype(float))

    def mean_outcome(self, predictor: Floats, variance: Floats, residual: float) -> Floats:
        higher = (population_mean(LOGIT, predictor - each, variance) for each in self.thresholds)
        return np.asarray(1 + sum(higher))

    def impossible(self, values: Floats) -> Impossible:
        return Impossible(values % 1 != 0, "is not the number of a category")

    def likelihood(self, link: Link) -> type[RowLikelihood]:
        return OrdinalLikelihood


class OrdinalLikelihood(RowLikelihood):
    """A category that nobody has is left out. A row lies between two thresholds, at the distances
    a above and b below its predictor, so that its chance is F(a) − F(b) for the logistic F."""

    @cached_property
    def observed(self) -> Floats:
        """The categories that somebody has."""
        return np.unique(self.outcome)

    @cached_property
    def category(self) -> Ints:
        """(rows,) among those, from 0."""
        return np.searchsorted(self.observed, self.outcome)

    def thresholds(self, extra: Floats) -> Floats:
        """Return all the thresholds, with one beyond each end."""
        inner = self.centring @ np.exp(extra)
        return np.concatenate([[-_BEYOND], inner, [_BEYOND]])

    @cached_property
    def centring(self) -> Floats:
        """(thresholds, gaps). They are centred by their information, so that the gaps and the
        intercept are nearly independent."""
        count = len(self._below)
        return np.asarray((np.eye(count) - self._importance) @ np.tri(count, max(count - 1, 0), -1))

    def deviance(self, predictor: Floats, extra: Floats) -> float:
        a, b = self._distances(predictor, extra)
        return 2 * float(self.copies @ (softplus(-a) + softplus(b) - np.log(-np.expm1(b - a))))

    def curvature(self, predictor: Floats, extra: Floats) -> Curvature:
        a, b = self._distances(predictor, extra)
        scores = LOGIT.mean(b) - LOGIT.mean(-a)
        return Curvature(self.copies * scores, self.copies * (LOGIT.slope(a) + LOGIT.slope(b)))

    def weight_slopes(self, predictor: Floats, extra: Floats) -> Floats:
        a, b = self._distances(predictor, extra)
        return -self.copies * (_density_slope(a) + _density_slope(b))

    def expected_weights(self, predictor: Floats, extra: Floats) -> Floats:
        distances = self.thresholds(extra) - predictor[:, None]
        densities = LOGIT.slope(distances)
        by_category = np.diff(LOGIT.mean(distances)) * (densities[:, 1:] + densities[:, :-1])
        return np.asarray(self.copies * np.maximum(by_category.sum(axis=1), 1e-30))

    def extra_slopes(self, predictor: Floats, extra: Floats) -> ExtraSlopes:
        a, b = self._distances(predictor, extra)
        moves = np.pad(self.centring * np.exp(extra), [(1, 1), (0, 0)])
        of_a = self.copies[:, None] * moves[self.category + 1]
        of_b = self.copies[:, None] * moves[self.category]
        narrowness = 1 / np.expm1(np.minimum(a - b, 700))

        def through(in_a: Floats, in_b: Floats) -> Floats:
            return np.asarray(in_a[:, None] * of_a + in_b[:, None] * of_b)

        return ExtraSlopes(
            through(LOGIT.mean(-a) + narrowness, -LOGIT.mean(b) - narrowness),
            through(LOGIT.slope(a), LOGIT.slope(b)),
            through(_density_slope(a), _density_slope(b)),
        )

    def smoothed(self, outcome: Floats, weights: Floats) -> Floats:
        def log_odds(mean: Floats, people: Floats) -> Floats:
            return BINOMIAL.smoothed(self._scaled(mean), people)

        overall = log_odds(
            np.asarray(np.average(self.outcome, weights=self.copies)), self.copies.sum()
        )
        centre = -self._importance @ LOGIT.of(self._below)
        return np.asarray(centre + log_odds(outcome, weights) - overall)

    @property
    def first_extra(self) -> Floats:
        return np.log(np.diff(LOGIT.of(self._below)))

    @property
    def extremes(self) -> Floats:
        return self._scaled(self.outcome)

    def _scaled(self, outcome: Floats) -> Floats:
        return np.asarray((outcome - self.observed[0]) / max(np.ptp(self.observed), 1))

    @cached_property
    def _below(self) -> Floats:
        """The share of everybody at or below each category but the highest."""
        return np.asarray(
            np.cumsum(np.bincount(self.category, self.copies))[:-1] / self.copies.sum()
        )

    @cached_property
    def _importance(self) -> Floats:
        padded = np.concatenate([[0], self._below, [1]])
        information = self._below * (1 - self._below) * (padded[2:] - padded[:-2])
        return np.asarray(information / information.sum())

    def _distances(self, predictor: Floats, extra: Floats) -> tuple[Floats, Floats]:
        thresholds = self.thresholds(extra)
        return thresholds[self.category + 1] - predictor, thresholds[self.category] - predictor


def _density_slope(distance: Floats) -> Floats:
    return np.asarray(-LOGIT.slope(distance) * np.tanh(distance / 2))


ORDINAL = Ordinal()
