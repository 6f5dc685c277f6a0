"""Random streams, keyed by what is simulated and never by how the work is arranged."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from swsim.seeding import POOL_SIZE, generators

_SIZES, _TRIAL, _RESAMPLES, _FUNCTION, _IMPUTATION = range(5)


@dataclass(frozen=True)
class Stream:
    """The root of all the randomness of one scenario."""

    entropy: int

    @classmethod
    def keyed(cls, seed: int, settings: Mapping[str, object]) -> Self:
        text = json.dumps([seed, settings], sort_keys=True)
        return cls(int.from_bytes(hashlib.sha256(text.encode()).digest()))

    def for_sizes(self, *replicate: int) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self._seed(_SIZES, *replicate)))

    def for_trial(self, replicate: int) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self._seed(_TRIAL, replicate)))

    def for_trials(self, replicates: Sequence[int]) -> list[np.random.Generator]:
        """Return `for_trial` of each."""
        if max(replicates) >= 2**32:
            return [self.for_trial(replicate) for replicate in replicates]
        shared = np.array([*self._words, _TRIAL], np.uint32)
        return generators(shared, np.array(replicates, np.uint32))

    def for_resamples(self, replicate: int) -> np.random.SeedSequence:
        return self._seed(_RESAMPLES, replicate)

    def for_imputation(self, replicate: int) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self._seed(_IMPUTATION, replicate)))

    def for_function(self, replicate: int, name: str) -> np.random.Generator:
        return np.random.Generator(
            np.random.PCG64(self._seed(_FUNCTION, replicate, *name.encode()))
        )

    @cached_property
    def _words(self) -> list[int]:
        """`entropy` in 32-bit words, lowest first, as NumPy would split it up and pad it."""
        length = max(math.ceil(self.entropy.bit_length() / 32), POOL_SIZE)
        return [(self.entropy >> 32 * place) % 2**32 for place in range(length)]

    def _seed(self, *purpose: int) -> np.random.SeedSequence:
        """Return the equal of SeedSequence(entropy, spawn_key=purpose).

        NumPy joins the two in the same way, but is slow to do so for every replicate.
        """
        if max(purpose) >= 2**32:
            return np.random.SeedSequence(self.entropy, spawn_key=purpose)
        return np.random.SeedSequence(np.array([*self._words, *purpose], np.uint32))
