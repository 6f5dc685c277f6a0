"""What every kernel's Python side needs: lanes in and out, a search's plan, and the sandwich."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Protocol, TypeVar

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.design.trial import Trial
from swsim.models.fits import Fit
from swsim.models.kernels.shared import sandwich
from swsim.models.kernels.shared.batch import sparse_of
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.lanes import WIDTH
from swsim.models.kernels.shared.search import Strategy
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms

_Summary = TypeVar("_Summary")
_MOST_INFORMATION = 2e6  # in a cell. Beyond it a kernel loses digits that the core keeps.


class Kernel(Protocol):
    """Fits one model to many trials at once."""

    @property
    def module(self) -> ModuleType:
        """The module with the kernel's compiled code."""

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Return which trials the kernel can take, and their fit."""


class SingleKernel(ABC):
    """Fits one trial at a time, on the terms' own layout. Its fits keep their rows."""

    module: ModuleType

    def __init__(self, terms: ModelTerms) -> None:
        self.terms = terms

    @abstractmethod
    def fit_one(self, trial: Trial) -> Fit | None:
        """Return the fit, or None to leave the trial to the core."""

    def fit(self, trials: Sequence[Trial]) -> tuple[Ints, Fit | None]:
        """Fit the first of the trials, if the kernel can."""
        fit = self.fit_one(trials[0])
        return np.arange(0 if fit is None else 1), fit


def strategy_for(
    terms: ModelTerms,
    starts: Floats,
    units: Floats,
    degrees_of_freedom: int,
    tolerance: float,
    merge_distance: float = 0.1,
) -> Strategy:
    random = terms.random
    if random.correlated:  # a small SD makes every correlation look near
        merge_distance = 1e-3
    sizes = terms.layout.cell_sizes.astype(float)
    shares = [term.effect_weights(sizes) for term in random.terms]
    levels = [share.sum() ** 2 / np.square(share).sum() for share in shares]
    if terms.model.follows_people:
        levels[-1] = terms.layout.sizes.max(axis=1).sum()
    return Strategy(
        starts=np.ascontiguousarray(starts),
        raised_starts=len(starts),
        levels=np.array(levels + [0.0] * (len(random) - len(levels))),
        is_root=np.isin(np.arange(len(random)), random.linked),
        unit=units,
        upper=random.upper,
        degrees_of_freedom=float(degrees_of_freedom),
        tolerance=tolerance,
        merge_distance=merge_distance,
    )


def linear_strategies(
    terms: ModelTerms, units: Floats, degrees_of_freedom: int
) -> tuple[Strategy, Strategy]:
    """Return a strategy for resamples, and one for trials, which are few and so get more starts
    and a tighter tolerance."""
    starts = terms.random.starts(thorough=False) * units
    quick = strategy_for(terms, starts, units, degrees_of_freedom, tolerance=1e-10)
    starts = terms.random.starts(thorough=True) * units
    thorough = strategy_for(
        terms, starts, units, degrees_of_freedom, tolerance=1e-16, merge_distance=0.03
    )
    return quick, thorough._replace(raised_starts=quick.raised_starts)


def profiled_loglik(deviance: Floats, degrees_of_freedom: Floats | int) -> Floats:
    """Return the log-likelihood from log |V| + ν log Q, or NaN where the search failed."""
    whole = deviance + degrees_of_freedom * (1 + np.log(2 * np.pi / degrees_of_freedom))
    return np.where(np.isfinite(whole), -whole / 2, np.nan)


def sandwich_on_cells(
    blocks: Blocks,
    contrasts: Floats,
    correction: Correction,
    ratios: Floats,
    weights: Floats,
    outcome: Floats,
    held: Floats,
) -> tuple[Floats, Floats]:
    """Return SEs and degrees of freedom for the working linear model of each sample.

    `ratios` is (samples, parameters). The arrays after it are in lanes, as in `blocks.Work`.
    """
    out = np.empty((len(outcome), len(contrasts), 2, WIDTH))
    kind = sandwich.CORRECTIONS[correction]
    lanes = weights, outcome, held, to_lanes(ratios)
    sandwich.robust(blocks, sparse_of(contrasts), kind, *lanes, out)
    return se_and_df_from(out, len(ratios), correction.fixed_df(len(blocks.starts) - 1))


def se_and_df_from(lanes: Floats, samples: int, fixed_df: float | None) -> tuple[Floats, Floats]:
    """Return SEs and df from a sandwich kernel's output, with any df that the correction fixes."""
    se, df = np.moveaxis(from_lanes(lanes, samples), -1, 0)
    if fixed_df:
        df = np.where(np.isnan(df), np.nan, fixed_df)
    return se, df


def to_lanes(values: Floats) -> Floats:
    """Return (samples, ...) as (groups, ..., WIDTH), padded with copies of the last sample."""
    if spare := -len(values) % WIDTH:
        values = np.concatenate([values, np.repeat(values[-1:], spare, axis=0)])
    return np.ascontiguousarray(
        np.moveaxis(values.reshape(len(values) // WIDTH, WIDTH, *values.shape[1:]), 1, -1)
    )


def from_lanes(values: Floats, samples: int) -> Floats:
    lanes_first = np.ascontiguousarray(np.moveaxis(values, -1, 1))
    return lanes_first.reshape(len(values) * WIDTH, *values.shape[1:-1])[:samples]


def alike(
    trials: Sequence[Trial], summarise: Callable[[Trial], _Summary | None]
) -> dict[int, _Summary]:
    """Return the summaries, by position, of the trials that have one, and that have as many
    covariates as the first of those."""
    summaries: dict[int, _Summary] = {}
    for index, trial in enumerate(trials):
        first = trials[next(iter(summaries), index)]
        if len(trial.covariates) == len(first.covariates) and (summary := summarise(trial)):
            summaries[index] = summary
    return summaries


def laplace_strategy(terms: ModelTerms) -> Strategy:
    """Return where to search. On the scale of a link, a variance of 0.1 is a plausible start."""
    random = terms.random
    is_variance = np.isinf(random.upper)
    units = np.where(is_variance, 0.1, 1.0)
    starts = random.starts(thorough=False)
    if random.correlated:
        return strategy_for(terms, starts * units, units, 1, tolerance=1e-11)
    starts = np.where(is_variance, starts > 0, starts) * units
    has_own_effects = terms.model.follows_people or random.wards > 1
    if not random.decaying and len(random) < 3:
        starts = starts[:1]
    elif not random.decaying and has_own_effects and random.has_one_optimum:
        starts = units[None]
    return strategy_for(terms, starts, units, 1, tolerance=1e-11)


def keeps_digits(terms: ModelTerms, outcome: Floats, weights: Floats) -> bool:
    """Whether cells with these means and weights have few enough events for a Laplace kernel."""
    information = weights * terms.model.family.variance(outcome)
    return bool(information.max() <= _MOST_INFORMATION)
