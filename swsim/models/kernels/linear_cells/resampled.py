"""The cell means and sums of squares of resamples, straight from their random words."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from swsim.arrays import Floats, Ints
from swsim.models.kernels.resampling import Words
from swsim.models.kernels.shared.compile import kernel, routine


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
    """Summarise the resamples that `Resamples.outcomes` would draw.

    Fills `shifts` (resamples, cells), the change in each cell's mean, and `within` (resamples,).
    """
    for index in range(len(words)):
        within[index] = _summarise_one(words[index], sizes, per_word, deviations, shifts[index])
