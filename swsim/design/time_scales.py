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


class TimeScale(StrEnum):
    EXPOSURE = "exposure"  # in a treated cell: the periods since the start, this one included
    CALENDAR = "calendar"  # in a treated cell: the period
    ANTICIPATION = "anticipation"  # in an untreated cell: the periods until the next start
    CARRYOVER = "carryover"  # in an untreated cell: the periods since the last treated one

    @property
    def runs_while_treated(self) -> bool:
        return self in (TimeScale.EXPOSURE, TimeScale.CALENDAR)

    @property
    def in_words(self) -> str:
        return {
            TimeScale.EXPOSURE: "exposure time",
            TimeScale.CALENDAR: "calendar time",
            TimeScale.ANTICIPATION: "anticipation",
            TimeScale.CARRYOVER: "carry-over",
        }[self]

    @property
    def unit(self) -> str:
        """The name of a time on this scale, in a table's header or on an axis."""
        return {
            TimeScale.EXPOSURE: "exposure",
            TimeScale.CALENDAR: "period",
            TimeScale.ANTICIPATION: "periods before the start",
            TimeScale.CARRYOVER: "periods after the stop",
        }[self]


# Each is also the name of an estimand, and of a key under `effect`.
OTHER_TIME_SCALES = (TimeScale.CALENDAR, TimeScale.ANTICIPATION, TimeScale.CARRYOVER)


@dataclass(frozen=True, eq=False)
class Cells:
    """Some cluster-periods, with their times on every time scale."""

    cluster: Ints  # (cells,) from 0
    period: Ints  # (cells,) from 0
    times: Mapping[TimeScale, Ints]  # each (cells, interventions)

    @classmethod
    def of(
        cls, cluster: Ints, period: Ints, exposure: Ints, until_start: Ints, since_stop: Ints
    ) -> "Cells":
        times = {
            TimeScale.EXPOSURE: exposure,
            TimeScale.CALENDAR: np.where(exposure > 0, period[:, None] + 1, 0),
            TimeScale.ANTICIPATION: until_start,
            TimeScale.CARRYOVER: since_stop,
        }
        return cls(cluster, period, times)

    def __len__(self) -> int:
        return len(self.period)

    def __getitem__(self, chosen: Bools | Ints) -> "Cells":
        times = {time_scale: time[chosen] for time_scale, time in self.times.items()}
        return Cells(self.cluster[chosen], self.period[chosen], times)

    @property
    def treated(self) -> Bools:
        """(cells, interventions)"""
        return self.times[TimeScale.EXPOSURE] > 0

    @cached_property
    def control(self) -> Bools:
        """(cells,) those with no intervention at all, though they may anticipate one."""
        return np.asarray(~self.treated.any(axis=1))

    def earlier(self, periods: Ints) -> "Cells":
        """Return the same clusters so many periods before, with their exposure times then."""
        exposure = np.maximum(self.times[TimeScale.EXPOSURE] - periods[:, None], 0)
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
