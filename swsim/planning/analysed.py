"""The analysis that will really be run. docs/methods.md has the formulas.

Its variances settle where the expected deviance is least, and its interval says when it rejects.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, cross
from swsim.models.core.search import minimise
from swsim.models.fits import NOT_CONVERGED, Evaluated, Fit, Profiled
from swsim.models.intervals import ROBUST, se_and_df
from swsim.models.model import Model
from swsim.models.sandwich import Clusters, ScoreMoments
from swsim.models.terms import terms_of
from swsim.planning.gls import Gls
from swsim.planning.truth import Truth, truth_for
from swsim.planning.variance_noise import effect_of_variance_noise
from swsim.trial.covariance import DECAY
from swsim.trial.generator import Mechanism

_SETTLED = 1e-2  # a slope of the expected deviance; power is then within about 0.02 points


class Spread(NamedTuple):
    """An interval's variance estimate, as a scaled chi-square, and its reference distribution."""

    mean: Floats
    df: Floats
    reference_df: Floats


class _Evaluation(NamedTuple):
    deviance: float
    gradient: Floats
    gls: Gls  # the working model
    scale: float  # its residual variance


class ExpectedLikelihood(Profiled):
    """A model's deviance with each sum of squares replaced by its expectation."""

    def __init__(self, truth: Truth) -> None:
        self.truth, self.terms, self.columns = truth, truth.terms, truth.terms.columns
        self.units = self.terms.random.units(1 / truth.noise)
        self.freedom = self.terms.layout.observations - self.terms.model.reml * self.columns
        self._noise = self.terms.layout.diagonal(truth.noise)
        self._last: tuple[Floats, _Evaluation] | None = None

    @cached_property
    def fit(self) -> Fit:
        """Its coefficients are the bias. The search starts from the true variances."""
        random, variance = self.terms.random, self.truth.variance
        true = {source.kind.name: source.variance for source in variance.sources}
        start = np.array(
            [true.get(term.name, 0.0) / (variance.residual or 1) for term in random.terms]
        )
        start = np.append(start, [variance[random.terms[k].name + DECAY] for k in random.decaying])
        if np.abs(self._evaluate(start).gradient * (start + self.units)).max() > _SETTLED:
            optimum = minimise(
                lambda v: self._evaluate(v)[:2], [start], random, self.units, _SETTLED
            )
            if not optimum.converged:
                return Fit.failed(self, NOT_CONVERGED)
            start = optimum.point
        _, _, gls, scale = self._evaluate(start)
        bias = gls.covariance @ cross(gls.weighted, self.truth.departures[..., :1])[:, 0]
        return Fit(self, bias, start, np.array(scale), np.array(0.0), np.array(np.inf))

    @cached_property
    def gls(self) -> Gls:
        return self._evaluate(self.fit.parameters)[2]

    def at(self, parameters: Floats, contrasts: Floats) -> Evaluated:
        _, gradient, gls, scale = self._evaluate(parameters)
        return Evaluated(gradient, scale * contrasts @ gls.covariance @ contrasts.T)

    def sd(self, contrasts: Floats) -> Floats:
        """The true SD of the estimates."""
        weights, truth = self.gls.weights(contrasts), self.truth
        shared = np.square(cross(truth.departures[..., 1:], weights)).sum(axis=0)
        return np.asarray(np.sqrt((weights * (truth.blocks @ weights)).sum(axis=(0, 1)) + shared))

    def robust(self, fit: Fit, contrasts: Floats) -> tuple[Floats, Floats]:
        spread = self.robust_spread(contrasts)
        return np.sqrt(spread.mean), spread.reference_df

    def robust_spread(self, contrasts: Floats) -> Spread:
        """Each cluster's score is linear in the cell means, so their squares' sum has a known
        mean and variance. The scores' covariance is diag(own) + left right'."""
        gls, truth, layout = self.gls, self.truth, self.terms.layout
        root = np.where(layout.observed, layout.on_grid(truth.noise**-0.5), 1.0)[:, :, None]
        clusters = Clusters(root * gls.filled_blocks * root.mT, root * gls.fixed, root[..., 0])
        moments = ScoreMoments(gls.covariance, contrasts)
        moments.add(clusters, adjusted := clusters.adjusted_weights(gls.covariance, contrasts))
        adjusted, hat = root * adjusted, gls.weighted @ gls.covariance
        varied = truth.blocks @ adjusted
        own = (adjusted * varied).sum(axis=1).T
        residuals = truth.departures - gls.fixed @ cross(hat, truth.departures)
        means, fitted, covaried = (
            (a.mT @ b).swapaxes(0, 1)
            for a, b in ((adjusted, residuals), (adjusted, gls.fixed), (varied, hat))
        )
        of_coefficients = cross(hat, truth.blocks @ hat)
        left = np.concatenate([fitted, covaried, means[..., 1:]], axis=2)
        right = np.concatenate(
            [fitted @ of_coefficients - covaried, -fitted, means[..., 1:]], axis=2
        )
        diagonal, small, centre = (left * right).sum(axis=2), right.mT @ left, means[..., 0]
        trace_of_square = (own * (own + 2 * diagonal)).sum(axis=1) + (small * small.mT).sum(
            axis=(1, 2)
        )
        along = (own * centre**2).sum(axis=1)
        along += ((centre[:, None] @ left) * (centre[:, None] @ right)).sum(axis=(1, 2))
        mean = (own + diagonal + centre**2).sum(axis=1)
        return Spread(mean, mean**2 / (trace_of_square + 2 * along), moments.df)

    def _evaluate(self, values: Floats) -> _Evaluation:
        """The start and the optimum are asked for again and again, give or take rounding."""
        if self._last is None or (np.abs(self._last[0] - values) > 1e-13 * values).any():
            self._last = values.copy(), self._evaluated(values)
        return self._last[1]

    def _evaluated(self, values: Floats) -> _Evaluation:
        terms, truth, random = self.terms, self.truth, self.terms.random
        gls = Gls(terms, random.blocks(values) + self._noise)
        hat = gls.weighted @ gls.covariance
        projection = gls.precision - hat @ gls.weighted.mT  # P's blocks
        pulled, varied = gls.project(truth.departures), truth.blocks @ gls.weighted
        squares = float(np.vdot(truth.departures, pulled) + np.vdot(projection, truth.blocks))
        # The blocks of the expectation of P y y' P.
        half = (gls.precision @ varied - hat @ cross(gls.weighted, varied) / 2) @ hat.mT
        outer = gls.precision @ truth.blocks @ gls.precision - half - half.mT + pulled @ pulled.mT

        deviance, gradient = gls.log_determinant, np.zeros(len(values))
        scale = 1.0
        if terms.model.is_linear_mixed:
            squares += truth.within_squares
            if terms.model.follows_people:
                visits, count, between = truth.cohorts
                shrink = 1 / (1 + visits * random.person(values))
                squares -= float(np.vdot(between, 1 - shrink))
                deviance -= np.vdot(count, np.log(shrink))
                slope = count - between * shrink * self.freedom / squares
                gradient[len(random.terms) - 1] = np.vdot(visits * shrink, slope)
            scale = squares / self.freedom
            deviance += self.freedom * np.log(scale / truth.variance.residual)
            deviance -= terms.model.reml * np.linalg.slogdet(gls.covariance)[1]
        else:
            deviance += squares
        moments = (projection if terms.model.reml else gls.precision) - outer / scale
        gradient += [np.vdot(random.terms[k].blocks(s), moments) for k, s in random.slopes(values)]
        return _Evaluation(float(deviance), gradient, gls, scale)


def fitted_under(mechanism: Mechanism, model: Model) -> Model:
    """Without a person effect, if nobody is seen twice."""
    return model if mechanism.is_cohort else model.without("individual")


class Analysed:
    """What one model's estimates and intervals do under one mechanism. NaN where unknown."""

    def __init__(self, mechanism: Mechanism, model: Model, contrasts: Floats) -> None:
        terms = terms_of(mechanism.layout, fitted_under(mechanism, model))
        truth, self._fitted = truth_for(terms, mechanism)
        self._key = truth, contrasts.tobytes(), len(contrasts)
        self._contrasts = contrasts

    @property
    def expected(self) -> Floats:
        return _moments(*self._key)[0] + self._contrasts @ self._fitted

    @property
    def sd(self) -> Floats:
        return _moments(*self._key)[1]

    def spread(self, interval: str) -> Spread:
        return _spread(*self._key, interval)


# A grid asks the same of one likelihood many times. Only the small results are kept for long.
_likelihood = lru_cache(maxsize=2)(ExpectedLikelihood)


@lru_cache(maxsize=32)
def _moments(truth: Truth, packed: bytes, count: int) -> tuple[Floats, Floats]:
    likelihood, contrasts = _likelihood(truth), np.frombuffer(packed).reshape(count, -1)
    bias = likelihood.fit.estimates(contrasts)
    if (fit := likelihood.fit).failure:
        return bias, bias
    shift, spread = effect_of_variance_noise(
        truth, likelihood.gls, fit.parameters, float(fit.scale), contrasts
    )
    return bias + shift, np.sqrt(likelihood.sd(contrasts) ** 2 + spread)


@lru_cache(maxsize=32)
def _spread(truth: Truth, packed: bytes, count: int, interval: str) -> Spread:
    likelihood, contrasts = _likelihood(truth), np.frombuffer(packed).reshape(count, -1)
    if likelihood.fit.failure:
        return Spread(*np.full((3, count), np.nan))
    with np.errstate(all="ignore"):
        if interval == ROBUST:
            return likelihood.robust_spread(contrasts)
        se, df = se_and_df(likelihood.fit, interval, contrasts)
    return Spread(se**2, df, df)
