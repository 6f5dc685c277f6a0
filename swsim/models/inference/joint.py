"""Joint tests that several contrasts are all zero, under the covariance of an interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from swsim.arrays import Floats
from swsim.models.core import CoxModel
from swsim.models.fits import Fit
from swsim.models.imputation.pooling import barnard_rubin
from swsim.models.inference.intervals import (
    ROBUST,
    SANDWICHES,
    SATTERTHWAITE,
    WALD,
    is_cluster_robust,
    satterthwaite,
    se_and_df,
)
from swsim.models.inference.jackknife import core_of
from swsim.models.model import Model

_SINGULAR = 1e-8  # an eigenvalue, relative to the largest


class JointTest(NamedTuple):
    """An F test. With too few clusters for so many constraints, it has only `df_numerator`."""

    f: float
    df_numerator: int
    df: float
    p_value: float

    @classmethod
    def of(cls, f: float, constraints: int, df: float) -> "JointTest":
        if not (df > 0 and np.isfinite(f)):
            return cls(np.nan, constraints, np.nan, np.nan)
        if np.isinf(df):
            return cls(f, constraints, df, float(chdtrc(constraints, constraints * f)))
        return cls(f, constraints, df, float(fdtrc(constraints, df, f)))


def interval_of_tests(model: Model, reported: str) -> str:
    """Return the interval whose covariance a joint test uses, beside the one that is reported."""
    if not model.is_mixed and (reported == "cr0" or not is_cluster_robust(reported)):
        return model.method.default_interval  # the model's own variance ignores some clustering
    if is_cluster_robust(reported):
        return reported
    return SATTERTHWAITE if model.is_linear_mixed else WALD


def joint_test(fits: Sequence[Fit], contrasts: Floats, interval: str) -> JointTest:
    """Return the test from one fit, or from the fits to several completed copies. `interval` is
    from `interval_of_tests`.

    Those are pooled as by Li, Raghunathan and Rubin (1991), who take the same fraction of
    information to be missing for every contrast.
    """
    independent = _uncorrelated(fits[0].padded(contrasts), fits[0].covariance)
    each = np.array([fit.estimates(independent) for fit in fits])
    try:
        with np.errstate(all="ignore"):
            found = [_covariance(fit, independent, interval) for fit in fits]
    except np.linalg.LinAlgError:
        return JointTest.of(np.nan, len(independent), np.nan)
    return _wald_test(each, found, is_hotelling=interval == ROBUST)


def jackknife_test(estimates: Floats, refits: Floats) -> JointTest:
    """Return the test of estimates that are no contrasts of coefficients, such as complier effects.

    For each completed copy, `estimates` is (targets,) and `refits` is (clusters, targets).
    """
    df = refits.shape[1] - 1.0
    found = [(df * np.atleast_2d(np.cov(own.T, bias=True)), df) for own in refits]
    return _wald_test(estimates, found, is_hotelling=False)


def _wald_test(
    each: Floats, found: Sequence[tuple[Floats, float]], is_hotelling: bool
) -> JointTest:
    """Return the test, from each copy's estimates, and their covariance and its df."""
    copies, count = each.shape
    covariance = np.mean([own for own, _ in found], axis=0)
    if not np.isfinite(covariance).all():
        return JointTest.of(np.nan, count, np.nan)
    variances = np.linalg.eigvalsh(covariance)
    if not variances[0] > _SINGULAR * variances[-1]:
        return JointTest.of(np.nan, count, np.nan)
    estimates = each.mean(axis=0)
    f = float(estimates @ np.linalg.solve(covariance, estimates)) / count
    df = float(np.mean([own for _, own in found]))
    if is_hotelling:  # the approximation that clubSandwich calls HTZ
        f *= (df - count + 1) / df
        df -= count - 1
    if copies > 1 and df > 0:
        between = (1 + 1 / copies) * np.atleast_2d(np.cov(each.T))
        increase = np.trace(np.linalg.solve(covariance, between)) / count
        f /= 1 + increase
        df = float(barnard_rubin(increase / (1 + increase), count * (copies - 1), np.array(df)))
    return JointTest.of(f, count, df)


def _covariance(fit: Fit, contrasts: Floats, interval: str) -> tuple[Floats, float]:
    """Return the contrasts' covariance, and its degrees of freedom."""
    if is_cluster_robust(interval):
        return _robust_covariance(fit, contrasts, interval)
    df = _lmer_test_df(fit, contrasts) if interval == SATTERTHWAITE else np.inf
    return contrasts @ fit.covariance @ contrasts.T, df


def _uncorrelated(contrasts: Floats, covariance: Floats) -> Floats:
    """Return contrasts that span these, and under `covariance` are independent with variance 1."""
    variances, directions = np.linalg.eigh(contrasts @ covariance @ contrasts.T)
    kept = variances > _SINGULAR * variances[-1]
    return np.asarray((directions[:, kept] / np.sqrt(variances[kept])).T @ contrasts)


def _lmer_test_df(fit: Fit, independent: Floats) -> float:
    """Return the denominator degrees of freedom of lmerTest's Satterthwaite test."""
    each = satterthwaite(fit, independent)[1]
    if np.ptp(each) < 1e-6 * each[0]:
        return float(each.mean())
    return float(2 + len(each) / (1 / (each - 2)).sum()) if each.min() > 2 else 2.0


def _robust_covariance(fit: Fit, contrasts: Floats, interval: str) -> tuple[Floats, float]:
    """Return the contrasts' covariance under a cluster-robust interval, and its degrees of
    freedom."""
    count = len(contrasts)
    if interval == ROBUST:
        core = core_of(fit)
        assert not isinstance(core, CoxModel)
        return core.working_model(fit).joint_covariance(contrasts, SANDWICHES[ROBUST])
    se, df = se_and_df(fit, interval, contrasts)
    # Var(a + b) = Var(a) + Var(b) + 2 Cov(a, b)
    sums = (contrasts[:, None] + contrasts).reshape(count**2, -1)
    of_sums = se_and_df(fit, interval, sums)[0].reshape(count, count) ** 2
    return (of_sums - np.add.outer(se**2, se**2)) / 2, float(df.min())
