"""Subgroups: each level has its own period effects and its own intervention effects.

A level after the first has a copy of the model's columns, zero outside that level, whose
coefficients are its differences from the first. The fits take those copies as covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.design.estimands import Target
from swsim.design.labels import Labels
from swsim.design.trial import Trial
from swsim.errors import NotEstimableError
from swsim.models.rank import ROUNDING, aliases_of, independent_columns
from swsim.models.terms import ModelTerms


@dataclass(frozen=True, eq=False)
class SubgroupColumns:
    terms: ModelTerms
    is_present: Bools  # (levels, kinds of cell): which have anybody

    @property
    def count(self) -> int:
        """The number of columns that the subgroup adds."""
        return int(self._kept.sum()) - self.terms.columns

    def added_to(self, trial: Trial) -> Trial:
        """Return the trial with the columns as its first covariates."""
        assert trial.subgroup is not None
        terms = self.terms
        names = np.array(terms.names_with(trial.labels))[self._are_copied]
        of_rows = terms.distinct[:, self._are_copied].T[:, terms.kind_of_cell[trial.cell]]
        columns = {}
        for level, is_kept in enumerate(
            self._kept[terms.columns :].reshape(-1, len(names)), start=1
        ):
            is_in = trial.subgroup == level
            for name, values in zip(names[is_kept], of_rows[is_kept], strict=True):
                columns[f"{name} in subgroup {trial.labels.subgroups[level]}"] = values * is_in
        return replace(trial, covariates={**columns, **trial.covariates})

    def in_level(self, rows: Floats, level: int) -> Floats:
        """Return rows of the terms' columns as they are for one level, with the added columns."""
        return self._written_out(rows, level)[:, self._kept]

    def contrasts(self, plain: Floats, targets: Sequence[Target]) -> tuple[Floats, Bools]:
        """Return the targets' contrasts, and which are estimable. `plain` ignores the levels."""
        rows = np.zeros((len(targets), len(self._kept)))
        for index, target in enumerate(targets):
            for level, sign in target.level_signs.items():
                rows[index] += sign * self._written_out(plain[index, None], level)[0]
        unknown = np.abs(rows @ self._aliases).max(axis=1, initial=0) > ROUNDING
        return rows[:, self._kept], ~unknown

    def _written_out(self, rows: Floats, level: int) -> Floats:
        indicators = np.arange(1, len(self.is_present)) == level
        return np.hstack([rows, np.kron(indicators, rows[:, self._are_copied])])

    @cached_property
    def _are_copied(self) -> Bools:
        """The levels share any fixed effects of clusters."""
        return np.array(
            [not name.startswith("cluster ") for name in self.terms.names_with(Labels())]
        )

    @cached_property
    def _values(self) -> Floats:
        distinct = self.terms.distinct
        return np.vstack(
            [self._written_out(distinct[own], k) for k, own in enumerate(self.is_present)]
        )

    @cached_property
    def _kept(self) -> Bools:
        return independent_columns(self._values)

    @cached_property
    def _aliases(self) -> Floats:
        return aliases_of(self._values, self._kept)


def subgroup_columns(terms: ModelTerms, trial: Trial) -> SubgroupColumns:
    """Return a trial's subgroup columns. Trials whose levels are in the same cells share them."""
    assert trial.subgroup is not None
    is_present = np.zeros((len(trial.labels.subgroups), len(terms.distinct)), dtype=bool)
    is_present[trial.subgroup, terms.kind_of_cell[trial.cell]] = True
    return _shared(terms, is_present.tobytes())


@lru_cache(maxsize=32)
def _shared(terms: ModelTerms, packed: bytes) -> SubgroupColumns:
    return SubgroupColumns(terms, np.frombuffer(packed, bool).reshape(-1, len(terms.distinct)))


def with_subgroups(terms: ModelTerms, trial: Trial) -> Trial:
    """Return the trial as the model is fitted to it."""
    return subgroup_columns(terms, trial).added_to(trial) if terms.model.subgroup else trial


def in_level(terms: ModelTerms, trial: Trial, rows: Floats, level: int | None) -> Floats:
    """Return `SubgroupColumns.in_level`, or the rows themselves where there is no level."""
    return rows if level is None else subgroup_columns(terms, trial).in_level(rows, level)


def contrasts_of(
    terms: ModelTerms, trial: Trial, targets: Sequence[Target], plain: Floats | None = None
) -> Floats:
    """Return the targets' contrasts. Raises NotEstimableError if a level cannot inform its own.

    `plain` is `terms.contrasts` of them, if that is known.
    """
    plain = terms.contrasts(targets) if plain is None else plain
    if not terms.model.subgroup:
        return plain
    contrasts, is_estimable = subgroup_columns(terms, trial).contrasts(plain, targets)
    if not is_estimable.all():
        target = targets[int(np.argmin(is_estimable))]
        raise NotEstimableError(
            f"Model {terms.model.name}: {target.in_words} is not estimable in subgroup "
            f"{target.subgroup(trial.labels)}, which lacks the treated or the control cells that "
            "it needs; merge some levels, or choose a smoother model"
        )
    return contrasts
