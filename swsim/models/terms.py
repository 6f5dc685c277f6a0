"""A model's fixed and random terms on a layout, and which contrasts of them are estimable."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.errors import NotEstimableError, listing
from swsim.models.model import Model
from swsim.trial.estimands import Estimand, Target
from swsim.trial.layout import Layout

_ROUNDING = 1e-7  # columns hold only 0 and 1, so anything smaller is rounding error


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Independent random effects with one variance."""

    kind: Literal["cluster", "cell", "exposure"]
    level: Ints  # (cells,) which effect a cell receives, or -1 for none
    intervention: int | None = None

    @property
    def indicators(self) -> Floats:
        """(cells, levels)"""
        return _indicators(self.level, self.level.max() + 1)

    def level_sizes(self, layout: Layout) -> Floats:
        """How many observations share each effect."""
        present = self.level >= 0
        return np.bincount(self.level[present], layout.cell_sizes[present]).astype(float)


@dataclass(frozen=True, eq=False)
class Terms:
    """One row per cell. Get instances from `terms_of`, which shares them."""

    layout: Layout
    model: Model

    @cached_property
    def fixed(self) -> Floats:
        """(cells, columns): periods, then effects, less any column that earlier ones span."""
        return self._all_columns[:, self._kept]

    @cached_property
    def random(self) -> tuple[RandomTerm, ...]:
        """The cluster term comes first."""
        cells = np.arange(len(self.layout.cell_sizes))
        terms = [RandomTerm("cluster", self.layout.cell_cluster)]
        if self.model.cluster_period and self.layout.sizes.max() > 1:  # else it is the residual
            terms.append(RandomTerm("cell", cells))
        for index, exposure in enumerate(self.layout.cell_exposure.T):
            # With a single level, a random effect cannot be told from the mean effect.
            if self.model.name == "C" and len(np.unique(exposure[exposure > 0])) > 1:
                terms.append(RandomTerm("exposure", _levels(exposure, exposure > 0), index))
            elif self.model.name == "C-cell" and np.count_nonzero(exposure) > 1:
                terms.append(RandomTerm("cell", _levels(cells, exposure > 0), index))
        return tuple(terms)

    @cached_property
    def degrees_of_freedom(self) -> int:
        """What the likelihood divides the residual sum of squares by."""
        return self.layout.observations - self.model.reml * len(self.fixed.T)

    def targets(self, estimands: Sequence[Estimand]) -> tuple[Target, ...]:
        """What the model reports: each estimand of each intervention and interaction."""
        singles = [(index,) for index in range(self.layout.interventions)]
        return tuple(
            Target(interventions, estimand)
            for interventions in [*singles, *self._pairs]
            for estimand in estimands
        )

    def contrasts(self, targets: Sequence[Target]) -> Floats:
        """(targets, columns of `fixed`). Raises NotEstimableError unless all are identified."""
        if faults := self.faults(targets):
            raise NotEstimableError("\n".join(faults))
        return np.array([self._contrast(target)[self._kept] for target in targets])

    def faults(self, targets: Sequence[Target]) -> list[str]:
        """Every reason why the model cannot answer for these targets."""
        faults = [fault for target in targets if (fault := self.fault(target))]
        return faults or ([self._model_fault] if self._model_fault else [])

    def fault(self, target: Target) -> str | None:
        """Why the target is not estimable, or None if it is."""
        subject = (
            f"Model {self.model.name}: {target.estimand.name} of intervention {target.label} "
            "is not estimable"
        )
        longest = min(self.layout.longest_exposure[index] for index in target.interventions)
        if len(target.interventions) == 1 and (target.estimand.last or 0) > longest:
            return f"{subject}: its longest observed exposure time is {longest}; ask for less"
        blocking = self._aliases[:, np.abs(self._contrast(target) @ self._aliases) > _ROUNDING]
        if not blocking.size:
            return None
        involved = np.abs(blocking).max(axis=1) > _ROUNDING
        unseen = involved & ~self._all_columns.any(axis=0)
        if unseen.any():
            return (
                f"{subject}: no cell observes {listing(self._names[unseen])}; "
                "choose a window of exposure times without it, or another model"
            )
        effects_first = np.roll(np.arange(len(involved)), -self.layout.periods)
        confounded = self._names[effects_first[involved[effects_first]]]
        return (
            f"{subject}: these effects are confounded: {listing(confounded, 12)}; "
            "add sequences that start at other times, or choose another model or estimand"
        )

    def estimable_sums(self) -> list[dict[str, float]]:
        """A basis of the estimable combinations of treatment effects, as weights by name."""
        weights = np.eye(len(self._kept))
        weights[:, ~self._kept] = -self._aliases
        effects = np.flatnonzero(self._kept[self.layout.periods :]) + self.layout.periods
        return [
            {
                str(name): round(float(weight), 6)
                for name, weight in zip(self._names, weights[row], strict=True)
                if abs(weight) > _ROUNDING
            }
            for row in effects
        ]

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(self.layout.overlaps) if self.model.interaction else []

    @cached_property
    def _effect_blocks(self) -> dict[tuple[int, ...], Floats]:
        """The columns of each intervention and interaction."""
        layout = self.layout
        blocks: dict[tuple[int, ...], Floats] = {}
        for index, exposure in enumerate(layout.cell_exposure.T):
            if self.model.name == "B":
                blocks[(index,)] = _indicators(exposure - 1, layout.longest_exposure[index])
            else:
                blocks[(index,)] = (exposure > 0)[:, None].astype(float)
        for pair in self._pairs:
            blocks[pair] = layout.overlaps[pair][:, None].astype(float)
        return blocks

    @cached_property
    def _all_columns(self) -> Floats:
        periods = _indicators(self.layout.cell_period, self.layout.periods)
        return np.hstack([periods, *self._effect_blocks.values()])

    @cached_property
    def _names(self) -> np.typing.NDArray[np.str_]:
        names = [f"period {period + 1}" for period in range(self.layout.periods)]
        for interventions, block in self._effect_blocks.items():
            label = Target(interventions, Estimand()).label
            if self.model.name == "B":
                names += [effect_name(label, time + 1) for time in range(block.shape[1])]
            else:
                names.append(f"intervention {label}")
        return np.array(names)

    def _contrast(self, target: Target) -> Floats:
        parts = [np.zeros(self.layout.periods)]
        for interventions, block in self._effect_blocks.items():
            if interventions != target.interventions:
                parts.append(np.zeros(block.shape[1]))
            elif self.model.name == "B":
                parts.append(target.estimand.weights(block.shape[1]))
            else:
                parts.append(np.ones(1))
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
            aliases[self._kept] = -np.linalg.lstsq(self.fixed, dropped)[0]
        return aliases

    @cached_property
    def _model_fault(self) -> str | None:
        if self.model.interaction and not self._pairs:
            return (
                f"Model {self.model.name}: an interaction is not estimable, because no cell has "
                "two interventions; leave it out, or let the interventions overlap"
            )
        if spans_groups(self.fixed, self.layout.cell_cluster):
            return (
                f"Model {self.model.name}: the cluster variance is not estimable, because "
                "clusters are confounded with the fixed effects; add clusters"
            )
        return None


@lru_cache(maxsize=16)
def terms_of(layout: Layout, model: Model) -> Terms:
    return Terms(layout, model)


def effect_name(intervention: str, exposure_time: int) -> str:
    return f"intervention {intervention} at exposure {exposure_time}"


def independent_columns(matrix: Floats) -> Bools:
    """Which columns are not spanned by those before them: lme4's rule for dropping columns."""
    gram = matrix.T @ matrix
    norms = np.diag(gram).copy()
    kept = np.zeros(len(gram), dtype=bool)
    for column in range(len(gram)):
        pivot, rest = gram[column, column], gram[column, column + 1 :]
        if pivot > 1e-10 * norms[column]:
            kept[column] = True
            gram[column + 1 :, column + 1 :] -= np.outer(rest, rest / pivot)
    return kept


def spans_groups(matrix: Floats, group: Ints) -> bool:
    """Whether the columns can give every group its own mean."""
    groups, columns = group.max() + 1, matrix.shape[1]
    return bool(
        groups <= columns
        and not independent_columns(np.hstack([matrix, _indicators(group, groups)]))[columns:].any()
    )


def _indicators(level: Ints, levels: int) -> Floats:
    return np.equal.outer(level, np.arange(levels)).astype(float)


def _levels(values: Ints, present: Bools) -> Ints:
    """Distinct values numbered from 0, and -1 where not present."""
    level = np.full(len(values), -1)
    level[present] = np.unique(values[present], return_inverse=True)[1]
    return level
