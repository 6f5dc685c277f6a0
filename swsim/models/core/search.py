"""Minimising a deviance over variance parameters, and over any free coordinates before them."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from swsim.arrays import Floats
from swsim.models.parameters import Parameters

_DISTINCT = 2e-3  # in deviance, between two optima
_LEVEL = 1e-2  # a slope in natural units that shows a search to have stopped short
_MERGED = 0.05  # in deviance, between a search and an optimum that it has all but reached
_NEAR = 0.1  # the same, in the search's coordinates
_ABANDONED = 99  # SciPy's status when a callback stops it
_LARGEST = 30.0  # the log of a variance in natural units
_TRUSTED = 23.0  # the same: beyond it, a deviance may have lost all its digits
_LEAST_ROOT = 1e-9  # of a correlated variance, in natural units
_HOPELESS = 1e12  # the deviance where the equations are singular

Deviance = Callable[[Floats], tuple[float, Floats]]  # its value and its gradient


class Optimum(NamedTuple):
    point: Floats
    deviance: float
    rival_gap: float  # how far below its log-likelihood a second optimum's lies
    converged: bool

    def or_better(self, other: "Optimum") -> "Optimum":
        """Return the lower of two optima, with the other as its rival if they are distinct."""
        difference = other.deviance - self.deviance
        if abs(difference) <= _DISTINCT:
            return self
        better = self if difference > 0 else other
        return better._replace(rival_gap=min(better.rival_gap, abs(difference) / 2))


class _Reached(NamedTuple):
    deviance: float
    position: Floats  # in the search's coordinates
    converged: bool


class _Coordinates:
    """A parameter is searched in log(1 + parameter / unit). That reaches zero exactly, and the
    deviance is about as curved in it at small variances as at large ones.

    A correlated variance has an infinite slope at zero, so its root is searched in that way.
    """

    def __init__(self, parameters: Parameters, units: Floats, free: int) -> None:
        self._parameters = parameters
        self._units = units
        self._free = free
        is_root = np.isin(np.arange(len(units)), parameters.linked)
        self._powers = np.where(is_root, 2.0, 1.0)
        self.lower = np.append(np.full(free, -np.inf), np.where(is_root, _LEAST_ROOT, 0.0))
        highest = np.minimum(np.log1p(parameters.upper / units), _LARGEST / self._powers)
        self.upper = np.append(np.full(free, np.inf), highest)

    def position(self, point: Floats) -> Floats:
        relative = (point[self._free :] / self._units) ** (1 / self._powers)
        position = np.append(point[: self._free], np.log1p(relative))
        return np.asarray(np.maximum(position, self.lower))

    def point(self, position: Floats) -> Floats:
        values = self._units * np.expm1(position[self._free :]) ** self._powers
        return np.append(position[: self._free], np.minimum(values, self._parameters.upper))

    def is_trusted(self, position: Floats) -> bool:
        """Whether the deviance there can be taken at its word, without a level slope to back it."""
        return bool(np.all(position[self._free :] * self._powers < _TRUSTED))

    def slopes(self, position: Floats) -> Floats:
        """Return the derivative of `point` in each coordinate."""
        own = position[self._free :]
        of_power = self._powers * np.expm1(own) ** (self._powers - 1)
        return np.append(np.ones(self._free), self._units * of_power * np.exp(own))


class _FromOne(_Coordinates):
    """The same, but that a decay is searched by its distance from 1.

    Where the variance is huge, only its product with that distance matters, and so the optimum
    can lie within a millionth of 1.
    """

    def __init__(self, parameters: Parameters, units: Floats, free: int, near: Floats) -> None:
        """A decay's unit is the distance at which that product, `near` here, matches the noise."""
        self._decays = len(parameters.terms) + np.arange(len(parameters.decaying))
        noise = units[parameters.decaying]
        units = units.copy()
        units[self._decays] = noise / (noise + near[free:][parameters.decaying])
        super().__init__(parameters, units, free)

    def position(self, point: Floats) -> Floats:
        return super().position(self._reflected(point))

    def point(self, position: Floats) -> Floats:
        return self._reflected(super().point(position))

    def slopes(self, position: Floats) -> Floats:
        slopes = super().slopes(position)
        slopes[self._free + self._decays] *= -1
        return slopes

    def _reflected(self, point: Floats) -> Floats:
        point = point.copy()
        point[self._free + self._decays] = 1 - point[self._free + self._decays]
        return point


def minimise(
    deviance: Deviance,
    starts: Iterable[Floats],
    parameters: Parameters,
    units: Floats,
    tolerance: float = 1e-7,
) -> Optimum:
    """Return the best optimum from all the starts. If a search that did not converge went
    clearly lower than any that did, return where it stopped."""
    distinct = [np.array(start) for start in dict.fromkeys(map(tuple, starts))]
    free = len(distinct[0]) - len(units)
    optimum = _best(deviance, distinct, _Coordinates(parameters, units, free), tolerance)
    if optimum.converged or not parameters.decaying:
        return optimum
    coordinates = _FromOne(parameters, units, free, near=optimum.point)
    return _best(deviance, [optimum.point], coordinates, tolerance)


def bfgs_update(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """Return BFGS's inverse Hessian, after a step that made this change in the gradient."""
    curvature = step @ change
    projection = np.eye(len(step)) - np.outer(step, change) / curvature
    return np.asarray(projection @ inverse @ projection.T + np.outer(step, step) / curvature)


def _best(
    deviance: Deviance, starts: Sequence[Floats], coordinates: _Coordinates, tolerance: float
) -> Optimum:
    ends: list[_Reached] = []
    for start in starts:
        known = [end for end in ends if end.converged]
        if end := _descend(deviance, coordinates, start, known, tolerance):
            ends.append(end)
    trusted = [end for end in ends if end.converged or coordinates.is_trusted(end.position)]
    lowest = min(trusted or ends, key=lambda end: end.deviance)
    optima = [end for end in ends if end.converged]
    least = min((optimum.deviance for optimum in optima), default=np.inf)
    if lowest.deviance < least - _DISTINCT:
        return Optimum(coordinates.point(lowest.position), lowest.deviance, np.inf, False)
    # Of optima that differ only by rounding, the first: a flat direction then stays at its start.
    best = next(optimum for optimum in optima if optimum.deviance <= least + 1e-9)
    gaps = [other.deviance - least for other in optima if other.deviance > least + _DISTINCT]
    rival_gap = min(gaps, default=np.inf) / 2
    return Optimum(coordinates.point(best.position), best.deviance, rival_gap, True)


def _descend(
    deviance: Deviance,
    coordinates: _Coordinates,
    start: Floats,
    known: Sequence[_Reached],
    tolerance: float,
) -> _Reached | None:
    """Return where L-BFGS-B ends, or None if it heads for a `known` optimum."""

    def objective(position: Floats) -> tuple[float, Floats]:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            value, gradient = deviance(coordinates.point(position))
            if np.isfinite(value) and np.isfinite(gradient).all():
                return value, gradient * coordinates.slopes(position)
        return _HOPELESS, np.zeros_like(position)

    def abandon_if_known(intermediate_result: Any) -> None:
        for optimum in known:
            just_above = 0 <= intermediate_result.fun - optimum.deviance < _MERGED
            if just_above and np.abs(intermediate_result.x - optimum.position).max() < _NEAR:
                raise StopIteration

    settings: dict[str, Any] = {
        "jac": True,
        "method": "L-BFGS-B",
        "bounds": Bounds(coordinates.lower, coordinates.upper),
        "options": {"ftol": 1e-15, "gtol": tolerance, "maxcor": 30, "maxls": 8, "maxiter": 500},
        "callback": abandon_if_known if known else None,
    }
    position = coordinates.position(start)
    for _ in range(3):  # a fresh start forgets a misleading curvature
        result = minimize(objective, position, **settings)
        if result.status == _ABANDONED:
            return None
        position = result.x
        downhill = np.clip(position - result.jac, coordinates.lower, coordinates.upper)
        if result.fun < _HOPELESS and np.abs(downhill - position).max() < _LEVEL:
            return _Reached(float(result.fun), position, True)
    return _Reached(float(result.fun), position, False)
