"""A randomisation: simple, within strata, or constrained by covariates (Moulton 2004).

Each balanced column x is standardised over the I sites. In a period with n treated sites, marked z,
its imbalance is (Σ x z)² / (n (I − n) / I). An allocation's score is the mean of that over the
columns, the interventions, and the periods with 0 < n < I. Without a constraint, scores average 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.allocation.possible import PossibleAllocations
from swsim.arrays import Floats, Ints
from swsim.design.schedule import Schedule
from swsim.streams import Stream

MOST_ENUMERATED = 200_000
SAMPLED = 100_000
_TIE = 1e-9  # between two scores
_ALLOCATIONS_AT_ONCE = 5_000

Values = Sequence[float] | Sequence[str]


@dataclass(frozen=True)
class Randomisation:
    """Everything that decides a draw. The sites are sorted, so the order of a file's rows does not
    matter."""

    seed: int
    sequences: Sequence[str]  # as a scenario file writes them
    sites: Sequence[str]
    strata: Sequence[str]  # of each site; all empty if there are none
    places: Sequence[int]  # one allocation, from 0, which shows the places of each stratum
    balance: Mapping[str, Values]  # by column, each site's value
    keep: float  # the share of the allocations that count as balanced

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.parse(self.sequences)

    @cached_property
    def possible(self) -> PossibleAllocations:
        return PossibleAllocations(
            np.array(self.places), np.unique(self.strata, return_inverse=True)[1]
        )

    @property
    def is_enumerated(self) -> bool:
        return self.possible.distinct <= MOST_ENUMERATED

    @cached_property
    def candidates(self) -> Ints:
        """The distinct allocations that are scored, (allocations, sites)."""
        if self.is_enumerated:
            return self.possible.every()
        return np.unique(self.possible.sample(self._generator("candidates"), SAMPLED), axis=0)

    @cached_property
    def candidate_scores(self) -> Floats:
        return self.scores(self.candidates)

    @cached_property
    def threshold(self) -> float:
        return float(np.quantile(self.candidate_scores, self.keep))

    @cached_property
    def accepted(self) -> Ints:
        """The allocations from which a constrained draw is made, ties included."""
        return self.candidates[self.candidate_scores <= self.threshold + _TIE].astype(np.int64)

    def draw(self, seed: int | None = None) -> Ints:
        """Return the allocation that is drawn, with the recorded seed unless another is given."""
        rng = self._generator("draw", seed)
        if not self.balance:
            return self.possible.at_random(rng)
        return np.asarray(self.accepted[rng.integers(len(self.accepted))])

    def allows(self, allocation: Ints) -> bool:
        """Return whether an allocation fills the design's places, and is balanced enough.

        A sampled threshold depends on NumPy's streams, so only an enumerated one is checked.
        """
        places = sorted(zip(self.strata, self.places, strict=True))
        if sorted(zip(self.strata, allocation.tolist(), strict=True)) != places:
            return False
        if not (self.balance and self.is_enumerated):
            return True
        return bool(self.scores(allocation[None])[0] <= self.threshold + _TIE)

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """The balanced columns as numbers, with an indicator for each level of a category."""
        columns: dict[str, Floats] = {}
        for name, values in self.balance.items():
            if isinstance(values[0], str):
                columns |= {
                    f"{name} = {level}": np.equal(values, level).astype(float)
                    for level in sorted({*map(str, values)})
                }
            else:
                columns[name] = np.array(values, dtype=float)
        return columns

    def scores(self, allocations: Ints) -> Floats:
        """Return each allocation's imbalance."""
        x = np.array(list(self.columns.values()))
        x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, ddof=1, keepdims=True)
        treated = (self.schedule.exposure > 0).reshape(len(self.sequences), -1).astype(float)
        sites = len(self.sites)
        counts = treated[list(self.places)].sum(axis=0)
        is_split = (counts > 0) & (counts < sites)
        scaled = treated[:, is_split] / np.sqrt(counts * (sites - counts) / sites)[is_split]
        step = max(_ALLOCATIONS_AT_ONCE * 1000 // (sites * scaled.shape[1]), 1)
        parts = (allocations[first : first + step] for first in range(0, len(allocations), step))
        return np.concatenate([np.square(x @ scaled[part]).mean(axis=(1, 2)) for part in parts])

    def _generator(self, purpose: str, seed: int | None = None) -> np.random.Generator:
        stream = Stream.keyed(self.seed if seed is None else seed, {"randomize": purpose})
        return stream.for_trial(1)
