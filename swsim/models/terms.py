"""A model on a layout: its fixed columns, its random terms, and what it can estimate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from swsim import limits
from swsim.arrays import Bools, Floats, Ints
from swsim.design.estimands import Combination, Estimand, Target
from swsim.design.labels import Labels
from swsim.design.layout import Layout
from swsim.design.random_terms import ClusterPeriod, RandomTerm, Treatment
from swsim.design.time_scales import TimeScale
from swsim.design.trial import Trial
from swsim.errors import NotEstimableError, listing
from swsim.models.columns import Columns
from swsim.models.model import Model
from swsim.models.parameters import Parameters
from swsim.models.rank import ROUNDING, aliases_of, independent_columns, spans
from swsim.outcomes.poisson import POISSON


@dataclass(frozen=True, eq=False)
class ModelTerms:
    """Get instances from `terms_of`, which shares them.

    The fixed columns are those of `Columns`, less any that earlier ones span. Cells that have the
    same values in all of them are of one kind, and share a row of `distinct`.
    """

    layout: Layout
    model: Model
    unlike_sizes: bool = False  # whether it stands for trials whose clusters differ much in size
    _faults: dict[Target, str | None] = field(default_factory=dict, init=False, repr=False)
    _contrasts: dict[Target, Floats] = field(default_factory=dict, init=False, repr=False)
    _without: dict[int, "ModelTerms"] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def all_columns(self) -> Columns:
        if self.model.fixed_clusters and self.layout.clusters > limits.FIXED_CLUSTERS:
            raise NotEstimableError(
                f"{self.layout.clusters:,} fixed clusters are beyond the limit of "
                f"{limits.FIXED_CLUSTERS:,}; fit a mixed model or GEE"
            )
        strata = self.layout.stratum_count
        periods = self.layout.periods
        if self.model.stratified and strata * periods > limits.FIXED_CLUSTERS:
            raise NotEstimableError(
                f"{strata:,} strata of {periods} periods are beyond the limit of "
                f"{limits.FIXED_CLUSTERS:,} period effects; merge some strata"
            )
        ward_periods = periods * int(self.layout.wards.max())
        if self.model.has_subclusters and ward_periods > limits.WARD_PERIODS:
            raise NotEstimableError(
                f"a cluster with {ward_periods:,} ward-periods is beyond the limit of "
                f"{limits.WARD_PERIODS:,}; merge some periods, or fit no ward effect"
            )
        return Columns(self.layout, self.model)

    def without(self, cluster: int) -> "ModelTerms":
        """Return the model with nobody in one cluster. Its columns are some of these."""
        if cluster not in self._without:
            self._without[cluster] = ModelTerms(self.layout.without(cluster), self.model)
        return self._without[cluster]

    @cached_property
    def distinct(self) -> Floats:
        """(kinds of cell, columns)"""
        return self._all_values[:, self._kept]

    @property
    def kind_of_cell(self) -> Ints:
        return self._kinds[1]

    @cached_property
    def fixed(self) -> Floats:
        """(cells, columns)"""
        return self.distinct[self.kind_of_cell]

    @cached_property
    def fixed_on_grid(self) -> Floats:
        """(clusters, periods, columns)"""
        return self.layout.on_grid(self.fixed)

    @cached_property
    def least_squares(self) -> Floats:
        """(columns, cells): the coefficients that best fit a value for each cell."""
        return np.asarray(np.linalg.solve(self.fixed.T @ self.fixed, self.fixed.T), dtype=float)

    def person_variances(self, parameters: Floats) -> Floats:
        """Return the variance of a person's random effects: untreated, then under each arm."""
        arms = [None, *range(self.layout.interventions)]
        return np.array([self.random.of_a_person(parameters, arm) for arm in arms])

    @cached_property
    def leverages(self) -> Floats:
        """(cells,) in that fit."""
        return np.asarray((self.fixed * self.least_squares.T).sum(axis=1))

    @property
    def columns(self) -> int:
        return int(self._kept.sum())

    @cached_property
    def random(self) -> Parameters:
        terms = [term for kind in self.model.kinds for term in kind.on(self.layout)]
        informed = tuple(filter(self._is_informed, terms))
        has_treatment = any(isinstance(term, Treatment) for term in informed)
        return Parameters(informed, self.model.correlated and has_treatment, self.unlike_sizes)

    @property
    def parameter_count(self) -> int:
        """The number of variance parameters, or of working correlations."""
        working = self.model.working_correlation
        return len(working.parameters) if working else len(self.random)

    def targets(
        self, estimands: Sequence[Estimand], contrasts: Sequence[Combination] = (), levels: int = 2
    ) -> tuple[Target, ...]:
        """Return what the model reports: each estimand of each intervention, interaction and
        contrast. With a subgroup, that is for each of its `levels`, and for their differences."""
        parts = dict.fromkeys(effect.part for effect in self.all_columns.effects)
        subjects = [*((part, ()) for part in parts), *contrasts]
        answered = self.model.answered(estimands)
        people: list[tuple[int, ...]] = [()]
        if self.model.subgroup:
            people = [(k,) for k in range(levels)] + [(k, 0) for k in range(1, levels)]
        targets = [
            Target(which, each, signs, whose)
            for which, signs in subjects
            for each in answered
            for whose in people
        ]
        return tuple(
            target
            for target in targets
            if target.estimand.time_scale.runs_while_treated or not target.is_interaction
        )

    def contrasts(self, targets: Sequence[Target], planned: Layout | None = None) -> Floats:
        """Return the contrasts, (targets, columns). Raises NotEstimableError unless all exist.

        An estimand keeps the cells that it has in the `planned` layout, whatever this one lacks.
        """
        if faults := self.faults(targets, planned=planned):
            raise NotEstimableError("\n".join(faults))
        rows = [self._contrast(target, planned or self.layout) for target in targets]
        return np.reshape(rows, (len(targets), len(self._kept)))[:, self._kept]

    def _contrast(self, target: Target, planned: Layout) -> Floats:
        """Return a contrast over all the columns. A grid asks for the same in every scenario."""
        if planned != self.layout:
            return self.all_columns.contrast(target, planned)
        if target not in self._contrasts:
            self._contrasts[target] = self.all_columns.contrast(target, planned)
        return self._contrasts[target]

    def faults(
        self,
        targets: Sequence[Target],
        adding_clusters: bool = False,
        planned: Layout | None = None,
    ) -> list[str]:
        """Return every reason why the model cannot answer for these targets."""
        if faults := [fault for target in targets if (fault := self.fault(target, planned))]:
            return faults
        if self.model.interaction and not self.layout.overlaps:
            return [
                f"Model {self.model.name}: an interaction is not estimable, because no cell has "
                "two interventions; leave it out, or let the interventions overlap"
            ]
        working = self.model.working_correlation
        if working and working.needs_pairs_in_cells and self.layout.sizes.max() < 2:
            return [
                f"Model {self.model.name}: the {self.model.gee} correlation is not estimable, "
                "because no cluster-period has two observations; choose exchangeable"
            ]
        if self.model.is_mixed and self.confounds_clusters and not adding_clusters:
            return [
                f"Model {self.model.name}: the cluster variance is not estimable, because "
                "clusters are confounded with the fixed effects; add clusters"
            ]
        return []

    def fault(self, target: Target, planned: Layout | None = None) -> str | None:
        """Return why the target is not estimable, or None if it is."""
        if planned is not None and planned != self.layout:
            return self._fault(target, planned)
        if target not in self._faults:
            self._faults[target] = self._fault(target, self.layout)
        return self._faults[target]

    def _fault(self, target: Target, planned: Layout) -> str | None:
        reason = self._lack_of_cells(target, planned) or self._confounding(target, planned)
        if self.model.standardised and len(target.signs) > 1 and min(target.signs) > 0:
            reason = "standardisation compares each intervention alone with control; leave it out"
        if self.model.received and not reason:
            reason = self._fault_of_the_others(target, planned)
        return reason and f"Model {self.model.name}: {target.in_words} is not estimable: {reason}"

    def _fault_of_the_others(self, target: Target, planned: Layout) -> str | None:
        """Return why some intervention lacks the target's estimand, which Γ needs of them all."""
        for index in range(self.layout.interventions):
            other = Target((index,), target.estimand)
            if self._lack_of_cells(other, planned) or self._confounding(other, planned):
                return (
                    f"a complier effect needs that of every intervention, and {other.in_words} is "
                    "not estimable; choose another estimand"
                )
        return None

    def _lack_of_cells(self, target: Target, planned: Layout) -> str | None:
        if reason := target.lack_of_cells(self.layout if target.is_interaction else planned):
            return reason
        # A curve cannot be read beyond its data, but a constant effect holds at any time.
        basis = self.model.effect
        if planned is not self.layout and basis.varies:
            for index in target.interventions:
                cells = target.estimand.weighted(planned, (index,)).cells
                longest = self.layout.cells.times[basis.time_scale][:, index].max()
                if cells.times[basis.time_scale][:, index].max() > longest:
                    time = basis.time_scale.in_words
                    return f"its longest observed {time} is {longest}; ask for less"
        return None

    def _confounding(self, target: Target, planned: Layout) -> str | None:
        """Return what a contrast is confounded with, if anything.

        A contrast is estimable if it is orthogonal to every alias.
        """
        if not self._aliases.size:
            return None
        contrast = self._contrast(target, planned)
        blocking = self._aliases[:, np.abs(contrast @ self._aliases) > ROUNDING]
        if not blocking.size:
            return None
        involved = np.abs(blocking).max(axis=1) > ROUNDING
        unseen = involved & ~self._all_values.any(axis=0)
        if unseen.any():
            return (
                f"no cell observes {listing(self._names[unseen])}; "
                "choose a window of exposure times without it, or another model"
            )
        effects_first = np.roll(np.arange(len(involved)), -self._nuisance_count)
        confounded = self._names[effects_first[involved[effects_first]]]
        remedy = self._remedy_for_confounding(confounded)
        return f"these effects are confounded: {listing(confounded, 12)}; {remedy}"

    def _remedy_for_confounding(self, names: Iterable[str]) -> str:
        first_words = {name.split()[0] for name in names}
        if time_scales := [
            time_scale.in_words for time_scale in self.model.windows if time_scale in first_words
        ]:
            return (
                f"fit fewer periods of {' or '.join(time_scales)}, or observe more control periods"
            )
        if "cluster" in first_words:
            return "observe clusters both treated and untreated, or leave out the fixed clusters"
        if self.model.effect.time_scale == TimeScale.CALENDAR:
            return "ask for the estimand calendar, which leaves out periods with no control cell"
        return "add sequences that start at other times, or choose another model or estimand"

    @cached_property
    def confounds_clusters(self) -> bool:
        """Whether the fixed effects can give every cluster its own mean."""
        layout = self.layout
        return layout.clusters <= self.columns and spans(
            self.fixed, np.eye(layout.clusters)[layout.cell_cluster]
        )

    def names_with(self, labels: Labels) -> list[str]:
        """Return the columns' names, with these labels for periods, clusters and strata."""
        names = replace(self.all_columns, labels=labels).names
        return [name for name, is_kept in zip(names, self._kept, strict=True) if is_kept]

    @property
    def has_aliases(self) -> bool:
        """Whether any column had to be dropped."""
        return not self._kept.all()

    def identified(self, rows: Floats) -> tuple[Floats, Bools]:
        """Return rows of all the columns as rows of those kept, and which are estimable."""
        estimable = np.abs(rows @ self._aliases).max(axis=1, initial=0) <= ROUNDING
        return rows[:, self._kept], estimable

    def estimable_sums(self) -> list[dict[str, float]]:
        """Return a basis of the estimable combinations of treatment effects, as weights by name."""
        first = self._nuisance_count
        weights = np.eye(len(self._kept))
        weights[:, ~self._kept] = -self._aliases
        return [
            {
                str(name): round(float(weight), 6)
                for name, weight in zip(self._names, weights[row], strict=True)
                if abs(weight) > ROUNDING
            }
            for row in np.flatnonzero(self._kept[first:]) + first
        ]

    def confounded(self) -> dict[str, list[str]]:
        """Return each observed effect that had to be dropped, with the columns that span it."""
        groups = {}
        for dropped, alias in zip(np.flatnonzero(~self._kept), self._aliases.T, strict=True):
            others = self._kept & (np.abs(alias) > ROUNDING)
            if dropped >= self._nuisance_count and others.any():
                groups[str(self._names[dropped])] = self._names[others].tolist()
        return groups

    def _is_informed(self, term: RandomTerm) -> bool:
        layout = self.layout
        if isinstance(term, ClusterPeriod):  # else it is the residual, or the cluster effect
            crowded = layout.sizes.max() > 1 or self.model.family == POISSON
            return crowded and len(layout.cell_sizes) > layout.clusters
        if term.of_subclusters:  # else it is the cluster's term, or the residual
            is_crowded = (layout.sizes > layout.wards[:, None]).any()
            is_residual = self.model.family.has_residual and not is_crowded
            return bool(layout.wards.max() > 1 and not (term.level.any() and is_residual))
        # With a single effect, a random one cannot be told from the mean effect.
        return term.intervention is None or term.effects > 1

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints]:
        """A cell of each kind, and the kind of each cell."""
        kind = np.zeros_like(self.layout.cell_period)
        for key in self.all_columns.keys(self.layout.cells):
            combined = kind * (key.max() + 1) + key
            _, first, kind = np.unique(combined, return_index=True, return_inverse=True)
        return first, kind

    @cached_property
    def _all_values(self) -> Floats:
        """(kinds of cell, all columns)"""
        return self.all_columns.at(self.layout.cells[self._kinds[0]])

    @cached_property
    def _names(self) -> np.typing.NDArray[np.str_]:
        return np.array(self.all_columns.names)

    @property
    def _nuisance_count(self) -> int:
        return len(self.all_columns.nuisance_names)

    @cached_property
    def _kept(self) -> Bools:
        return independent_columns(self._all_values)

    @cached_property
    def _aliases(self) -> Floats:
        """(all columns, dropped columns): changes of coefficients that leave the fit the same."""
        return aliases_of(self._all_values, self._kept)


@lru_cache(maxsize=16)
def terms_of(layout: Layout, model: Model, unlike_sizes: bool = False) -> ModelTerms:
    return ModelTerms(layout, model, unlike_sizes)


def as_model_takes_it(trial: Trial, model: Model, is_own_family: bool) -> Trial:
    """Return the trial with its outcomes on the scale on which the model is fitted."""
    if model.family.has_residual and not is_own_family:
        trial = trial.as_measurements()
    outcome = model.family.as_fitted(trial.outcome)
    return trial if outcome is trial.outcome else replace(trial, outcome=outcome)


def terms_for(trial: Trial, model: Model, planned: Layout | None = None) -> ModelTerms:
    """Return the model on this trial, less the random terms that its rows cannot inform.

    Where a fit visits the rows anyway, the `planned` layout may stand for the trial's. Trials that
    have lost different rows then share one engine.
    """
    if trial.person is None and model.follows_people:
        model = model.without("individual")
    lone_means = model.is_linear_mixed and trial.observations == len(trial.layout.cell_sizes)
    if lone_means and np.ptp(trial.weights) == 0:
        model = model.without("cluster_period")
    visits_rows = model.is_mixed and model.needs_people
    if visits_rows and planned and _stands_for(planned, trial.layout):
        if planned.has_like_sizes and not _has_like_clusters(trial.layout):
            return terms_of(planned, model, unlike_sizes=True)
        return terms_of(planned, model)
    return terms_of(trial.layout, model)


def _stands_for(planned: Layout, layout: Layout) -> bool:
    """Whether `planned` has the same columns and random terms."""
    if not planned.differs_only_in_sizes(layout):
        return False
    if layout.subclusters is None:
        return bool((planned.sizes.max() > 1) == (layout.sizes.max() > 1))
    return _crowding(planned) == _crowding(layout)


def _has_like_clusters(layout: Layout) -> bool:
    """Whether no cluster has over thrice another's observations. Losing people so evenly was not
    found to give a likelihood a second optimum."""
    totals = layout.sizes.sum(axis=1)
    return bool(totals.max() <= 3 * totals.min()) or layout.has_like_sizes


def _crowding(layout: Layout) -> tuple[bool, bool]:
    """Return whether any cell holds several people, and whether any holds more than its wards."""
    largest = layout.sizes.max(axis=1)
    return bool(largest.max() > 1), bool((largest > layout.wards).any())
