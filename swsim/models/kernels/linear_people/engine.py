"""The kernel for covariates, wards and open cohorts, behind the interface of the core.

Its trials may differ in their cells' sizes and in who is seen when, but not in their cells.
"""

from collections.abc import Sequence
from functools import cache, cached_property, partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.random_terms import (
    Cluster,
    ClusterPeriod,
    RandomTerm,
    Subcluster,
    SubclusterPeriod,
)
from swsim.design.trial import Trial
from swsim.models.fits import Evaluated, Fit, Profiled
from swsim.models.inference.grouped_sandwich import GroupedClusters, sandwiches
from swsim.models.kernels.linear_people import exchangeable, personwise
from swsim.models.kernels.linear_people.gathering import gather
from swsim.models.kernels.linear_people.samples import Evaluations, Products, Samples, System
from swsim.models.kernels.linear_people.wards import as_one_ward, in_ward_slots, ward_means
from swsim.models.kernels.shared.calls import (
    alike,
    from_lanes,
    linear_strategies,
    profiled_loglik,
    to_lanes,
)
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.kernels.shared.search import Strategy
from swsim.models.kernels.shared.slot_sandwich import sandwich_in_slots, with_group_slots
from swsim.models.kernels.shared.slots import LEAST_LEFT, Slots, fit_in_slots, keeps_every_covariate
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms

_MOST_PRODUCTS = 500_000  # in a trial; each takes 256 bytes while it is fitted
_REFIT_TOLERANCE = 1e-12  # of the deviance: a millionth of a standard error in the variances
_NO_RANDOM = np.zeros((0, 0, 0, 0, WIDTH))

_OF_WARDS = (Subcluster, SubclusterPeriod)


class Summary(NamedTuple):
    products: Products  # with the least-squares residuals for the outcome
    least_squares: Floats  # (columns of the terms,)
    degrees_of_freedom: int


class PeopleKernel:
    """Maximises the exact person-level likelihood after one pass over each trial's rows."""

    module: ModuleType = personwise
    _absorbs: tuple[type[RandomTerm], ...] = _OF_WARDS

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        of_wards = {type(term) for term in terms.random.terms if term.of_subclusters}
        if of_wards and (terms.model.follows_people or of_wards - set(_OF_WARDS)):
            return False
        return terms.model.is_linear_mixed and fit_in_slots(terms)

    def __init__(self, terms: ModelTerms) -> None:
        self.terms = terms
        self.units = terms.random.units(terms.layout.cell_sizes.astype(float))
        self.strategy = linear_strategies(terms, self.units, degrees_of_freedom=1)[1]
        self.slots = cache(partial(Slots, terms))
        place = {type(term): index for index, term in enumerate(terms.random.terms)}
        self.wards = terms.random.wards if place.keys() & set(_OF_WARDS) else 0
        self.absorbed = np.array([place.get(kind, -1) for kind in self._absorbs])
        if terms.model.follows_people:
            self.absorbed[0] = terms.random.person_index

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which trials the kernel can take at once, and their fit."""
        summaries = alike(trials, self.summary)
        taken = np.array(list(summaries), dtype=np.int64)
        if not summaries:
            return taken, None
        slots = self.slots(len(trials[taken[0]].covariates))
        return taken, PeopleBatch(self, slots, list(summaries.values())).maximise()

    def summary(self, trial: Trial) -> Summary | None:
        """Return all that it needs of a trial's rows, or None if it cannot take the trial."""
        layout = trial.layout
        model = self.terms.model
        extras = 1 + len(trial.covariates)
        slots = extras + layout.most_cells
        visits = layout.most_cells if model.follows_people else 0
        degrees_of_freedom = model.residual_degrees_of_freedom(
            layout.observations, self.terms.columns + extras - 1
        )
        widest = max(slots, extras + self.wards * layout.most_cells)
        is_small = layout.clusters * (1 + visits) * widest**2 <= _MOST_PRODUCTS
        if trial.summaries or degrees_of_freedom < 1 or not is_small:
            return None
        products = Products(
            plain=np.zeros((layout.clusters, slots, slots)),
            totals=np.zeros((layout.clusters, visits, slots, slots)),
            people=np.zeros((layout.clusters, visits)),
            wards=np.zeros((layout.clusters, 0, layout.most_cells, 1 + extras)),
        )
        # Least-squares residuals have the outcome's likelihood, and cancel far less.
        least_squares = self.terms.least_squares @ trial.cell_means
        residuals = trial.centred - np.repeat(self.terms.fixed @ least_squares, layout.cell_sizes)
        values = np.column_stack([residuals, *trial.covariates.values()])
        cluster = np.repeat(layout.cell_cluster, layout.cell_sizes)
        slot = np.repeat(extras + layout.cell_rank, layout.cell_sizes)
        person = slot[:0] if trial.person is None or not visits else trial.person.astype(np.int64)
        if not gather(cluster, slot, values, person, products):
            return None
        if self.wards:
            products = products._replace(wards=ward_means(trial, values, self.wards))
        varies = products.plain[:, 0, 0].sum() > 1e-20 * (trial.centred @ trial.centred)
        if varies and keeps_every_covariate(self.terms, trial):
            return Summary(products, least_squares, degrees_of_freedom)
        return None

    def run(
        self, system: System, strategy: Strategy, samples: Samples, out: Evaluations, random: Floats
    ) -> None:
        """Fill `out`, and `random` with G unless it is empty."""
        personwise.fit(system, strategy, samples, out, random)


class ExchangeableKernel(PeopleKernel):
    """Fits models with only cluster and cluster-period effects, whose G is zero."""

    module = exchangeable
    _absorbs = (Cluster, ClusterPeriod)

    @staticmethod
    def supports(terms: ModelTerms) -> bool:
        return terms.model.is_nested_exchangeable and PeopleKernel.supports(terms)

    def summary(self, trial: Trial) -> Summary | None:
        summary = super().summary(trial)
        if summary is None:
            return None
        means = as_one_ward(summary.products.plain, extras=1 + len(trial.covariates))
        return summary._replace(products=summary.products._replace(wards=means))

    def run(
        self, system: System, strategy: Strategy, samples: Samples, out: Evaluations, random: Floats
    ) -> None:
        exchangeable.fit(system, strategy, samples, out)


class PeopleBatch(Profiled):
    degrees_of_freedom: Floats  # (samples, 1)

    def __init__(self, kernel: PeopleKernel, slots: Slots, summaries: Sequence[Summary]) -> None:
        self.terms = kernel.terms
        self.units = kernel.units
        self.columns = kernel.terms.columns + slots.extras - 1
        self._kernel = kernel
        self._slots = slots
        self._system = System(slots.blocks, self.terms.model.reml, slots.extras, kernel.absorbed)
        self._summaries = summaries
        stacked = Products(*map(np.array, zip(*(each.products for each in summaries), strict=True)))
        self.degrees_of_freedom = np.array(
            [[each.degrees_of_freedom] for each in summaries], dtype=float
        )
        self._first_squares = stacked.plain[:, :, 0, 0].sum(axis=1)
        self._stacked = stacked
        self._lanes = Products(*map(to_lanes, stacked))
        self._random = np.zeros(self._lanes.plain.shape)  # G, at the optimum
        self._fixed = slice(len(slots.blocks.exposure_term), None)

    def maximise(self) -> Fit:
        found = self._optimum
        degrees_of_freedom = self.degrees_of_freedom[:, 0]
        coefficients = found.effects[:, self._fixed].copy()
        coefficients[:, : self.terms.columns] += [each.least_squares for each in self._summaries]
        keeps_digits = found.residual > LEAST_LEFT * self._first_squares
        loglik = np.where(keeps_digits, profiled_loglik(found.deviance, degrees_of_freedom), np.nan)
        scale = found.residual / degrees_of_freedom
        return Fit(self, coefficients, found.ratios, scale, loglik, found.rival / 2)

    def at(self, parameters: Floats, contrasts: Floats) -> Evaluated:
        found = self._optimum if parameters is self._optimum.ratios else self._run(parameters)
        covariance = contrasts @ found.covariance[:, self._fixed, self._fixed] @ contrasts.T
        scale = found.residual[:, None] / self.degrees_of_freedom
        return Evaluated(found.gradient, scale[..., None] * covariance)

    def sandwich(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        if self.terms.model.follows_people:
            return self._sandwich_of_cohort(fit, contrasts, correction)
        in_slots = self._slots.design, self._lanes.plain, self._random
        if self._lanes.wards.size:
            ratios = np.pad(fit.parameters, [(0, 0), (0, 1)])[:, self._system.absorbed]
            in_slots = in_ward_slots(self._lanes.wards, *in_slots, to_lanes(ratios))
        return sandwich_in_slots(*in_slots, contrasts, correction, len(self._summaries))

    def _sandwich_of_cohort(
        self, fit: Fit, contrasts: Floats, correction: Correction
    ) -> tuple[Floats, Floats]:
        """Return SEs and degrees of freedom.

        Where people drop out for good, the n of a cluster who are seen m times all have the same
        cells. Without covariates, no estimate sees their contrasts, so they are like one group
        whose effect has 1/n of a person's variance.
        """
        extras = self._slots.extras
        totals = self._stacked.totals
        visits = np.arange(1, totals.shape[2] + 1)
        # How many of each group are seen in each cell
        seen = np.diagonal(totals, axis1=3, axis2=4)[..., extras:].copy()
        people = self._stacked.people
        is_one_pattern = ((seen == 0) | (seen == people[..., None])).all(axis=(1, 2, 3))
        is_fitted = np.isfinite(fit.loglik)
        is_compiled = is_fitted & is_one_pattern & (extras == 1)
        se, df = sandwiches(self._clusters, is_fitted & ~is_compiled, contrasts, correction)
        if samples := np.flatnonzero(is_compiled).tolist():
            values = fit.parameters[samples]
            in_slots = with_group_slots(
                self._slots.design,
                self._stacked.plain[samples],
                np.array([self._slots.covariance(each) for each in values]),
                totals=(np.ones(seen.shape[3]) @ totals[:, :, :, extras:])[samples]
                / visits[:, None],
                weights=people[samples] * visits,
                ratios=values[:, self._system.absorbed[0], None, None]
                / np.maximum(people[samples], 1),
            )
            se[samples], df[samples] = sandwich_in_slots(
                *in_slots, contrasts, correction, len(samples)
            )
        return se, df

    def _clusters(self, sample: int) -> GroupedClusters:
        plain, totals, people, _ = self._summaries[sample].products
        values = self._optimum.ratios[sample]
        visits = np.flatnonzero(people.any(axis=0)) + 1
        weights = np.tile(visits.astype(float), (len(plain), 1))
        ratio = self.terms.random.person(values)
        random = self._slots.covariance(values)
        return GroupedClusters.of(
            plain, totals[:, visits - 1], weights, ratio, random, self._slots.design
        )

    @cached_property
    def _optimum(self) -> Evaluations:
        return self._run(None)

    def without(self, clusters: Ints, people: Ints, starts: Floats) -> Evaluations:
        """Return the batch's one optimum without each of these clusters of so many people.

        The effects are the fixed ones alone, and the covariance is theirs.
        """
        (summary,) = self._summaries
        left_out = to_lanes(clusters.astype(float))
        degrees_of_freedom = to_lanes((summary.degrees_of_freedom - people).astype(float))
        samples = Samples(
            self._lanes, np.zeros(len(left_out), np.int64), left_out, degrees_of_freedom
        )
        strategy = self._kernel.strategy._replace(
            starts=starts, raised_starts=0, tolerance=_REFIT_TOLERANCE
        )
        out = self._new_evaluations(len(left_out))
        self._kernel.run(self._system, strategy, samples, out, _NO_RANDOM)
        found = Evaluations(*(from_lanes(values, len(clusters)) for values in out))
        coefficients = found.effects[:, self._fixed]
        coefficients[:, : self.terms.columns] += summary.least_squares
        covariance = found.covariance[:, self._fixed, self._fixed]
        return found._replace(effects=coefficients, covariance=covariance)

    def _run(self, parameters: Floats | None) -> Evaluations:
        """Return the evaluations, by sample, at these parameters or else at the optimum."""
        degrees_of_freedom = to_lanes(self.degrees_of_freedom[:, 0])
        nobody = np.full(degrees_of_freedom.shape, -1.0)
        samples = Samples(
            self._lanes, np.arange(len(degrees_of_freedom)), nobody, degrees_of_freedom
        )
        out = self._new_evaluations(len(degrees_of_freedom))
        strategy = self._kernel.strategy
        if parameters is None:
            self._kernel.run(self._system, strategy, samples, out, self._random)
        else:
            out.ratios[:] = to_lanes(parameters)
            unsearched = strategy._replace(starts=strategy.starts[:0])
            self._kernel.run(self._system, unsearched, samples, out, _NO_RANDOM)
        return Evaluations(*(from_lanes(values, len(self._summaries)) for values in out))

    def _new_evaluations(self, groups: int) -> Evaluations:
        count = len(self.units)
        columns = self._system.blocks.columns
        shapes = [(count,), (), (), (columns,), (count,), (), (columns, columns)]
        return Evaluations(*(np.zeros((groups, *shape, WIDTH)) for shape in shapes))
