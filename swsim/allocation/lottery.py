"""A randomisation: simple, within strata, or constrained by covariates (Moulton 2004).

Each balanced column x is standardised over the I sites. In a period with n treated sites, marked z,
its imbalance is (Σ x z)² / (n (I − n) / I). A deal's score is the mean of that over the columns,
the interventions, and the periods with 0 < n < I. An unconstrained deal scores 1 on average.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.allocation.deals import Places
from swsim.arrays import Floats, Ints
from swsim.design.schedule import Schedule
from swsim.errors import counted, listing
from swsim.messages import option
from swsim.streams import Stream

MOST_ENUMERATED = 200_000
SAMPLED = 100_000
_TIE = 1e-9  # between two scores
_DEALS_AT_ONCE = 5_000

Values = Sequence[float] | Sequence[str]


@dataclass(frozen=True)
class Lottery:
    """All that decides a draw. Its sites are sorted, so the order of a file's rows is no part of
    it."""

    seed: int
    sequences: Sequence[str]  # as a scenario file writes them
    sites: Sequence[str]
    strata: Sequence[str]  # of each site; all empty if there are none
    places: Sequence[int]  # one deal, from 0, which shows the places of each stratum
    balance: Mapping[str, Values]  # by column, each site's value
    keep: float  # the share of the deals that count as balanced

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.parse(self.sequences)

    @cached_property
    def possible(self) -> Places:
        return Places(np.array(self.places), np.unique(self.strata, return_inverse=True)[1])

    @property
    def is_enumerated(self) -> bool:
        return self.possible.distinct <= MOST_ENUMERATED

    @cached_property
    def candidates(self) -> Ints:
        """The distinct deals that are scored, (deals, sites)."""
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
        """The deals from which a constrained draw is made, ties included."""
        return self.candidates[self.candidate_scores <= self.threshold + _TIE].astype(np.int64)

    def draw(self, seed: int | None = None) -> Ints:
        """Return the deal that is drawn; or with another seed, another from the same deals."""
        rng = self._generator("draw", seed)
        if not self.balance:
            return self.possible.at_random(rng)
        return np.asarray(self.accepted[rng.integers(len(self.accepted))])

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

    def scores(self, deals: Ints) -> Floats:
        """Return each deal's imbalance."""
        x = np.array(list(self.columns.values()))
        x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, ddof=1, keepdims=True)
        treated = (self.schedule.exposure > 0).reshape(len(self.sequences), -1).astype(float)
        sites = len(self.sites)
        counts = treated[list(self.places)].sum(axis=0)
        is_split = (counts > 0) & (counts < sites)
        scaled = treated[:, is_split] / np.sqrt(counts * (sites - counts) / sites)[is_split]
        step = max(_DEALS_AT_ONCE * 1000 // (sites * scaled.shape[1]), 1)
        parts = (deals[first : first + step] for first in range(0, len(deals), step))
        return np.concatenate([np.square(x @ scaled[part]).mean(axis=(1, 2)) for part in parts])

    def _generator(self, purpose: str, seed: int | None = None) -> np.random.Generator:
        stream = Stream.keyed(self.seed if seed is None else seed, {"randomize": purpose})
        return stream.for_trial(1)


def cautions_of(lottery: Lottery) -> Iterator[str]:
    """Yield each way in which the constraint leaves too little to chance."""
    if not lottery.balance:
        return
    sequences = range(len(lottery.sequences))
    shares = np.array([(lottery.accepted == each).mean(axis=0) for each in sequences])
    by_chance = np.array([(lottery.candidates == each).mean(axis=0) for each in sequences])
    is_fixed = (shares >= 0.9) & (shares - by_chance > 0.1)
    fixed = [
        f"{lottery.sites[site]} ({shares[k, site]:.0%} in sequence {k + 1})"
        for k, site in np.argwhere(is_fixed)
    ]
    if fixed:
        yield (
            f"The constraint all but fixes the place of {listing(fixed)}. Raise {option('keep')}, "
            "or balance fewer columns."
        )
    if len(lottery.accepted) < 20:
        yield (
            f"Only {counted(len(lottery.accepted), 'deal')} could be drawn, so no permutation test "
            f"can give a p-value below 0.05. Raise {option('keep')}."
        )
