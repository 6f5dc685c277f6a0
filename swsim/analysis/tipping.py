"""The tipping point: the shift of treated people's imputed outcomes that changes the conclusion."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from swsim.analysis.effect_rows import Record, key_of
from swsim.analysis.fitted import Fitted
from swsim.analysis.fitting import trial_for
from swsim.arrays import Floats
from swsim.design.estimands import Target
from swsim.messages import with_progress
from swsim.models.inference.intervals import Interval
from swsim.models.subgroups import with_subgroups

_STEPS = 4  # of the range, on each side of no shift
_FARTHEST = 6.0  # in SDs of the outcome, or on the scale of a link
_REFINEMENTS = 3
_CLOSE_ENOUGH = 0.002  # of a limit to the value that is tested, in SEs


def has_tipping_point(fitted: Fitted) -> bool:
    """Whether a shift would change any outcome."""
    if fitted.imputations is None or fitted.fit.failure or not fitted.targets:
        return False
    trial = fitted.dataset.trial
    return bool(trial.layout.cells.treated[trial.cell[np.isnan(trial.outcome)]].any())


def tipping_rows(fitted: Fitted) -> Iterator[Record]:
    """Yield each main effect over a range of shifts, with the shift at which a confidence limit
    meets no effect, or the margin. That is NaN if there is none in the range."""
    if not has_tipping_point(fitted):
        return
    search = _Search(fitted)
    shifts = search.range()
    results = [search.at(shift) for shift in with_progress(shifts, len(shifts), "Shifts")]
    for index, target in enumerate(fitted.main_targets):
        key = {
            "model": fitted.label,
            "interval": fitted.preferred_interval,
            **key_of(fitted, target),
        }
        point = search.tipping_point(index, shifts)
        for shift, (estimates, interval) in zip(shifts, results, strict=True):
            names = "se", "df", "ci_lower", "ci_upper", "p_value"
            limits = {name: values[index] for name, values in zip(names, interval, strict=True)}
            yield key | {
                "shift": shift,
                "estimate": estimates[index],
                **limits,
                "tipping_point": point,
            }


def value_tested(fitted: Fitted, target: Target) -> float:
    hypothesis = fitted.request.hypothesis
    return hypothesis.boundary if hypothesis and hypothesis.applies_to(target) else 0.0


class _Search:
    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._tested = np.array([value_tested(fitted, target) for target in fitted.main_targets])
        self.at = cache(self._refitted)

    def range(self) -> list[float]:
        """Return round shifts about 0 that reach a little beyond where a straight line would
        tip."""
        fitted = self._fitted
        unit = float(fitted.trial.outcome.std()) if fitted.model.family.has_residual else 1.0
        here = self._distances(0.0)
        slopes = (self.at(unit)[0] - self.at(0.0)[0]) / unit
        with np.errstate(all="ignore"):
            reach = np.nan_to_num(1.4 * np.abs(here / slopes).max(), nan=np.inf)
        step = _rounded_up(float(np.clip(reach, unit / 2, _FARTHEST * unit)) / _STEPS)
        return [float(f"{k * step:.6g}") for k in range(-_STEPS, _STEPS + 1)]

    def tipping_point(self, index: int, shifts: list[float]) -> float:
        """Return the change of conclusion that is nearest to no shift, by false position."""
        estimates = np.array([self.at(shift)[0][index] for shift in shifts])
        crossings = []
        for side in self._limits(index):
            gaps = np.array([self._gap(shift, index, side) for shift in shifts])
            for k in np.flatnonzero(gaps[:-1] * gaps[1:] <= 0):
                crossings.append((abs(shifts[k] + shifts[k + 1]), abs(gaps[_STEPS]), k, side))
        if not crossings or np.isnan(estimates).any():
            return math.nan
        *_, k, side = min(crossings)
        low, high = shifts[k], shifts[k + 1]
        for _ in range(_REFINEMENTS):
            at_low, at_high = self._gap(low, index, side), self._gap(high, index, side)
            point = low + (high - low) * at_low / (at_low - at_high)
            gap = self._gap(point, index, side)
            if abs(gap) < _CLOSE_ENOUGH * self.at(point)[1].se[index]:
                break
            low, high = (point, high) if gap * at_low > 0 else (low, point)
        return point

    def _limits(self, index: int) -> list[str]:
        """Return the confidence limits that decide the conclusion."""
        hypothesis = self._fitted.request.hypothesis
        if hypothesis and hypothesis.applies_to(self._fitted.main_targets[index]):
            return ["lower" if hypothesis.direction > 0 else "upper"]
        return ["lower", "upper"]

    def _gap(self, shift: float, index: int, side: str) -> float:
        return float(getattr(self.at(shift)[1], side)[index] - self._tested[index])

    def _distances(self, shift: float) -> Floats:
        """Return how far each effect's nearest deciding limit is from the value that is tested."""
        indices = range(len(self._tested))
        return np.array(
            [min(abs(self._gap(shift, k, s)) for s in self._limits(k)) for k in indices]
        )

    def _refitted(self, shift: float) -> tuple[Floats, Interval]:
        fitted = self._fitted
        assert fitted.imputations is not None
        if shift != fitted.model.shift:
            copies = []
            for copy, whole in zip(fitted.copies, fitted.imputations.copies(shift), strict=True):
                trial = trial_for(copy.model, replace(copy.dataset, trial=whole), copy.request)
                core = type(copy.core)(copy.terms, with_subgroups(copy.terms, trial))
                copies.append(replace(copy, fit=core.maximise(copy.fit), trial=trial))
            fitted = replace(fitted, imputed=tuple(copies))
        return fitted.answers(fitted.preferred_interval, fitted.main_targets)


def _rounded_up(step: float) -> float:
    power = 10.0 ** math.floor(math.log10(step))
    return next(factor * power for factor in (1, 1.5, 2, 2.5, 5, 10) if factor * power >= step)
