"""Confidence intervals: which exist, when each applies, and those that need only one fit."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.fits import FAILED, Fit
from swsim.models.gls import Gls
from swsim.models.model import Model
from swsim.models.robust import robust_se_and_df
from swsim.models.satterthwaite import satterthwaite_df
from swsim.models.terms import Terms
from swsim.trial.layout import Layout, Trial

BOOTSTRAP = "bootstrap"


class Interval(NamedTuple):
    """One value per target. `df` is infinite for the normal, and NaN for the bootstrap."""

    se: Floats
    df: Floats
    lower: Floats
    upper: Floats
    p_value: Floats

    @classmethod
    def missing(cls, targets: int) -> "Interval":
        return cls(*np.full((len(cls._fields), targets), np.nan))


@dataclass(frozen=True, eq=False)
class FittedTrial:
    """A fit with what it was fitted to. Both engines' fits get their intervals here."""

    terms: Terms
    contrasts: Floats
    trial: Trial
    fit: Fit

    @cached_property
    def gls(self) -> Gls:
        return Gls.fitted(self.terms, self.fit.ratios)

    @cached_property
    def se(self) -> Floats:
        """The GLS standard error at the fitted variances, which is what lme4 reports."""
        return np.sqrt(self.fit.residual_variance * self.gls.variances(self.contrasts))

    def interval(self, name: str, alpha: float) -> Interval:
        """Missing if the fit failed, or is too degenerate to have this interval."""
        if self.fit.status != FAILED:
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                return t_interval(self.fit.estimates, *_SE_AND_DF[name](self), alpha)
        return Interval.missing(len(self.contrasts))


def _wald(fitted: FittedTrial) -> tuple[Floats, Floats]:
    return fitted.se, np.full(len(fitted.se), np.inf)


def _satterthwaite(fitted: FittedTrial) -> tuple[Floats, Floats]:
    df = satterthwaite_df(fitted.terms, fitted.trial, fitted.fit, fitted.gls, fitted.contrasts)
    return fitted.se, df


def _robust(fitted: FittedTrial) -> tuple[Floats, Floats]:
    return robust_se_and_df(fitted.trial, fitted.gls, fitted.contrasts)


_SE_AND_DF: dict[str, Callable[[FittedTrial], tuple[Floats, Floats]]] = {
    "wald": _wald,
    "satterthwaite": _satterthwaite,
    "robust": _robust,
}
INTERVALS = (BOOTSTRAP, *_SE_AND_DF)


def why_inapplicable(interval: str, model: Model, layout: Layout) -> str | None:
    if interval == "robust" and model.name == "C":
        return "robust does not apply to Model C, whose random effects cross clusters"
    if interval == "robust" and layout.clusters < 3:
        return "robust does not apply to two clusters, whose residuals mirror each other"
    if interval == BOOTSTRAP and layout.sizes.max() < 2:
        return "bootstrap does not apply where no cell has two people to resample"
    return None


def t_interval(estimates: Floats, se: Floats, df: Floats, alpha: float) -> Interval:
    from scipy.special import stdtr, stdtrit  # slow to import, and bootstrap runs never need it

    margin = -stdtrit(df, alpha / 2) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(df, -np.abs(estimates / se))
    return Interval(se, df, estimates - margin, estimates + margin, p_value)
