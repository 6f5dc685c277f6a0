"""Drawing people with replacement within each cell.

A random 64-bit word is a fraction in [0, 1). Multiplied by n, its whole part picks one of n people
and what remains is a new fraction, so one word serves several draws. Only the top 40 bits are
spent, which keeps every sequence of draws within a relative 2⁻²⁴ of its exact probability.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial
from swsim.models.kernels.shared.compile import kernel, routine

Words = NDArray[np.uint64]
_BITS_SPENT = 40
_WORDS_AT_ONCE = 2**15  # few enough to stay in cache


@dataclass(frozen=True, eq=False)
class Resamples:
    """Some of a trial's resamples.

    Resample b always reads the same stretch of the random stream, so it is the same whichever
    engine fits it and however the resamples are shared out.
    """

    trial: Trial
    seed: np.random.SeedSequence
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    def outcomes(self) -> Iterator[Floats]:
        """Yield each resample's centred outcomes, ordered by cell."""
        rows = np.empty(self.trial.layout.observations, dtype=np.int64)
        for _, batch in self._words():
            for words in batch:
                _pick_rows(words, self.trial.layout.cell_sizes, self._draws_per_word, rows)
                yield self.trial.centred[rows]

    @cached_property
    def summaries(self) -> tuple[Floats, Floats]:
        """Cell means (resamples, cells) and pooled within-cell sums of squares (resamples,)."""
        sizes = self.trial.layout.cell_sizes
        deviations = self.trial.deviations
        means = np.empty((len(self), len(sizes)))
        within = np.empty(len(self))
        for part, words in self._words():
            summarise(words, sizes, self._draws_per_word, deviations, means[part], within[part])
        means += self.trial.cell_means
        return means, within

    @cached_property
    def _draws_per_word(self) -> Ints:
        bits_per_draw = np.maximum(np.frexp(self.trial.layout.cell_sizes - 1)[1], 1)
        return np.asarray(_BITS_SPENT // bits_per_draw, dtype=np.int64)

    def _words(self) -> Iterator[tuple[slice, Words]]:
        """Yield successive resamples' random words, (resamples, words each)."""
        each = int(np.ceil(self.trial.layout.cell_sizes / self._draws_per_word).sum())
        generator = np.random.PCG64(self.seed)
        generator.advance(self.numbers.start * each)
        step = max(_WORDS_AT_ONCE // each, 1)
        for first in range(0, len(self), step):
            count = min(step, len(self) - first)
            yield slice(first, first + count), generator.random_raw((count, each))


def _wide_product(typing_context: Any, word: Any, size: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        narrow, wide = ir.IntType(64), ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in args))
        halves = [
            builder.trunc(half, narrow) for half in (builder.lshr(product, wide(64)), product)
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), emit


# `_pick(word, size)` gives a person and the next word: the two halves of the 128-bit product.
_pick = intrinsic(_wide_product)


@kernel
def _pick_rows(words: Words, sizes: Ints, per_word: Ints, rows: Ints) -> None:
    """Fill `rows` (observations,) with the rows that one resample's words pick."""
    used = first = 0
    for cell, size in enumerate(sizes):
        for draw in range(size):
            if draw % per_word[cell] == 0:
                word = words[used]
                used += 1
            person, word = _pick(word, size)
            rows[first + draw] = first + np.int64(person)
        first += size


@routine
def _cell_sums(words: Words, used: int, values: Floats, per_word: int) -> tuple[float, float, int]:
    """Return one resample of one cell: its sum, its sum of squares, and the words used so far."""
    total = squares = 0.0
    left = len(values)
    while left > 0:
        # Sums per word let the processor work on several words at once.
        word = words[used]
        part = 0.0
        part_squares = 0.0
        for _ in range(min(per_word, left)):
            person, word = _pick(word, len(values))
            part += values[person]
            part_squares += values[person] * values[person]
        total += part
        squares += part_squares
        used += 1
        left -= per_word
    return total, squares, used


@routine
def _summarise_one(
    words: Words, sizes: Ints, per_word: Ints, deviations: Floats, shifts: Floats
) -> float:
    used = first = 0
    within = 0.0
    for cell in range(len(sizes)):
        values = deviations[first : first + sizes[cell]]
        total, squares, used = _cell_sums(words, used, values, per_word[cell])
        shifts[cell] = total / sizes[cell]
        within += squares - total * shifts[cell]
        first += sizes[cell]
    return max(within, 0.0)


@kernel
def summarise(
    words: Words, sizes: Ints, per_word: Ints, deviations: Floats, shifts: Floats, within: Floats
) -> None:
    """Summarise the resamples that `_pick_rows` would pick.

    Fills `shifts` (resamples, cells), the change in each cell's mean, and `within` (resamples,).
    """
    for index in range(len(words)):
        within[index] = _summarise_one(words[index], sizes, per_word, deviations, shifts[index])
