"""The trend of baseline data, and the period effects that it gives a plan."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from swsim.arrays import Bools, Floats
from swsim.calibration.outcomes import Summary
from swsim.design.trial import Trial
from swsim.models.fits import Fit
from swsim.models.inference.intervals import ROBUST, WALD, applicable, interval_of
from swsim.models.inference.profiles import Limits
from swsim.models.model import Model
from swsim.outcomes.family import Family

_MEAN_TIME = "mean_time"


def trend_of(
    trial: Trial,
    takes_part: Bools,
    family: Family,
    summary: Summary,
    random: Sequence[str],
    fit_of: Callable[[Trial, Model], Fit],
    alpha: float,
) -> Limits:
    """Return the slope of a straight line over the periods, with its robust interval.

    Where clusters enter or leave, the slope is adjusted for each cluster's mean period (Mundlak
    1978). It then rests on changes within clusters, and not on which clusters come late.
    """
    fitted, as_family = summary.fitted_as
    is_marginal = "gee" in family.methods and family.is_binary_or_count  # as its baseline is
    if is_marginal:
        fitted = trial
    covariates = dict(fitted.covariates)
    if (takes_part != takes_part[0]).any():
        mean_time = _mean_time_of_cluster(fitted)
        if np.ptp(mean_time) > 1e-6:
            covariates[_MEAN_TIME] = mean_time - mean_time.mean()
            fitted = replace(fitted, covariates=covariates)
    names = list(covariates)
    if is_marginal:
        model = Model.of("A", family=family, time="linear", gee="independence", covariates=names)
    else:
        model = Model.of("A", random=random, family=as_family, time="linear", covariates=names)
    fit = fit_of(fitted, model)
    slope = np.eye(fit.terms.columns)[1:2]
    name = applicable([ROBUST, WALD], model, fitted)[0]
    interval = interval_of(fit, name, slope, alpha)
    values = np.concatenate([fit.estimates(slope), interval.lower, interval.upper])
    values = np.round(values * summary.trend_factor, 14) + 0.0  # no trend is 0, and not 1e-17
    return Limits(values[0], *sorted(values[1:]))


def _mean_time_of_cluster(trial: Trial) -> Floats:
    """Return the mean period of each row's cluster."""
    layout = trial.layout
    by_cluster = layout.sizes @ layout.time_of_period / layout.sizes.sum(axis=1)
    return np.asarray(by_cluster[layout.cell_cluster[trial.cell]])


def planned_times(trial: Trial, periods: int) -> Floats:
    """Return where a plan's periods lie among the data's, which count from 1.

    A plan that is shorter than the data lies where most of the data do.
    """
    spare = trial.layout.periods - periods
    first = 1 + spare / 2
    if spare > 0:
        first = float(np.clip(_mean_time(trial) - (periods - 1) / 2, 1, 1 + spare))
    return np.asarray(first + np.arange(periods))


def period_effects_at(
    times: Floats, trial: Trial, family: Family, slope: float, baseline: float | None
) -> Floats:
    """Return the straight line under which the data's own cluster-periods have the data's mean.

    `baseline` is that mean, for a binary or count outcome. Under a curved link, the line does not
    pass through it at the mean period.
    """
    layout = trial.layout
    centre = _mean_time(trial)
    in_data = slope * (layout.time_of_period[layout.cell_period] - centre)
    shift = 0.0
    if family.is_censored:  # the Weibull fit pools the periods' hazards
        shift = -np.log(np.average(np.exp(in_data), weights=trial.cell_weights))
    elif baseline is not None and np.ptp(in_data) > 1e-9:
        predictor = family.link.of(np.array(baseline)) + in_data

        def excess(change: float) -> float:
            means = family.link.mean(predictor + change)
            return float(np.average(means, weights=trial.cell_weights) - baseline)

        shift = brentq(excess, -in_data.max(), -in_data.min())
    return np.asarray(slope * (times - centre) + shift)


def _mean_time(trial: Trial) -> float:
    layout = trial.layout
    return float(np.average(layout.time_of_period[layout.cell_period], weights=trial.cell_weights))
