"""Simulating the scenario file that was written, to check that it describes the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from swsim.arrays import Bools, Floats
from swsim.calibration.estimates import Calibration
from swsim.design.trial import Trial
from swsim.errors import InputError, listing
from swsim.messages import held_warnings
from swsim.outcomes.family import Family
from swsim.scenario.document import parse
from swsim.scenario.loading import load

# A difference is reported only if it both matters and is beyond chance.
_MATTERS = 0.1  # of a size, a risk or a rate; otherwise, of the outcome's SD
_MATTERS_IN_A_PERIOD = 0.25  # of a size, since power depends mostly on the total
_BEYOND_CHANCE = 4.0  # standard errors, which allows for many periods and skewed counts
_LACK_OF_FIT = 1e-4  # the p-value, about as strict as that, of a test of all the periods together
_FEWEST_FOR_A_SEASON = 6  # periods
_ROWS = 2_000_000  # that are simulated in all, within the limits below
_FEWEST_TRIALS, _MOST_TRIALS = 10, 100


class _Simulated(NamedTuple):
    """The simulated trials' sizes and means, each (trials, periods)."""

    people: Floats  # in a cluster
    means: Floats


def mismatches(calibration: Calibration, text: str) -> Iterator[str]:
    """Yield each way in which untreated trials from a scenario file differ from the data."""
    try:
        simulated = _simulate(text, calibration.family)
    except InputError as error:
        yield f"The scenario file does not run as it stands. Correct it: {error}"
        return
    # A plan's period is compared with the data's nearest, if any cluster takes part in that.
    times = calibration.trial.layout.time_of_period
    distances = np.abs(np.subtract.outer(calibration.planned_times, times))
    nearest = distances.argmin(axis=1)
    has_data = calibration.trial.layout.sizes.sum(axis=0)[nearest] > 0
    is_compared = (distances.min(axis=1) <= 0.5) & has_data
    if not is_compared.any():
        return
    simulated = _Simulated(*(each[:, is_compared] for each in simulated))
    periods = nearest[is_compared].tolist()
    yield from _of_people(calibration, simulated.people, periods)
    yield from _of_means(calibration, simulated.means, periods)


def _simulate(text: str, family: Family) -> _Simulated:
    with held_warnings():  # `power` gives them, once the file has an effect
        (scenario,) = load(parse(text, "the file").data, {"effect.average": 0})
    scenario = scenario.with_sizes_redrawn
    count = int(np.clip(_ROWS // scenario.layout.observations, _FEWEST_TRIALS, _MOST_TRIALS))
    people, means = [], []
    for replicate in range(1, count + 1):
        trial = scenario.trial(replicate)
        layout = trial.layout
        period = layout.cell_period[trial.cell]
        totals = np.bincount(period, trial.weights * _values(trial, family), layout.periods)
        weights = np.bincount(period, trial.weights, layout.periods)
        means.append(totals / np.maximum(weights, 1e-300))
        people.append(layout.sizes.sum(axis=0) / scenario.layout.clusters)
    return _Simulated(np.array(people), np.array(means))


def _values(trial: Trial, family: Family) -> Floats:
    """Return what is averaged: the outcome as it is fitted, or whether a time ends in the event."""
    return family.as_fitted(trial.outcome) if trial.status is None else trial.status


def _of_people(calibration: Calibration, simulated: Floats, periods: list[int]) -> Iterator[str]:
    sizes = calibration.trial.layout.sizes
    takes_part = calibration.takes_part
    of_clusters = sizes.sum(axis=1) / takes_part.sum(axis=1)
    planned = simulated.mean()
    error = simulated.mean(axis=1).std(ddof=1) / np.sqrt(len(simulated))
    if abs(planned - of_clusters.mean()) > max(_MATTERS * planned, _BEYOND_CHANCE * error):
        yield (
            f"The scenario file gives {planned:.3g} people in a cluster-period, and the data have "
            f"{of_clusters.mean():.3g}. Correct design.n, or calibrate with longer periods."
        )
        return
    # Each period is held against the people of the clusters that take part in it.
    expected = (of_clusters @ takes_part)[periods]
    found = sizes.sum(axis=0)[periods]
    tolerance = np.maximum(_MATTERS_IN_A_PERIOD * expected, _BEYOND_CHANCE * np.sqrt(expected))
    differs = np.abs(found - expected) > tolerance
    if differs.any():
        yield (
            "The scenario file has as many people in every period, and the data do not: "
            f"{_pairs(calibration, periods, differs, found, expected, ',.0f')}. If the trial will "
            "vary so too, give design.n as a table, or give `missing`."
        )


def _of_means(calibration: Calibration, simulated: Floats, periods: list[int]) -> Iterator[str]:
    trial, family = calibration.trial, calibration.family
    values = _values(trial, family)
    found = _adjusted_means(trial, values)[periods]
    planned = simulated.mean(axis=0)
    what = "share with the event" if family.is_censored else family.measure
    if family.is_binary_or_count or family.is_censored:
        matters = _MATTERS * planned
    else:
        what = "mean" if family.links_the_mean or family.is_categorical else "mean logarithm"
        centred = values - np.average(values, weights=trial.weights)
        matters = _MATTERS * np.sqrt(np.average(centred**2, weights=trial.weights))

    # The file has the level of the data's own clusters, so chance acts only within a trial.
    levels = simulated.mean(axis=1, keepdims=True)
    count = simulated.shape[1]
    within = np.var(simulated - levels, axis=0, ddof=1) * count / max(count - 1, 1)
    share_seen = calibration.takes_part.mean(axis=0)[periods]
    variances = within / share_seen
    monte_carlo = levels.var(ddof=1) / len(simulated)

    weights = trial.layout.on_grid(trial.cell_weights).sum(axis=0)[periods]
    weights = weights / weights.sum()
    # The periods that the plan leaves out are the only ones that can move its mean off the data's.
    left_out = 1 - len(periods) / trial.layout.observed.any(axis=0).sum()
    error = np.sqrt(max(left_out, 0) * (weights**2 @ variances) + monte_carlo)
    if abs(weights @ (found - planned)) > max(np.mean(matters), _BEYOND_CHANCE * error):
        yield (
            f"The {what} is {weights @ planned:.3g} in trials simulated from the scenario file, "
            f"and {weights @ found:.3g} in the data. Correct `outcome` before relying on its power."
        )
        return
    errors = np.sqrt(variances + monte_carlo)
    differs = np.abs(found - planned) > np.maximum(matters, _BEYOND_CHANCE * errors)
    # A season moves many periods, and perhaps none of them by enough on its own.
    distances = (found - planned) / errors
    if count >= _FEWEST_FOR_A_SEASON and not differs.any():
        line = np.polyval(np.polyfit(periods, distances, 1), periods)
        statistic = np.square(distances - line).sum() / (count - 2)
        if fdtrc(count - 2, (len(simulated) - 1) * (count - 1), statistic) < _LACK_OF_FIT:
            differs = np.abs(found - planned) > np.maximum(matters, 2 * errors)
    if differs.any():
        yield (
            f"The scenario file's straight trend does not give the data's {what}: "
            f"{_pairs(calibration, periods, differs, found, planned, '.3g')}. If the trial will "
            "vary so too, give period_effects as a list."
        )


def _adjusted_means(trial: Trial, values: Floats) -> Floats:
    """Return each period's mean, as if the same clusters were seen in all: from weighted least
    squares on period and cluster, with the cluster effects eliminated."""
    layout = trial.layout
    weights = layout.on_grid(trial.cell_weights)
    totals = weights * layout.on_grid(trial.by_cell(values))
    shares = weights / weights.sum(axis=1, keepdims=True)
    of_periods = weights.sum(axis=0)
    normal = np.diag(of_periods) - weights.T @ shares
    right = totals.sum(axis=0) - totals.sum(axis=1) @ shares
    effects = np.linalg.lstsq(normal, right, rcond=1e-10)[0]
    return np.asarray(effects + (totals.sum() - of_periods @ effects) / weights.sum())


def _pairs(
    calibration: Calibration,
    periods: list[int],
    differs: Bools,
    found: Floats,
    planned: Floats,
    spec: str,
) -> str:
    names = calibration.dataset.periods
    pairs = (
        f"period {names[periods[k]]} has {found[k]:{spec}} against {planned[k]:{spec}}"
        for k in np.flatnonzero(differs)
    )
    return listing(dict.fromkeys(pairs), 4)
