"""The compiled kernels behind the interface of the core: each prepares once, then fits batches."""

from collections.abc import Sequence
from functools import cached_property
from types import ModuleType

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.fast import blocks, blockwise, cellwise, laplace, spectral
from swsim.models.fast.batch import LeastSquares, Optima, shared_corrections, sparse_of
from swsim.models.fast.calls import (
    from_lanes,
    is_for_a_laplace_kernel,
    laplace_strategy,
    linear_strategies,
    profiled_loglik,
    sandwich_on_cells,
    to_lanes,
)
from swsim.models.fast.lanes import WIDTH
from swsim.models.fast.search import Strategy
from swsim.models.fits import Evaluated, Fit, Laplace, Profiled
from swsim.models.sandwich import Correction
from swsim.models.terms import Terms
from swsim.trial.families import Events
from swsim.trial.links import LOGIT
from swsim.trial.trial import Trial

_LINEAR_KERNELS = (spectral, cellwise, blockwise)  # quickest first


def accelerator_for(terms: Terms) -> "LinearKernel | LaplaceKernel | None":
    """Return the quickest kernel that declares the model supported."""
    if laplace.supports(terms):
        return LaplaceKernel(terms)
    kernel = next((kernel for kernel in _LINEAR_KERNELS if kernel.supports(terms)), None)
    return LinearKernel(terms, kernel) if kernel else None


class LinearKernel:
    """Maximises the exact person-level likelihood on cell summaries."""

    def __init__(self, terms: Terms, kernel: ModuleType) -> None:
        self.terms = terms
        self.module = kernel
        self.units = terms.random.units(terms.layout.cell_sizes.astype(float))
        self.freedom = terms.model.residual_freedom(terms.layout.observations, terms.columns)
        self._prepared: dict[bytes, tuple[object, LeastSquares, float]] = {}
        self._quick, self._thorough = linear_strategies(terms, self.units, self.freedom)

    @cached_property
    def system(self) -> blockwise.System:
        """The one that intervals use, whichever kernel searches."""
        return blockwise.prepare(self.terms, np.eye(self.terms.columns))[0]

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which of the trials it can take, and their fit."""
        summaries = {}
        for index, trial in enumerate(trials if blockwise.supports(self.terms) else ()):
            is_as_planned = not trial.summaries and trial.layout == self.terms.layout
            if is_as_planned and (summary := blockwise.summary_of(self.terms, trial)):
                summaries[index] = summary
        if not summaries:
            return np.empty(0, dtype=np.int64), None
        means, squares = map(np.array, zip(*summaries.values(), strict=True))
        batch = LinearBatch(self, to_lanes(means), to_lanes(squares))
        identity = np.eye(self.terms.columns)
        found = self._run(identity, self._thorough, batch.means, batch.squares, len(means))
        loglik = profiled_loglik(found.deviance, self.freedom)
        scale = found.residual / self.freedom
        fit = Fit(batch, found.estimates, found.ratios, scale, loglik, found.rival / 2)
        return np.array(list(summaries)), fit

    def estimate(self, contrasts: Floats, means: Floats, within: Floats) -> Floats:
        """Return (samples, contrasts) from cell means and sums of squares; NaN where a fit
        failed."""
        lanes = to_lanes(means), to_lanes(within[:, None])
        found = self._run(contrasts, self._quick, *lanes, len(means))
        return np.where(np.isfinite(found.deviance)[:, None], found.estimates, np.nan)

    def _run(
        self, contrasts: Floats, strategy: Strategy, means: Floats, squares: Floats, count: int
    ) -> Optima:
        if (key := contrasts.tobytes()) not in self._prepared:
            self._prepared[key] = self._prepare(contrasts)
        system, least_squares, constant = self._prepared[key]
        shapes = [(len(contrasts),), (len(strategy.levels),), (), (), ()]
        results = Optima(*(np.empty((len(means), *shape, WIDTH)) for shape in shapes))
        self.module.fit(system, least_squares, strategy, means, squares, results)
        results.deviance[:] += constant
        return Optima(*(from_lanes(values, count) for values in results))

    def _prepare(self, contrasts: Floats) -> tuple[object, LeastSquares, float]:
        system, corrections, constant = self.module.prepare(self.terms, contrasts)
        sizes = self.terms.layout.cell_sizes.astype(float)
        fixed = self.terms.fixed
        least_squares = LeastSquares(
            sizes=sizes,
            by_cell=sparse_of(fixed),
            by_column=sparse_of(fixed.T),
            inverse=np.linalg.inv(fixed.T @ (sizes[:, None] * fixed)),
            contrasts=np.ascontiguousarray(contrasts),
            corrections=np.ascontiguousarray(corrections),
        )
        return system, least_squares, constant


class LinearBatch(Profiled):
    def __init__(self, kernel: LinearKernel, means: Floats, squares: Floats) -> None:
        self.terms = kernel.terms
        self.columns = kernel.terms.columns
        self.units = kernel.units
        self.freedom = kernel.freedom
        self._kernel = kernel
        self.means = means
        self.squares = squares

    @cached_property
    def _weights(self) -> Floats:
        return np.asarray(self._kernel.system.sizes[:, None] + np.zeros_like(self.means))

    def at(self, parameters: Floats, contrasts: Floats) -> Evaluated:
        found = _probe(
            self._kernel.system, contrasts, self._weights, self.means, self.squares, parameters
        )
        scale = found.residual[:, None] / self.freedom
        return Evaluated(found.traces - found.squares / scale, scale[..., None] * found.covariance)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        system = self._kernel.system.blocks
        return sandwich_on_cells(
            system, contrasts, correction, fit.parameters, self._weights, self.means
        )


class LaplaceKernel:
    """Maximises the Laplace likelihood on cell counts."""

    module = laplace

    def __init__(self, terms: Terms) -> None:
        assert isinstance(terms.model.family, Events)
        self.terms = terms
        self.family = terms.model.family
        self.system = laplace.System(blocks.prepare(terms), self.family.link == LOGIT, True, 1e-7)
        self._strategy = laplace_strategy(terms)

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which of the trials it can take, and their fit."""
        outcome = np.array([trial.by_cell(trial.outcome) for trial in trials])
        sizes = np.array([trial.cell_weights for trial in trials])
        cells = zip(outcome, sizes, strict=True)
        taken = np.flatnonzero([is_for_a_laplace_kernel(self.terms, *each) for each in cells])
        if not taken.size:
            return taken, None
        outcome = outcome[taken]
        sizes = sizes[taken]
        blocks = self.system.blocks
        effects = np.pad(self.family.smoothed(outcome, sizes), [(0, 0), (blocks.columns, 0)])
        lanes = to_lanes(outcome), to_lanes(sizes)
        shapes = [(len(self._strategy.levels),), (), ()]
        empty = (np.empty((len(lanes[0]), *shape, WIDTH)) for shape in shapes)
        results = laplace.Modes(to_lanes(effects), *empty)
        laplace.fit(self.system, self._strategy, *lanes, results)
        effects, ratios, deviance, rival = (from_lanes(values, len(taken)) for values in results)
        constants = [
            self.family.constant(trials[i].outcome, trials[i].weights).sum() for i in taken.tolist()
        ]
        loglik = np.where(np.isfinite(deviance), np.array(constants) - deviance / 2, np.nan)
        batch = LaplaceBatch(self, outcome, sizes, effects)
        coefficients = effects[:, len(blocks.exposure_term) : blocks.columns]
        return taken, Fit(batch, coefficients, ratios, np.ones(len(taken)), loglik, rival / 2)


class LaplaceBatch(Laplace):
    def __init__(
        self, kernel: LaplaceKernel, outcome: Floats, sizes: Floats, effects: Floats
    ) -> None:
        self.terms = kernel.terms
        self.columns = kernel.terms.columns
        self._system = kernel.system
        self._effects = effects
        self._data = to_lanes(outcome), to_lanes(sizes)
        family = kernel.family
        predictor = effects[:, kernel.system.blocks.columns :]
        with np.errstate(all="ignore"):  # in lanes that failed
            variance = family.link.slope(predictor)
            response = predictor + (outcome - family.link.mean(predictor)) / variance
        self._weights = sizes * variance
        self._working = to_lanes(self._weights), to_lanes(response)

    @cached_property
    def units(self) -> Floats:  # type: ignore[override]
        return np.array([self.terms.random.units(weights) for weights in self._weights])

    def gradient(self, coefficients: Floats, parameters: Floats) -> Floats:
        effects = self._effects.copy()
        last = self._system.blocks.columns
        effects[:, last - self.columns : last] = coefficients
        out = np.empty((len(self._data[0]), self.columns + parameters.shape[1], WIDTH))
        system = self._system._replace(profiled=False, settled=1e-9)
        laplace.gradient(system, *self._data, to_lanes(effects), to_lanes(parameters), out)
        return from_lanes(out, len(effects))

    def conditional_covariance(self, fit: Fit) -> Floats:
        cells = np.ones(len(self.terms.layout.cell_sizes))
        system = blockwise.System(self._system.blocks, False, cells, cells[:0])
        squares = np.zeros((len(self._data[0]), 1, WIDTH))
        return _probe(
            system, np.eye(self.columns), *self._working, squares, fit.parameters
        ).covariance

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        system = self._system.blocks
        return sandwich_on_cells(system, contrasts, correction, fit.parameters, *self._working)


def _probe(
    system: blockwise.System,
    contrasts: Floats,
    weights: Floats,
    means: Floats,
    squares: Floats,
    parameters: Floats,
) -> blockwise.Probed:
    padded = sparse_of(shared_corrections(contrasts, len(system.blocks.exposure_term)))
    shapes = [parameters.shape[1:], parameters.shape[1:], (), (len(contrasts),) * 2]
    out = blockwise.Probed(*(np.empty((len(means), *shape, WIDTH)) for shape in shapes))
    blockwise.probe(system, padded, weights, means, squares, to_lanes(parameters), out)
    return blockwise.Probed(*(from_lanes(values, len(parameters)) for values in out))
