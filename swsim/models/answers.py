"""From a fit to the estimates and intervals of its targets, for simulated and real trials alike."""

from collections.abc import Sequence

import numpy as np

from swsim.arrays import Floats
from swsim.design.estimands import Target
from swsim.models.fits import Fit
from swsim.models.inference.compliers import among_compliers
from swsim.models.inference.intervals import Interval, interval_of, t_interval
from swsim.models.inference.jackknife import se_and_df_of, without_each_cluster
from swsim.models.inference.standardisation import standardised


def estimates_of(fit: Fit, targets: Sequence[Target], contrasts: Floats) -> Floats:
    """Return the targets' estimates. `contrasts` are theirs in the model's coefficients."""
    if fit.terms.model.reports_coefficients or fit.failure:
        return fit.estimates(contrasts)
    return np.asarray(_with_refits(fit, targets, jackknife=False)[0])


def answers_of(
    fit: Fit, targets: Sequence[Target], contrasts: Floats, interval: str, alpha: float
) -> tuple[Floats, Interval]:
    """Return the targets' estimates, with any interval but the bootstrap."""
    if fit.terms.model.reports_coefficients or fit.failure:
        return fit.estimates(contrasts), interval_of(fit, interval, contrasts, alpha)
    values = _with_refits(fit, targets)
    return values[0], t_interval(values[0], *se_and_df_of(values[1:]), alpha)


def estimates_without_each_cluster(
    fit: Fit, targets: Sequence[Target], contrasts: Floats
) -> Floats:
    """Return the targets' estimates from the jackknife's refits, (clusters, targets)."""
    if fit.terms.model.reports_coefficients:
        return without_each_cluster(fit, fit.padded(contrasts))
    return _with_refits(fit, targets)[1:]


def _with_refits(fit: Fit, targets: Sequence[Target], jackknife: bool = True) -> Floats:
    """Return estimates that are no contrasts: of the whole trial, then without each cluster."""
    if fit.terms.model.received:
        return among_compliers(fit, targets, jackknife)
    return standardised(fit, targets, jackknife)
