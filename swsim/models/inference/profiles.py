"""Profile-likelihood intervals for correlations and variances (Venzon and Moolgavkar 1988).

Wald limits are poor near a bound, where these quantities usually lie. A limit is where the least
deviance with that quantity fixed exceeds the optimum's by the χ² quantile.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import chdtri

from swsim.arrays import Floats
from swsim.models.core import LaplaceModel, LinearModel
from swsim.models.fits import Fit, Likelihood
from swsim.models.inference.jackknife import core_of
from swsim.outcomes.links import LOGIT

_NEARLY_ONE = 1 - 1e-6
_LOGISTIC_VARIANCE = np.pi**2 / 3
_MOST_DOUBLINGS = 25
_HOPELESS = 1e12  # the deviance where it cannot be evaluated


class Limits(NamedTuple):
    estimate: float
    lower: float
    upper: float


class Profile:
    """A deviance over coordinates that each run from zero to an upper bound."""

    def __init__(
        self, deviance: Callable[[Floats], float], best: Floats, upper: Floats, units: Floats
    ) -> None:
        """`units` are about how far each coordinate can move before the data notice."""
        self._deviance = deviance
        self._best = np.minimum(best, upper)
        self._upper = upper
        self._units = units
        self._least = deviance(self._best)

    def limits(self, index: int, alpha: float) -> Limits:
        allowed = float(chdtri(1, alpha))

        @cache
        def excess(value: float) -> float:
            """On the scale of its root, on which it is nearly straight."""
            return math.sqrt(max(self._least_with(index, value) - self._least, 0)) - math.sqrt(
                allowed
            )

        estimate, highest = float(self._best[index]), float(self._upper[index])
        lower = 0.0 if excess(0.0) <= 0 else brentq(excess, 0.0, estimate, rtol=1e-5)
        inside = estimate
        for doubling in range(_MOST_DOUBLINGS):
            outside = min(estimate + (estimate + self._units[index]) * 2**doubling, highest)
            if excess(outside) > 0:
                return Limits(estimate, lower, brentq(excess, inside, outside, rtol=1e-5))
            if outside == highest:
                break
            inside = outside
        return Limits(estimate, lower, float(np.round(highest, 4)))

    def _least_with(self, index: int, value: float) -> float:
        others = np.arange(len(self._best)) != index
        units = (self._units + self._best / 4)[others]

        def deviance(scaled: Floats) -> float:
            point = np.insert(scaled * units, index, value)
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                return float(np.nan_to_num(self._deviance(point), nan=_HOPELESS, posinf=_HOPELESS))
            return _HOPELESS

        if value == self._best[index] or not others.any():
            return deviance(self._best[others] / units)
        bounds = [(0, high) for high in self._upper[others] / units]
        options: Any = {"ftol": 1e-11, "gtol": 1e-2, "eps": 1e-4}
        return float(
            minimize(
                deviance,
                self._best[others] / units,
                method="L-BFGS-B",
                bounds=bounds,
                options=options,
            ).fun
        )


def correlations_of(fit: Fit, alpha: float) -> dict[str, Limits]:
    """Return the `icc`, `cac` and `iac` that the model has, and any decay.

    The ICC is that of two people in one period, in different wards if there are any. For an odds
    ratio it is of the latent outcome, and counts have variances in its place.
    """
    model, random = fit.terms.model, fit.terms.random
    if not (model.link.is_linear or model.link == LOGIT):
        return variances_of(fit, alpha)
    residual = 1.0 if model.link.is_linear else _LOGISTIC_VARIANCE
    names = [term.name for term in random.terms]
    cell = names.index("cluster_period") if "cluster_period" in names else None
    person = names.index("person") if "person" in names else None
    wards = [k for k, term in enumerate(random.terms) if term.of_subclusters]

    # The cluster's variance gives way to the ICC, the cell's to the CAC, and a person's to the IAC.
    best, upper = fit.parameters.copy(), random.upper.copy()
    units = np.minimum(_units(fit), 0.1)
    between = best[0] + (0 if cell is None else best[cell])
    within = residual + best[wards].sum() + (0 if person is None else best[person])
    indices = {"icc" if model.link.is_linear else "icc_latent": 0}
    if cell is not None:
        best[cell], indices["cac"], units[cell] = best[0] / between if between else 0.5, cell, 0.1
    if person is not None:
        best[person], indices["iac"] = best[person] / (residual + best[person]), person
    best[0] = between / (between + within)
    upper[list(indices.values())] = _NEARLY_ONE
    if 0 in random.decaying:
        indices["cluster_decay"] = len(names) + list(random.decaying).index(0)

    def deviance(point: Floats) -> float:
        values = point.copy()
        of_person = 0.0
        if person is not None:
            of_person = values[person] = residual * point[person] / (1 - point[person])
        values[0] = (residual + of_person + point[wards].sum()) * point[0] / (1 - point[0])
        if cell is not None:
            values[[0, cell]] = values[0] * point[cell], values[0] * (1 - point[cell])
        return _deviance(fit, values)

    profile = Profile(deviance, best, upper, units)
    found = {name: profile.limits(index, alpha) for name, index in indices.items()}
    if cell is not None and not between:  # 0/0
        found["cac"] = Limits(np.nan, 0.0, 1.0)
    return found


def variances_of(fit: Fit, alpha: float, total: bool = False) -> dict[str, Limits]:
    """Return each term's variance and any residual's, or else only their `total`."""
    random = fit.terms.random
    core = core_of(fit)
    count = len(random.terms)
    if not isinstance(core, LinearModel):
        profile = Profile(partial(_deviance, fit), fit.parameters, random.upper, _units(fit))
        return {term.name: profile.limits(k, alpha) for k, term in enumerate(random.terms)}

    def deviance(point: Floats) -> float:
        """Of the ratios and the total, or of the variances and the residual's."""
        ratios, residual = point[:-1].copy(), point[-1]
        if total:
            residual /= 1 + ratios[:count].sum()
        else:
            ratios[:count] /= residual
        profiled, _, best_residual = core.deviance(ratios)
        relative = best_residual / residual
        return float(profiled + core.freedom * (relative - 1 - np.log(relative)))

    scale = float(fit.scale)
    factors = np.where((np.arange(len(random)) < count) & (not total), scale, 1.0)
    last = scale * (1 + total * fit.parameters[:count].sum())
    best, units = (
        np.append(fit.parameters * factors, last),
        np.append(_units(fit) * factors, scale / 100),
    )
    profile = Profile(deviance, best, np.append(random.upper, np.inf), units)
    if total:
        return {"total": profile.limits(len(random), alpha)}
    indices = {term.name: k for k, term in enumerate(random.terms)} | {"residual": len(random)}
    return {name: profile.limits(index, alpha) for name, index in indices.items()}


def _units(fit: Fit) -> Floats:
    assert isinstance(fit.estimator, Likelihood)
    return fit.estimator.units


def _deviance(fit: Fit, parameters: Floats) -> float:
    core = core_of(fit)
    if isinstance(core, LinearModel):
        return core.deviance(parameters)[0]
    assert isinstance(core, LaplaceModel)
    return core.deviance_near(fit, parameters)
