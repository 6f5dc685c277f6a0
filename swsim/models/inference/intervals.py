"""Confidence intervals and tests: which exist, when each applies, and those that need one fit."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from swsim import limits
from swsim.arrays import Floats
from swsim.design.layout import Layout
from swsim.design.trial import Trial
from swsim.errors import with_article
from swsim.models.fits import Fit
from swsim.models.inference.jackknife import jackknife
from swsim.models.model import Model
from swsim.models.sandwich import Correction
from swsim.outcomes.gaussian import GAUSSIAN

BOOTSTRAP = "bootstrap"
WALD = "wald"
SATTERTHWAITE = "satterthwaite"
ROBUST = "robust"
JACKKNIFE = "jackknife"
KENWARD_ROGER = "kenward_roger"
CR1 = "cr1"
_MOST_TIED_CELLS = 1_000  # for Kenward and Roger's matrices, where effects cross clusters
SANDWICHES = {
    ROBUST: Correction.CR2,
    "cr0": Correction.CR0,
    CR1: Correction.CR0,
    "cr3": Correction.CR3,
}
INTERVALS = {
    BOOTSTRAP: "percentiles of estimates from people resampled within each cluster-period",
    WALD: "the model's standard error with a normal reference",
    SATTERTHWAITE: "the model's standard error with Satterthwaite degrees of freedom",
    ROBUST: "CR2 cluster-robust standard errors with Satterthwaite degrees of freedom",
    "cr0": "uncorrected cluster-robust standard errors with a normal reference",
    "cr3": "Mancl and DeRouen's cluster-robust standard errors, with t on I − 2 for I clusters",
    KENWARD_ROGER: "Kenward and Roger's standard errors and degrees of freedom",
    CR1: "cluster-robust standard errors times √(I/(I − 1)) for I clusters, with t on I − 1",
    JACKKNIFE: "standard errors from refits without each of the I clusters, with t on I − 1",
}


class Interval(NamedTuple):
    """Intervals, one per target. `df` is infinite for the normal, and NaN for the bootstrap."""

    se: Floats
    df: Floats
    lower: Floats
    upper: Floats
    p_value: Floats

    @classmethod
    def missing(cls, *shape: int) -> "Interval":
        return cls(*np.full((len(cls._fields), *shape), np.nan))


def interval_of(fit: Fit, name: str, contrasts: Floats, alpha: float) -> Interval:
    """Return the named interval: missing if the fit failed, or is too degenerate to have it."""
    estimates = fit.estimates(contrasts)
    if not fit.failure:
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            return t_interval(estimates, *se_and_df(fit, name, contrasts), alpha)
    return Interval.missing(*estimates.shape)


def se_and_df(fit: Fit, name: str, contrasts: Floats) -> tuple[Floats, Floats]:
    if name in SANDWICHES:
        se, df = fit.estimator.sandwich(fit, fit.padded(contrasts), SANDWICHES[name])
        if name != CR1:
            return se, df
        clusters = fit.terms.layout.clusters
        return se * np.sqrt(clusters / (clusters - 1)), np.minimum(df, clusters - 1)
    return _FROM_THE_MODEL[name](fit, fit.padded(contrasts))


def _wald(fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
    se = fit.se(contrasts)
    return se, np.full(se.shape, np.inf)


def satterthwaite(fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
    """Return the model's own SEs, with their degrees of freedom.

    lmerTest's degrees of freedom: 1 / (g'H⁻¹g + 1/ν), where g is the slope of the log of the
    contrast's variance in the parameters, and H is the Hessian of the profiled deviance.
    """
    se = fit.se(contrasts)
    uncertainty = np.zeros_like(se)
    if fit.terms.model.is_mixed:
        slopes, inverse_hessian = fit.sensitivity(contrasts)
        relative = slopes / se[..., None, :] ** 2
        uncertainty = (relative * (inverse_hessian @ relative)).sum(axis=-2)
    return se, 1 / (uncertainty + 1 / fit.estimator.degrees_of_freedom)


def _kenward_roger(fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
    from swsim.models.inference.kenward_roger import kenward_roger  # it loads the core

    return kenward_roger(fit, contrasts)


_FROM_THE_MODEL: dict[str, Callable[[Fit, Floats], tuple[Floats, Floats]]] = {
    WALD: _wald,
    SATTERTHWAITE: satterthwaite,
    JACKKNIFE: jackknife,
    KENWARD_ROGER: _kenward_roger,
}


def why_inapplicable(interval: str, model: Model, data: Layout | Trial) -> str | None:
    """Return why it does not apply, or None if it does. A layout stands for a simulated trial."""
    trial = data if isinstance(data, Trial) else None
    layout = data.layout if isinstance(data, Trial) else data
    why = None
    if model.standardised and interval != JACKKNIFE:
        why = "to a standardised estimate, which does not rest on the model"
    elif model.received and interval != JACKKNIFE:
        why = "to a complier effect, whose uptake is estimated too"
    elif interval == JACKKNIFE and layout.clusters > limits.JACKKNIFED_CLUSTERS:
        why = f"beyond its limit of {limits.JACKKNIFED_CLUSTERS:,} clusters"
    elif interval == JACKKNIFE and layout.clusters < 3:
        why = "to two clusters"
    elif interval in model.method.lacks:
        why = model.method.lacks[interval].format(a_family=with_article(model.family.in_words))
    elif interval in SANDWICHES:
        why = _why_no_sandwich(model, layout, trial)
    elif interval == KENWARD_ROGER:
        why = _why_no_kenward_roger(model, layout, trial)
    elif interval == BOOTSTRAP:
        why = _why_no_bootstrap(model, layout, trial)

    elif interval == SATTERTHWAITE and not model.has_residual_df:
        why = f"to the {model.family.name} model, which has no residual variance"
    return why and f"{interval} does not apply {why}"


def _why_no_sandwich(model: Model, layout: Layout, trial: Trial | None) -> str | None:
    if any(kind.shared for kind in model.kinds):
        return f"to Model {model.name}, whose random effects cross clusters"
    if layout.clusters < 3:
        return "to two clusters, whose residuals mirror each other"
    if model.follows_people and trial and trial.people_move:
        return "where people move between clusters"
    return None


def _why_no_kenward_roger(model: Model, layout: Layout, trial: Trial | None) -> str | None:
    if not model.is_linear_mixed:
        return "except to a normal or lognormal mixed model"
    if not model.reml:
        return "to a fit by ML, since it corrects REML"
    if any(kind.decays for kind in model.kinds):
        return "to a decay, in which the covariance is not linear"
    if model.follows_people and trial and trial.people_move:
        return "where people move between clusters"
    if (
        any(kind.shared for kind in model.kinds)
        and layout.sizes.size * layout.wards.max() > _MOST_TIED_CELLS
    ):
        return f"to Model {model.name} beyond its limit of {_MOST_TIED_CELLS:,} cells"
    return None


def _why_no_bootstrap(model: Model, layout: Layout, trial: Trial | None) -> str | None:

    if model.impute:
        return "to imputed data, since Rubin's rules need a variance and its degrees of freedom"
    if model.needs_people:
        return "with covariates, subgroups, wards or a person effect, which it would scramble"
    if trial and trial.summaries:
        return "to rows that summarise people"
    if layout.sizes.max() < 2:
        return "where no cell has two people to resample"
    return None


def default_interval(model: Model, data: Layout | Trial) -> str:
    """Return the interval for a real trial, and in place of intervals that do not apply."""
    if not model.reports_coefficients:
        return JACKKNIFE
    usual = model.method.default_interval
    is_refused = why_inapplicable(usual, model, data)
    # A normal outcome's default is lmerTest's, although it trusts the model's random terms.
    if model.has_residual_df and (model.family == GAUSSIAN or is_refused):
        return SATTERTHWAITE
    return WALD if is_refused else usual


def applicable(wanted: Sequence[str], model: Model, data: Layout | Trial) -> list[str]:
    return [name for name in wanted if not why_inapplicable(name, model, data)]


def is_cluster_robust(interval: str) -> bool:
    """Whether an interval allows for any correlation within clusters."""
    return interval in SANDWICHES or interval == JACKKNIFE


def needs_rows(model: Model, intervals: Sequence[str]) -> bool:
    """Whether the analysis goes back to a trial's rows after the fit."""
    return not model.reports_coefficients or JACKKNIFE in intervals or KENWARD_ROGER in intervals


def t_interval(estimates: Floats, se: Floats, df: Floats, alpha: float) -> Interval:
    from scipy.special import stdtr, stdtrit  # slow to import, and bootstrap runs never need it

    margin = -stdtrit(df, alpha / 2) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(df, -np.abs(estimates / se))
    return Interval(se, df, estimates - margin, estimates + margin, p_value)
