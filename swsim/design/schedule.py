"""Schedules: which interventions each sequence has in each period."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from swsim.arrays import Bools, Ints
from swsim.design.wedge import Wedge
from swsim.errors import InputError

DESIGNS = (
    "single",
    "concurrent",
    "factorial",
    "supplementation",
    "custom",
    "parallel",
    "crossover",
    "staircase",
)
UNOBSERVED = "."
MAX_INTERVENTIONS = 20
CELL = re.compile(r"\.|0|[1-9]\d{0,5}(\+[1-9]\d{0,5})*")


Arm = tuple[int, ...]  # the interventions in a cluster-period, counted from 0


def arm_of(exposure: ArrayLike) -> Arm:
    return tuple(np.flatnonzero(exposure).tolist())


def exposure_times(treated: Bools, observed: Bools) -> Ints:
    """Return exposure times from treatment indicators, both (rows, periods, interventions).

    Exposure time is 1 in the first period shown as treated, and grows with the calendar whether or
    not the periods between are `observed`. A cell that is seen untreated ends it, and the next
    start is 1 again. It is 0 where not shown as treated.
    """
    exposure = np.zeros(treated.shape, dtype=np.int64)
    running = np.zeros_like(exposure[:, 0])
    for period in range(treated.shape[1]):
        goes_on = treated[:, period] | ((running > 0) & ~observed[:, period, None])
        running = np.where(goes_on, running + 1, 0)
        exposure[:, period] = np.where(treated[:, period], running, 0)
    return exposure


def withdrawals(treated: Bools, observed: Bools) -> Ints:
    """Return (row, period, intervention) of each first observed cell after a treatment stops."""
    stopped = np.logical_or.accumulate(treated, axis=1) & ~treated & observed[:, :, None]
    return np.argwhere(stopped & (np.cumsum(stopped, axis=1) == 1))


@dataclass(frozen=True, eq=False)
class Schedule:
    """The sequences of a design."""

    treated: Bools  # (sequences, periods, interventions)
    observed: Bools  # (sequences, periods)
    arms: int = 1  # the sequences are listed arm by arm, and within an arm step by step

    @cached_property
    def exposure(self) -> Ints:
        """(sequences, periods, interventions)"""
        return exposure_times(self.treated, self.observed)

    @classmethod
    def standard(cls, design: str, periods: int, interventions: int, lag: int, trim: bool) -> Self:
        """Return the wedge that has a step in each period after the first."""
        return cls.wedge(design, Wedge(steps=periods - 1), interventions, lag, trim)

    @classmethod
    def wedge(cls, design: str, wedge: Wedge, interventions: int, lag: int, trim: bool) -> Self:
        """Return a single, concurrent, factorial or supplementation design.

        Each arm has a sequence for each step. It starts its first intervention at that step, and
        any second one `lag` periods later. `trim` drops those that never reach the second.
        """
        periods = wedge.periods
        if design == "factorial":
            delays = np.array([[0, lag], [lag, 0]])
        elif design == "supplementation":
            delays = np.array([[0, lag]])
        else:
            delays = np.where(np.eye(interventions, dtype=bool), 0, periods)
        steps = wedge.starts
        if trim:
            steps = steps[steps + lag < periods]
        starts = (delays[:, None, :] + steps[None, :, None]).reshape(-1, interventions)
        treated = np.arange(periods)[None, :, None] >= starts[:, None, :]
        until_start = starts.min(axis=1)[:, None] - np.arange(periods)
        in_transition = (until_start > 0) & (until_start <= wedge.transition)
        return cls(treated, ~in_transition, len(delays))

    @classmethod
    def parallel(cls, periods: int, interventions: int, baseline_periods: int) -> Self:
        """Return a control arm, and an arm that has each intervention after the baseline."""
        arms = np.eye(interventions + 1, dtype=bool)[:, 1:]
        treated = arms[:, None, :] & (np.arange(periods) >= baseline_periods)[:, None]
        return cls(treated, np.ones(treated.shape[:2], dtype=bool), len(arms))

    @classmethod
    def crossover(cls, periods: int) -> Self:
        """Return two sequences that alternate, of which the first starts under control."""
        treated = np.add.outer(np.arange(2), np.arange(periods)) % 2 == 1
        return cls(treated[:, :, None], np.ones(treated.shape, dtype=bool), arms=2)

    @classmethod
    def staircase(cls, periods: int, before: int, after: int) -> Self:
        """Return sequences that are seen only so many periods before and after their starts."""
        starts = np.arange(before, periods - after + 1)
        since_start = np.arange(periods) - starts[:, None]
        observed = (-before <= since_start) & (since_start < after)
        return cls((observed & (since_start >= 0))[:, :, None], observed)

    def shared_out(self, clusters: int) -> Ints:
        """Return the clusters in each sequence, as nearly equal as they can be.

        Those left over go to the first step, the last, the second and so on, since the outer steps
        say most about the effect. Within a step they go to the arms in order.
        """
        each, left_over = divmod(clusters, len(self.treated))
        by_step = np.arange(len(self.treated)).reshape(self.arms, -1).T
        steps = np.arange(len(by_step))
        outside_in = np.argsort(np.minimum(steps, steps[::-1]), kind="stable")
        counts = np.full(len(self.treated), each)
        counts[by_step[outside_in].ravel()[:left_over]] += 1
        return counts

    @property
    def has_stops(self) -> bool:
        return bool(len(withdrawals(self.treated, self.observed)))

    @classmethod
    def parse(cls, sequences: Sequence[str]) -> Self:
        """Return a custom design from strings such as "0 . 1 1+2".

        The error has a line per fault.
        """
        rows = [sequence.split() for sequence in sequences]
        _raise_all(_spelling_faults(rows))
        given = [
            (row, period, int(number) - 1)
            for row, cells in enumerate(rows)
            for period, cell in enumerate(cells)
            if cell not in ("0", UNOBSERVED)
            for number in cell.split("+")
        ]
        used = sorted({intervention + 1 for _, _, intervention in given})
        if not used:
            raise InputError("no cluster-period is treated; mark those that are with 1, 2 or 1+2")
        if used[-1] != len(used) or len(used) > MAX_INTERVENTIONS:
            raise InputError(
                f"the interventions are numbered {used}; number them from 1 without gaps, "
                f"up to {MAX_INTERVENTIONS}"
            )
        observed = np.array(rows) != UNOBSERVED
        treated = np.zeros((*observed.shape, len(used)), dtype=bool)
        treated[tuple(np.transpose(given))] = True
        return cls(treated, observed)

    def texts(self) -> list[str]:
        """Return the sequences as `parse` reads them."""

        def cell(treated: Bools, observed: bool) -> str:
            arm = "+".join(map(str, np.flatnonzero(treated) + 1))
            return (arm or "0") if observed else UNOBSERVED

        return [" ".join(map(cell, *row)) for row in zip(self.treated, self.observed, strict=True)]


def _spelling_faults(rows: list[list[str]]) -> list[str]:
    faults = []
    for number, cells in enumerate(rows, start=1):
        if len(cells) != len(rows[0]):
            faults.append(
                f"sequence {number} has {len(cells)} periods and sequence 1 has {len(rows[0])}; "
                "give each the same number, with '.' where not observed"
            )
        if set(cells) <= {UNOBSERVED}:
            faults.append(f"sequence {number} is never observed; remove it")
        faults += [
            f"sequence {number}, period {period} is '{cell}'; "
            "write 0 (control), 1, 2, 1+2 or '.' (not observed), separated by spaces"
            for period, cell in enumerate(cells, start=1)
            if not CELL.fullmatch(cell)
        ]
    return faults


def _raise_all(faults: list[str]) -> None:
    if faults:
        raise InputError("\n".join(faults))
