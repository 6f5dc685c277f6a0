"""The GEE kernel behind the interface of the core."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.random_terms import Cluster, ClusterPeriod
from swsim.design.trial import Trial
from swsim.models.core.gee import observations_of, rows_for_gee
from swsim.models.core.separation import Separation
from swsim.models.fits import Estimator, Fit, Reasons
from swsim.models.inference.sandwich import Correction
from swsim.models.kernels.gee_cells import gee
from swsim.models.kernels.shared import blocks
from swsim.models.kernels.shared.calls import alike, from_lanes, sandwich_on_cells, to_lanes
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.kernels.shared.separated import Separations, is_wholly, separation_in, silenced
from swsim.models.terms import ModelTerms
from swsim.outcomes.binomial import BINOMIAL

_LINKS = {"identity": gee.IDENTITY, "log": gee.LOG, "logit": gee.LOGIT}
_FAMILIES = {"gaussian": gee.GAUSSIAN, "poisson": gee.POISSON, "binomial": gee.BINOMIAL}
_CORRELATIONS = {"exchangeable": gee.EXCHANGEABLE, "nested": gee.NESTED}
_MARGIN = 1e-6  # the core takes a fit with a mean this near the end of its range
_MOST_COLUMNS = 150  # beyond it, the core's LAPACK is as quick


class _Summary(NamedTuple):
    cells: gee.Data
    separation: Separation | None


def is_known(terms: ModelTerms) -> bool:
    """Whether the GEE kernels have the model's link and variance, and room for its columns."""
    model = terms.model
    is_small = blocks.fit_in_blocks(terms) and terms.columns <= _MOST_COLUMNS
    return model.link.name in _LINKS and model.family.distribution in _FAMILIES and is_small


def system_of(terms: ModelTerms, prepared: blocks.Blocks) -> gee.System:
    model = terms.model
    return gee.System(
        prepared,
        link=_LINKS[model.link.name],
        family=_FAMILIES[model.family.distribution],
        correlation=_CORRELATIONS.get(str(model.gee), gee.INDEPENDENCE),
        lowest=max(model.link.lowest, model.family.link.lowest) + _MARGIN,
        highest=min(model.link.highest, model.family.link.highest) - _MARGIN,
    )


def first_coefficients(terms: ModelTerms, overall: Floats) -> Floats:
    """Return (samples, columns): those that give every cell its sample's `overall` mean."""
    with np.errstate(all="ignore"):  # a mean that the link does not allow fails in the kernel
        return np.outer(terms.model.link.of(overall), terms.least_squares.sum(axis=1))


class GeeKernel:
    """Solves the estimating equations on cell summaries, with fixed clusters too."""

    module = gee

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        return is_known(terms) and not (terms.model.is_mixed or terms.model.covariates)

    def __init__(self, terms: ModelTerms) -> None:
        self.terms = terms
        layout = terms.layout
        self._is_binary = terms.model.family == BINOMIAL
        self._ones = np.ones(len(layout.cell_sizes))
        self.system = system_of(
            terms, blocks.prepare(terms, [Cluster(layout), ClusterPeriod(layout)])
        )

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which of the trials it can take, and their fit."""
        summaries = alike(trials, self._summary)
        taken = np.array(list(summaries), dtype=np.int64)
        if not summaries:
            return taken, None
        cells, separated = zip(*summaries.values(), strict=True)
        separations = Separations(separated, self.terms.columns)
        lanes = self._solved(gee.Data(*np.array(cells).swapaxes(0, 1)), separations.held)
        batch = GeeBatch(self, lanes, separations)
        dispersion = from_lanes(lanes.dispersion, len(taken))
        if self.terms.model.fixed_clusters:  # as lm and glm have it
            if self.terms.model.family.has_residual:
                dispersion = dispersion * self.terms.layout.observations / batch.freedom
            else:
                dispersion = np.where(np.isnan(dispersion), np.nan, 1.0)
        return taken, Fit(
            batch,
            coefficients=from_lanes(lanes.coefficients, len(taken)),
            parameters=from_lanes(lanes.correlations, len(taken))[:, : self.terms.parameter_count],
            scale=dispersion,
            loglik=np.full(len(taken), np.nan),
            rival_gap=np.full(len(taken), np.inf),
        )

    def _summary(self, trial: Trial) -> _Summary | None:
        """Return its cells, unless they do not tell the whole story."""
        risks = trial.outcome
        are_cells = len(risks) == len(self._ones) < trial.layout.observations
        if self._is_binary and are_cells and risks.min() > 0 and risks.max() < 1:  # as most are
            people = trial.weights
            return _Summary(gee.Data(people, self._ones, risks, people * risks * (1 - risks)), None)
        rows = rows_for_gee(self.terms, trial)
        data = observations_of(rows) if rows.by_cell else None
        if data is None or data.count <= self.terms.columns:
            return None
        model = self.terms.model
        needs_spread = model.family.has_residual or not model.fixed_clusters
        if needs_spread and data.count != trial.layout.observations:
            return None
        separation = separation_in(self.terms, trial, data.outcome)
        if is_wholly(separation):
            return None
        outcome, people = silenced(separation, data.outcome, data.people)
        return _Summary(gee.Data(people, data.time, outcome, data.squares), separation)

    def _solved(self, data: gee.Data, held: Floats) -> gee.Solutions:
        """Return each sample's solution.

        `data` is (samples, cells). The search starts with the overall mean in every cell.
        """
        overall = np.average(data.outcome, weights=data.people * data.time, axis=1)
        first = to_lanes(first_coefficients(self.terms, overall))
        cells, columns = self.terms.fixed.shape
        shapes = [(2,), (2,), (), (columns, columns), (cells,), (cells,), (cells,)]
        out = gee.Solutions(first, *(np.empty((len(first), *shape, WIDTH)) for shape in shapes))
        gee.fit(self.system, gee.Data(*map(to_lanes, data)), to_lanes(held), out)
        return out


class GeeBatch(Estimator):
    def __init__(self, kernel: GeeKernel, lanes: gee.Solutions, separations: Separations) -> None:
        self.terms = kernel.terms
        self.columns = kernel.terms.columns
        self.freedom = kernel.terms.layout.observations - self.columns
        self._blocks = kernel.system.blocks
        self._lanes = lanes
        self._separations = separations
        self._samples = len(separations.held)

    def reasons_unknown(self, contrasts: Floats) -> Reasons:
        return self._separations.reasons_unknown(contrasts)

    def covariance(self, fit: Fit) -> Floats:
        return fit.scale[:, None, None] * from_lanes(self._lanes.covariance, self._samples)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        lanes = self._lanes
        ratios = from_lanes(lanes.ratios, self._samples)
        working = lanes.weights, lanes.residuals, to_lanes(self._separations.held), lanes.loadings
        return sandwich_on_cells(self._blocks, contrasts, correction, ratios, *working)
