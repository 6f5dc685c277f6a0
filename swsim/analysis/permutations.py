"""The permutation test: the schedules are dealt again among the clusters, and the model refitted.

Its null hypothesis is that no intervention changes anybody's outcome.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from swsim.analysis.fitting import Fitted
from swsim.arrays import Floats, Ints
from swsim.design.estimands import Target
from swsim.design.layout import Layout
from swsim.errors import InputError, ModelWarning, counted
from swsim.messages import notes, option, warn
from swsim.models.engines import fit_one
from swsim.models.fits import Fit
from swsim.models.inference.standardisation import standardised
from swsim.models.subgroups import contrasts_of, with_subgroups
from swsim.models.terms import ModelTerms
from swsim.streams import Stream

_TIE = 1e-5  # in standard errors: two searches for one optimum end about this far apart


class Deals:
    """The ways of dealing a trial's schedules. Raises InputError if they cannot be dealt."""

    def __init__(self, layout: Layout, most: int, seed: int) -> None:
        self._layout = layout
        self._most = most
        self._seed = seed
        schedules, sequence = np.unique(layout.schedule_through_gaps, axis=0, return_inverse=True)
        self._schedules = schedules
        self._sequence = sequence.ravel()
        self._strata = [np.flatnonzero(layout.stratum == k) for k in range(layout.stratum_count)]
        if not all(map(self._has_incidental_gaps, self._strata)):
            raise InputError(
                f"{option('permutations')}: which periods are observed depends on a cluster's "
                "schedule, so the schedules cannot be dealt again; use "
                f"{option('interval', 'robust')}"
            )
        self.distinct = math.prod(_arrangements(self._sequence[own]) for own in self._strata)
        if self.distinct == 1:
            raise InputError(
                f"{option('permutations')}: the clusters of each stratum all have one schedule, so "
                f"every deal is the same; use {option('interval', 'robust')}"
            )

    @property
    def in_words(self) -> str:
        if self.distinct <= self._most:
            return f"all {self.distinct:,} distinct deals of the schedules"
        return f"the trial's own deal of the schedules, and {self._most:,} at random"

    def __iter__(self) -> Iterator[Layout]:
        """Yield a layout for each deal. The trial's own is among them."""
        layout = self._layout
        for sequence in self._every() if self.distinct <= self._most else self._at_random():
            dealt = Layout.scheduled(self._schedules[sequence], layout.sizes, layout.first_period)
            yield replace(layout, exposure=dealt.exposure, schedule=dealt.schedule)

    def _every(self) -> Iterator[Ints]:
        each = [list(_distinct_orders(Counter(self._sequence[own]))) for own in self._strata]
        for orders in itertools.product(*each):
            yield self._joined(orders)

    def _at_random(self) -> Iterator[Ints]:
        rng = Stream.keyed(self._seed, {"test": "permutation"}).for_trial(1)
        yield self._sequence
        for _ in range(self._most):
            yield self._joined([rng.permutation(self._sequence[own]) for own in self._strata])

    def _joined(self, by_stratum: Sequence[Ints]) -> Ints:
        sequence = np.empty_like(self._sequence)
        sequence[np.concatenate(self._strata)] = np.concatenate(by_stratum)
        return sequence

    def _has_incidental_gaps(self, clusters: Ints) -> bool:
        """Whether most clusters are observed alike, and no whole sequence is observed otherwise."""
        observed = self._layout.observed[clusters]
        sequence = self._sequence[clusters]
        patterns, counts = np.unique(observed, axis=0, return_counts=True)
        unusual = observed != patterns[counts.argmax()]
        for row, count in Counter(sequence).items():
            if count > 1 and unusual[sequence == row].all(axis=0).any():
                return False
        return bool(2 * counts.max() > len(clusters))


def p_values(fitted: Fitted, deals: Deals) -> Floats:
    """Return, for each target, the share of deals whose estimate is at least as far from zero."""
    if fitted.fit.failure or not fitted.targets:
        return np.full(len(fitted.targets), np.nan)
    notes.info(f"Model {fitted.label}: refitting to {deals.in_words}.")
    contrasts = fitted.contrasts(fitted.targets)
    own = _of_the_fit(fitted.fit, fitted.targets, contrasts)
    least = np.abs(own) - _TIE * fitted.fit.se(contrasts)
    estimates = np.array([_estimates(fitted, layout) for layout in deals])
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
        return np.where(unknown, np.nan, _of_the_fit(fit, fitted.targets, contrasts))
    return np.full(len(fitted.targets), np.nan)


def _of_the_fit(fit: Fit, targets: Sequence[Target], contrasts: Floats) -> Floats:
    if fit.terms.model.standardised and not fit.failure:
        return np.asarray(standardised(fit, targets, jackknife=False)[0])
    return fit.estimates(contrasts)


def _arrangements(sequence: Ints) -> int:
    repeats = math.prod(map(math.factorial, Counter(sequence).values()))
    return math.factorial(len(sequence)) // repeats


def _distinct_orders(counts: Counter[int]) -> Iterator[Ints]:
    """Yield each distinct order of these sequences: the first takes some places, and so on."""
    (first, count), *others = counts.items()
    total = counts.total()
    if not others:
        yield np.full(total, first)
        return
    for rest in _distinct_orders(Counter(dict(others))):
        for places in itertools.combinations(range(total), total - count):
            order = np.full(total, first)
            order[list(places)] = rest
            yield order
