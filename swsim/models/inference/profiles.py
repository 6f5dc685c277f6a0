"""Profile-likelihood intervals for correlations and variances (Venzon and Moolgavkar 1988).

Wald limits are poor near a bound, where these quantities usually lie. A limit is where the least
deviance with that quantity fixed exceeds the optimum's by the χ² quantile.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri

from swsim.arrays import Floats
from swsim.models.core import LaplaceModel, LinearModel
from swsim.models.core.search import Deviance
from swsim.models.fits import Fit, Likelihood
from swsim.models.inference.jackknife import core_of
from swsim.models.parameters import Parameters
from swsim.outcomes.links import LOGISTIC_VARIANCE, LOGIT

_NEARLY_ONE = 1 - 1e-6
_MOST_DOUBLINGS = 25
_MOST_STEPS = 100
_CLOSE = (
    2e-3  # in the root of the deviance; one more of Newton's steps then leaves about its square
)
_NARROW = 1e-5  # a bracket, relative to the limit
_DIFFERENCE = 1e-4  # a step, in a coordinate's units
_FAR = 20.0  # above the least deviance. Coefficients from further away are a poor start.
_HOPELESS = 1e12  # the deviance where it cannot be evaluated


class Limits(NamedTuple):
    estimate: float
    lower: float
    upper: float


class Profile:
    """A deviance over coordinates that each run from zero to an upper bound."""

    def __init__(self, deviance: Deviance, best: Floats, upper: Floats, units: Floats) -> None:
        """`units` are about how far each coordinate can move before the data notice."""
        self._deviance = deviance
        self._best = np.minimum(best, upper)
        self._upper = upper
        self._units = units
        self._least = deviance(self._best)[0]

    @classmethod
    def by_differences(
        cls, deviance: Callable[[Floats], float], best: Floats, upper: Floats, units: Floats
    ) -> Self:
        """Return the profile of a deviance that has no gradient of its own."""
        steps = _DIFFERENCE * (units + best / 4)
        return cls(partial(_with_slopes, deviance, steps, upper), best, upper, units)

    def limits(self, index: int, alpha: float) -> Limits:
        """Return one coordinate's best value, with its limits."""
        allowed = float(chdtri(1, alpha))
        estimate = float(self._best[index])
        solved = {estimate: self._best}

        @cache
        def excess(value: float) -> tuple[float, float]:
            """With its slope, on the scale of its root, on which it is nearly straight."""
            start = solved[min(solved, key=lambda known: abs(known - value))]
            least, slope, point = self._least_with(index, value, start)
            if least < _HOPELESS:
                solved[value] = point
            root = math.sqrt(max(least - self._least, 0))
            return root - math.sqrt(allowed), slope / (2 * root) if root else 0.0

        highest = float(self._upper[index])
        lower = 0.0 if excess(0.0)[0] <= 0 else _crossing(excess, estimate, 0.0)
        inside = estimate
        for doubling in range(_MOST_DOUBLINGS):
            outside = min(estimate + (estimate + self._units[index]) * 2**doubling, highest)
            if excess(outside)[0] > 0:
                return Limits(estimate, lower, _crossing(excess, inside, outside))
            if outside == highest:
                break
            inside = outside
        return Limits(estimate, lower, float(np.round(highest, 4)))

    def _least_with(self, index: int, value: float, start: Floats) -> tuple[float, float, Floats]:
        """Return the least deviance with one coordinate fixed at this value, its slope in that
        coordinate, and where it lies."""
        others = np.arange(len(self._best)) != index
        units = (self._units + start / 4)[others]
        least = _HOPELESS, 0.0, start

        def deviance(scaled: Floats) -> tuple[float, Floats]:
            nonlocal least
            point = np.insert(scaled * units, index, value)
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                found, gradient = self._deviance(point)
                if np.isfinite(found) and np.isfinite(gradient).all():
                    if found < least[0]:
                        least = found, float(gradient[index]), point
                    return found, gradient[others] * units
            return _HOPELESS, np.zeros_like(scaled)

        scaled = start[others] / units
        if value == self._best[index] or not others.any():
            deviance(scaled)
        else:
            bounds = [(0, high) for high in self._upper[others] / units]
            options: Any = {"ftol": 1e-11, "gtol": 1e-2}
            minimize(deviance, scaled, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
        return least


def _crossing(
    excess: Callable[[float], tuple[float, float]], inside: float, outside: float
) -> float:
    """Return where `excess` is zero, by Newton's method, or by halving where that would stray."""
    value = outside
    for _ in range(_MOST_STEPS):
        height, slope = excess(value)
        if height > 0:
            outside = value
        else:
            inside = value
        following = value - height / slope if slope else math.nan
        if not min(inside, outside) <= following <= max(inside, outside):
            following = (inside + outside) / 2
        elif abs(height) < _CLOSE:
            return following
        if abs(outside - inside) < _NARROW * following:
            return following
        value = following
    return value


def _with_slopes(
    function: Callable[[Floats], Any], steps: Floats, upper: Floats, point: Floats
) -> tuple[Any, Floats]:
    """Return a function's value, and its slope in each coordinate, by a step within bounds."""
    value = function(point)
    steps = np.where(point + steps > upper, -steps, steps)
    slopes = [(function(point + move) - value) / move.sum() for move in np.diag(steps)]
    return value, np.array(slopes)


class _AsCorrelations:
    """A model's parameters as correlations: the cluster's variance gives way to the ICC, the
    cell's to the CAC, and a person's to the IAC. The others stay as they are."""

    def __init__(self, random: Parameters, residual: float) -> None:
        names = [term.name for term in random.terms]
        self.cell = names.index("cluster_period") if "cluster_period" in names else None
        self.person = names.index("person") if "person" in names else None
        self._wards = [k for k, term in enumerate(random.terms) if term.of_subclusters]
        self._residual = residual

    def point(self, values: Floats) -> Floats:
        point = values.copy()
        between = values[0]
        within = self._residual + values[self._wards].sum()
        if self.cell is not None:
            between += values[self.cell]
            point[self.cell] = values[0] / between if between else 0.5
        if self.person is not None:
            within += values[self.person]
            point[self.person] = values[self.person] / (self._residual + values[self.person])
        point[0] = between / (between + within)
        return point

    def values(self, point: Floats) -> Floats:
        """Return the inverse of `point`."""
        values = point.copy()
        within = self._residual + point[self._wards].sum()
        if self.person is not None:
            values[self.person] = self._residual * point[self.person] / (1 - point[self.person])
            within += values[self.person]
        between = within * point[0] / (1 - point[0])
        values[0] = between
        if self.cell is not None:
            values[0] = between * point[self.cell]
            values[self.cell] = between * (1 - point[self.cell])
        return values


def correlations_of(fit: Fit, alpha: float) -> dict[str, Limits]:
    """Return the `icc`, `cac` and `iac` that the model has, and any decay.

    The ICC is that of two people in one period, in different wards if there are any. For an odds
    ratio it is of the latent outcome, and counts have variances in its place.
    """
    link = fit.terms.model.link
    random = fit.terms.random
    if not (link.is_linear or link == LOGIT):
        return variances_of(fit, alpha)
    coordinates = _AsCorrelations(random, 1.0 if link.is_linear else LOGISTIC_VARIANCE)
    best = coordinates.point(fit.parameters)
    units = np.minimum(_units(fit), 0.1)
    if coordinates.cell is not None:
        units[coordinates.cell] = 0.1
    indices = _positions(fit, coordinates)
    upper = random.upper.copy()
    upper[[index for name, index in indices.items() if name != "cluster_decay"]] = _NEARLY_ONE

    in_parameters = _deviance_of(fit)

    def deviance(point: Floats) -> tuple[float, Floats]:
        values, jacobian = _with_slopes(coordinates.values, np.full(len(point), 1e-9), upper, point)
        found, gradient = in_parameters(values)
        return found, jacobian @ gradient

    profile = Profile(deviance, best, upper, units)
    found = {name: profile.limits(index, alpha) for name, index in indices.items()}
    if "cac" in found and not best[0]:  # it is 0/0
        found["cac"] = Limits(np.nan, 0.0, 1.0)
    return found


def estimated_correlations(fit: Fit) -> dict[str, float]:
    """Return the estimates of `correlations_of`, with no limits."""
    link = fit.terms.model.link
    random = fit.terms.random
    if not (link.is_linear or link == LOGIT):
        return {term.name: x for term, x in zip(random.terms, fit.parameters, strict=False)}
    coordinates = _AsCorrelations(random, 1.0 if link.is_linear else LOGISTIC_VARIANCE)
    best = coordinates.point(fit.parameters)
    found = {name: float(best[index]) for name, index in _positions(fit, coordinates).items()}
    if "cac" in found and not best[0]:
        found["cac"] = np.nan
    return found


def _positions(fit: Fit, coordinates: _AsCorrelations) -> dict[str, int]:
    """Return the coordinate of each correlation that the model has."""
    random = fit.terms.random
    indices = {"icc" if fit.terms.model.link.is_linear else "icc_latent": 0}
    if coordinates.cell is not None:
        indices["cac"] = coordinates.cell
    if coordinates.person is not None:
        indices["iac"] = coordinates.person
    if 0 in random.decaying:
        indices["cluster_decay"] = len(random.terms) + random.decaying.index(0)
    return indices


def variances_of(fit: Fit, alpha: float) -> dict[str, Limits]:
    """Return each term's variance, and any residual's."""
    random = fit.terms.random
    indices = {term.name: index for index, term in enumerate(random.terms)}
    if fit.terms.model.family.has_residual:
        profile = _with_the_residual(fit)
        indices["residual"] = len(random)
    else:
        profile = Profile(_deviance_of(fit), fit.parameters, random.upper, _units(fit))
    return {name: profile.limits(index, alpha) for name, index in indices.items()}


def total_variance_of(fit: Fit, alpha: float) -> Limits:
    """Return the sum of a linear model's variances, the residual's included."""
    random = fit.terms.random
    count = len(random.terms)

    def deviance(point: Floats) -> float:
        """Return the deviance at the model's own parameters, and then the total."""
        ratios = point[:-1]
        return _unprofiled_deviance(fit, ratios, point[-1] / (1 + ratios[:count].sum()))

    best = np.append(fit.parameters, fit.scale * (1 + fit.parameters[:count].sum()))
    units = np.append(_units(fit), fit.scale / 100)
    profile = Profile.by_differences(deviance, best, np.append(random.upper, np.inf), units)
    return profile.limits(len(random), alpha)


def _with_the_residual(fit: Fit) -> Profile:
    """Return a linear model's profile over its variances, in place of their ratios, and then the
    residual's."""
    random = fit.terms.random
    is_variance = np.arange(len(random)) < len(random.terms)

    def deviance(point: Floats) -> float:
        residual = point[-1]
        ratios = np.where(is_variance, point[:-1] / residual, point[:-1])
        return _unprofiled_deviance(fit, ratios, residual)

    factors = np.where(is_variance, fit.scale, 1.0)
    best = np.append(fit.parameters * factors, fit.scale)
    units = np.append(_units(fit) * factors, fit.scale / 100)
    return Profile.by_differences(deviance, best, np.append(random.upper, np.inf), units)


def _unprofiled_deviance(fit: Fit, ratios: Floats, residual: float) -> float:
    """Return a linear model's deviance at this residual variance, and not at its best."""
    core = core_of(fit)
    assert isinstance(core, LinearModel)
    profiled, _, best_residual = core.deviance(ratios)
    relative = best_residual / residual
    return float(profiled + core.degrees_of_freedom * (relative - 1 - np.log(relative)))


def _units(fit: Fit) -> Floats:
    assert isinstance(fit.estimator, Likelihood)
    return fit.estimator.units


def _deviance_of(fit: Fit) -> Deviance:
    """Return the deviance as a function of the parameters alone."""
    core = core_of(fit)
    if isinstance(core, LinearModel):
        return lambda parameters: core.deviance(parameters)[:2]
    assert isinstance(core, LaplaceModel)
    latest = fit.unbounded
    usual = core.evaluate(fit.unbounded, fit.parameters)[0] + _FAR

    def deviance(parameters: Floats) -> tuple[float, Floats]:
        nonlocal latest
        found, gradient, best = core.profiled(latest, parameters)
        latest = best if found < usual else fit.unbounded
        return found, gradient

    return deviance
