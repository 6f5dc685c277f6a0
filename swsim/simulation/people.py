"""The table that the steps of a simulation pass along."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from swsim.arrays import Bools, Floats, Ints
from swsim.design.layout import Layout
from swsim.design.trial import Summaries, Trial
from swsim.outcomes.family import Family, Latent
from swsim.outcomes.survival import COMPETING, EVENT

_Value = TypeVar("_Value", bound=np.generic)


@dataclass(eq=False, slots=True)
class People:
    """A simulated trial in the making. Rows are cells until a step needs to tell people apart, and
    calls `spread`.

    That shortcut draws a trial of binary or count outcomes from a few numbers for each cell.
    """

    layout: Layout
    predictor: Floats  # (rows,) the linear predictor so far
    time: float  # at risk, for each person and period
    hidden: Floats | None = None  # the random effects, if the family keeps them apart
    by_cell: bool = True

    person: Ints | None = None  # who each row is of, in a cohort
    subcluster: Ints | None = None  # its ward within its cluster
    covariates: dict[str, Floats] = field(default_factory=dict)  # as `simulate` writes them
    centred: dict[str, Floats] = field(default_factory=dict)  # less their stated means
    competing: Latent | None = None
    outcome: Floats | None = None  # each person's, or each cell's total
    status: Floats | None = None
    recorded: Bools | None = None  # None if every outcome is

    def of_cells(self, values: NDArray[_Value]) -> NDArray[_Value]:
        """Return a value for each cell as one for each row."""
        return values if self.by_cell else np.repeat(values, self.layout.cell_sizes, axis=0)

    def add_random(self, effects: Floats) -> None:
        if self.hidden is None:
            self.predictor += effects
        else:
            self.hidden += effects

    def spread(self) -> None:
        """Give each person a row. No outcome may have been drawn yet."""
        if self.by_cell:
            self.by_cell = False
            self.predictor = self.of_cells(self.predictor)
            self.hidden = None if self.hidden is None else self.of_cells(self.hidden)

    def share_out(self, rng: np.random.Generator, family: Family) -> None:
        """Give each person a row, and their part of their cell's total."""
        assert self.outcome is not None
        if self.by_cell:
            cells = zip(self.outcome, self.layout.cell_sizes, strict=True)
            self.outcome = np.concatenate([family.share_out(rng, int(e), n) for e, n in cells])
            self.spread()

    def trial(self, keeps_missing: bool = False) -> Trial:
        """Return what is recorded. Raises InputError if that is too little to be a trial.

        `keeps_missing` keeps the other rows too, with NaN for their outcomes.
        """
        assert self.outcome is not None
        layout = self.layout
        if self.by_cell:
            cells = _whole_cells(layout, self.time)
            return Trial(layout, self.outcome / cells.weights, cells)
        outcome = self.outcome
        times = None
        if self.time != 1:
            outcome = outcome / self.time
            times = Summaries(layout.person_cell, np.full(len(outcome), self.time))
        trial = Trial(
            layout,
            outcome,
            times,
            self.person,
            self.centred,
            subcluster=self.subcluster,
            status=None if self.status is None else (self.status == EVENT).astype(float),
            competing=None if self.competing is None else np.asarray(self.status == COMPETING),
        )
        if self.recorded is None or self.recorded.all():
            return trial
        if keeps_missing and self.status is None:  # a time to an event is never imputed
            return replace(trial, outcome=np.where(self.recorded, outcome, np.nan))
        return trial.observed_part(self.recorded)


@lru_cache(maxsize=2)
def _whole_cells(layout: Layout, time: float) -> Summaries:
    weights = np.asarray(time * layout.cell_sizes, dtype=float)
    return Summaries(np.arange(len(weights)), weights)
