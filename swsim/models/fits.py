"""The interface between the two engines and everything that uses them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from swsim.arrays import Floats
from swsim.trial.layout import Trial

STATUSES = ("ok", "boundary", "failed")
OK, BOUNDARY, FAILED = range(3)
ZERO_RATIO = 1e-8  # lme4 calls a fit singular below this variance ratio


class Samples(Protocol):
    """Sets of outcomes on one layout: trials, or resamples of one."""

    def __len__(self) -> int: ...

    def outcomes(self) -> Iterator[Floats]:
        """Each sample's centred outcomes, ordered by cell."""

    @property
    def summaries(self) -> tuple[Floats, Floats]:
        """Cell means (samples, cells) and pooled within-cell sums of squares (samples,)."""


@dataclass(frozen=True)
class Trials:
    """Trials, as samples."""

    trials: Sequence[Trial]

    def __len__(self) -> int:
        return len(self.trials)

    def outcomes(self) -> Iterator[Floats]:
        return (trial.centred for trial in self.trials)

    @property
    def summaries(self) -> tuple[Floats, Floats]:
        means = np.array([trial.cell_means for trial in self.trials])
        return means, np.array([trial.within_squares for trial in self.trials])


@dataclass(frozen=True)
class Fit:
    """One model's optimum on one sample. If the fit failed, `loglik` is NaN."""

    estimates: Floats  # (targets,)
    ratios: Floats  # (random terms,) variances over the residual variance
    residual_variance: float
    loglik: float
    rival_gap: float = np.inf  # how far below this a second optimum's log-likelihood lies

    @property
    def status(self) -> int:
        if np.isnan(self.loglik):
            return FAILED
        return BOUNDARY if self.ratios.min() < ZERO_RATIO else OK

    @classmethod
    def failed(cls, targets: int, random_terms: int) -> "Fit":
        return cls(np.full(targets, np.nan), np.full(random_terms, np.nan), np.nan, np.nan)


class Engine(Protocol):
    """Fits one model on one layout. Made from `Terms` and a contrast matrix."""

    def fit(self, samples: Samples) -> list[Fit]:
        """Everything about each sample's optimum."""

    def estimate(self, samples: Samples) -> Floats:
        """The estimates alone, (samples, targets), with NaN where a fit failed."""
