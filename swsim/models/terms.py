"""A model on a layout: its fixed columns, its random terms, and what it can estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.errors import NotEstimableError, listing
from swsim.models.model import Model
from swsim.models.parameters import Parameters
from swsim.models.rank import ROUNDING, independent_columns, spans
from swsim.trial.covariance import ClusterPeriod, RandomTerm
from swsim.trial.estimands import Combination, Estimand, Target
from swsim.trial.families import POISSON
from swsim.trial.layout import Layout
from swsim.trial.trial import Trial


@dataclass(frozen=True, eq=False)
class Terms:
    """Get instances from `terms_of`, which shares them.

    The fixed columns are those of calendar time, then those of the effects, less any that
    earlier ones span. Cells with the same period and exposure times share one row of `distinct`.
    """

    layout: Layout
    model: Model
    _faults: dict[Target, str | None] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def distinct(self) -> Floats:
        """(kinds of cell, columns)"""
        return self._all_columns[:, self._kept]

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

    @property
    def columns(self) -> int:
        return int(self._kept.sum())

    @cached_property
    def random(self) -> Parameters:
        terms = [term for kind in self.model.kinds for term in kind.on(self.layout)]
        return Parameters(tuple(filter(self._is_informed, terms)))

    def targets(
        self, estimands: Sequence[Estimand], contrasts: Sequence[Combination] = ()
    ) -> tuple[Target, ...]:
        """What the model reports: each estimand of each intervention, interaction and contrast."""
        subjects = [*((which, ()) for which in self._curves), *contrasts]
        return tuple(Target(which, e, signs) for which, signs in subjects for e in estimands)

    def contrasts(self, targets: Sequence[Target]) -> Floats:
        """(targets, columns). Raises NotEstimableError unless all are identified."""
        if faults := self.faults(targets):
            raise NotEstimableError("\n".join(faults))
        rows = [self._contrast(target)[self._kept] for target in targets]
        return np.reshape(rows, (len(targets), self.columns))

    def faults(self, targets: Sequence[Target], adding_clusters: bool = False) -> list[str]:
        """Every reason why the model cannot answer for these targets."""
        if faults := [fault for target in targets if (fault := self.fault(target))]:
            return faults
        if self.model.interaction and not self.layout.overlaps:
            return [
                f"Model {self.model.name}: an interaction is not estimable, because no cell has "
                "two interventions; leave it out, or let the interventions overlap"
            ]
        if self.confounds_clusters and not adding_clusters:
            return [
                f"Model {self.model.name}: the cluster variance is not estimable, because "
                "clusters are confounded with the fixed effects; add clusters"
            ]
        return []

    def fault(self, target: Target) -> str | None:
        """Why the target is not estimable, or None if it is."""
        if target not in self._faults:
            self._faults[target] = self._fault(target)
        return self._faults[target]

    def _fault(self, target: Target) -> str | None:
        subject = f"Model {self.model.name}: {target.in_words} is not estimable"
        longest = self.layout.longest_exposure
        for index in () if target.is_interaction else target.interventions:
            if (target.estimand.last or 1) > longest[index]:
                return (
                    f"{subject}: its longest observed exposure time is {longest[index]}; "
                    "ask for less"
                )
        if target.is_interaction and target.interventions not in self._curves:
            return f"{subject}: no cell has both interventions"
        blocking = self._aliases[:, np.abs(self._contrast(target) @ self._aliases) > ROUNDING]
        if not blocking.size:
            return None
        involved = np.abs(blocking).max(axis=1) > ROUNDING
        unseen = involved & ~self._all_columns.any(axis=0)
        if unseen.any():
            return (
                f"{subject}: no cell observes {listing(self._names[unseen])}; "
                "choose a window of exposure times without it, or another model"
            )
        effects_first = np.roll(np.arange(len(involved)), -self._time.shape[1])
        confounded = self._names[effects_first[involved[effects_first]]]
        return (
            f"{subject}: these effects are confounded: {listing(confounded, 12)}; "
            "add sequences that start at other times, or choose another model or estimand"
        )

    @cached_property
    def confounds_clusters(self) -> bool:
        """Whether the fixed effects can give every cluster its own mean."""
        layout = self.layout
        return layout.clusters <= self.columns and spans(
            self.fixed, np.eye(layout.clusters)[layout.cell_cluster]
        )

    @property
    def names(self) -> list[str]:
        """Of the columns."""
        return list(self._names[self._kept].tolist())

    def estimable_sums(self) -> list[dict[str, float]]:
        """A basis of the estimable combinations of treatment effects, as weights by name."""
        weights, first = np.eye(len(self._kept)), self._time.shape[1]
        weights[:, ~self._kept] = -self._aliases
        return [
            {
                str(name): round(float(weight), 6)
                for name, weight in zip(self._names, weights[row], strict=True)
                if abs(weight) > ROUNDING
            }
            for row in np.flatnonzero(self._kept[first:]) + first
        ]

    def _is_informed(self, term: RandomTerm) -> bool:
        layout = self.layout
        if isinstance(term, ClusterPeriod):  # else it is the residual, or the cluster effect
            crowded = layout.sizes.max() > 1 or self.model.family == POISSON
            return crowded and len(layout.cell_sizes) > layout.clusters
        # With a single effect, a random one cannot be told from the mean effect.
        return term.intervention is None or term.effects > 1

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints]:
        """A cell of each kind, and the kind of each cell."""
        kind = self.layout.cell_period
        for exposure in self.layout.cell_exposure.T:
            keys = kind * (exposure.max() + 1) + exposure
            _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        return first, kind

    @cached_property
    def _time(self) -> Floats:
        return self.model.time.curves(self.layout.periods)

    @cached_property
    def _curves(self) -> dict[tuple[int, ...], Floats]:
        """The basis of each intervention's effect, and of each interaction."""
        singles: dict[tuple[int, ...], Floats] = {
            (index,): self.model.effect.curves(longest)
            for index, longest in enumerate(self.layout.longest_exposure)
        }
        pairs = self.layout.overlaps if self.model.interaction else {}
        return singles | {pair: np.ones((1, 1)) for pair in pairs}

    @cached_property
    def _all_columns(self) -> Floats:
        layout, cells = self.layout, self._kinds[0]
        blocks = [self._time[layout.cell_period[cells]]]
        for which, curves in self._curves.items():
            exposure = layout.cell_exposure[cells][:, which].min(axis=1)
            untreated = np.zeros((1, curves.shape[1]))
            blocks.append(np.vstack([untreated, curves])[np.minimum(exposure, len(curves))])
        return np.hstack(blocks)

    @cached_property
    def _names(self) -> np.typing.NDArray[np.str_]:
        names = self.model.time.column_names(self.layout.periods, "period")
        for which, curves in self._curves.items():
            subject = Target(which, Estimand()).subject
            parts = self.model.effect.column_names(len(curves), "exposure")
            names += [f"{subject} at {part}" if part else subject for part in parts]
        return np.array(names)

    def _contrast(self, target: Target) -> Floats:
        parts = [np.zeros(self._time.shape[1])]
        for which, curves in self._curves.items():
            if not (weight := target.weight_of(which)):
                parts.append(np.zeros(curves.shape[1]))
            else:
                parts.append(weight * (curves[0] if which[1:] else target.estimand.of(curves)))
        return np.concatenate(parts)

    @cached_property
    def _kept(self) -> Bools:
        return independent_columns(self._all_columns)

    @cached_property
    def _aliases(self) -> Floats:
        """(all columns, dropped columns): changes of coefficients that leave the fit the same."""
        dropped = self._all_columns[:, ~self._kept]
        aliases = np.zeros((len(self._kept), dropped.shape[1]))
        aliases[~self._kept] = np.eye(dropped.shape[1])
        if dropped.size:
            aliases[self._kept] = -np.linalg.lstsq(self.distinct, dropped)[0]
        return aliases


@lru_cache(maxsize=16)
def terms_of(layout: Layout, model: Model) -> Terms:
    return Terms(layout, model)


def terms_for(trial: Trial, model: Model) -> Terms:
    """Without the random terms that this trial's rows cannot tell from the residual."""
    if trial.person is None and model.follows_people:
        model = model.without("individual")
    lone_means = model.is_linear_mixed and trial.observations == len(trial.layout.cell_sizes)
    if lone_means and np.ptp(trial.weights) == 0:
        model = model.without("cluster_period")
    return terms_of(trial.layout, model)
