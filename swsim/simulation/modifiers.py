"""Effect modification that is stated on the scale of a population's mean.

Covariates act on the family's linear predictor. Where a file states population effects, as risk
differences say, `modifies` is on that scale too, so each cluster-period needs the slopes on the
linear predictor that give it. The *gradient* of a covariate is the change per unit in the linked
mean of the people who share its value: from 0 to 1, or from one SD below its mean to one above.
Treatment must change each gradient by `modifies`, and leave the whole population's mean as stated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.links import Link
from swsim.outcomes.population import Variation

_MOST_STEPS = 40
_NUDGE = 1e-5  # of a slope, in SDs of its covariate
_TOLERANCE = 1e-10


class Spread(NamedTuple):
    """How a covariate is distributed."""

    mean: float
    sd: float
    is_binary: bool

    def added_to(self, variation: Variation, slope: Floats) -> Variation:
        """Return how predictors vary once this covariate acts on them with this slope."""
        if not self.is_binary:
            variance = variation.variance + np.square(slope * self.sd)
            return Variation(variance, variation.offsets, variation.shares)
        at_zero = variation.offsets - slope[..., None] * self.mean
        offsets = np.concatenate([at_zero, at_zero + slope[..., None]], axis=-1)
        shares = np.concatenate([variation.shares * (1 - self.mean), variation.shares * self.mean])
        return Variation(variation.variance, offsets, shares)


class Gradients(NamedTuple):
    """The gradients in some cells, as a function of their slopes, (covariates, cells)."""

    spreads: Sequence[Spread]
    link: Link  # the family's
    stated_link: Link
    stated: Floats  # (cells,) the linked mean of everybody
    variance: Floats  # (cells,) of the random effects

    def of(self, index: int, slopes: Floats) -> Floats:
        others = Variation(self.variance)
        for other, spread in enumerate(self.spreads):
            if other != index:
                others = spread.added_to(others, slopes[other])
        own = self.spreads[index]
        everybody = own.added_to(others, slopes[index])
        predictor = everybody.predictor_for(self.link, self.stated_link.mean(self.stated))
        ends = (-own.mean, 1 - own.mean) if own.is_binary else (-own.sd, own.sd)
        low, high = (others.mean(self.link, predictor + end * slopes[index]) for end in ends)
        return (self.stated_link.of(high) - self.stated_link.of(low)) / (ends[1] - ends[0])

    def solved(self, goals: dict[int, Floats], start: Floats) -> Floats:
        """Return the slopes that give some covariates these gradients, by Newton's method on each
        in turn. They are NaN in a cell where none can."""
        slopes = start.copy()
        misses = np.zeros_like(slopes)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                for index, goal in goals.items():
                    sd = self.spreads[index].sd
                    found = self.of(index, slopes)
                    nudged = slopes.copy()
                    nudged[index] += _NUDGE / sd
                    derivative = (self.of(index, nudged) - found) / _NUDGE
                    slopes[index] += np.clip((goal - found) / derivative, -0.5, 0.5) / sd
                    misses[index] = np.abs(goal - found) * sd
                if not (misses > _TOLERANCE).any():
                    break
        return np.where((misses <= _TOLERANCE).all(axis=0), slopes, np.nan)
