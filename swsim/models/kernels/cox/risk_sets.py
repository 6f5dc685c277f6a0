"""The events that Cox's model expects, with Efron's ties, for sixteen sets of risks at once.

Rows of one *unit* have the same columns. A unit with a risk of zero is left out, events and all.
"""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.kernels.shared.compile import kernel, routine
from swsim.models.kernels.shared.lanes import LaneArray, full, maximum, vector, view, where


class Times(NamedTuple):
    """Rows in order of stratum, and within it latest first."""

    stratum_starts: Ints  # (strata + 1,) each one's first distinct time
    time_starts: Ints  # (times + 1,) each one's first row
    unit: Ints  # (rows,)
    status: Floats  # (rows,)


@routine
def _fill_jumps(
    times: Times, stratum: int, risk: LaneArray, jumps: LaneArray, spared: LaneArray, totals: Floats
) -> None:
    """Fill in each time's jump in the cumulative hazard, and what its own events are spared of it.

    `totals` is as in `fit`.
    """
    at_risk = full(0.0)
    for time in range(times.stratum_starts[stratum], times.stratum_starts[stratum + 1]):
        ending = full(0.0)
        events = full(0.0)
        for row in range(times.time_starts[time], times.time_starts[time + 1]):
            own = risk[times.unit[row]]
            at_risk += own
            if times.status[row]:
                ending += own
                events += where(own > 0.0, 1.0, 0.0)
        jumps[time] = spared[time] = 0.0
        rank = 0.0
        for row in range(times.time_starts[time], times.time_starts[time + 1]):
            if times.status[row]:
                gone = rank / maximum(events, 1.0) if rank else full(0.0)
                left = at_risk - gone * ending
                jump = where(events > rank, 1.0 / left, 0.0)
                jumps[time] += jump
                spared[time] += gone * jump
                rank += 1.0
                if len(totals):
                    view(totals)[row] = left


@kernel
def fit(times: Times, risk: Floats, hazards: Floats, totals: Floats) -> None:
    """Add each row's cumulative hazard to its unit's `hazards`. Both are (units, WIDTH).

    Unless `totals` (rows, WIDTH) is empty, each event's row gets the size of its risk set.
    """
    jumps = vector(len(times.time_starts))
    spared = vector(len(times.time_starts))
    for stratum in range(len(times.stratum_starts) - 1):
        _fill_jumps(times, stratum, view(risk), jumps, spared, totals)
        hazard = full(0.0)
        first = times.stratum_starts[stratum]
        for time in range(times.stratum_starts[stratum + 1] - 1, first - 1, -1):
            hazard += jumps[time]
            for row in range(times.time_starts[time], times.time_starts[time + 1]):
                view(hazards)[times.unit[row]] += hazard - times.status[row] * spared[time]


def times_of(stratum: Ints, time: Floats, status: Floats, unit: Ints) -> Times:
    order = np.argsort(-time)
    small = stratum.astype(np.min_scalar_type(stratum.max()))  # which NumPy sorts by radix
    order = order[np.argsort(small[order], kind="stable")]
    new_stratum = np.diff(stratum[order], prepend=-1) != 0
    firsts = np.flatnonzero(new_stratum | (np.diff(time[order], prepend=0) != 0))
    stratum_starts = np.append(np.flatnonzero(new_stratum[firsts]), len(firsts))
    return Times(stratum_starts, np.append(firsts, len(order)), unit[order], status[order])
