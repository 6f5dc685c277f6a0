"""Effect curves: each intervention's effect at exposure times 1, 2, ..."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.arrays import Floats
from swsim.errors import InputError
from swsim.trial.layout import Layout


@dataclass(frozen=True, eq=False)
class Effects:
    """The true treatment effects."""

    curves: tuple[Floats, ...]  # per intervention, up to its longest observed exposure time
    interaction: float = 0.0  # added for each pair of interventions in a cell

    @cached_property
    def largest(self) -> float:
        return float(np.abs(np.concatenate([*self.curves, [self.interaction]])).max())

    def by_cell(self, layout: Layout) -> Floats:
        """The total effect in each cell."""
        total = np.zeros(len(layout.cell_sizes))
        for curve, exposure in zip(self.curves, layout.cell_exposure.T, strict=True):
            total += np.concatenate([[0.0], curve])[exposure]
        for both in layout.overlaps.values():
            total += self.interaction * both
        return total

    def held(self, lengths: Sequence[int]) -> "Effects":
        """Each curve cut to its length, or continued at its last value."""
        pairs = zip(self.curves, lengths, strict=True)
        curves = tuple(curve[np.minimum(np.arange(n), len(curve) - 1)] for curve, n in pairs)
        return Effects(curves, self.interaction)

    def scaled(self, factor: float) -> "Effects":
        return Effects(tuple(factor * curve for curve in self.curves), factor * self.interaction)


def _constant(length: int, intervention: int) -> Floats:
    return np.ones(length)


def _delayed(length: int, delay: int) -> Floats:
    return (np.arange(length) >= delay) * length / (length - delay)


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
    progress, half = np.linspace(0, 1, length), length / 2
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
    """One curve per intervention. `averages` may be None only if `ramp` covers them all."""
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
    """Equally spaced effects over every intervention's exposure times, laid end to end."""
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
