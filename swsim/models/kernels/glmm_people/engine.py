"""The kernel for GLMMs with a cohort, wards or covariates, behind the interface of the core."""

from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.random_terms import Individual, RandomTerm, Subcluster
from swsim.design.trial import Trial
from swsim.models.core.separation import Separation
from swsim.models.fits import Fit, Laplace, Reasons
from swsim.models.inference.grouped_sandwich import GroupedClusters, sandwiches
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
from swsim.models.kernels.shared.laplace_refits import LaplaceRefits
from swsim.models.kernels.shared.search import Strategy
from swsim.models.kernels.shared.separated import (
    NEGLIGIBLE,
    Separations,
    is_wholly,
    separation_in,
    silenced,
)
from swsim.models.kernels.shared.slot_sandwich import sandwich_in_slots, with_group_slots
from swsim.models.kernels.shared.slots import Slots, fit_in_slots, keeps_every_covariate
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms
from swsim.outcomes.binary_or_count import BinaryOrCount
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.links import LOGIT
from swsim.outcomes.poisson import POISSON

_MOST_VALUES = 1_000_000  # in a trial's rows; each takes about 400 bytes while it is fitted
_MOST_WARD_SLOTS = 20  # beyond it, `grouped_sandwich.py` is quicker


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
        own = [type(term) for term in terms.random.terms if _is_absorbed(term)]
        if own not in ([], [Individual], [Subcluster]):
            return False
        return terms.model.family in (BINOMIAL, POISSON) and fit_in_slots(terms)

    def __init__(self, terms: ModelTerms) -> None:
        assert isinstance(terms.model.family, BinaryOrCount)
        self.terms = terms
        self.family = terms.model.family
        self.strategy = laplace_strategy(terms)
        self._slots = cache(partial(Slots, terms))
        absorbed = (index for index, term in enumerate(terms.random.terms) if _is_absorbed(term))
        self.absorbed = next(absorbed, -1)

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which trials the kernel can take at once, and their fit."""
        summaries = alike(trials, self.summary)
        taken = np.array(list(summaries), dtype=np.int64)
        if not summaries:
            return taken, None
        return taken, self.fit_summaries(list(summaries.values()), self.strategy)

    def fit_summaries(self, summaries: Sequence[_Summary], strategy: Strategy) -> Fit:
        slots = self._slots(len(summaries[0].rows.reach))
        return LaplacePeopleBatch(self, slots, summaries, strategy).maximise()

    def without(self, summary: _Summary, cluster: int) -> _Summary:
        sizes = summary.rows.sizes.copy()
        sizes[cluster] *= NEGLIGIBLE
        return summary._replace(rows=summary.rows._replace(sizes=sizes))

    def summary(self, trial: Trial) -> _Summary | None:
        by_cell = trial.by_cell(trial.outcome)
        if not keeps_digits(self.terms, by_cell, trial.cell_weights):
            return None
        if not keeps_every_covariate(self.terms, trial):
            return None
        separation = separation_in(self.terms, trial, by_cell)
        if is_wholly(separation):
            return None
        outcome, sizes = silenced(separation, trial.outcome, trial.weights)
        if self.terms.random.wards > 1 and not trial.covariates:
            rows: Rows | None = self._ward_totals(trial, outcome, sizes)
        else:
            rows = self._rows(trial, outcome, sizes)
        if rows is None:
            return None
        constant = 0.0
        if trial.summaries or not self.family.is_binary:
            constant = float(self.family.constant(trial.outcome, trial.weights).sum())
        first_guess = self.family.smoothed(by_cell, trial.cell_weights)
        return _Summary(rows, first_guess, constant, separation)

    def _ward_totals(self, trial: Trial, outcome: Floats, sizes: Floats) -> Rows:
        """Return one row for all the people of each ward in each cell."""
        layout = self.terms.layout
        wards = self.terms.random.wards
        shape = layout.clusters, wards, layout.most_cells
        assert trial.subcluster is not None
        in_first_ward = layout.cell_cluster * wards * layout.most_cells + layout.cell_rank
        row = in_first_ward[trial.cell] + layout.most_cells * trial.subcluster
        totals = np.bincount(row, sizes, np.prod(shape)).reshape(shape).astype(float)
        events = np.bincount(row, sizes * outcome, np.prod(shape)).reshape(shape)
        means = events / np.where(totals > 0, totals, 1.0)
        return Rows(totals, means, np.zeros((*shape, 0)), np.zeros(0))

    def _rows(self, trial: Trial, outcome: Floats, sizes: Floats) -> Rows | None:
        """Return the trial's own rows in their places, or None if they do not fit in."""
        layout = trial.layout
        place = self._places(trial)
        if place is None:
            return None
        depth = 1
        visit = layout.cell_rank[trial.cell]
        if self.terms.random.wards > 1:
            turn = _ranks(trial.cell * self.terms.random.wards + place)
            depth = int(turn.max()) + 1
            visit = depth * visit + turn
        shape = layout.clusters, int(place.max()) + 1, depth * layout.most_cells
        covariates = np.reshape(list(trial.covariates.values()), (-1, len(place))).T
        if np.prod(shape) * (1 + covariates.shape[1]) > _MOST_VALUES:
            return None
        reach = np.abs(covariates).max(axis=0)
        rows = Rows(np.zeros(shape), np.zeros(shape), np.zeros((*shape, len(reach))), reach)
        where = layout.cell_cluster[trial.cell], place, visit
        rows.outcome[where] = outcome
        rows.sizes[where] = sizes
        rows.covariates[where] = covariates
        if np.count_nonzero(rows.sizes) < len(place):  # someone is seen twice in a cell
            return None
        return rows

    def _places(self, trial: Trial) -> Ints | None:
        """Return each row's place in its cluster, or None if people move between clusters."""
        if self.terms.random.wards > 1:
            return trial.subcluster
        if trial.person is None or not self.terms.model.follows_people:
            return np.arange(len(trial.cell)) - np.searchsorted(trial.cell, trial.cell)
        if trial.people_move:
            return None
        home = np.zeros(trial.person.max() + 1, dtype=np.int64)
        home[trial.person] = trial.layout.cell_cluster[trial.cell]
        return _ranks(home)[trial.person]


class LaplacePeopleRefitsKernel(LaplaceRefits):
    kind = LaplacePeopleKernel


def _is_absorbed(term: RandomTerm) -> bool:
    return term.of_people or term.of_subclusters


def _ranks(group: Ints) -> Ints:
    """Return how many earlier entries each has in its own group."""
    order = np.argsort(group, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return ranks


class LaplacePeopleBatch(Laplace):
    def __init__(
        self,
        kernel: LaplacePeopleKernel,
        slots: Slots,
        summaries: Sequence[_Summary],
        strategy: Strategy,
    ) -> None:
        self.terms = kernel.terms
        self.columns = kernel.terms.columns + slots.extras - 1
        last = slots.blocks.columns
        self._fixed = slice(last - self.columns, last)  # in the effects, after the shared ones
        self._kernel = kernel
        self._strategy = strategy
        self._slots = slots
        self._summaries = summaries
        self._separations = Separations([each.separation for each in summaries], last)
        visits = max(each.rows.sizes.shape[2] for each in summaries)
        self._system = laplace_people.System(
            slots.blocks,
            slots.extras,
            logistic=kernel.family.link == LOGIT,
            absorbed=kernel.absorbed,
            depth=visits // self.terms.layout.most_cells,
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
        by_cell = map(self._cell_weights, range(len(self._summaries)))
        return np.array([self.terms.random.units(weights) for weights in by_cell])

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
        """A cluster's few wards each get a slot. People are too many for that."""
        is_fitted = np.isfinite(fit.loglik)
        is_compiled = is_fitted & ~self._separations.held.any(axis=1)
        is_compiled &= 1 < self.terms.random.wards <= _MOST_WARD_SLOTS
        se, df = sandwiches(self._clusters, is_fitted & ~is_compiled, contrasts, correction)
        if samples := np.flatnonzero(is_compiled).tolist():
            plain, totals, weights = map(np.array, zip(*map(self._products, samples), strict=True))
            values = fit.parameters[samples]
            random = np.array([self._slots.covariance(each) for each in values])
            ratios = np.broadcast_to(values[:, self._system.absorbed, None, None], weights.shape)
            in_slots = with_group_slots(self._slots.design, plain, random, totals, weights, ratios)
            se[samples], df[samples] = sandwich_in_slots(
                *in_slots, contrasts, correction, len(samples)
            )
        return se, df

    def _working(self, sample: int) -> tuple[Floats, Floats]:
        """Return the working weights and response at the mode, each (clusters, places, visits)."""
        rows = self._summaries[sample].rows
        effects = self._optimum.effects[sample]
        layout = self.terms.layout
        link = self._kernel.family.link
        clusters, places, visits = rows.sizes.shape
        of_cells = np.zeros((clusters, layout.most_cells))
        of_cells[layout.cell_cluster, layout.cell_rank] = effects[self._cell_positions]
        of_visits = np.repeat(of_cells, visits // layout.most_cells, axis=1)
        of_people = effects[self._first_person :].reshape(clusters, -1)[:, :places]
        of_covariates = rows.covariates @ effects[self._fixed][self.terms.columns :]
        predictor = of_visits[:, None] + of_people[..., None] + of_covariates
        variance = link.slope(predictor)
        return rows.sizes * variance, predictor + (rows.outcome - link.mean(predictor)) / variance

    def _products(self, sample: int) -> tuple[Floats, Floats, Floats]:
        """Return the working linear model: the products of each cluster's slots, and the totals
        of the slots and of the weights in each place that has an effect."""
        weights, response = self._working(sample)
        clusters, places, visits = weights.shape
        cells = self.terms.layout.most_cells
        indicators = np.repeat(np.eye(cells), visits // cells, axis=0)
        indicators = np.broadcast_to(indicators, (clusters, places, visits, cells))
        covariates = self._summaries[sample].rows.covariates
        by_row = np.concatenate([response[..., None], covariates, indicators], axis=3)
        weighted = weights[..., None] * by_row
        flat = clusters, places * visits, -1
        plain = weighted.reshape(flat).mT @ by_row.reshape(flat)
        followed = slice(places if self._system.absorbed >= 0 else 0)
        return plain, weighted[:, followed].sum(axis=2), weights[:, followed].sum(axis=2)

    def _clusters(self, sample: int) -> GroupedClusters:
        """Return the working linear model, in which each person or ward is a group."""
        plain, totals, weights = self._products(sample)
        values = self._optimum.ratios[sample]
        absorbed = self._system.absorbed
        return GroupedClusters.of(
            plain,
            totals[..., None] * totals[..., None, :],
            weights,
            float(values[absorbed]) if absorbed >= 0 else 0.0,
            self._slots.covariance(values),
            self._slots.design,
            self._separations.held[sample],
        )

    def _cell_weights(self, sample: int) -> Floats:
        layout = self.terms.layout
        by_visit = self._working(sample)[0].sum(axis=1)
        by_cell = by_visit.reshape(layout.clusters, layout.most_cells, -1).sum(axis=2)
        return np.asarray(by_cell[layout.cell_cluster, layout.cell_rank])

    def _padded(self, rows: Rows) -> Rows:
        """Return the rows with empty places and visits, so that every trial of the batch has as
        many."""
        clusters, places, visits = rows.sizes.shape
        cells = self.terms.layout.most_cells
        depth = self._system.depth
        if (places, visits) == (self._places, cells * depth):
            return rows

        def padded(part: Floats) -> Floats:
            rest = part.shape[3:]
            by_cell = part.reshape(clusters, places, cells, visits // cells, *rest)
            whole = np.zeros((clusters, self._places, cells, depth, *rest))
            whole[:, :places, :, : visits // cells] = by_cell
            return whole.reshape(clusters, self._places, cells * depth, *rest)

        return Rows(padded(rows.sizes), padded(rows.outcome), padded(rows.covariates), rows.reach)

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
        laplace_people.fit(system, self._strategy, self._lanes, held, out)
        return Evaluations(*(from_lanes(values, len(effects)) for values in out))
