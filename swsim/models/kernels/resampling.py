"""Drawing people with replacement within each cell.

A random 64-bit word is a fraction in [0, 1). Multiplied by n, its whole part picks one of n people
and what remains is a new fraction, so one word serves several draws. Only the top 40 bits are
spent, which keeps every sequence of draws within a relative 2⁻²⁴ of its exact probability.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial

Words = NDArray[np.uint64]
_BITS_SPENT = 40
_WORDS_AT_ONCE = 2**15  # few enough to stay in cache
_HALF = np.uint64(32)  # bits
_LOWER_HALF = np.uint64(2**32 - 1)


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
        sizes = self.trial.layout.cell_sizes
        cell = self.trial.layout.person_cell
        first_row = (np.cumsum(sizes) - sizes)[cell]
        first_word = (np.cumsum(self._words_per_cell) - self._words_per_cell)[cell]
        word, turn = np.divmod(np.arange(len(cell)) - first_row, self._draws_per_word[cell])
        word += first_word
        size_of_word = np.repeat(sizes, self._words_per_cell).astype(np.uint64)
        for _, words in self._words():
            people = np.empty((len(words), turn.max() + 1, words.shape[1]), dtype=np.int64)
            for each_turn in range(people.shape[1]):
                people[:, each_turn], words = _picks(words, size_of_word)
            for picked in people:
                yield self.trial.centred[first_row + picked[turn, word]]

    @cached_property
    def summaries(self) -> tuple[Floats, Floats]:
        """Cell means (resamples, cells) and pooled within-cell sums of squares (resamples,)."""
        from swsim.models.kernels.linear_cells.resampled import summarise  # only it needs numba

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

    @cached_property
    def _words_per_cell(self) -> Ints:
        return np.ceil(self.trial.layout.cell_sizes / self._draws_per_word).astype(np.int64)

    def _words(self) -> Iterator[tuple[slice, Words]]:
        """Yield successive resamples' random words, (resamples, words each)."""
        each = int(self._words_per_cell.sum())
        generator = np.random.PCG64(self.seed)
        generator.advance(self.numbers.start * each)
        step = max(_WORDS_AT_ONCE // each, 1)
        for first in range(0, len(self), step):
            count = min(step, len(self) - first)
            yield slice(first, first + count), generator.random_raw((count, each))


def _picks(words: Words, sizes: Words) -> tuple[Words, Words]:
    """Return the upper and lower halves of each 128-bit product: a person, and the next word."""
    carried = ((words & _LOWER_HALF) * sizes) >> _HALF
    return ((words >> _HALF) * sizes + carried) >> _HALF, words * sizes
