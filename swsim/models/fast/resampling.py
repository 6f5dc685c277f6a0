"""Drawing people with replacement within each cell.

A random 64-bit word is a fraction in [0, 1). Multiplied by n, its whole part picks one of n people
and what remains is a new fraction, so one word serves several draws. Only the top 40 bits are
spent, which keeps every sequence of draws within a relative 2⁻²⁴ of its exact probability.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from swsim.arrays import Floats, Ints
from swsim.models.fast.compile import kernel, routine

Words = NDArray[np.uint64]
_BITS_SPENT = 40


def draws_per_word(sizes: Ints) -> Ints:
    bits_per_draw = np.maximum(np.frexp(sizes - 1)[1], 1)
    return np.maximum(_BITS_SPENT // bits_per_draw, 1).astype(np.int64)


@intrinsic
def _pick(typing_context: Any, word: Any, size: Any) -> Any:
    """`_pick(word, size)`: the high and low halves of their product, a person and a new word."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        narrow, wide = ir.IntType(64), ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in args))
        halves = [builder.trunc(half, narrow) for half in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), emit


@kernel
def pick_rows(words: Words, sizes: Ints, per_word: Ints, rows: Ints) -> None:
    """Fill `rows` (observations,) with the rows that one resample's `words` pick."""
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
def _sums(words: Words, used: int, values: Floats, per_word: int) -> tuple[float, float, int]:
    """Resample one cell: the sum, the sum of squares, and the words now used."""
    total = squares = 0.0
    remaining = len(values)
    while remaining > 0:
        word, part, part_squares = words[used], 0.0, 0.0
        for _ in range(min(per_word, remaining)):
            person, word = _pick(word, len(values))
            part += values[person]
            part_squares += values[person] * values[person]
        total += part
        squares += part_squares
        remaining -= per_word
        used += 1
    return total, squares, used


@kernel
def summarise(
    words: Words, sizes: Ints, per_word: Ints, deviations: Floats, shifts: Floats, within: Floats
) -> None:
    """Summarise the resamples that `pick_rows` would pick from `words` (resamples, words).

    Fills `shifts` (resamples, cells), the change in each cell's mean, and `within` (resamples,).
    """
    for resample in range(len(words)):
        _summarise(words[resample], sizes, per_word, deviations, shifts[resample], within[resample:])


@routine
def _summarise(words, sizes, per_word, deviations, shifts, within):
    used = first = 0
    pooled = 0.0
    for cell in range(len(sizes)):
        size = sizes[cell]
        total, squares, used = _sums(words, used, deviations[first : first + size], per_word[cell])
        shifts[cell] = total / size
        pooled += squares - total * total / size
        first += size
    within[0] = max(pooled, 0.0)
