"""Population moments: means and covariances of g⁻¹(η + u), over normal random effects u."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from swsim.arrays import Floats
from swsim.outcomes.links import LOG, Link

# The trapezoid rule on a normal density is exact to rounding for smooth functions like these.
NODES = np.linspace(-8.5, 8.5, 137)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
_HERMITE_TERMS = 40
_MOST_STEPS = 100


def population_mean(link: Link, predictor: Floats, variance: Floats | float) -> Floats:
    """Return E g⁻¹(predictor + u), where u has this variance."""
    if link.is_linear or not np.any(variance):
        return link.mean(predictor)
    if link == LOG:
        return np.asarray(np.exp(predictor + variance / 2))
    return np.asarray(link.mean(_at_nodes(predictor, variance)) @ WEIGHTS)


def population_slope(link: Link, predictor: Floats, variance: Floats | float) -> Floats:
    """Return the derivative of `population_mean` in the predictor."""
    if link.is_linear or not np.any(variance):
        return link.slope(predictor)
    if link == LOG:
        return population_mean(link, predictor, variance)
    return np.asarray(link.slope(_at_nodes(predictor, variance)) @ WEIGHTS)


def predictor_for(link: Link, mean: Floats, variance: Floats | float) -> Floats:
    """Return the predictor whose `population_mean` is `mean`.

    Newton's method works on g(population mean), which is nearly linear in the predictor.
    """
    wanted = link.of(mean)
    if link.is_linear:
        return wanted
    if link == LOG:
        return np.asarray(wanted - variance / 2)
    predictor = wanted
    for _ in range(_MOST_STEPS):
        found = link.of(population_mean(link, predictor, variance))
        step = (wanted - found) * link.slope(found) / population_slope(link, predictor, variance)
        predictor = predictor + step
        if not np.abs(step).max() > 1e-11:
            break
    return np.asarray(predictor)


def population_covariance(
    link: Link, predictor: Floats, variance: Floats, covariance: Floats
) -> Floats:
    """Return Cov(g⁻¹(ηₛ + uₛ), g⁻¹(ηₜ + uₜ)), as (clusters, periods, periods).

    `predictor` and `variance` are (clusters, periods), and `covariance` is that of uₛ and uₜ. For
    the logit this is Mehler's series Σₖ aₛₖ aₜₖ ρᵏ, where ρ is their correlation and aₛₖ is the
    coefficient of the k-th orthonormal Hermite polynomial in g⁻¹(ηₛ + σₛz).
    """
    if link.is_linear:
        return covariance
    if link == LOG:
        mean = population_mean(link, predictor, variance)[..., None]
        return np.asarray(mean * mean.mT * np.expm1(covariance))
    sd = np.sqrt(np.maximum(variance, 1e-300))[..., None]
    correlation = covariance / sd / sd.mT
    coefficients = link.mean(_at_nodes(predictor, variance)) @ (_hermite_polynomials() * WEIGHTS).T
    total = np.zeros_like(covariance)
    for degree in range(_HERMITE_TERMS, 0, -1):  # by Horner's rule
        coefficient = coefficients[..., degree, None]
        total = (total + coefficient * coefficient.mT) * correlation
    return total


@dataclass(frozen=True, eq=False)
class Variation:
    """How the predictors of a population's people vary about their centre: as a mixture of
    normals with one variance. Without 0/1 covariates, the mixture has one part."""

    variance: Floats | float  # for each centre, or for all
    offsets: Floats = field(default_factory=lambda: np.zeros(1))  # (..., parts)
    shares: Floats = field(default_factory=lambda: np.ones(1))  # (parts,)

    def average(self, function: Callable[[Floats, Floats], Floats], predictor: Floats) -> Floats:
        """Return the mixture's mean of `function`, which takes a part's centre and variance."""
        centres = np.asarray(predictor)[..., None] + self.offsets
        return np.asarray(function(centres, np.asarray(self.variance)[..., None]) @ self.shares)

    def mean(self, link: Link, predictor: Floats) -> Floats:
        """Return E g⁻¹(predictor + u)."""
        if not self.offsets.any():
            return population_mean(link, predictor, self.variance)
        return self.average(partial(population_mean, link), predictor)

    def predictor_for(self, link: Link, mean: Floats) -> Floats:
        """Return the predictor whose `mean` is this one, by Newton's method."""
        predictor = predictor_for(link, mean, self.variance)
        for _ in range(_MOST_STEPS if self.offsets.any() else 0):
            found = link.of(self.mean(link, predictor))
            slope = self.average(partial(population_slope, link), predictor) / link.slope(found)
            step = np.clip((link.of(mean) - found) / slope, -2, 2)
            predictor = predictor + step
            if not np.abs(step).max() > 1e-11:
                break
        return predictor


def _at_nodes(predictor: Floats, variance: Floats | float) -> Floats:
    return np.asarray(predictor[..., None] + np.sqrt(np.asarray(variance))[..., None] * NODES)


def _hermite_polynomials() -> Floats:
    """Return the Hermite polynomials at the nodes, (degrees, nodes), each with a mean square of
    1."""
    values = [np.ones_like(NODES), NODES]
    for degree in range(1, _HERMITE_TERMS):
        values.append((NODES * values[-1] - np.sqrt(degree) * values[-2]) / np.sqrt(degree + 1))
    return np.array(values)
