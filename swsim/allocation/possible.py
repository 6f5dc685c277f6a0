"""The possible allocations. Each gives every site the number of its sequence."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from swsim.arrays import Ints


@dataclass(frozen=True, eq=False)
class PossibleAllocations:
    """The sequences that each stratum's sites share out."""

    sequence: Ints  # (sites,) any one allocation
    stratum: Ints  # (sites,)

    @cached_property
    def _strata(self) -> list[Ints]:
        return [np.flatnonzero(self.stratum == each) for each in np.unique(self.stratum)]

    @cached_property
    def distinct(self) -> int:
        """How many different allocations there are."""
        return math.prod(_arrangements(self.sequence[own]) for own in self._strata)

    def every(self) -> Ints:
        """Return every distinct allocation, (allocations, sites)."""
        allocations = np.zeros((1, len(self.sequence)), dtype=np.int64)
        for own in self._strata:
            orders = _distinct_orders(Counter(self.sequence[own].tolist()))
            allocations = np.repeat(allocations, len(orders), axis=0)
            allocations[:, own] = np.tile(orders, (len(allocations) // len(orders), 1))
        return allocations

    def at_random(self, rng: np.random.Generator) -> Ints:
        """Return one allocation, drawn uniformly."""
        allocation = np.empty_like(self.sequence)
        for own in self._strata:
            allocation[own] = rng.permutation(self.sequence[own])
        return allocation

    def sample(self, rng: np.random.Generator, count: int) -> Ints:
        """Return so many allocations, drawn uniformly and independently, (allocations, sites)."""
        allocations = np.empty((count, len(self.sequence)), dtype=np.int16)
        for own in self._strata:
            allocations[:, own] = rng.permuted(
                np.tile(self.sequence[own].astype(np.int16), (count, 1)), axis=1
            )
        return cast(Ints, allocations)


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
