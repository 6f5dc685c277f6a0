"""A model's fixed columns, before any is dropped: those of time, then those of the effects."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.design.estimands import Estimand, Part, Target
from swsim.design.labels import Labels
from swsim.design.layout import Layout
from swsim.design.time_scales import Cells, TimeScale
from swsim.models.bases import Basis, Saturated
from swsim.models.model import Model


@dataclass(frozen=True, eq=False)
class EffectColumns:
    """The columns of one part's effect: a basis over a time scale."""

    part: Part
    time_scale: TimeScale
    curves: Floats  # (times, columns) the value of each column at times 1, 2, ...
    names: list[str]

    def time(self, cells: Cells) -> Ints:
        """Return each cell's row of `curves`, from 1, or 0 where the effect is absent."""
        time: Ints = cells.times[self.time_scale][:, self.part].min(axis=1)
        if self.time_scale.runs_while_treated:
            return np.clip(time, 0, len(self.curves))
        return np.where(time <= len(self.curves), time, 0)

    def counts_in(self, target: Target) -> bool:
        return self.part in target.parts and self.time_scale in target.estimand.counted_time_scales

    def at(self, cells: Cells) -> Floats:
        """Return the columns' values, (cells, columns)."""
        absent = np.zeros((1, self.curves.shape[1]))
        return np.vstack([absent, self.curves])[self.time(cells)]


@dataclass(frozen=True, eq=False)
class SaturatedColumns(EffectColumns):
    """A column for each observed pair of a period and an exposure time, and a last one that
    stands for every other pair."""

    column_of: Ints  # (periods, exposure times + 2) from 1; 0 at exposure time 0

    def time(self, cells: Cells) -> Ints:
        exposure = cells.times[TimeScale.EXPOSURE][:, self.part[0]]
        is_inside = (cells.period >= 0) & (cells.period < len(self.column_of))
        period = np.where(is_inside, cells.period, 0)
        column = self.column_of[period, np.minimum(exposure, self.column_of.shape[1] - 1)]
        return np.where(is_inside | (exposure == 0), column, len(self.curves))


@dataclass(frozen=True, eq=False)
class Columns:
    layout: Layout
    model: Model
    labels: Labels = field(default_factory=Labels)

    @cached_property
    def effects(self) -> list[EffectColumns]:
        layout = self.layout
        effects = [self._while_treated(index) for index in range(layout.interventions)]
        if self.model.interaction:
            for pair in layout.overlaps:
                name = Target(pair, Estimand()).subject
                effects.append(EffectColumns(pair, TimeScale.EXPOSURE, np.ones((1, 1)), [name]))
        for time_scale, periods in self.model.windows.items():
            for index in range(layout.interventions):
                name = Target((index,), Estimand(time_scale=time_scale)).in_words
                effects.append(EffectColumns((index,), time_scale, np.ones((periods, 1)), [name]))
        return effects

    def _while_treated(self, intervention: int) -> EffectColumns:
        basis = self.model.effect
        if isinstance(basis, Saturated):
            return self._saturated(intervention)
        if basis.time_scale == TimeScale.CALENDAR:
            length = self.layout.periods
            labels = self._by_period(basis)
        else:
            length = self.layout.longest_exposure[intervention]
            labels = basis.column_names(length, "exposure")
        subject = Target((intervention,), Estimand()).subject

        names = [f"{subject} at {label}" if label else subject for label in labels]
        return EffectColumns((intervention,), basis.time_scale, basis.curves(length), names)

    def _saturated(self, intervention: int) -> EffectColumns:
        exposure = self.layout.exposure[:, :, intervention]
        period = np.nonzero(exposure)[1]
        pairs = np.unique(np.column_stack([period, exposure[exposure > 0]]), axis=0)
        column_of = np.full((self.layout.periods, exposure.max() + 2), len(pairs) + 1)
        column_of[:, 0] = 0
        column_of[pairs[:, 0], pairs[:, 1]] = np.arange(1, len(pairs) + 1)
        subject = Target((intervention,), Estimand()).subject
        names = [f"{subject} at exposure {e} in {self.labels.period(t)}" for t, e in pairs.tolist()]
        names.append(f"{subject} at that exposure time in that period")
        curves = np.eye(len(names))
        return SaturatedColumns((intervention,), TimeScale.CALENDAR, curves, names, column_of)

    def _by_period(self, basis: Basis) -> list[str]:
        """Return the names of a basis's columns over calendar time."""
        if basis.any_curve:
            return [self.labels.period(period) for period in range(self.layout.periods)]
        return basis.column_names(self.layout.periods, "period")

    @cached_property
    def nuisance_names(self) -> list[str]:
        """The names of the columns before the effects."""
        names = self._by_period(self.model.time)
        if self._is_stratified:
            strata = map(self.labels.stratum, range(self.layout.stratum_count))
            names = [f"{name} of {stratum}" for stratum in strata for name in names]
        if self.model.fixed_clusters:
            names += map(self.labels.cluster, range(1, self.layout.clusters))
        return names

    @cached_property
    def names(self) -> list[str]:
        return self.nuisance_names + [name for effect in self.effects for name in effect.names]

    def at(self, cells: Cells) -> Floats:
        """Return every column's values, (cells, columns)."""
        return np.hstack([self._nuisance(cells), *(effect.at(cells) for effect in self.effects)])

    def keys(self, cells: Cells) -> list[Ints]:
        """Return numbers that decide a cell's row: cells that agree on all have the same one."""
        keys = [cells.period, *(effect.time(cells) for effect in self.effects)]
        if self._is_stratified:
            keys.append(self.layout.stratum[cells.cluster])
        return [*keys, cells.cluster] if self.model.fixed_clusters else keys

    def contrast(self, target: Target, reference: Layout) -> Floats:
        """Return the target as a combination of the columns: Σ weight × x(cell), over the cells
        that its estimand has in `reference`."""
        estimand = target.estimand
        blocks = [np.zeros(len(self.nuisance_names))]
        for effect in self.effects:
            block = np.zeros(len(effect.names))
            if effect.counts_in(target):
                cells, weights = estimand.weighted(reference, effect.part)
                by_time = np.bincount(effect.time(cells), weights, len(effect.curves) + 1)
                # Rounded so that weights which add up to 1 do so exactly.
                block = target.parts[effect.part] * (by_time[1:] @ effect.curves).round(15)
            blocks.append(block)
        return np.concatenate(blocks)

    def groups(self) -> Iterator[tuple[str, Bools]]:
        """Yield groups of cells that a user would recognise, each with its name."""
        cells = self.layout.cells
        control = cells.control
        yield "the control cells", control
        for period in range(self.layout.periods):
            yield self.labels.period(period), cells.period == period
        if self._is_stratified:
            yield from self._groups_by_stratum()
        if self.model.fixed_clusters:
            for cluster in range(self.layout.clusters):
                yield self.labels.cluster(cluster), cells.cluster == cluster
        for effect in self.effects:
            if effect.time_scale.runs_while_treated:
                yield Target(effect.part, Estimand()).subject, effect.time(cells) > 0
            yield from zip(effect.names, effect.at(cells).T != 0, strict=True)
        for period in range(self.layout.periods):
            yield (
                f"the control cells of {self.labels.period(period)}",
                control & (cells.period == period),
            )

    def _groups_by_stratum(self) -> Iterator[tuple[str, Bools]]:
        cells = self.layout.cells
        for stratum in range(self.layout.stratum_count):
            name = self.labels.stratum(stratum)
            own = self.layout.stratum[cells.cluster] == stratum
            yield name, own
            for period in range(self.layout.periods):
                yield f"{self.labels.period(period)} of {name}", own & (cells.period == period)

    @property
    def _is_stratified(self) -> bool:
        return self.model.stratified and self.layout.stratum_count > 1

    def _nuisance(self, cells: Cells) -> Floats:
        columns = self.model.time.at(self.layout.time_of_period)[cells.period]
        if self._is_stratified:
            strata = np.eye(self.layout.stratum_count)[self.layout.stratum[cells.cluster]]
            columns = (strata[:, :, None] * columns[:, None, :]).reshape(len(cells), -1)
        if self.model.fixed_clusters:
            columns = np.hstack([columns, np.eye(self.layout.clusters)[cells.cluster, 1:]])
        return columns

    def untreated(self, cells: Cells) -> Floats:
        """Return every column's values, were these cells free of every intervention."""
        nuisance = self._nuisance(cells)
        return np.pad(nuisance, [(0, 0), (0, len(self.names) - nuisance.shape[1])])

    def effect_at(self, target: Target, cells: Cells) -> Floats:
        """Return the values of the columns that one intervention's target counts, and else 0."""
        blocks = [np.zeros((len(cells), len(self.nuisance_names)))]
        for effect in self.effects:
            values = effect.at(cells)
            blocks.append(values if effect.counts_in(target) else np.zeros_like(values))
        return np.hstack(blocks)
