"""The mixed model from which one column's missing values are drawn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from swsim.arrays import Bools, Floats, Ints
from swsim.design.trial import Trial
from swsim.errors import InputError, counted, listing
from swsim.models.core import estimator_of
from swsim.models.core.equations import RandomColumns
from swsim.models.core.rows import Rows
from swsim.models.engines import FAST, engine_for
from swsim.models.fits import Fit
from swsim.models.imputation.posterior import (
    Design,
    Effects,
    Posterior,
    laplace_posterior,
    normal_posterior,
)
from swsim.models.model import Model
from swsim.models.rank import independent_columns, triangle_of
from swsim.models.terms import ModelTerms, terms_for
from swsim.outcomes.family import Family
from swsim.outcomes.likelihood import RowLikelihood
from swsim.outcomes.ordinal import OrdinalLikelihood

# Prior SDs of a coefficient, over its column's range. They matter only where the data say nothing,
# as for a category with no events.
_ON_A_LINK = 5.0
_IN_RESIDUAL_SDS = 1e3
_CLUSTERS_PER_COLUMN = 3  # in the model of a column that describes clusters


class Prediction(NamedTuple):
    """Everything random about some imputed values, which can then be shifted with no new draw."""

    family: Family
    predictor: Floats
    uniforms: Floats
    spread: float = 1.0  # the residual SD, or a negative binomial's theta
    times: Floats | float = 1.0  # at risk
    thresholds: Floats | None = None  # between ordered `categories`
    categories: Floats | None = None

    def values(self, shift: Floats | float = 0.0) -> Floats:
        """Return the family's quantiles, with the shift added to the linear predictor."""
        predictor = self.predictor + shift
        if self.family.has_residual:
            return np.asarray(predictor + self.spread * special.ndtri(self.uniforms))
        if self.thresholds is not None and self.categories is not None:
            latent = predictor + special.logit(self.uniforms)
            return self.categories[np.searchsorted(self.thresholds, latent)]
        mean = self.family.link.mean(predictor) * self.times
        if self.family.is_binary:
            return (self.uniforms < mean).astype(float)
        from scipy import stats  # slow to import

        theta = self.spread
        if np.isinf(theta):
            return np.asarray(stats.poisson.ppf(self.uniforms, mean) / self.times)
        return np.asarray(
            stats.nbinom.ppf(self.uniforms, theta, theta / (theta + mean)) / self.times
        )


class Regression:
    """A *unit* is what has one value of the column: a row, a person or a cluster."""

    def __init__(
        self, model: Model, trial: Trial, unit: Ints, observed: Bools, wanted: Bools
    ) -> None:
        """`unit` numbers each row's. The model is fitted to the rows that are `observed`."""
        self._model = model
        self._trial = trial
        self._observed_rows = observed
        shares = 1 / np.bincount(unit)[unit]
        means = sparse.csr_array((shares, (unit, np.arange(len(unit)))))
        self._of_observed = means[np.unique(unit[observed])]
        wanted_units, self._unit_of_wanted = np.unique(unit[wanted], return_inverse=True)
        self._of_wanted = means[wanted_units]
        self._is_of_clusters = means.shape[0] == trial.layout.clusters
        self._is_of_rows = means.shape[0] == len(unit)
        self._mode: Effects | None = None

    def estimate(
        self, response: Floats, predictors: Mapping[str, Floats], whole: bool, compiled: bool
    ) -> None:
        """Choose the columns, and estimate the variances. Raises InputError if that fails.

        `whole` asks that the observed rows inform every column. `compiled` allows a kernel.
        """
        self._terms = terms_for(self._trial, self._model)
        columns = self._columns(predictors)
        observed = np.asarray(self._of_observed @ columns)
        triangle = self._compressed(observed, np.flatnonzero(self._observed_rows))
        self._kept = independent_columns(triangle)
        of_all = self._compressed(columns, np.arange(len(columns))) if whole else triangle
        if (lost := independent_columns(of_all) & ~self._kept).any():
            names = ["the mean", *self._cell_names(), *predictors]
            raise InputError(
                "the rows that have it leave some effect unknown, such as that of "
                f"{listing(np.array(names)[lost], 3)}"
            )
        if self._is_of_clusters:
            self._kept &= np.cumsum(self._kept) <= max(len(observed) // _CLUSTERS_PER_COLUMN, 1)
        if len(observed) <= self._kept.sum():
            raise InputError(f"it has only {counted(len(observed), 'observed value')}")
        observed = observed[:, self._kept]
        self._centres = np.append(0.0, observed.mean(axis=0)[1:])
        self._ranges = np.append(
            1.0, np.minimum(np.ptp(observed, axis=0), 4 * observed.std(axis=0))[1:]
        )
        self._mode = None

        self._extra = np.zeros(0)
        random = sparse.csr_array((len(response), 1))
        if not self._is_of_clusters:
            fit = self._fit(response, predictors, compiled)
            self._extra = self._extra if fit.extra is None else fit.extra
            random = _standardised_effects(self._terms, self._trial, _parameters(fit, self._terms))
        self._random = self._of_observed @ random, self._of_wanted @ random

    def given(self, response: Floats, predictors: Mapping[str, Floats]) -> "Conditional":
        """Return the distribution of the wanted values, at the variances that were estimated."""
        columns = (self._columns(predictors)[:, self._kept] - self._centres) / self._ranges
        design = Design(self._random[0], self._of_observed @ columns)
        wanted = Design(self._random[1], self._of_wanted @ columns)
        values = self._of_observed @ np.where(self._observed_rows, response, 0.0)
        family = self._model.family
        times = self._trial.weights
        likelihood = None
        if family.has_residual:
            prior = np.append(0.0, np.full(columns.shape[1] - 1, _IN_RESIDUAL_SDS**-2))
            posterior = normal_posterior(design, values, prior)
        else:
            kind = family.likelihood(family.link)
            likelihood = kind(values, np.asarray(self._of_observed @ times), np.ones(len(values)))
            prior = np.full(columns.shape[1], _ON_A_LINK**-2)
            prior[0] /= 100  # a rate's intercept depends on the unit of time
            posterior = laplace_posterior(design, likelihood, self._extra, prior, self._mode)
            self._mode = posterior.mode
        return Conditional(
            family,
            posterior,
            wanted,
            self._unit_of_wanted,
            np.asarray(self._of_wanted @ times),
            likelihood,
            self._extra,
        )

    def _columns(self, predictors: Mapping[str, Floats]) -> Floats:
        """Return X for every row. A few clusters can inform only its first columns."""
        trial = self._trial
        ones = np.ones(len(trial.cell))
        if self._is_of_clusters:
            treated = trial.layout.cells.treated[trial.cell]
            return np.column_stack([ones, *predictors.values(), treated])
        return np.column_stack([ones, self._terms.fixed[trial.cell], *predictors.values()])

    def _compressed(self, columns: Floats, rows: Ints) -> Floats:
        """Return a triangle with the cross-products of `columns`. If each unit is one of these
        rows, most columns are constant within cells, and need only one row for each."""
        if not self._is_of_rows or self._is_of_clusters:
            return triangle_of(columns)
        width = 1 + self._terms.columns
        firsts = np.flatnonzero(np.diff(self._trial.cell[rows], prepend=-1))
        sizes = np.diff(firsts, append=len(rows))
        varying = columns[:, width:]
        means = np.add.reduceat(varying, firsts) / sizes[:, None]
        between = np.sqrt(sizes)[:, None] * np.hstack([columns[firsts, :width], means])
        if not varying.size:
            return triangle_of(between)
        within = triangle_of(varying - np.repeat(means, sizes, axis=0))
        return triangle_of(np.vstack([between, np.pad(within, [(0, 0), (width, 0)])]))

    def _cell_names(self) -> list[str]:
        return self._terms.names_with(self._trial.labels)

    def _fit(self, response: Floats, predictors: Mapping[str, Floats], compiled: bool) -> Fit:
        """Return the fit to the observed rows."""
        model = self._model
        if not self._is_of_rows:
            model = replace(model, random=("cluster",))
        trial = replace(self._trial, outcome=response, covariates=predictors)
        trial = trial.observed_part(self._observed_rows)
        if compiled and model.is_linear_mixed:
            engine = engine_for(terms_for(trial, model, self._trial.layout), FAST)
            *_, (_, fit) = engine.fits([trial])
            if not fit.failure:
                return fit
        core = estimator_of(terms_for(trial, model), trial)
        fit = core.maximise()
        if fit.failure:
            raise InputError(fit.failure)
        return fit


class Conditional(NamedTuple):
    """The distribution of a column's missing values, given all the other columns."""

    family: Family
    posterior: Posterior
    wanted: Design
    unit: Ints  # of each wanted row
    times: Floats
    likelihood: RowLikelihood | None
    extra: Floats

    def draw(self, rng: np.random.Generator) -> Prediction:
        effects, spread = self.posterior.draw(rng)
        predictor = self.wanted.times(effects)
        uniforms = rng.uniform(1e-12, 1, len(predictor))
        prediction = Prediction(self.family, predictor[self.unit], uniforms[self.unit], spread)
        if isinstance(self.likelihood, OrdinalLikelihood):
            thresholds = self.likelihood.thresholds(self.extra)[1:-1]
            return prediction._replace(thresholds=thresholds, categories=self.likelihood.observed)
        if self.family.has_time and self.likelihood is not None:
            theta = self.likelihood.described(self.extra).get("theta", np.inf)
            return prediction._replace(spread=theta, times=self.times[self.unit])
        return prediction


def _parameters(fit: Fit, terms: ModelTerms) -> Floats:
    """Return a fit's parameters as `terms` lays them out, with 0 for any that the fit lacks."""
    found = dict(zip(_parameter_names(fit.terms), fit.parameters.ravel(), strict=True))
    return np.array([found.get(name, 0.0) for name in _parameter_names(terms)])


def _parameter_names(terms: ModelTerms) -> list[str]:
    random = terms.random
    variances = [f"{term.name} {term.intervention}" for term in random.terms]
    decays = [f"{variances[index]} decay" for index in random.decaying]
    return variances + decays + ["correlation"] * random.correlated


def _repeated(block: Floats, count: int) -> sparse.csr_array:
    """Return a square block so many times along a diagonal."""
    rows, columns = np.nonzero(block)
    firsts = len(block) * np.arange(count)[:, None]
    places = (firsts + rows).ravel(), (firsts + columns).ravel()
    size = count * len(block)
    return sparse.csr_array((np.tile(block[rows, columns], count), places), shape=(size, size))


def _standardised_effects(terms: ModelTerms, trial: Trial, parameters: Floats) -> sparse.csr_array:
    """Return Z for every row, for random effects that are independent with variance 1."""
    random = terms.random
    rows = Rows(terms, replace(trial, covariates={}), by_cell=False)
    variances, axes = np.linalg.eigh(random.own_covariance(parameters))
    roots = _repeated(axes * np.sqrt(np.maximum(variances, 0)), terms.layout.clusters)
    if random.shared:
        of_shared = sparse.csr_array(np.diag(np.sqrt(random.shared_variances(parameters))))
        roots = sparse.csr_array(sparse.block_diag([roots, of_shared]))
    effects = RandomColumns(rows).matrix() @ roots
    if rows.person is None:
        return sparse.csr_array(effects)
    sds = np.full(len(rows.person), np.sqrt(random.person(parameters)))
    people = sparse.csr_array((sds, (np.arange(len(sds)), rows.person)))
    return sparse.csr_array(sparse.hstack([people, effects], format="csr"))
