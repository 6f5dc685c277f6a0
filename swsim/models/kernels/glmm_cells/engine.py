"""The kernel for GLMMs of cell counts, behind the interface of the core."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial
from swsim.models.fits import Fit, Laplace, Reasons
from swsim.models.kernels.glmm_cells import laplace
from swsim.models.kernels.linear_cells import blockwise
from swsim.models.kernels.linear_cells.probing import probe_cells
from swsim.models.kernels.shared import blocks
from swsim.models.kernels.shared.calls import (
    alike,
    from_lanes,
    keeps_digits,
    laplace_strategy,
    sandwich_on_cells,
    to_lanes,
)
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.kernels.shared.laplace_refits import LaplaceRefits
from swsim.models.kernels.shared.search import Strategy
from swsim.models.kernels.shared.separated import (
    NEGLIGIBLE,
    Separations,
    is_wholly,
    separation_in,
    silenced,
)
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms
from swsim.outcomes.binary_or_count import BinaryOrCount
from swsim.outcomes.links import LOGIT

if TYPE_CHECKING:
    from swsim.models.core.separation import Separation


class Summary(NamedTuple):
    outcome: Floats  # (cells,) proportions or rates
    sizes: Floats  # (cells,) people or time
    first_guess: Floats  # (cells,) of the linear predictor
    constant: float  # in the log-likelihood
    separation: "Separation | None"


class LaplaceKernel:
    """Maximises the Laplace likelihood on cell counts."""

    module = laplace

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        return laplace.supports(terms)

    def __init__(self, terms: ModelTerms) -> None:
        assert isinstance(terms.model.family, BinaryOrCount)
        self.terms = terms
        self.family = terms.model.family
        self.system = laplace.System(blocks.prepare(terms), self.family.link == LOGIT, True, 1e-7)
        self.strategy = laplace_strategy(terms)

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which trials the kernel can take, and their fit."""
        summaries = alike(trials, self.summary)
        taken = np.array(list(summaries), dtype=np.int64)
        if not summaries:
            return taken, None
        return taken, self.fit_summaries(list(summaries.values()), self.strategy)

    def fit_summaries(self, summaries: Sequence[Summary], strategy: Strategy) -> Fit:
        return LaplaceBatch(self, summaries).maximise(strategy)

    def without(self, summary: Summary, cluster: int) -> Summary:
        is_left_out = self.terms.layout.cell_cluster == cluster
        return summary._replace(sizes=np.where(is_left_out, NEGLIGIBLE, summary.sizes))

    def summary(self, trial: Trial) -> Summary | None:
        outcome = trial.by_cell(trial.outcome)
        separation = separation_in(self.terms, trial, outcome)
        if is_wholly(separation) or not keeps_digits(self.terms, outcome, trial.cell_weights):
            return None
        constant = float(self.family.constant(trial.outcome, trial.weights).sum())
        first_guess = self.family.smoothed(outcome, trial.cell_weights)
        outcome, sizes = silenced(separation, outcome, trial.cell_weights)
        return Summary(outcome, sizes, first_guess, constant, separation)


class LaplaceRefitsKernel(LaplaceRefits):
    kind = LaplaceKernel


class LaplaceBatch(Laplace):
    def __init__(self, kernel: LaplaceKernel, summaries: Sequence[Summary]) -> None:
        self.terms = kernel.terms
        self.columns = kernel.terms.columns
        self._kernel = kernel
        self._blocks = kernel.system.blocks
        last = self._blocks.columns
        self._fixed = slice(last - self.columns, last)  # in the effects, after the shared ones
        self._outcome = np.array([each.outcome for each in summaries])
        self._sizes = np.array([each.sizes for each in summaries])
        self._constants = np.array([each.constant for each in summaries])
        self._separations = Separations([each.separation for each in summaries], last)
        by_sample = self._outcome, self._sizes, self._separations.held
        self._cells = laplace.Cells(*map(to_lanes, by_sample))
        # As in `Point.effects`: a first guess, until `maximise` puts the optimum here
        first_guess = [each.first_guess for each in summaries]
        self._effects = np.pad(first_guess, [(0, 0), (last, 0)])

    def maximise(self, strategy: Strategy) -> Fit:
        shapes = [(len(strategy.levels),), (), ()]
        empty = (np.empty((len(self._cells.sizes), *shape, WIDTH)) for shape in shapes)
        out = laplace.Modes(to_lanes(self._effects), *empty)
        laplace.fit(self._kernel.system, strategy, self._cells, out)
        found = laplace.Modes(*(from_lanes(values, len(self._sizes)) for values in out))
        self._effects = found.effects
        loglik = np.where(np.isfinite(found.deviance), self._constants - found.deviance / 2, np.nan)
        coefficients = found.effects[:, self._fixed]
        return Fit(self, coefficients, found.ratios, np.ones(len(loglik)), loglik, found.rival / 2)

    @cached_property
    def units(self) -> Floats:  # type: ignore[override]
        return np.array([self.terms.random.units(weights) for weights in self._working[0]])

    def reasons_unknown(self, contrasts: Floats) -> Reasons:
        return self._separations.reasons_unknown(contrasts)

    def gradient(self, coefficients: Floats, parameters: Floats) -> Floats:
        effects = self._effects.copy()
        effects[:, self._fixed] = coefficients
        out = np.empty((len(self._cells.sizes), self.columns + parameters.shape[1], WIDTH))
        system = self._kernel.system._replace(profiled=False, settled=1e-9)
        laplace.gradient(system, self._cells, to_lanes(effects), to_lanes(parameters), out)
        return from_lanes(out, len(effects))

    def conditional_covariance(self, fit: Fit) -> Floats:
        cells = np.ones(len(self.terms.layout.cell_sizes))
        system = blockwise.System(self._blocks, False, cells, cells[:0])
        squares = np.zeros((len(self._cells.sizes), 1, WIDTH))
        weights, response = map(to_lanes, self._working)
        lanes = weights, response, squares, self._cells.held
        found = probe_cells(system, np.eye(self.columns), fit.parameters, *lanes)
        return self._separations.without_held(found.covariance)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        weights, response = map(to_lanes, self._working)
        lanes = weights, response, self._cells.held
        return sandwich_on_cells(self._blocks, contrasts, correction, fit.parameters, *lanes)

    @cached_property
    def _working(self) -> tuple[Floats, Floats]:
        """The working weights and response at the optimum, each (samples, cells)."""
        link = self._kernel.family.link
        predictor = self._effects[:, self._blocks.columns :]
        with np.errstate(all="ignore"):  # in lanes that failed
            variance = link.slope(predictor)
            response = predictor + (self._outcome - link.mean(predictor)) / variance
        return self._sizes * variance, response
