"""The analysis that will really be run. docs/methods.md has the formulas.

Its variances settle where the expected deviance is least, and its interval says when it rejects.
"""

from functools import lru_cache
from typing import Protocol

import numpy as np

from swsim.arrays import Floats
from swsim.models.inference.intervals import SANDWICHES, se_and_df
from swsim.models.model import Model
from swsim.models.terms import terms_of
from swsim.planning.formula.expected_gee import ExpectedGee
from swsim.planning.formula.expected_likelihood import ExpectedLikelihood
from swsim.planning.formula.spread import VarianceEstimate
from swsim.planning.formula.truth import Truth, truth_for
from swsim.planning.formula.variance_noise import effect_of_variance_noise
from swsim.simulation.mechanism import Mechanism


def fitted_under(mechanism: Mechanism, model: Model) -> Model:
    """Return the model as it will be fitted: without a person effect, if nobody is seen twice."""
    return model if mechanism.is_cohort else model.without("individual")


class PredictedPerformance(Protocol):
    """What one model's estimates and intervals do under one mechanism. NaN where unknown."""

    @property
    def expected(self) -> Floats:
        """The mean of each estimate."""

    @property
    def sd(self) -> Floats:
        """The true SD of each estimate."""

    @property
    def cell_weights(self) -> Floats:
        """(contrasts, cells): how each estimate moves with each cell's mean, on its own scale."""

    def spread(self, interval: str) -> VarianceEstimate:
        """Return how the interval's variance estimate varies. `cr1` is taken for `cr0`."""


def predicted_performance(
    mechanism: Mechanism, model: Model, contrasts: Floats, cell_noise: Floats | None = None
) -> PredictedPerformance:
    """Return what the model's estimates and intervals do under the mechanism.

    `cell_noise` replaces the mechanism's, which has the random effects at zero.
    """
    terms = terms_of(mechanism.layout, fitted_under(mechanism, model))
    if model.gee:
        return ExpectedGee(terms, mechanism, contrasts)
    return _ByLikelihood(*truth_for(terms, mechanism, cell_noise), contrasts)


class _ByLikelihood:
    """A mixed model, or one with fixed clusters, which has no variances to settle."""

    def __init__(self, truth: Truth, coefficients: Floats, contrasts: Floats) -> None:
        self._key = truth, contrasts.tobytes(), len(contrasts)
        self._truth = truth
        self._contrasts = contrasts
        self._fitted_exactly = contrasts @ coefficients

    @property
    def expected(self) -> Floats:
        return _moments(*self._key)[0] + self._fitted_exactly

    @property
    def sd(self) -> Floats:
        return _moments(*self._key)[1]

    @property
    def cell_weights(self) -> Floats:
        likelihood = _likelihood(self._truth)
        layout = self._truth.terms.layout
        if likelihood.fit.failure:
            return np.full((len(self._contrasts), len(layout.cell_sizes)), np.nan)
        return likelihood.gls.weights(self._contrasts)[layout.observed].T

    def spread(self, interval: str) -> VarianceEstimate:
        return _spread(*self._key, interval)


# A grid asks the same of one likelihood many times. Only the small results are kept for long, by
# the bytes of their contrasts.
_likelihood = lru_cache(maxsize=2)(ExpectedLikelihood)


@lru_cache(maxsize=32)
def _moments(truth: Truth, packed: bytes, count: int) -> tuple[Floats, Floats]:
    """Return the estimates' bias and SD: at the variances' limit, and then for their noise."""
    likelihood = _likelihood(truth)
    contrasts = np.frombuffer(packed).reshape(count, -1)
    fit = likelihood.fit
    bias = fit.estimates(contrasts)
    if fit.failure:
        return bias, bias
    more_bias, more_variance = effect_of_variance_noise(truth, likelihood.gls, fit, contrasts)
    return bias + more_bias, np.sqrt(likelihood.true_variances(contrasts) + more_variance)


@lru_cache(maxsize=32)
def _spread(truth: Truth, packed: bytes, count: int, interval: str) -> VarianceEstimate:
    likelihood = _likelihood(truth)
    contrasts = np.frombuffer(packed).reshape(count, -1)
    if likelihood.fit.failure:
        return VarianceEstimate(*np.full((3, count), np.nan))
    with np.errstate(all="ignore"):
        if interval in SANDWICHES:
            return likelihood.robust_spread(contrasts, SANDWICHES[interval])
        se, df = se_and_df(likelihood.fit, interval, contrasts)
    return VarianceEstimate(se**2, df, df)
