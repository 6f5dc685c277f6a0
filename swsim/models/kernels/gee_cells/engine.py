"""The GEE kernel behind the interface of the core."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.random_terms import Cluster, ClusterPeriod, DecayingCluster, RandomTerm
from swsim.design.trial import Trial
from swsim.models.core.gee import observations_of, rows_for_gee
from swsim.models.core.separation import Separation
from swsim.models.fits import Estimator, Fit, Reasons
from swsim.models.kernels.gee_cells import gee, intervals
from swsim.models.kernels.shared import blocks
from swsim.models.kernels.shared.batch import sparse_of
from swsim.models.kernels.shared.calls import alike, from_lanes, se_and_df_from, to_lanes
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.kernels.shared.sandwich import CORRECTIONS
from swsim.models.kernels.shared.separated import (
    Separations,
    is_surely_unseparated,
    is_wholly,
    separation_in,
    silenced,
)
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms

_LINKS = {"identity": gee.IDENTITY, "log": gee.LOG, "logit": gee.LOGIT}
_FAMILIES = {"gaussian": gee.GAUSSIAN, "poisson": gee.POISSON, "binomial": gee.BINOMIAL}
_CORRELATIONS = {"exchangeable": gee.EXCHANGEABLE, "nested": gee.NESTED, "decay": gee.DECAY}
_MARGIN = 1e-6  # the core takes a fit with a mean this near the end of its range
_MOST_COLUMNS = 150  # beyond it, the core's LAPACK is as quick


class _Summary(NamedTuple):
    cells: gee.Data
    separation: Separation | None


class _Taken(NamedTuple):
    positions: Ints
    cells: gee.Data  # each is (samples, cells)
    separations: Sequence[Separation | None]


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
        if terms.model.gee == "decay" and terms.layout.most_cells < 2:  # there is no gap
            return False
        return is_known(terms) and not (terms.model.is_mixed or terms.model.covariates)

    def __init__(self, terms: ModelTerms) -> None:
        self.terms = terms
        layout = terms.layout
        random: list[RandomTerm] = [Cluster(layout), ClusterPeriod(layout)]
        if terms.model.gee == "decay":
            random = [DecayingCluster(layout)]
        self.system = system_of(terms, blocks.prepare(terms, random))

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which trials the kernel can take, and their fit."""
        found = self._unseparated_risks(trials) or self._summarised(trials)
        if found is None:
            return np.arange(0), None
        taken, data, separated = found
        separations = Separations(separated, self.terms.columns)
        lanes = self._solved(data, separations.held)
        batch = GeeBatch(self, lanes, separations)
        dispersion = from_lanes(lanes.dispersion, len(taken))
        if self.terms.model.fixed_clusters:  # as lm and glm have it
            if self.terms.model.family.has_residual:
                dispersion = dispersion * self.terms.layout.observations / batch.degrees_of_freedom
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

    def _unseparated_risks(self, trials: Sequence[Trial]) -> _Taken | None:
        """Take the trials that are a risk for each cell, as most simulated binary ones are."""
        layout = self.terms.layout
        cells = len(layout.cell_sizes)
        if not self.terms.model.family.is_binary or cells == layout.observations:
            return None
        positions = np.flatnonzero([len(trial.outcome) == cells for trial in trials])
        risks = np.array([trials[index].outcome for index in positions.tolist()]).reshape(-1, cells)
        is_plain = is_surely_unseparated(self.terms, risks)
        if not is_plain.any():
            return None
        risks = risks[is_plain]
        people = np.array([trials[index].weights for index in positions[is_plain].tolist()])
        data = gee.Data(people, np.ones(risks.shape), risks, people * risks * (1 - risks))
        return _Taken(positions[is_plain], data, [None] * len(risks))

    def _summarised(self, trials: Sequence[Trial]) -> _Taken | None:
        summaries = alike(trials, self._summary)
        if not summaries:
            return None
        cells, separations = zip(*summaries.values(), strict=True)
        data = gee.Data(*np.array(cells).swapaxes(0, 1))
        return _Taken(np.array(list(summaries)), data, separations)

    def _summary(self, trial: Trial) -> _Summary | None:
        """Return the trial's cell summaries, or None if they are not sufficient for the fit."""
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
        cells = len(self.terms.fixed)
        shapes = [(2,), (2,), (), (cells,), (cells,), (cells,)]
        empty = (np.empty((len(first), *shape, WIDTH)) for shape in shapes)
        out = gee.Solutions(first, to_lanes(held), *empty)
        gee.fit(self.system, gee.Data(*map(to_lanes, data)), out)
        return out


class GeeBatch(Estimator):
    def __init__(self, kernel: GeeKernel, lanes: gee.Solutions, separations: Separations) -> None:
        self.terms = kernel.terms
        self.columns = kernel.terms.columns
        self.degrees_of_freedom = kernel.terms.layout.observations - self.columns
        self._blocks = kernel.system.blocks
        self._lanes = lanes
        self._separations = separations
        self._samples = len(separations.held)

    def reasons_unknown(self, contrasts: Floats) -> Reasons:
        return self._separations.reasons_unknown(contrasts)

    def covariance(self, fit: Fit) -> Floats:
        out = np.empty((len(self._lanes.weights), self.columns, self.columns, WIDTH))
        intervals.covariance(self._blocks, self._lanes, out)
        return fit.scale[:, None, None] * from_lanes(out, self._samples)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        out = np.empty((len(self._lanes.weights), len(contrasts), 2, WIDTH))
        kind = CORRECTIONS[correction]
        intervals.robust(self._blocks, self._lanes, sparse_of(contrasts), kind, out)
        return se_and_df_from(out, self._samples, correction.fixed_df(self.terms.layout.clusters))
