"""The true effects: each intervention's curve over each time scale, and the patterns of curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from swsim.arrays import Floats
from swsim.design.time_scales import Cells, TimeScale
from swsim.errors import InputError

Curves = tuple[Floats, ...]  # for each intervention, its effect at times 1, 2, ... of a time scale


@dataclass(frozen=True, eq=False)
class Effects:
    """Effects on different time scales add up. A curve is 0 after its end."""

    curves: Curves  # over exposure time, up to the longest that is observed
    interaction: float = 0.0  # added for each pair of interventions in a cell
    on_other_time_scales: Mapping[TimeScale, Curves] = field(default_factory=dict)

    @cached_property
    def by_time_scale(self) -> dict[TimeScale, Curves]:
        return {TimeScale.EXPOSURE: self.curves, **self.on_other_time_scales}

    @cached_property
    def largest(self) -> float:
        curves = [curve for each in self.by_time_scale.values() for curve in each]
        return float(np.abs(np.concatenate([*curves, [self.interaction]])).max())

    def of(self, intervention: int, time_scales: Sequence[TimeScale], cells: Cells) -> Floats:
        """Return one intervention's effect in each cell, summed over these time scales."""
        total = np.zeros(len(cells))
        for time_scale in time_scales:
            if time_scale in self.by_time_scale:
                padded = np.concatenate(
                    [[0.0], self.by_time_scale[time_scale][intervention], [0.0]]
                )
                total += padded[
                    np.minimum(cells.times[time_scale][:, intervention], len(padded) - 1)
                ]
        return total

    def without_interactions(self, cells: Cells) -> Floats:
        """Return the sum of every intervention's own effects in each cell."""
        each = (self.of(k, list(self.by_time_scale), cells) for k in range(len(self.curves)))
        return np.asarray(sum(each))

    def total(self, cells: Cells) -> Floats:
        """Return the whole effect in each cell."""
        if not self.interaction:
            return self.without_interactions(cells)
        count = cells.treated.sum(axis=1)
        pairs = count * (count - 1) // 2
        return np.asarray(self.without_interactions(cells) + self.interaction * pairs)

    def held(self, lengths: Sequence[int]) -> "Effects":
        """Return these effects with each exposure curve cut to its length, or continued at its last
        value."""
        pairs = zip(self.curves, lengths, strict=True)
        curves = tuple(curve[np.minimum(np.arange(n), len(curve) - 1)] for curve, n in pairs)
        return replace(self, curves=curves)

    def scaled(self, factor: float) -> "Effects":
        scaled = {
            time_scale: tuple(factor * curve for curve in curves)
            for time_scale, curves in self.by_time_scale.items()
        }
        return Effects(scaled.pop(TimeScale.EXPOSURE), factor * self.interaction, scaled)


def _constant(length: int, intervention: int) -> Floats:
    return np.ones(length)


def _delayed(length: int, delay: int) -> Floats:
    return np.where(np.arange(length) >= delay, length / (length - delay), 0.0)


def _half_delayed(length: int, intervention: int) -> Floats:
    return _delayed(length, length // 2)


def _once_delayed(length: int, intervention: int) -> Floats:
    if length == 1:
        raise InputError(
            f"B3 is zero at exposure time 1, the only one that intervention {intervention + 1} "
            "reaches; choose another pattern or add periods"
        )
    return _delayed(length, 1)


def _curved(length: int, intervention: int) -> Floats:
    progress = np.linspace(0, 1, length)
    half = length / 2
    if intervention % 2 == 0:
        curve = np.log(half * (1 + 3 * progress))
    else:
        curve = np.exp((0.1 + half) * progress - half)
    return np.asarray(1 + curve - curve.mean())


# Curves that average to 1, from a length and the intervention's index.
SHAPES: dict[str, Callable[[int, int], Floats]] = {
    "A": _constant,
    "B2": _half_delayed,
    "B3": _once_delayed,
    "B4": _curved,
}
RAMP = "B1"  # one line through all the interventions, so it has no shape of its own
PATTERNS = tuple(sorted([*SHAPES, RAMP]))


def pattern_curves(
    patterns: Sequence[str],
    lengths: Sequence[int],
    averages: Sequence[float] | None,
    ramp: Sequence[float] | None,
) -> tuple[Floats, ...]:
    """Return one curve per intervention. `averages` may be None only if `ramp` covers them all."""
    curves = []
    for index, (pattern, length) in enumerate(zip(patterns, lengths, strict=True)):
        if pattern == RAMP:
            first = sum(lengths[:index])
            curves.append(_line(lengths, averages, ramp)[first : first + length])
        elif averages is None:
            raise InputError(f"pattern {pattern} needs effect.average; give one per intervention")
        else:
            curves.append(averages[index] * SHAPES[pattern](length, index))
    return tuple(curves)


def _line(
    lengths: Sequence[int], averages: Sequence[float] | None, ramp: Sequence[float] | None
) -> Floats:
    """Return equally spaced effects over all interventions' exposure times, laid end to end."""
    if ramp is not None:
        return np.linspace(ramp[0], ramp[1], sum(lengths))
    if averages is not None and len(averages) > 1:
        middles = np.cumsum(lengths) - (np.array(lengths) + 1) / 2
        slope = (averages[-1] - averages[0]) / (middles[-1] - middles[0])
        misfit = averages[0] + slope * (middles - middles[0]) - averages
        if np.abs(misfit).max() <= 1e-9 * np.abs(averages).max():
            return np.asarray(averages[0] + slope * (np.arange(sum(lengths)) - middles[0]))
    raise InputError(
        "B1 is one straight line through all the interventions, and effect.average does not "
        "determine one; give effect.ramp: [first, last]"
    )
