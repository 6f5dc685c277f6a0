"""The kernel for GLMMs with a person effect or covariates, behind the interface of the core."""

from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial
from swsim.models.core.separation import Separation
from swsim.models.fits import Fit, Laplace, Reasons
from swsim.models.inference.grouped_sandwich import GroupedClusters, sandwiches
from swsim.models.inference.sandwich import Correction
from swsim.models.kernels.glmm_people import laplace_people
from swsim.models.kernels.glmm_people.laplace_people import Evaluations, Rows
from swsim.models.kernels.shared.calls import (
    alike,
    from_lanes,
    keeps_digits,
    laplace_strategy,
    to_lanes,
)
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.kernels.shared.separated import Separations, is_wholly, separation_in, silenced
from swsim.models.kernels.shared.slots import Slots, fit_in_slots, keeps_every_covariate
from swsim.models.terms import ModelTerms
from swsim.outcomes.binary_or_count import BinaryOrCount
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.links import LOGIT
from swsim.outcomes.poisson import POISSON

_MOST_VALUES = 1_000_000  # in a trial's rows; each takes about 400 bytes while it is fitted


class _Summary(NamedTuple):
    rows: Rows
    first_guess: Floats  # (cells,) of the linear predictor
    constant: float  # in the log-likelihood
    separation: Separation | None


class LaplacePeopleKernel:
    """Fits trials that share their cells, but not the cells' sizes or who is seen when."""

    module = laplace_people

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        return terms.model.family in (BINOMIAL, POISSON) and fit_in_slots(terms)

    def __init__(self, terms: ModelTerms) -> None:
        assert isinstance(terms.model.family, BinaryOrCount)
        self.terms = terms
        self.family = terms.model.family
        self.strategy = laplace_strategy(terms)
        self._slots = cache(partial(Slots, terms))

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which trials the kernel can take at once, and their fit."""
        summaries = alike(trials, self._summary)
        taken = np.array(list(summaries), dtype=np.int64)
        if not summaries:
            return taken, None
        slots = self._slots(len(trials[taken[0]].covariates))
        return taken, LaplacePeopleBatch(self, slots, list(summaries.values())).maximise()

    def _summary(self, trial: Trial) -> _Summary | None:
        layout = trial.layout
        by_cell = trial.by_cell(trial.outcome)
        place = self._places(trial)
        if place is None or not keeps_digits(self.terms, by_cell, trial.cell_weights):
            return None
        shape = layout.clusters, int(place.max()) + 1, layout.most_cells
        covariates = np.reshape(list(trial.covariates.values()), (-1, len(place))).T
        is_small = np.prod(shape) * (1 + covariates.shape[1]) <= _MOST_VALUES
        if not (is_small and keeps_every_covariate(self.terms, trial)):
            return None
        separation = separation_in(self.terms, trial, by_cell)
        if is_wholly(separation):
            return None
        reach = np.abs(covariates).max(axis=0)
        rows = Rows(np.zeros(shape), np.zeros(shape), np.zeros((*shape, len(reach))), reach)
        where = layout.cell_cluster[trial.cell], place, layout.cell_rank[trial.cell]
        rows.outcome[where], rows.sizes[where] = silenced(separation, trial.outcome, trial.weights)
        rows.covariates[where] = covariates
        if np.count_nonzero(rows.sizes) < len(place):  # someone is seen twice in a cell
            return None
        constant = float(self.family.constant(trial.outcome, trial.weights).sum())
        first_guess = self.family.smoothed(by_cell, trial.cell_weights)
        return _Summary(rows, first_guess, constant, separation)

    def _places(self, trial: Trial) -> Ints | None:
        """Return each row's place in its cluster, or None if people move between clusters."""
        if trial.person is None or not self.terms.model.follows_people:
            return np.arange(len(trial.cell)) - np.searchsorted(trial.cell, trial.cell)
        if trial.people_move:
            return None
        home = np.zeros(trial.person.max() + 1, dtype=np.int64)
        home[trial.person] = trial.layout.cell_cluster[trial.cell]
        order = np.argsort(home, kind="stable")
        place = np.empty_like(order)
        place[order] = np.arange(len(order)) - np.searchsorted(home[order], home[order])
        return place[trial.person]


class LaplacePeopleBatch(Laplace):
    def __init__(
        self, kernel: LaplacePeopleKernel, slots: Slots, summaries: Sequence[_Summary]
    ) -> None:
        self.terms = kernel.terms
        self.columns = kernel.terms.columns + slots.extras - 1
        last = slots.blocks.columns
        self._fixed = slice(last - self.columns, last)  # in the effects, after the shared ones
        self._kernel = kernel
        self._slots = slots
        self._summaries = summaries
        self._separations = Separations([each.separation for each in summaries], last)
        self._system = laplace_people.System(
            slots.blocks,
            slots.extras,
            logistic=kernel.family.link == LOGIT,
            has_people=self.terms.model.follows_people,
            profiled=True,
            settled=1e-7,
        )
        self._places = max(each.rows.sizes.shape[1] for each in summaries)
        padded = [self._padded(each.rows) for each in summaries]
        self._lanes = Rows(*(to_lanes(np.array(part)) for part in zip(*padded, strict=True)))
        layout = self.terms.layout
        first_slots = last + slots.blocks.starts[layout.cell_cluster]
        self._cell_positions = first_slots + slots.extras + layout.cell_rank  # in the effects
        self._first_person = last + int(slots.blocks.starts[-1])

    def maximise(self) -> Fit:
        found = self._optimum
        loglik = np.array([each.constant for each in self._summaries]) - found.deviance / 2
        loglik[~np.isfinite(loglik)] = np.nan
        coefficients = found.effects[:, self._fixed]
        return Fit(self, coefficients, found.ratios, np.ones(len(loglik)), loglik, found.rival / 2)

    @cached_property
    def units(self) -> Floats:  # type: ignore[override]
        layout = self.terms.layout
        by_cell = (self._working(k)[0].sum(axis=1) for k in range(len(self._summaries)))
        return np.array(
            [self.terms.random.units(w[layout.cell_cluster, layout.cell_rank]) for w in by_cell]
        )

    def reasons_unknown(self, contrasts: Floats) -> Reasons:
        return self._separations.reasons_unknown(contrasts)

    def gradient(self, coefficients: Floats, parameters: Floats) -> Floats:
        effects = self._optimum.effects.copy()
        effects[:, self._fixed] = coefficients
        system = self._system._replace(profiled=False, settled=1e-9)
        return self._run(system, effects, parameters).gradient

    def conditional_covariance(self, fit: Fit) -> Floats:
        covariance = np.full((len(fit.loglik), self.columns, self.columns), np.nan)
        for sample in np.flatnonzero(np.isfinite(fit.loglik)).tolist():
            variances = fit.parameters[sample, self._slots.blocks.exposure_term]
            covariance[sample] = self._clusters(sample).covariance_given_shared(variances)
        return self._separations.without_held(covariance)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        return sandwiches(self._clusters, np.isfinite(fit.loglik), contrasts, correction)

    def _working(self, sample: int) -> tuple[Floats, Floats]:
        """Return the working weights and response at the mode, each (clusters, places, cells)."""
        rows = self._summaries[sample].rows
        effects = self._optimum.effects[sample]
        layout = self.terms.layout
        link = self._kernel.family.link
        clusters, places, cells = rows.sizes.shape
        of_cells = np.zeros((clusters, cells))
        of_cells[layout.cell_cluster, layout.cell_rank] = effects[self._cell_positions]
        of_people = effects[self._first_person :].reshape(clusters, -1)[:, :places]
        of_covariates = rows.covariates @ effects[self._fixed][self.terms.columns :]
        predictor = of_cells[:, None] + of_people[..., None] + of_covariates
        variance = link.slope(predictor)
        return rows.sizes * variance, predictor + (rows.outcome - link.mean(predictor)) / variance

    def _clusters(self, sample: int) -> GroupedClusters:
        """Return the working linear model, in which each person is a group."""
        weights, response = self._working(sample)
        values = self._optimum.ratios[sample]
        clusters, places, cells = weights.shape
        indicators = np.broadcast_to(np.eye(cells), (clusters, places, cells, cells))
        covariates = self._summaries[sample].rows.covariates
        by_row = np.concatenate([response[..., None], covariates, indicators], axis=3)
        weighted = weights[..., None] * by_row
        flat = clusters, places * cells, -1
        plain = weighted.reshape(flat).mT @ by_row.reshape(flat)
        followed = slice(places if self.terms.model.follows_people else 0)
        totals = weighted[:, followed].sum(axis=2)
        return GroupedClusters.of(
            plain,
            totals[..., None] * totals[..., None, :],
            weights[:, followed].sum(axis=2),
            self.terms.random.person(values),
            self._slots.covariance(values),
            self._slots.design,
            self._separations.held[sample],
        )

    def _padded(self, rows: Rows) -> Rows:
        """Return the rows with empty places, so that every trial of the batch has as many."""
        spare = self._places - rows.sizes.shape[1]
        widths = [(0, 0), (0, spare), (0, 0), (0, 0)]
        sizes, outcome, covariates = (np.pad(part, widths[: part.ndim]) for part in rows[:3])
        return Rows(sizes, outcome, covariates, rows.reach)

    @cached_property
    def _optimum(self) -> Evaluations:
        people = self.terms.layout.clusters * self._places
        effects = np.zeros((len(self._summaries), self._first_person + people))
        effects[:, self._cell_positions] = [each.first_guess for each in self._summaries]
        return self._run(self._system, effects, np.zeros((len(effects), len(self.terms.random))))

    def _run(self, system: laplace_people.System, effects: Floats, ratios: Floats) -> Evaluations:
        """Return the evaluations by sample."""
        shapes = [(), (), (self.columns + ratios.shape[1],)]
        empty = (np.zeros((len(self._lanes.sizes), *shape, WIDTH)) for shape in shapes)
        out = Evaluations(to_lanes(effects), to_lanes(ratios), *empty)
        held = to_lanes(self._separations.held)
        laplace_people.fit(system, self._kernel.strategy, self._lanes, held, out)
        return Evaluations(*(from_lanes(values, len(effects)) for values in out))
