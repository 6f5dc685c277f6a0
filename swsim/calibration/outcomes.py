"""The keys of `outcome` that baseline data give, and the model that gives their correlations."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from swsim.arrays import Floats
from swsim.design.trial import Trial
from swsim.errors import InputError
from swsim.models.inference.intervals import t_interval
from swsim.models.inference.profiles import Limits
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN

_CLOSE = 0.02  # relative difference between two shares of people with the event


class Summary(NamedTuple):
    keys: dict[str, Limits]
    fitted_as: tuple[Trial, Family]  # on the scale on which a scenario file states its variances
    reliability: float = 1.0  # the share of the hidden variance that those outcomes show
    trend_factor: float = 1.0  # from a slope on that scale to one on the link's


def summary_of(trial: Trial, family: Family, alpha: float) -> Summary:
    if family.is_censored:
        return _of_times(trial)
    if family.is_categorical:
        numbers = range(1, len(trial.labels.categories) + 1)
        shares = {
            f"probability_{k}": _mean(trial, (trial.outcome == k) * 1.0, alpha, (0, 1))
            for k in numbers
        }
        return Summary(shares, (trial, family))
    if family.has_residual:
        fitted = replace(trial, outcome=family.as_fitted(trial.outcome))
        mean = _mean(fitted, fitted.outcome, alpha)
        if family.links_the_mean:
            return Summary({"mean": mean}, (fitted, family))
        return Summary({"baseline": Limits(*np.exp(mean))}, (fitted, family))
    keys = {"baseline": _mean(trial, trial.outcome, alpha, (0, family.link.highest))}
    if family.is_binary:  # a file's correlations are those of the 0/1 outcomes themselves
        return Summary(keys, (trial.as_measurements(), GAUSSIAN))
    if (time := trial.weights.sum() / trial.layout.observations) != 1:
        keys["person_time"] = _alone(time)
    return Summary(keys, (trial, family))


def _alone(estimate: float) -> Limits:
    return Limits(estimate, np.nan, np.nan)


def _mean(
    trial: Trial, values: Floats, alpha: float, bounds: tuple[float, float] = (-np.inf, np.inf)
) -> Limits:
    """Return the plain mean, with an interval from the spread between clusters."""
    weights = trial.weights
    mean = np.average(values, weights=weights)
    cluster = trial.layout.cell_cluster[trial.cell]
    scores = np.bincount(cluster, weights * (values - mean)) / weights.sum()
    degrees_of_freedom = len(scores) - 1.0
    se = np.sqrt(scores @ scores * len(scores) / degrees_of_freedom)
    interval = t_interval(np.asarray(mean), se, np.array(degrees_of_freedom), alpha)
    return Limits(float(mean), *np.clip([interval.lower, interval.upper], *bounds))


def _of_times(trial: Trial) -> Summary:
    """Return a Weibull fit, and each person's expected hidden normal value under it.

    A censored time shows only part of that value, which shrinks every correlation in proportion.
    """
    assert trial.status is not None
    times, status = trial.outcome / trial.outcome.max(), trial.status
    # A Weibull time is never zero, so one that was rounded down to it is moved half a unit up.
    times = np.where(times > 0, times, times[times > 0].min() / 2)
    logs = np.log(times)

    def score(shape: float) -> float:
        return float(1 / shape + logs[status > 0].mean() - np.average(logs, weights=times**shape))

    if not score(0.1) > 0 > score(20):
        raise InputError("no Weibull shape from 0.1 to 20 fits these times; check the outcome")
    shape = brentq(score, 0.1, 20)
    rate = status.sum() / np.sum(times**shape)
    longest = trial.outcome.max()
    keys = {
        "median": _alone(longest * (math.log(2) / rate) ** (1 / shape)),
        "shape": _alone(shape),
    }
    if not status.all():
        follow_up, lost = _censoring(times, status, rate, shape)
        keys |= {"follow_up": _alone(longest * follow_up), "lost": _alone(lost)}

    left = np.clip(np.exp(-rate * times**shape), 1e-12, 1 - 1e-12)
    quantile = ndtri(left)
    density = np.exp(-(quantile**2) / 2) / np.sqrt(2 * np.pi)
    hidden = np.where(status > 0, quantile, -density / left)
    reliability = min(float(hidden.var()), 1.0)
    # To first order, a log hazard ratio of 1 moves the mean of those values by their covariance
    # with the martingale residuals.
    shift = float(np.mean(hidden * (status + np.log(left))))
    return Summary(
        keys, (replace(trial, outcome=hidden, status=None), GAUSSIAN), reliability, 1 / shift
    )


def _censoring(times: Floats, status: Floats, rate: float, shape: float) -> tuple[float, float]:
    """Return the `follow_up` and `lost` under which the data's share of people have the event.

    Times are shares of the longest. Power follows the number of events, so where censoring is not
    uniform, as when discharge ends follow-up, that number is what is kept.
    """

    def events_if_lost(end: float) -> float:
        """Return the chance of the event before a time of loss that is uniform up to `end`."""
        return float(1 - np.exp(-rate * np.linspace(0, end, 201) ** shape).mean())

    events = status.mean()
    if_lost, if_followed = events_if_lost(1), 1 - math.exp(-rate)
    # Somebody who is given a time of loss is lost only if their event has not come by then.
    lost = min(np.mean((status == 0) & (times < 1)) / (1 - if_lost), 1.0)
    implied = lost * if_lost + (1 - lost) * if_followed
    if abs(implied - events) <= _CLOSE * events:
        return 1.0, float(lost)
    if events < if_lost:
        return float(brentq(lambda end: events_if_lost(end) - events, 0, 1)), 1.0
    return 1.0, float(max((if_followed - events) / (if_followed - if_lost), 0))
