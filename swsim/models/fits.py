"""A fit, and what is asked of the estimator behind it.

The core fits one trial. A kernel fits a batch, and every array then has one more leading axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swsim.arrays import Floats, Ints
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms

STATUSES = ("ok", "boundary", "failed")
OK, BOUNDARY, FAILED = range(3)
Reasons = NDArray[np.object_]  # of strings
_STEP = 1e-4  # of differences, in natural units
_FLAT = 1e-6  # a curvature below this, in natural units, belongs to no identified parameter


@dataclass(frozen=True, eq=False)
class Fit:
    """One model's optimum. If the fit failed, `failure` says why and the numbers are NaN."""

    estimator: "Estimator"
    coefficients: Floats  # (columns,) those of `ModelTerms`, then the covariates'
    parameters: Floats  # as `ModelTerms.random` lays them out; for GEE, the working correlations
    scale: Floats  # the residual variance or GEE's dispersion; 1 where there is neither
    loglik: Floats  # NaN without random effects
    rival_gap: Floats  # how far below this a second optimum's log-likelihood lies
    failure: str = ""
    refitted: bool = False  # whether GEE's correlations, or an extra parameter, are at a bound
    extra: Floats | None = None  # the family's own parameters, as its likelihood holds them
    # The fit without each cluster, once the jackknife has made them
    refits: list["Refit"] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def failed(cls, estimator: "Estimator", reason: str) -> "Fit":
        coefficients = np.full(estimator.columns, np.nan)
        parameters = np.full(estimator.terms.parameter_count, np.nan)
        nothing = np.array(np.nan)
        return cls(estimator, coefficients, parameters, nothing, nothing, nothing, reason)

    @property
    def terms(self) -> ModelTerms:
        return self.estimator.terms

    @property
    def unbounded(self) -> Floats:
        """The coefficients, followed by any extra parameters."""
        if self.extra is None:
            return self.coefficients
        return np.concatenate([self.coefficients, self.extra], axis=-1)

    @property
    def person_variances(self) -> Floats:
        """The variance of a person's random effects: untreated, then with each intervention."""
        return self.terms.person_variances(self.parameters)

    @cached_property
    def status(self) -> Ints:
        if self.terms.model.is_mixed:
            failed = np.isnan(self.loglik)
            boundary = self.terms.random.at_bound(self.parameters).any(axis=-1) | self.refitted
        else:
            failed = np.isnan(self.scale)
            boundary = np.array(self.refitted)
        return np.select([failed, boundary], [FAILED, BOUNDARY], OK)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the coefficients."""
        return self.estimator.covariance(self)

    def padded(self, contrasts: Floats) -> Floats:
        """Return contrasts of the columns of `ModelTerms`, with zeros for the covariates."""
        missing = self.coefficients.shape[-1] - contrasts.shape[1]
        return np.pad(contrasts, [(0, 0), (0, missing)]) if missing else contrasts

    def estimates(self, contrasts: Floats) -> Floats:
        return np.asarray((self.coefficients[..., None, :] * self.padded(contrasts)).sum(axis=-1))

    def se(self, contrasts: Floats) -> Floats:
        return np.sqrt(self.estimator.variances(self, self.padded(contrasts)))

    @cached_property
    def steps(self) -> Floats:
        """For differences in each parameter. One at its bound counts as known, and has none."""
        values = self.parameters
        random = self.terms.random
        room = np.minimum(values, random.upper - values) / 2
        steps = np.minimum(_STEP * (values + self._likelihood.units), room)
        return np.where(random.at_bound(values), 0.0, steps)

    @property
    def _likelihood(self) -> "Likelihood":
        assert isinstance(self.estimator, Likelihood)
        return self.estimator

    def sensitivity(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """For a linear model, return the slopes (parameters, contrasts) of the contrasts'
        variances, and the inverse Hessian of the profiled deviance."""
        likelihood = self.estimator
        assert isinstance(likelihood, Profiled)
        count = self.parameters.shape[-1]

        def both(parameters: Floats) -> Floats:
            gradient, covariance = likelihood.at(parameters, contrasts)
            return np.concatenate([gradient, np.diagonal(covariance, axis1=-2, axis2=-1)], axis=-1)

        slopes = _differences(both, self.parameters, self.steps)
        units = self.parameters + likelihood.units
        return slopes[..., count:], _inverse(slopes[..., :count], units, self.steps)


class Refit(NamedTuple):
    """A fit without one cluster."""

    coefficients: Floats  # (columns,) those of the whole fit; NaN if it failed
    aliases: Floats  # (columns, ...) changes of them that the other clusters cannot see
    variances: Floats  # of a person's random effects: untreated, and then with each intervention
    of_receipt: Floats | None = None  # (columns, interventions) for a complier effect


class Estimator(ABC):
    """One model on some data. Every interval is made from these methods."""

    terms: ModelTerms
    columns: int  # fixed, covariates included
    degrees_of_freedom: Floats | int  # the divisor of the residual sum of squares, if any

    @abstractmethod
    def covariance(self, fit: Fit) -> Floats: ...

    def variances(self, fit: Fit, contrasts: Floats) -> Floats:
        return contrast_variances(fit.covariance, contrasts)

    def refits(self, fit: Fit) -> list[Refit] | None:
        """Return the fit without each cluster, if it has a quicker way than fitting afresh."""
        return None

    def quick_refit(self, fit: Fit, cluster: int) -> Refit | None:
        """Return the fit without one cluster, if it can be reached from the whole fit."""
        return None

    def extra_parameters(self, fit: Fit) -> dict[str, float]:
        """Return the family's own parameters that are reported, by name."""
        return {}

    def errors_of_approximation(self, fit: Fit) -> list[float]:
        """Return how far its likelihood may be off for each random term, or none if it is exact."""
        return []

    def why_unknown(self, contrast: Floats) -> str:
        """Return why these data leave a contrast unknown although the design identifies it, or ""
        if they do not."""
        return ""

    def reasons_unknown(self, contrasts: Floats) -> Reasons:
        """Return `why_unknown` for each contrast. A batch adds an axis if its samples differ."""
        return np.array([self.why_unknown(contrast) for contrast in contrasts], dtype=object)

    @abstractmethod
    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        """Return cluster-robust standard errors, and their degrees of freedom."""


class Likelihood(Estimator):
    """The likelihood of a mixed model."""

    units: Floats  # the natural scale of each parameter


class Evaluated(NamedTuple):
    gradient: Floats  # of the profiled deviance
    covariance: Floats  # of some contrasts, at the residual variance that goes with this point


class Profiled(Likelihood):
    """A linear model's, with the coefficients and the residual variance profiled out."""

    @abstractmethod
    def at(self, parameters: Floats, contrasts: Floats) -> Evaluated: ...

    def covariance(self, fit: Fit) -> Floats:
        """Return the GLS covariance at the fitted variances, which is what lme4 reports."""
        return self.at(fit.parameters, np.eye(self.columns)).covariance

    def variances(self, fit: Fit, contrasts: Floats) -> Floats:
        return np.diagonal(self.at(fit.parameters, contrasts).covariance, axis1=-2, axis2=-1)


class Laplace(Likelihood):
    """Laplace's approximation, as a function of the coefficients and the parameters together."""

    @abstractmethod
    def gradient(self, coefficients: Floats, parameters: Floats) -> Floats:
        """Return the deviance's gradient, in `Fit.unbounded` and then the parameters."""

    @abstractmethod
    def conditional_covariance(self, fit: Fit) -> Floats:
        """Return the covariance of `Fit.unbounded` in the working model, with the variances held
        fixed."""

    def covariance(self, fit: Fit) -> Floats:
        """From the full Hessian, as in glmer and glmmTMB."""
        count = fit.unbounded.shape[-1]
        errors = np.sqrt(np.diagonal(self.conditional_covariance(fit), axis1=-2, axis2=-1))
        point = np.concatenate([fit.unbounded, fit.parameters], axis=-1)
        steps = np.concatenate([10 * _STEP * errors, fit.steps], axis=-1)
        hessian = _differences(
            lambda x: self.gradient(x[..., :count], x[..., count:]), point, steps
        )
        # Eliminating the parameters leaves the information on the coefficients.
        mixed = hessian[..., :count, count:]
        inverse = _inverse(hessian[..., count:, count:], fit.parameters + self.units, fit.steps)
        information = hessian[..., :count, :count] - mixed @ inverse @ mixed.mT
        return 2 * _inverse(information, errors, errors)[..., : self.columns, : self.columns]


def contrast_variances(covariance: Floats, contrasts: Floats) -> Floats:
    return np.asarray(((contrasts @ covariance) * contrasts).sum(axis=-1))


def _differences(function: Callable[[Floats], Floats], point: Floats, steps: Floats) -> Floats:
    """Return central differences, (..., coordinates, outputs). A step of zero gives zeros."""
    slopes = []
    for direction in np.eye(point.shape[-1]):
        move = direction * steps
        length = move.sum(axis=-1, keepdims=True)
        change = function(point + move) - function(point - move)
        slopes.append(change / np.where(length > 0, 2 * length, np.inf))
    return np.stack(slopes, axis=-2)


def _inverse(hessian: Floats, units: Floats, steps: Floats) -> Floats:
    """Return the inverse on the directions that are free and identified; NaN if not finite."""
    units = np.where(steps > 0, units, 0.0)
    scaled = (hessian + hessian.mT) / 2 * units[..., None] * units[..., None, :]
    sound = np.isfinite(scaled).all(axis=(-2, -1), keepdims=True)
    curvatures, directions = np.linalg.eigh(np.where(sound, scaled, 0.0))
    directions = directions * units[..., None]
    inverse = directions / np.where(curvatures > _FLAT, curvatures, np.inf)[..., None, :]
    return np.where(sound, inverse @ directions.mT, np.nan)
