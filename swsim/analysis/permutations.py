"""The permutation test: the schedules are dealt again among the clusters, and the model refitted.

Its null hypothesis is that no intervention changes anybody's outcome.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from swsim.allocation.deals import Places
from swsim.allocation.record import Allocation
from swsim.analysis.fitting import Fitted
from swsim.arrays import Bools, Floats, Ints
from swsim.data.dataset import Dataset
from swsim.design.layout import Layout
from swsim.errors import InputError, ModelWarning, counted
from swsim.messages import notes, option, warn, with_progress
from swsim.models.answers import estimates_of
from swsim.models.engines import fit_one
from swsim.models.subgroups import contrasts_of, with_subgroups
from swsim.models.terms import ModelTerms
from swsim.streams import Stream

_TIE = 1e-5  # in standard errors: two searches for one optimum end about this far apart


class Permutations:
    """The ways of dealing a trial's schedules. Raises InputError if they cannot be dealt.

    With an allocation, they are the deals from which it was drawn.
    """

    def __init__(
        self, dataset: Dataset, most: int, seed: int, allocation: Allocation | None
    ) -> None:
        self._layout = layout = dataset.trial.layout
        self._most = most
        self._seed = seed
        self._accepted: Ints | None = None
        schedules, sequence = np.unique(layout.schedule_through_gaps, axis=0, return_inverse=True)
        self._schedules = schedules
        self._places = Places(sequence.ravel(), layout.stratum)
        self._sites = np.arange(layout.clusters)  # each cluster's position in a deal
        strata = [np.flatnonzero(layout.stratum == k) for k in range(layout.stratum_count)]
        if not all(
            _has_incidental_gaps(layout.observed[own], sequence.ravel()[own]) for own in strata
        ):
            raise InputError(
                f"{option('permutations')}: which periods are observed depends on a cluster's "
                "schedule, so the schedules cannot be dealt again; use "
                f"{option('interval', 'robust')}"
            )
        if allocation:
            self._follow(allocation, dataset)
        self.distinct = self._places.distinct if self._accepted is None else len(self._accepted)
        if self.distinct == 1:
            raise InputError(
                f"{option('permutations')}: the clusters of each stratum all have one schedule, so "
                f"every deal is the same; use {option('interval', 'robust')}"
            )

    def _follow(self, allocation: Allocation, dataset: Dataset) -> None:
        lottery = allocation.lottery
        if lottery is None:
            raise InputError(
                f"{option('permutations')}: without the allocation's record, the deals that could "
                "have been drawn are not known; put it back beside the allocation"
            )
        assert dataset.sequences is not None
        self._schedules = dataset.sequences.exposure
        self._places = Places(allocation.sequence, lottery.possible.stratum)
        self._sites = allocation.site_of(dataset.clusters)
        if lottery.balance:
            self._accepted = lottery.accepted

    @property
    def in_words(self) -> str:
        which = "" if self._accepted is None else " that could have been drawn"
        if self.distinct <= self._most:
            return f"all {self.distinct:,} distinct deals of the schedules{which}"
        return f"the trial's own deal of the schedules, and {self._most:,} at random{which}"

    def __iter__(self) -> Iterator[Layout]:
        """Yield a layout for each deal. The trial's own is among them."""
        layout = self._layout
        for deal in self._deals():
            dealt = Layout.scheduled(
                self._schedules[deal[self._sites]], layout.sizes, layout.first_period
            )
            yield replace(layout, exposure=dealt.exposure, schedule=dealt.schedule)

    def _deals(self) -> Iterator[Ints]:
        if self.distinct <= self._most:
            yield from self._places.every() if self._accepted is None else self._accepted
            return
        rng = Stream.keyed(self._seed, {"test": "permutation"}).for_trial(1)
        yield self._places.sequence
        for _ in range(self._most):
            yield (
                self._places.at_random(rng)
                if self._accepted is None
                else rng.choice(self._accepted)
            )


def _has_incidental_gaps(observed: Bools, sequence: Ints) -> bool:
    """Whether most of these clusters are observed alike, and no whole sequence otherwise."""
    patterns, counts = np.unique(observed, axis=0, return_counts=True)
    unusual = observed != patterns[counts.argmax()]
    for row, count in Counter(sequence).items():
        if count > 1 and unusual[sequence == row].all(axis=0).any():
            return False
    return bool(2 * counts.max() > len(observed))


def p_values(fitted: Fitted, deals: Permutations) -> Floats:
    """Return, for each target, the share of deals whose estimate is at least as far from zero."""
    if fitted.fit.failure or not fitted.targets:
        return np.full(len(fitted.targets), np.nan)
    notes.info(f"Model {fitted.label}: refitting to {deals.in_words}.")
    contrasts = fitted.contrasts(fitted.targets)
    own = estimates_of(fitted.fit, fitted.targets, contrasts)
    least = np.abs(own) - _TIE * fitted.fit.se(contrasts)
    layouts = with_progress(deals, min(deals.distinct, deals._most + 1), "Permutations")
    estimates = np.array([_estimates(fitted, layout) for layout in layouts])
    usable = ~np.isnan(estimates)
    if lost := int((~usable).any(axis=1).sum()):
        warn(
            f"Model {fitted.label}: {counted(lost, 'deal')} of {len(estimates):,} gave no "
            "estimate, and p_permutation leaves them out.",
            ModelWarning,
        )
    return np.asarray((np.abs(estimates) >= least).sum(axis=0) / usable.sum(axis=0))


def _estimates(fitted: Fitted, layout: Layout) -> Floats:
    """Return NaN for each that this deal leaves unknown."""
    with suppress(InputError):
        terms = ModelTerms(layout, fitted.model)
        trial = replace(fitted.trial, layout=layout)
        contrasts = contrasts_of(terms, trial, fitted.targets)
        fit = fit_one(terms, with_subgroups(terms, trial))
        unknown = [bool(fit.estimator.why_unknown(contrast)) for contrast in contrasts]
        return np.where(unknown, np.nan, estimates_of(fit, fitted.targets, contrasts))
    return np.full(len(fitted.targets), np.nan)
