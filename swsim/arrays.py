"""Names for array types, and a few steps that several folders use."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Generators = Sequence["np.random.Generator"]  # one for each of several trials


def cross(left: Floats, right: Floats) -> Floats:
    """Return left' right for arrays (blocks, rows, columns), summed over the blocks."""
    rows = left.shape[0] * left.shape[1]
    return left.reshape(rows, left.shape[2]).T @ right.reshape(rows, right.shape[2])


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """Return a block-diagonal matrix. SciPy's takes longer than the rest of a small fit's step."""
    size = sum(len(block) for block in blocks)
    matrix = np.zeros((size, size))
    first = 0
    for block in blocks:
        span = slice(first, first + len(block))
        matrix[span, span] = block
        first += len(block)
    return matrix


@cache  # once is enough for a process, and a second time costs milliseconds
def keep_freed_memory() -> None:
    """Have glibc reuse large arrays, which it does once it has freed a larger block.

    Otherwise each goes back to the system, and faulting it in again takes 5 to 20% of a loop.
    """
    bytes(2**24)
