"""The generators that NumPy's SeedSequence would seed, for many children at once.

Seeding one by one would be a sixth of the quickest replicates' time. NumPy promises never to change
that hash, and a test holds this to it.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

Words = NDArray[np.uint32]

POOL_SIZE = 4
_STATE_SIZE = 8  # the words that PCG64 asks for

# Each hash has multipliers that are a first one times the powers of a second.
_INTO_POOL = 0x43B0D7E5, 0x931E8875
_OUT_OF_POOL = 0x8B51F9DD, 0x58F38DED
_OF_POOL, _OF_WORD = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


@dataclass
class _Hashed(ISeedSequence):
    state: NDArray[np.uint64]

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> NDArray[np.uint64]:
        return self.state


def generators(shared: Words, own: Words) -> list[np.random.Generator]:
    """Return `default_rng([*shared, word])` for each word of `own`, but unable to spawn.

    `shared` must fill the pool.
    """
    pool = np.random.SeedSequence(shared).pool
    words = np.repeat(own[:, None], POOL_SIZE, axis=1)
    hashed = _hash(words, *_INTO_POOL, earlier=POOL_SIZE * len(shared))
    pools = _folded(_OF_POOL * pool - _OF_WORD * hashed)
    halves = _hash(np.tile(pools, _STATE_SIZE // POOL_SIZE), *_OUT_OF_POOL, earlier=0)
    states = halves.astype("<u4").view("<u8").astype(np.uint64)
    seeds = cast("list[np.random.SeedSequence]", [_Hashed(state) for state in states])
    return [np.random.Generator(np.random.PCG64(seed)) for seed in seeds]


def _hash(words: Words, first: int, ratio: int, earlier: int) -> Words:
    """Return each row's words hashed in turn, by a hash that has taken so many `earlier` ones."""
    powers = range(earlier, earlier + words.shape[1] + 1)
    multipliers = np.array([first * pow(ratio, k, 2**32) % 2**32 for k in powers], np.uint32)
    return _folded((words ^ multipliers[:-1]) * multipliers[1:])


def _folded(words: Words) -> Words:
    return words ^ (words >> np.uint32(16))
