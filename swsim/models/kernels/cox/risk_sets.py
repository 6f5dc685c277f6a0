"""The events that Cox's model expects, with Efron's ties, for sixteen sets of risks at once.

Rows of one *unit* have the same columns. A unit with a risk of zero is left out, events and all.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.kernels.shared.compile import kernel, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, maximum, vector, view, where


class Times(NamedTuple):
    """Rows in order of stratum, and within it latest first."""

    stratum_starts: Ints  # (strata + 1,) each one's first distinct time
    time_starts: Ints  # (times + 1,) each one's first row
    unit: Ints  # (rows,)
    status: Floats  # (rows,)
    unit_stratum: Ints  # (units,)
    unit_rows: Ints  # (units,) how many each has


@routine
def _tied_jump(
    times: Times, time: int, at_risk: Lanes, risk: LaneArray, hazards: LaneArray, totals: Floats
) -> Lanes:
    """Return one time's jump in the cumulative hazard, and spare its own events part of it."""
    rows = range(times.time_starts[time], times.time_starts[time + 1])
    ending = full(0.0)
    events = full(0.0)
    for row in rows:
        ending += times.status[row] * risk[times.unit[row]]
        events += where(risk[times.unit[row]] > 0.0, times.status[row], 0.0)
    jump = full(0.0)
    spared = full(0.0)
    rank = 0.0
    for row in rows:
        if times.status[row]:
            gone = rank / maximum(events, 1.0)
            left = at_risk - gone * ending
            part = where(events > rank, 1.0 / left, 0.0)
            jump += part
            spared += gone * part
            rank += 1.0
            if len(totals):
                view(totals)[row] = left
    for row in rows:
        hazards[times.unit[row]] -= times.status[row] * spared
    return jump


@routine
def _stratum(
    times: Times, stratum: int, risk: LaneArray, hazards: LaneArray, totals: Floats
) -> Lanes:
    """Take from `hazards` the jumps after each row has left, and return the sum of all jumps."""
    at_risk = full(0.0)
    later = full(0.0)
    for time in range(times.stratum_starts[stratum], times.stratum_starts[stratum + 1]):
        first = times.time_starts[time]
        stop = times.time_starts[time + 1]
        for row in range(first, stop):
            at_risk += risk[times.unit[row]]
            hazards[times.unit[row]] -= later
        if stop > first + 1 or len(totals):
            later += _tied_jump(times, time, at_risk, risk, hazards, totals)
        else:
            later += where(risk[times.unit[first]] > 0.0, times.status[first] / at_risk, 0.0)
    return later


@kernel
def fit(times: Times, risk: Floats, hazards: Floats, totals: Floats) -> None:
    """Add each row's cumulative hazard to its unit's `hazards`. Both are (units, WIDTH).

    Unless `totals` (rows, WIDTH) is empty, each event's row gets the size of its risk set.
    """
    whole = vector(len(times.stratum_starts) - 1)
    for stratum in range(len(whole)):
        whole[stratum] = _stratum(times, stratum, view(risk), view(hazards), totals)
    for unit in range(len(risk)):
        view(hazards)[unit] += times.unit_rows[unit] * whole[times.unit_stratum[unit]]


def times_of(unit_stratum: Ints, unit: Ints, time: Floats, status: Floats) -> Times:
    """Sort the rows. The strata are numbered without gaps."""
    stratum = unit_stratum[unit]
    order = np.argsort(-time)
    small = stratum.astype(np.min_scalar_type(stratum.max()))  # which NumPy sorts by radix
    order = order[np.argsort(small[order], kind="stable")]
    new_stratum = np.diff(stratum[order], prepend=-1) != 0
    firsts = np.flatnonzero(new_stratum | (np.diff(time[order], prepend=0) != 0))
    stratum_starts = np.append(np.flatnonzero(new_stratum[firsts]), len(firsts))
    time_starts = np.append(firsts, len(order))
    unit_rows = np.bincount(unit)
    return Times(stratum_starts, time_starts, unit[order], status[order], unit_stratum, unit_rows)
