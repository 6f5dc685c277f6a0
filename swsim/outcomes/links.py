"""Links, which map a mean to a linear predictor, and the scales on which they measure effects."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from swsim.arrays import Bools, Floats

LOGISTIC_VARIANCE = np.pi**2 / 3  # of the latent outcome behind a logit link
CAUSE_SPECIFIC = "cause-specific"
SUBDISTRIBUTION = "subdistribution"
COMPLIER = "complier"


@dataclass(frozen=True)
class Link(ABC):
    """A function g, with predictor = g(mean)."""

    name: ClassVar[str]
    lowest: ClassVar[float] = -np.inf  # its means lie strictly between these two
    highest: ClassVar[float] = np.inf
    gives_ratios: ClassVar[bool] = True  # whether the exponential of an effect is a ratio
    is_linear: ClassVar[bool] = False  # whether the mean is the predictor itself
    scale: ClassVar[str]  # the name of its effects, as in the column `scale`
    comparison: ClassVar[str]  # the same in words; {measure} is "risk", "rate" or the like
    pools: ClassVar[bool] = True  # whether an effect stays the same when clusters are pooled

    @abstractmethod
    def of(self, mean: Floats) -> Floats:
        """Return g(mean)."""

    @abstractmethod
    def mean(self, predictor: Floats) -> Floats:
        """Return the inverse of g at `predictor`."""

    @abstractmethod
    def slope(self, predictor: Floats) -> Floats:
        """Return the derivative of the mean in the predictor."""

    def allows(self, mean: Floats) -> Bools:
        return (self.lowest < mean) & (mean < self.highest)


class Identity(Link):
    name = "identity"
    gives_ratios = False
    is_linear = True
    scale = "difference"
    comparison = "{measure} difference"

    def of(self, mean: Floats) -> Floats:
        return mean

    def mean(self, predictor: Floats) -> Floats:
        return predictor

    def slope(self, predictor: Floats) -> Floats:
        return np.ones_like(predictor)


class Log(Link):
    name = "log"
    scale = "log_ratio"
    comparison = "{measure} ratio"
    lowest = 0.0

    def of(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, predictor: Floats) -> Floats:
        return np.exp(predictor)

    def slope(self, predictor: Floats) -> Floats:
        return np.exp(predictor)


class Logit(Link):
    name = "logit"
    scale = "log_odds_ratio"
    comparison = "odds ratio"
    pools = False
    lowest = 0.0
    highest = 1.0

    def of(self, mean: Floats) -> Floats:
        return np.asarray(np.log(mean) - np.log1p(-mean))

    def mean(self, predictor: Floats) -> Floats:
        with np.errstate(over="ignore"):  # infinite odds against give a mean of 0
            return np.asarray(1 / (1 + np.exp(-predictor)))

    def slope(self, predictor: Floats) -> Floats:
        smaller_odds = np.exp(-np.abs(predictor))
        return np.asarray(smaller_odds / (1 + smaller_odds) ** 2)


def softplus(values: Floats) -> Floats:
    """Return log(1 + exp(values)), without overflow."""
    return np.asarray(np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values))))


IDENTITY = Identity()
LOG = Log()
LOGIT = Logit()
LINKS: dict[str, Link] = {link.name: link for link in (IDENTITY, LOG, LOGIT)}


@dataclass(frozen=True)
class Scale:
    """What an effect is a difference of: the link of a cluster's own mean, or of a population's."""

    link: Link
    conditional: bool  # whether it holds the random effects fixed, or averages over them
    # Which hazard it compares, or among whom. No conversion between scales depends on that.
    qualifier: str = field(default="", compare=False)

    @property
    def name(self) -> str:
        """As in the column `scale`. Only an odds ratio changes when clusters are pooled."""
        if self.qualifier == SUBDISTRIBUTION:
            return "log_subdistribution_hazard_ratio"
        if self.qualifier == COMPLIER:
            return "complier_difference"
        if self.conditional and not self.link.pools:
            return f"conditional_{self.link.scale}"
        return self.link.scale

    def comparison(self, measure: str) -> str:
        """Return words such as "risk ratio", where `measure` is "risk"."""
        comparison = self.link.comparison.format(measure=measure).removeprefix("mean ")
        return f"{self.qualifier} {comparison}".lstrip()

    def shown(self, effect: float) -> float:
        """Return an effect as it is quoted: as a ratio, if it is the logarithm of one."""
        return float(np.exp(effect)) if self.link.gives_ratios else effect

    def in_words(self, measure: str) -> str:
        """Return what an estimate is, such as "log risk ratio"."""
        comparison = self.comparison(measure)
        return f"log {comparison}" if self.link.gives_ratios else comparison
