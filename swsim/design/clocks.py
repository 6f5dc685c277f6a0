"""Time scales: the ways of counting time on which an intervention's effect can depend.

A time scale gives each cell a time for each intervention, counted from 1. Where the time scale does
not run, the time is 0. An effect, true or fitted, is a curve over one time scale.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from swsim.arrays import Bools, Ints


class Clock(StrEnum):
    EXPOSURE = "exposure"  # in a treated cell: the periods since the start, this one included
    CALENDAR = "calendar"  # in a treated cell: the period
    ANTICIPATION = "anticipation"  # in an untreated cell: the periods until the next start
    CARRYOVER = "carryover"  # in an untreated cell: the periods since the last treated one

    @property
    def runs_while_treated(self) -> bool:
        return self in (Clock.EXPOSURE, Clock.CALENDAR)

    @property
    def in_words(self) -> str:
        return {
            Clock.EXPOSURE: "exposure time",
            Clock.CALENDAR: "calendar time",
            Clock.ANTICIPATION: "anticipation",
            Clock.CARRYOVER: "carry-over",
        }[self]

    @property
    def unit(self) -> str:
        """The name of a time on this scale, in a table's header or on an axis."""
        return {
            Clock.EXPOSURE: "exposure",
            Clock.CALENDAR: "period",
            Clock.ANTICIPATION: "periods before the start",
            Clock.CARRYOVER: "periods after the stop",
        }[self]


# Each is also the name of an estimand, and of a key under `effect`.
OTHER_CLOCKS = (Clock.CALENDAR, Clock.ANTICIPATION, Clock.CARRYOVER)


@dataclass(frozen=True, eq=False)
class Cells:
    """Some cluster-periods, with their times on every time scale."""

    cluster: Ints  # (cells,) from 0
    period: Ints  # (cells,) from 0
    times: Mapping[Clock, Ints]  # each (cells, interventions)

    @classmethod
    def of(
        cls, cluster: Ints, period: Ints, exposure: Ints, until_start: Ints, since_stop: Ints
    ) -> "Cells":
        times = {
            Clock.EXPOSURE: exposure,
            Clock.CALENDAR: np.where(exposure > 0, period[:, None] + 1, 0),
            Clock.ANTICIPATION: until_start,
            Clock.CARRYOVER: since_stop,
        }
        return cls(cluster, period, times)

    def __len__(self) -> int:
        return len(self.period)

    def __getitem__(self, chosen: Bools | Ints) -> "Cells":
        times = {clock: time[chosen] for clock, time in self.times.items()}
        return Cells(self.cluster[chosen], self.period[chosen], times)

    @property
    def treated(self) -> Bools:
        """(cells, interventions)"""
        return self.times[Clock.EXPOSURE] > 0

    @cached_property
    def control(self) -> Bools:
        """(cells,) those with no intervention at all, though they may anticipate one."""
        return np.asarray(~self.treated.any(axis=1))

    def earlier(self, periods: Ints) -> "Cells":
        """Return the same clusters so many periods before, with their exposure times then."""
        exposure = np.maximum(self.times[Clock.EXPOSURE] - periods[:, None], 0)
        stopped = np.zeros_like(exposure)
        return Cells.of(self.cluster, self.period - periods, exposure, stopped, stopped)


def periods_until_start(exposure: Ints) -> Ints:
    """Return the anticipation time scale. Both arrays are (clusters, periods, interventions).

    A start that was not observed is known from the exposure time of a later cell.
    """
    periods = exposure.shape[1]
    until = np.zeros_like(exposure)
    next_start = np.full_like(exposure[:, 0], -1)
    for period in reversed(range(periods)):
        now = exposure[:, period]
        next_start = np.where(now > 0, period - now + 1, next_start)
        until[:, period] = np.maximum(next_start - period, 0)
    return until


def periods_since_stop(exposure: Ints) -> Ints:
    """Return the carry-over time scale. Both arrays are (clusters, periods, interventions)."""
    period = np.arange(exposure.shape[1])[None, :, None]
    last_treated = np.maximum.accumulate(np.where(exposure > 0, period, -1), axis=1)
    return np.where(last_treated >= 0, period - last_treated, 0)
