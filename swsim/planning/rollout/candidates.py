"""The sequences that each cluster could follow, and the information that each would give."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats, Ints
from swsim.design.design import Design, DrawnSizes
from swsim.design.estimands import Estimand
from swsim.design.layout import Layout
from swsim.design.schedule import Schedule, exposure_times
from swsim.design.time_scales import TimeScale
from swsim.errors import InputError, NotEstimableError
from swsim.messages import option
from swsim.models.methods import method_for
from swsim.models.model import Model
from swsim.models.terms import ModelTerms
from swsim.planning.formula.gls import Gls
from swsim.planning.formula.known_variances import covariance_on
from swsim.planning.rollout.allocation import Allocation
from swsim.planning.rollout.feasibility import Limits
from swsim.scenario.scenario import Scenario

_MOST_ENTRIES = 60_000_000  # candidates × columns²


class Kind(NamedTuple):
    """What a cluster keeps. Clusters of one kind are interchangeable."""

    transitions: tuple[tuple[int, int], ...]  # its interventions, each with its transition periods
    sizes: tuple[int, ...]  # by period; 0 where it is unobserved whenever it starts


def kinds_of(design: Design, limits: Limits) -> list[Kind]:
    """Return the kind of each cluster of one stratum, since every stratum gets the same schedule.

    Unobserved periods just before a start are transitions, and move with it.
    """
    schedule = design.schedule
    rows = design.cluster_sequence
    sizes = design.sizes
    shape = (len(rows), schedule.treated.shape[1])
    wanted = np.broadcast_to(np.rint(sizes.mean if isinstance(sizes, DrawnSizes) else sizes), shape)
    kinds = []
    for row, cells in zip(rows, wanted, strict=True):
        observed = schedule.observed[row].copy()
        transitions = []
        for index in np.flatnonzero(schedule.treated[row].any(axis=0)).tolist():
            start = int(schedule.treated[row, :, index].argmax())
            seen = np.flatnonzero(schedule.observed[row, :start])
            length = start - 1 - int(seen[-1]) if seen.size else 0
            observed[start - length : start] = True
            transitions.append((index, length if limits.transition is None else limits.transition))
        kinds.append(Kind(tuple(transitions), tuple((cells * observed).astype(int).tolist())))
    of_one_stratum = kinds[: len(kinds) // design.strata]
    if kinds != of_one_stratum * design.strata:
        raise InputError("every stratum gets the same schedule, so give them all the same sizes")
    return of_one_stratum


@dataclass(frozen=True, eq=False)
class Candidates:
    scenario: Scenario
    model: Model
    limits: Limits
    clusters: Counter[Kind]

    @property
    def estimands(self) -> tuple[Estimand, ...]:
        return self.scenario.estimands_of(self.scenario.labels[0])

    @cached_property
    def options(self) -> list[tuple[Kind, Ints]]:
        """Each one's kind, and its start for each intervention: from 0, or `periods` for none."""
        return [(kind, starts) for kind in self.clusters for starts in self._starts(kind)]

    @cached_property
    def schedule(self) -> Schedule:
        """With a sequence for each candidate."""
        treated, observed = map(
            np.array, zip(*(self._sequence(*o) for o in self.options), strict=True)
        )
        return Schedule(treated, observed)

    @cached_property
    def allocation(self) -> Allocation:
        """Return the problem of how many clusters should follow each sequence."""
        method = method_for(self.model.family, self.model.gee, fixed_clusters=False)
        terms = ModelTerms(self.layout, replace(self.model, method=method))
        if self.layout.clusters * terms.columns**2 > _MOST_ENTRIES:
            raise _too_many()
        information = self._information(terms)
        usage, capacity = self._constraints()
        kinds = list(self.clusters)
        return Allocation(
            information=information,
            contrasts=self._contrasts(terms),
            group=np.array([kinds.index(kind) for kind, _ in self.options]),
            totals=np.array(list(self.clusters.values())),
            usage=usage,
            capacity=capacity,
        )

    def _information(self, terms: ModelTerms) -> Floats:
        """Return X'Σ⁻¹X for one cluster on each sequence, (sequences, columns, columns)."""
        stated = self.scenario.mechanism
        effects = stated.effects.held(self.layout.longest_exposure)
        mechanism = replace(stated, layout=self.layout, effects=effects)
        if mechanism.impossibility:
            raise InputError(
                f"some schedules would give an impossible {mechanism.family.measure}; rule them "
                f"out with {option('earliest')} or {option('latest')}, or state the effect as an "
                "odds ratio"
            )
        blocks, _ = covariance_on(self.model.scale, mechanism)
        if self.model.fixed_clusters:  # a fixed effect is a random one of huge variance
            blocks = blocks + 1e6 * blocks.max()
        gls = Gls(terms, blocks)
        return gls.fixed.mT @ gls.weighted

    def _constraints(self) -> tuple[Floats, Floats]:
        """Return A (sequences, constraints) and b, where the counts of clusters x need x'A ≤ b.

        Each period limits the clusters that start in it. What at least one cluster must do is a
        limit of −1 on a usage of −1.
        """
        layout = self.layout
        starts = np.array([starts for _, starts in self.options])
        starting = (starts[:, :, None] == np.arange(layout.periods)).any(axis=1)
        per_period = np.inf
        if self.limits.max_per_period:
            per_period = self.limits.max_per_period // self.scenario.design.strata

        required = [*(layout.exposure.max(axis=1) >= self._needed).T]
        if self.scenario.mechanism.effects.interaction:
            required.append(((layout.exposure > 0).sum(axis=2) > 1).any(axis=1))
        usage = np.hstack([starting, -np.transpose(required).astype(float)])
        capacity = np.append([per_period] * layout.periods, [-1] * len(required))
        return usage, capacity

    def counts_of(self, design: Design) -> Ints | None:
        """Return the design as numbers of each candidate, if it is made of them."""
        index = {(kind, starts.tobytes()): at for at, (kind, starts) in enumerate(self.options)}
        treated = design.schedule.treated[design.cluster_sequence[design.cluster_stratum == 0]]
        starts = np.where(treated.any(axis=1), treated.argmax(axis=1), treated.shape[1])
        keys = zip(kinds_of(design, self.limits), map(np.ndarray.tobytes, starts), strict=True)
        found = [index.get(key, -1) for key in keys]
        whole = min(found) >= 0 and len(found) == self.clusters.total()
        return np.bincount(found, minlength=len(index)) if whole else None

    @cached_property
    def layout(self) -> Layout:
        """With a cluster on each candidate."""
        sizes = np.array([kind.sizes for kind, _ in self.options]) * self.schedule.observed
        return Layout.scheduled(self.schedule.exposure, sizes)

    @cached_property
    def _horizon(self) -> Ints | None:
        """The file's longest exposure times, unless nothing would change with them."""
        curves = self.scenario.mechanism.effects.curves
        fits_a_curve = (
            self.model.effect.varies and self.model.effect.time_scale == TimeScale.EXPOSURE
        )
        if fits_a_curve or any(np.ptp(curve) for curve in curves):
            return np.array(self.scenario.layout.longest_exposure)
        return None

    @cached_property
    def _needed(self) -> Ints:
        """The exposure time that some cluster must reach, for each intervention."""
        ends = [each.last for each in self.estimands if each.time_scale == TimeScale.EXPOSURE] or [
            1
        ]
        horizon = self._horizon
        if horizon is not None and (None in ends or self.model.effect.stretches):
            return horizon
        return np.full(self.scenario.layout.interventions, max(end or 1 for end in ends))

    def _contrasts(self, terms: ModelTerms) -> Floats:
        for index, (needed, longest) in enumerate(
            zip(self._needed, terms.layout.longest_exposure, strict=True)
        ):
            if longest < needed:
                raise InputError(
                    f"under {self.limits.stated}, no cluster reaches exposure time {needed} of "
                    f"intervention {index + 1}, as the file's estimand needs; relax that, or give "
                    f"the file an estimand such as exposure_1_{longest}"
                )
        try:
            return terms.contrasts(terms.targets(self.estimands))
        except NotEstimableError as error:
            raise NotEstimableError(
                f"under {self.limits.stated}, whatever the schedule:\n{error}"
            ) from None

    def _starts(self, kind: Kind) -> list[Ints]:
        limits = self.limits
        layout = self.scenario.layout
        periods = range(int(limits.earliest) - 1, int(limits.latest or layout.periods))
        which = [index for index, _ in kind.transitions]
        found = []
        if len(periods) ** len(which) > 100_000:
            raise _too_many()
        ranked = [index for index in limits.ranked if index in which]
        for chosen in itertools.product(periods, repeat=len(which)):
            starts = np.full(layout.interventions, layout.periods)
            starts[which] = chosen
            if (np.diff(starts[ranked]) < 1).any() or (np.diff(np.sort(chosen)) < limits.gap).any():
                continue
            treated, observed = self._sequence(kind, starts)
            longest = exposure_times(treated[None], observed[None])[0].max(axis=0)
            if observed[starts[which]].all() and (
                self._horizon is None or (longest <= self._horizon).all()
            ):
                found.append(starts)
        if not found:
            names = " and ".join(str(index + 1) for index in which)
            raise InputError(
                f"no cluster can start intervention {names} under {limits.stated}; relax that"
            )
        return found

    @staticmethod
    def _sequence(kind: Kind, starts: Ints) -> tuple[Bools, Bools]:
        observed = np.array(kind.sizes) > 0
        for index, length in kind.transitions:
            observed[max(starts[index] - length, 0) : starts[index]] = False
        return (np.arange(len(observed))[:, None] >= starts) & observed[:, None], observed


def _too_many() -> InputError:
    return InputError(
        "the clusters could follow too many sequences to search; narrow them with "
        f"{option('earliest')}, {option('latest')} or {option('order')}"
    )
