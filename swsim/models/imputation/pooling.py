"""Rubin's (1987) rules, with Barnard and Rubin's (1999) degrees of freedom."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.fits import Fit


class Pooled(NamedTuple):
    estimates: Floats
    se: Floats
    df: Floats
    fmi: Floats  # the fraction of missing information: the share of the variance that is due to it


def pooled(estimates: Floats, se: Floats, df: Floats) -> Pooled:
    """Return the pooled results of the completed copies, which lie along the first axis."""
    copies = len(estimates)
    between = (1 + 1 / copies) * estimates.var(axis=0, ddof=1)
    total = np.square(se).mean(axis=0) + between
    with np.errstate(all="ignore"):
        fmi = between / total
    df = barnard_rubin(fmi, copies - 1, df.mean(axis=0))
    return Pooled(estimates.mean(axis=0), np.sqrt(total), df, fmi)


def mean_fit(fits: Sequence[Fit]) -> Fit:
    """Return the mean coefficients and variances of the copies' fits, with the first's estimator.

    Its contrasts are the pooled estimates. It is no optimum, so it gives no interval.
    """
    scales = np.array([fit.scale for fit in fits])
    extras = [fit.extra for fit in fits if fit.extra is not None]
    return replace(
        fits[0],
        coefficients=np.mean([fit.coefficients for fit in fits], axis=0),
        parameters=np.average([fit.parameters for fit in fits], axis=0, weights=scales),
        scale=np.asarray(scales.mean()),
        rival_gap=np.asarray(np.min([fit.rival_gap for fit in fits])),
        refitted=all(fit.refitted for fit in fits),
        extra=np.mean(extras, axis=0) if len(set(map(len, extras))) == 1 else fits[0].extra,
    )


def barnard_rubin(fmi: Floats, between_df: int, complete_df: Floats) -> Floats:
    """Return the degrees of freedom, which stay below those that complete data would have."""
    with np.errstate(all="ignore"):
        of_observed = (1 - fmi) * complete_df * (1 - 2 / (complete_df + 3))
        return np.asarray(1 / (fmi**2 / between_df + 1 / of_observed))
