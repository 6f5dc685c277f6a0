"""The ways of dealing sites to sequences. A *deal* gives each site the number of its sequence."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from swsim.arrays import Ints


@dataclass(frozen=True, eq=False)
class Places:
    """The sequences that each stratum's sites share out."""

    sequence: Ints  # (sites,) any one deal
    stratum: Ints  # (sites,)

    @cached_property
    def _strata(self) -> list[Ints]:
        return [np.flatnonzero(self.stratum == each) for each in np.unique(self.stratum)]

    @cached_property
    def distinct(self) -> int:
        """How many different deals there are."""
        return math.prod(_arrangements(self.sequence[own]) for own in self._strata)

    def every(self) -> Ints:
        """Return every distinct deal, (deals, sites)."""
        deals = np.zeros((1, len(self.sequence)), dtype=np.int64)
        for own in self._strata:
            orders = _distinct_orders(Counter(self.sequence[own].tolist()))
            deals = np.repeat(deals, len(orders), axis=0)
            deals[:, own] = np.tile(orders, (len(deals) // len(orders), 1))
        return deals

    def at_random(self, rng: np.random.Generator) -> Ints:
        """Return one deal, drawn evenly."""
        deal = np.empty_like(self.sequence)
        for own in self._strata:
            deal[own] = rng.permutation(self.sequence[own])
        return deal

    def sample(self, rng: np.random.Generator, count: int) -> Ints:
        """Return so many deals, drawn evenly and independently, (deals, sites)."""
        deals = np.empty((count, len(self.sequence)), dtype=np.int16)
        for own in self._strata:
            deals[:, own] = rng.permuted(
                np.tile(self.sequence[own].astype(np.int16), (count, 1)), axis=1
            )
        return cast(Ints, deals)


def _arrangements(sequence: Ints) -> int:
    repeats = math.prod(map(math.factorial, Counter(sequence).values()))
    return math.factorial(len(sequence)) // repeats


def _distinct_orders(counts: Counter[int]) -> Ints:
    """Return each distinct order of these sequences: the first takes some places, and so on."""
    (first, count), *others = counts.items()
    total = counts.total()
    if not others:
        return np.full((1, total), first)
    rest = _distinct_orders(Counter(dict(others)))
    places = np.array(list(itertools.combinations(range(total), total - count)))
    orders = np.full((len(rest), len(places), total), first)
    orders[:, np.arange(len(places))[:, None], places] = rest[:, None]
    return orders.reshape(-1, total)
