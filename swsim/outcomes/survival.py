"""Times to an event.

People are correlated through a hidden standard normal z, which the random effects are part of:

    T = median × (−log Φ(z) / (log 2 × exp η))^(1/shape).

Each person's time is then exactly Weibull, so the population's hazard ratio is the stated one. A
frailty would not give that.

A competing event has a second such time, independent of the first. The untreated hazard is split
between the two, so each cause-specific hazard ratio is the stated one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from swsim import parsers
from swsim.arrays import Floats
from swsim.outcomes.family import Drawn, Family, Impossible, Latent, Noise
from swsim.outcomes.links import Log
from swsim.schema import Section, a_number, one_or_more, read_by

_POSITIVE = Annotated[float, a_number(0, exclude=(0,))]


EVENT, COMPETING = 1, 2  # values of a simulated status


class CompetingSettings(Section):
    """An event that prevents the outcome's, as death prevents discharge."""

    share: Annotated[float, a_number(0, 1, exclude=(0, 1))] = Field(
        description="Of untreated people, those who would have it, given unlimited follow-up."
    )
    ratio: Annotated[
        tuple[float, ...],
        read_by(parsers.each(parsers.number(0, exclude=(0,))), one_or_more(float)),
    ] = Field(default=(1.0,), description="Its cause-specific hazard ratio: one, or one each.")


class LogHazard(Log):
    scale = "log_hazard_ratio"
    comparison = "hazard ratio"


@dataclass(frozen=True)
class Survival(Family):
    median: float | None = None  # of untreated people's times, to either event if there are two
    shape: float | None = None  # Weibull's; 1 unless given
    follow_up: float | None = None  # when anybody who is left is censored
    lost: float | None = None  # the share who are given a uniform time of loss before that

    competing: CompetingSettings | None = None

    name = "survival"
    link = LogHazard()
    measure = "hazard"
    distribution = "cox"
    keys: ClassVar[Mapping[str, Any]] = {
        "median": _POSITIVE,
        "shape": Annotated[float, a_number(0.1, 20)],
        "follow_up": _POSITIVE,
        "lost": Annotated[float, a_number(0, 1)],
        "competing": CompetingSettings,
    }
    required = ("median",)
    is_censored = True
    links_the_mean = False
    hides_random_effects = True
    methods = ("cox",)
    fitted_as = ()

    def fault(self) -> str | None:
        if self.lost and self.follow_up is None:
            return "people are lost at a uniform time before the end of follow-up; give follow_up"
        return None

    def with_no_competing_effect(self) -> "Survival":
        """Return the outcome, with a hazard ratio of 1 for its competing event."""
        assert self.competing is not None
        ratios = (1.0,) * len(self.competing.ratio)
        return replace(self, competing=self.competing.model_copy(update={"ratio": ratios}))

    def draw_people(self, rng: np.random.Generator, predictor: Floats, noise: Noise) -> Drawn:
        assert noise.hidden is not None
        count = len(predictor)
        share = self.competing.share if self.competing else 0.0
        times = self._times(rng, Latent(predictor, noise.hidden), 1 - share, noise.residual)
        ending = np.full(count, EVENT)
        if noise.competing:
            competing = self._times(rng, noise.competing, share, noise.residual)
            ending[competing < times] = COMPETING
            times = np.minimum(times, competing)
        ends = np.full(count, self.follow_up or np.inf)
        if self.lost:
            is_lost = rng.random(count) < self.lost
            ends[is_lost] *= 1 - rng.random(int(is_lost.sum()))
        return Drawn(np.minimum(times, ends), (ending * (times <= ends)).astype(float))

    def _times(
        self, rng: np.random.Generator, latent: Latent, share: float, residual: float
    ) -> Floats:
        """Return the times to a kind of event that has this share of the hazard."""
        from scipy.special import log_ndtr  # slow to import

        hidden = latent.hidden + math.sqrt(residual) * rng.standard_normal(len(latent.hidden))
        return self._at_cumulative_hazard(-log_ndtr(hidden) / share, latent.predictor)

    def mean_outcome(self, predictor: Floats, variance: Floats, residual: float) -> Floats:
        """Return the mean time to the event, were nobody censored."""
        return self._at_cumulative_hazard(np.ones(1), predictor) * math.gamma(
            1 + 1 / (self.shape or 1)
        )

    def impossible(self, values: Floats) -> Impossible:
        return Impossible(values < 0, "is a negative time")

    def _at_cumulative_hazard(self, hazard: Floats, predictor: Floats) -> Floats:
        assert self.median is not None
        relative = hazard / (math.log(2) * np.exp(predictor))
        return np.asarray(self.median * relative ** (1 / (self.shape or 1)))


SURVIVAL = Survival()
