"""The within-cell percentile bootstrap."""

from collections.abc import Sequence

import numpy as np

from swsim.arrays import Floats
from swsim.design.trial import Trial
from swsim.models.engines import Engine
from swsim.models.inference.intervals import Interval
from swsim.models.kernels import WIDTH
from swsim.models.kernels.resampling import Resamples

_MEANS_AT_ONCE = 2**17  # bounds the memory, however many resamples there are
_MOST_FAILED = 0.05  # a larger share of failed resamples fails the interval


def resample_estimates(
    engines: Sequence[tuple[Engine, Floats]],
    trial: Trial,
    seed: np.random.SeedSequence,
    numbers: range,
) -> list[Floats]:
    """Return each engine's estimates (resamples, contrasts) of its contrasts, on the same
    resamples."""
    step = max(_MEANS_AT_ONCE // len(trial.layout.cell_sizes) // WIDTH, 1) * WIDTH  # no idle lanes
    parts: list[list[Floats]] = [[] for _ in engines]
    for first in range(0, len(numbers), step):
        resamples = Resamples(trial, seed, numbers[first : first + step])
        for part, (engine, contrasts) in zip(parts, engines, strict=True):
            part.append(engine.estimate(resamples, contrasts))
    return [np.concatenate(part) for part in parts]


def percentile_interval(estimates: Floats, alpha: float) -> Interval:
    """Return the interval of `estimates` (resamples, targets), by R's default quantile rule.

    The p-value is twice the smaller tail beyond zero, counting the trial as one more resample.
    """
    usable = estimates[~np.isnan(estimates[:, 0])]
    if len(usable) < max(2, (1 - _MOST_FAILED) * len(estimates)):
        return Interval.missing(estimates.shape[1])
    lower, upper = np.quantile(usable, [alpha / 2, 1 - alpha / 2], axis=0)
    tail = np.minimum((usable <= 0).sum(axis=0), (usable >= 0).sum(axis=0))
    p_value = np.minimum(2 * (tail + 1) / (len(usable) + 1), 1.0)
    return Interval(usable.std(axis=0, ddof=1), np.full(len(tail), np.nan), lower, upper, p_value)
