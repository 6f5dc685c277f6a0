"""Confidence intervals and tests: which exist, when each applies, and those that need one fit."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.fits import Fit, Profiled
from swsim.models.model import Model
from swsim.trial.layout import Layout
from swsim.trial.trial import Trial

BOOTSTRAP, WALD, SATTERTHWAITE, ROBUST = "bootstrap", "wald", "satterthwaite", "robust"
INTERVALS = {
    BOOTSTRAP: "percentiles of estimates from people resampled within each cluster-period",
    WALD: "the model's standard error with a normal reference",
    SATTERTHWAITE: "the model's standard error with Satterthwaite degrees of freedom",
    ROBUST: "CR2 cluster-robust standard errors with Satterthwaite degrees of freedom",
}


class Interval(NamedTuple):
    """One value per target. `df` is infinite for the normal, and NaN for the bootstrap."""

    se: Floats
    df: Floats
    lower: Floats
    upper: Floats
    p_value: Floats

    @classmethod
    def missing(cls, *shape: int) -> "Interval":
        return cls(*np.full((len(cls._fields), *shape), np.nan))


def interval_of(fit: Fit, name: str, contrasts: Floats, alpha: float) -> Interval:
    """Missing if the fit failed, or is too degenerate to have this interval."""
    estimates = fit.estimates(contrasts)
    if not fit.failure:
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            return t_interval(estimates, *se_and_df(fit, name, contrasts), alpha)
    return Interval.missing(*estimates.shape)


def se_and_df(fit: Fit, name: str, contrasts: Floats) -> tuple[Floats, Floats]:
    return _SE_AND_DF[name](fit, fit.padded(contrasts))


def _wald(fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
    se = fit.se(contrasts)
    return se, np.full(se.shape, np.inf)


def _satterthwaite(fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
    """lmerTest's degrees of freedom. Profiling out the residual variance leaves the 1/freedom."""
    assert isinstance(fit.likelihood, Profiled)
    se, (slopes, inverse_hessian) = fit.se(contrasts), fit.sensitivity(contrasts)
    relative = slopes / se[..., None, :] ** 2
    uncertainty = (relative * (inverse_hessian @ relative)).sum(axis=-2)
    return se, 1 / (uncertainty + 1 / fit.likelihood.freedom)


def _robust(fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
    return fit.likelihood.robust(fit, contrasts)


_SE_AND_DF: dict[str, Callable[[Fit, Floats], tuple[Floats, Floats]]] = {
    WALD: _wald,
    SATTERTHWAITE: _satterthwaite,
    ROBUST: _robust,
}


def why_inapplicable(interval: str, model: Model, data: Layout | Trial) -> str | None:
    """A layout stands for a simulated trial."""
    layout, trial = (data.layout, data) if isinstance(data, Trial) else (data, None)
    family = model.family.name
    reasons: dict[str, dict[str, object]] = {
        ROBUST: {
            f"to Model {model.name}, whose random effects cross clusters": any(
                kind.shared for kind in model.kinds
            ),
            "to two clusters, whose residuals mirror each other": layout.clusters < 3,
            "where people move between clusters": model.follows_people
            and trial
            and trial.people_move,
        },
        SATTERTHWAITE: {f"to a {family} model, which has no residual variance": model.is_laplace},
        BOOTSTRAP: {
            f"to a {family} model, which is fitted to counts and not to people who "
            "could be resampled": model.is_laplace,
            "with covariates or a person effect, which it would scramble": model.needs_people,
            "to rows that summarise people": trial and trial.summaries,
            "where no cell has two people to resample": layout.sizes.max() < 2,
        },
    }
    holding = (why for why, holds in reasons.get(interval, {}).items() if holds)
    return next((f"{interval} does not apply {why}" for why in holding), None)


def default_interval(model: Model, data: Layout | Trial) -> str:
    """For a real trial, and in place of intervals that do not apply."""
    if model.is_linear_mixed:
        return SATTERTHWAITE
    return WALD if why_inapplicable(ROBUST, model, data) else ROBUST


def applicable(wanted: Sequence[str], model: Model, data: Layout | Trial) -> list[str]:
    return [name for name in wanted if not why_inapplicable(name, model, data)]


def t_interval(estimates: Floats, se: Floats, df: Floats, alpha: float) -> Interval:
    from scipy.special import stdtr, stdtrit  # slow to import, and bootstrap runs never need it

    margin = -stdtrit(df, alpha / 2) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(df, -np.abs(estimates / se))
    return Interval(se, df, estimates - margin, estimates + margin, p_value)


def joint_test(fit: Fit, contrasts: Floats) -> tuple[float, int, float, float]:
    """That all the contrasts are zero: F, its two degrees of freedom, and its p-value.

    A linear model gets lmerTest's Satterthwaite test, and any other Wald's.
    """
    from scipy.special import chdtrc, fdtrc

    contrasts = fit.padded(contrasts)
    variances, directions = np.linalg.eigh(contrasts @ fit.covariance @ contrasts.T)
    independent = directions[:, variances > 1e-8 * variances[-1]].T @ contrasts
    count, f = (
        len(independent),
        float(np.mean((fit.estimates(independent) / fit.se(independent)) ** 2)),
    )
    if not fit.terms.model.is_linear_mixed:
        return f, count, np.inf, float(chdtrc(count, count * f))
    each = _satterthwaite(fit, independent)[1]
    if np.ptp(each) < 1e-6 * each[0]:
        df = each.mean()
    else:
        df = 2 + count / (1 / (each - 2)).sum() if each.min() > 2 else 2.0
    return f, count, float(df), float(fdtrc(count, df, f))
