"""The linear kernels on cells, behind the interface of the core. Each prepares once."""

from collections.abc import Sequence
from functools import cached_property
from types import ModuleType

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial
from swsim.models.fits import Evaluated, Fit, Profiled
from swsim.models.kernels.linear_cells import blockwise, cellwise, spectral
from swsim.models.kernels.linear_cells.probing import probe_cells
from swsim.models.kernels.shared.batch import LeastSquares, Optima, sparse_of
from swsim.models.kernels.shared.calls import (
    from_lanes,
    linear_strategies,
    profiled_loglik,
    sandwich_on_cells,
    to_lanes,
)
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.kernels.shared.search import Strategy
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms


class LinearKernel:
    """Maximises the exact person-level likelihood on cell summaries."""

    module: ModuleType

    @classmethod
    def supports(cls, terms: ModelTerms) -> bool:
        return bool(cls.module.supports(terms))

    def __init__(self, terms: ModelTerms) -> None:
        self.terms = terms
        self.units = terms.random.units(terms.layout.cell_sizes.astype(float))
        self.degrees_of_freedom = terms.model.residual_degrees_of_freedom(
            terms.layout.observations, terms.columns
        )
        self._prepared: dict[bytes, tuple[object, LeastSquares, float]] = {}
        self._quick, self._thorough = linear_strategies(terms, self.units, self.degrees_of_freedom)

    @cached_property
    def system(self) -> blockwise.System:
        """The system that intervals use, whichever kernel searches."""
        return blockwise.prepare(self.terms, np.eye(self.terms.columns))[0]

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which trials the kernel can take, and their fit."""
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
        loglik = profiled_loglik(found.deviance, self.degrees_of_freedom)
        scale = found.residual / self.degrees_of_freedom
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


class SpectralKernel(LinearKernel):
    module = spectral


class CellwiseKernel(LinearKernel):
    module = cellwise


class BlockwiseKernel(LinearKernel):
    module = blockwise


class LinearBatch(Profiled):
    def __init__(self, kernel: LinearKernel, means: Floats, squares: Floats) -> None:
        self.terms = kernel.terms
        self.columns = kernel.terms.columns
        self.units = kernel.units
        self.degrees_of_freedom = kernel.degrees_of_freedom
        self._kernel = kernel
        self.means = means
        self.squares = squares
        self._held = np.zeros((len(means), kernel.system.blocks.columns, WIDTH))

    @cached_property
    def _weights(self) -> Floats:
        return np.asarray(self._kernel.system.sizes[:, None] + np.zeros_like(self.means))

    def at(self, parameters: Floats, contrasts: Floats) -> Evaluated:
        lanes = self._weights, self.means, self.squares, self._held
        found = probe_cells(self._kernel.system, contrasts, parameters, *lanes)
        scale = found.residual[:, None] / self.degrees_of_freedom
        return Evaluated(found.traces - found.squares / scale, scale[..., None] * found.covariance)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        system = self._kernel.system.blocks
        return sandwich_on_cells(
            system, contrasts, correction, fit.parameters, self._weights, self.means, self._held
        )
