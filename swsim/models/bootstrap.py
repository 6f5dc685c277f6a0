"""The within-cell percentile bootstrap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.fits import Engine
from swsim.trial.layout import Trial

_BATCH_BYTES = 2**21  # random words held at once; small enough to stay in cache


@dataclass(frozen=True, eq=False)
class Resamples:
    """Some of a trial's resamples, as samples.

    Resample b always reads the same stretch of the random stream, so it is the same whichever
    engine fits it and however the resamples are shared out.
    """

    trial: Trial
    seed: np.random.SeedSequence
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    def outcomes(self) -> Iterator[Floats]:
        from swsim.models.fast.resampling import pick_rows

        layout = self.trial.layout
        rows = np.empty(layout.observations, dtype=np.int64)
        for words in self._words():
            pick_rows(words, layout.cell_sizes, _draws_per_word(layout.cell_sizes), rows)
            yield self.trial.centred[rows]

    @cached_property
    def summaries(self) -> tuple[Floats, Floats]:
        from swsim.models.fast.resampling import summarise

        sizes = self.trial.layout.cell_sizes
        means, within = np.empty((len(self), len(sizes))), np.empty(len(self))
        summarise(self._words(), sizes, _draws_per_word(sizes), self.trial.deviations, means, within)
        means += self.trial.cell_means
        return means, within

    def _words(self):
        each = _words_per_resample(self.trial.layout.cell_sizes)
        generator = np.random.PCG64(self.seed)
        generator.advance(self.numbers.start * each)
        return generator.random_raw((len(self), each))

from swsim.models.fast.resampling import draws_per_word as _draws_per_word
def _words_per_resample(sizes):
    return int((-(-sizes // _draws_per_word(sizes))).sum())
