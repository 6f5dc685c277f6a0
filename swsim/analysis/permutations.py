"""The permutation test: the clusters are allocated to the sequences again, and the model refitted.

Its null hypothesis is that no intervention changes anybody's outcome. A sequence takes its
transition periods with it, so each allocation leaves out other rows.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from swsim.allocation.possible import PossibleAllocations
from swsim.analysis.fitted import Fitted
from swsim.analysis.fitting import trial_for
from swsim.analysis.request import Request
from swsim.arrays import Bools, Floats, Ints
from swsim.data.dataset import Dataset
from swsim.design.layout import Layout
from swsim.design.trial import Trial
from swsim.errors import InputError, ModelWarning, counted
from swsim.messages import notes, option, warn, with_progress
from swsim.models.answers import estimates_of
from swsim.models.engines import fit_one
from swsim.models.subgroups import contrasts_of, with_subgroups
from swsim.models.terms import ModelTerms
from swsim.streams import Stream

_TIE = 1e-5  # in standard errors: two searches for one optimum end about this far apart


class Permutations:
    """The allocations that a trial could have had. Raises InputError if they cannot be known.

    The `dataset` must keep the rows of any transition periods.
    """

    def __init__(self, dataset: Dataset, request: Request) -> None:
        assert request.permutations is not None
        self.dataset = dataset
        self._most = request.permutations
        self._seed = request.seed
        self._accepted: Ints | None = None  # those that a constrained randomisation allowed
        layout = dataset.trial.layout
        self._periods = slice(layout.first_period, layout.first_period + layout.periods)
        schedules = layout.schedule_through_gaps
        transition = _transition_cells(dataset)
        both = np.hstack([schedules.reshape(layout.clusters, -1), transition])
        _, first, sequence = np.unique(both, axis=0, return_index=True, return_inverse=True)
        self._schedules = schedules[first]
        self._transitions = transition[first]
        self._places = PossibleAllocations(sequence.ravel(), layout.stratum)
        self._sites = np.arange(layout.clusters)  # each cluster's position in an allocation
        strata = [np.flatnonzero(layout.stratum == k) for k in range(layout.stratum_count)]
        if not all(
            _has_incidental_gaps(layout.observed[own], sequence.ravel()[own]) for own in strata
        ):
            raise _refusal(
                "which periods have rows depends on a cluster's sequence, so another allocation "
                "would need rows that the data lack"
            )
        if request.allocation:
            self._follow(request)
        self._distinct = self._places.distinct if self._accepted is None else len(self._accepted)
        if self._distinct == 1:
            raise _refusal(
                "the clusters of each stratum have one sequence, so every allocation is the same"
            )

    def _follow(self, request: Request) -> None:
        """Take the sequences, the strata and any constraint from the randomisation's record."""
        allocation = request.allocation
        sequences = self.dataset.sequences
        assert allocation is not None and sequences is not None
        randomisation = allocation.randomisation
        if randomisation is None:
            raise InputError(
                f"{option('permutations')}: without the allocation's record, the allocations that "
                "could have been drawn are not known; put it back beside the allocation"
            )
        self._schedules = sequences.exposure
        self._transitions = sequences.transition[:, self._periods]
        self._places = PossibleAllocations(allocation.sequence, randomisation.possible.stratum)
        self._sites = allocation.site_of(self.dataset.clusters)
        if (_transition_cells(self.dataset) != self._transitions[allocation.sequence[self._sites]])[
            self.dataset.trial.layout.observed
        ].any():
            raise _refusal("the data's transition periods are not those of the allocation")
        if randomisation.balance:
            self._accepted = randomisation.accepted

    def __len__(self) -> int:
        return min(self._distinct, self._most + 1)

    @property
    def in_words(self) -> str:
        which = "" if self._accepted is None else " that could have been drawn"
        if self._distinct <= self._most:
            return f"all {self._distinct:,} distinct allocations{which}"
        return f"the trial's own allocation, and {self._most:,} others at random{which}"

    def trials(self, whole: Trial) -> Iterator[Trial]:
        """Yield the dataset's trial under each allocation. Its own is among them."""
        layout = whole.layout
        for allocation in self._allocations():
            sequence = allocation[self._sites]
            sizes = np.where(self._transitions[sequence], 0, layout.sizes)
            other = Layout.scheduled(self._schedules[sequence], sizes, layout.first_period)
            other = replace(layout, exposure=other.exposure, schedule=other.schedule, sizes=sizes)
            if other.observations == layout.observations:
                yield replace(whole, layout=other)
            else:
                yield whole.only(other.observed[layout.observed][whole.cell], other)

    def _allocations(self) -> Iterator[Ints]:
        if self._distinct <= self._most:
            yield from self._places.every() if self._accepted is None else self._accepted
            return
        rng = Stream.keyed(self._seed, {"test": "permutation"}).for_trial(1)
        yield self._places.sequence
        for _ in range(self._most):
            if self._accepted is None:
                yield self._places.at_random(rng)
            else:
                yield rng.choice(self._accepted)


def _refusal(cause: str) -> InputError:
    return InputError(f"{option('permutations')}: {cause}; use {option('interval', 'robust')}")


def _transition_cells(dataset: Dataset) -> Bools:
    """Return which cluster-periods are transitions. Raises InputError if any is so only in part."""
    layout = dataset.trial.layout
    shares = layout.on_grid(dataset.trial.by_cell(dataset.in_transition.astype(float)))
    if ((shares > 1e-9) & (shares < 1 - 1e-9)).any():
        raise _refusal(
            "a transition covers only part of a period, so the rows that another allocation would "
            "leave out are not known"
        )
    return shares > 0.5


def _has_incidental_gaps(observed: Bools, sequence: Ints) -> bool:
    """Whether most of these clusters are observed alike, and no whole sequence otherwise."""
    patterns, counts = np.unique(observed, axis=0, return_counts=True)
    unusual = observed != patterns[counts.argmax()]
    for row, count in Counter(sequence).items():
        if count > 1 and unusual[sequence == row].all(axis=0).any():
            return False
    return bool(2 * counts.max() > len(observed))


def p_values(fitted: Fitted, permutations: Permutations) -> Floats:
    """Return, for each target, the share of allocations whose estimate is as far from zero."""
    if fitted.fit.failure or not fitted.targets:
        return np.full(len(fitted.targets), np.nan)
    notes.info(f"Model {fitted.label}: refitting to {permutations.in_words}.")
    contrasts = fitted.contrasts(fitted.targets)
    own = estimates_of(fitted.fit, fitted.targets, contrasts)
    least = np.abs(own) - _TIE * fitted.fit.se(contrasts)
    whole = trial_for(fitted.specification.model, permutations.dataset, fitted.request)
    trials = with_progress(permutations.trials(whole), len(permutations), "Permutations")
    estimates = np.array([_estimates(fitted, trial) for trial in trials])
    usable = ~np.isnan(estimates)
    if lost := int((~usable).any(axis=1).sum()):
        warn(
            f"Model {fitted.label}: {counted(lost, 'allocation')} of {len(estimates):,} gave no "
            "estimate, and p_permutation leaves them out.",
            ModelWarning,
        )
    return np.asarray((np.abs(estimates) >= least).sum(axis=0) / usable.sum(axis=0))


def _estimates(fitted: Fitted, trial: Trial) -> Floats:
    """Return the targets' estimates, with NaN for each that this trial leaves unknown."""
    with suppress(InputError):
        terms = ModelTerms(trial.layout, fitted.model)
        contrasts = contrasts_of(terms, trial, fitted.targets)
        fit = fit_one(terms, with_subgroups(terms, trial))
        unknown = [bool(fit.estimator.why_unknown(contrast)) for contrast in contrasts]
        return np.where(unknown, np.nan, estimates_of(fit, fitted.targets, contrasts))
    return np.full(len(fitted.targets), np.nan)
