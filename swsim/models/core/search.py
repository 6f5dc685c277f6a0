"""Minimising a deviance over variance parameters, and over any free coordinates before them."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from swsim.arrays import Floats
from swsim.models.parameters import Parameters

_DISTINCT = 2e-3  # in deviance, between two optima
_LEVEL = 1e-2  # a slope in natural units that shows a search to have stopped short
_MERGED, _NEAR = 0.05, 0.1  # in deviance, and in the search's coordinates
_ABANDONED = 99  # SciPy's status when a callback stops it
_LARGEST = 30.0  # the log of a variance in natural units
_HOPELESS = 1e12  # the deviance where the equations are singular


class Optimum(NamedTuple):
    point: Floats
    deviance: float
    rival_gap: float  # how far below its log-likelihood a second optimum's lies


def minimise(
    deviance: Callable[[Floats], tuple[float, Floats]],
    starts: Iterable[Floats],
    parameters: Parameters,
    units: Floats,
    tolerance: float = 1e-7,
) -> Optimum | None:
    """The best optimum from all the starts, or None. `deviance` also returns its gradient.

    The search is in log(1 + parameter / unit), which reaches zero exactly, and in which the
    deviance is about as curved at small variances as at large ones.
    """
    count, upper = len(units), np.minimum(np.log1p(parameters.upper / units), _LARGEST)

    def natural(x: Floats) -> Floats:
        return np.append(x[:-count], np.minimum(units * np.expm1(x[-count:]), parameters.upper))

    def objective(x: Floats) -> tuple[float, Floats]:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            value, gradient = deviance(natural(x))
            if np.isfinite(value) and np.isfinite(gradient).all():
                return value, np.append(
                    gradient[:-count], gradient[-count:] * units * np.exp(x[-count:])
                )
        return _HOPELESS, 0 * x

    optima: list[tuple[float, Floats]] = []

    def merging(intermediate_result: OptimizeResult) -> None:
        """Abandon a start that has all but reached an optimum that is already known."""
        if any(
            0 <= intermediate_result.fun - value < _MERGED
            and np.abs(intermediate_result.x - x).max() < _NEAR
            for value, x in optima
        ):
            raise StopIteration

    options: Any = {"ftol": 1e-15, "gtol": tolerance, "maxcor": 30, "maxls": 8, "maxiter": 500}
    for start in dict.fromkeys(map(tuple, starts)):
        free = np.full(len(start) - count, np.inf)
        bounds = np.append(-free, 0 * upper), np.append(free, upper)
        x = np.append(start[:-count], np.log1p(start[-count:] / units))
        for _ in range(3):  # a fresh start forgets a misleading curvature
            result = minimize(
                objective,
                x,
                jac=True,
                method="L-BFGS-B",
                bounds=np.transpose(bounds),
                options=options,
                callback=merging,
            )
            x, slope = result.x, np.abs(np.clip(result.x - result.jac, *bounds) - result.x).max()
            if result.status == _ABANDONED:
                break
            if result.fun < _HOPELESS and slope < _LEVEL:
                optima.append((float(result.fun), x))
                break
    if not optima:
        return None
    least = min(value for value, _ in optima)
    # Of optima that differ only by rounding, the first: a flat direction then stays at its start.
    value, point = next(optimum for optimum in optima if optimum[0] <= least + 1e-9)
    gaps = [other - least for other, _ in optima if other > least + _DISTINCT]
    return Optimum(natural(point), value, min(gaps, default=np.inf) / 2)
