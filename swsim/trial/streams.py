"""Random streams, keyed by what is simulated and never by how the work is arranged."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

_SIZES, _TRIAL, _RESAMPLES, _FUNCTION = range(4)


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

    def for_resamples(self, replicate: int) -> np.random.SeedSequence:
        return self._seed(_RESAMPLES, replicate)

    def for_function(self, replicate: int, name: str) -> np.random.Generator:
        return np.random.Generator(
            np.random.PCG64(self._seed(_FUNCTION, replicate, *name.encode()))
        )

    @cached_property
    def _words(self) -> np.typing.NDArray[np.uint32]:
        """`entropy` as NumPy would split it up, which it is slow to do for every replicate."""
        length = max(-(-self.entropy.bit_length() // 32), 1)
        return np.frombuffer(self.entropy.to_bytes(4 * length, "little"), "<u4").astype(np.uint32)

    def _seed(self, *purpose: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._words, spawn_key=purpose)
