"""Power against the size or the number of clusters, between the ICC's limits."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from swsim import limits
from swsim.arrays import Floats
from swsim.errors import NotEstimableError
from swsim.planning.grids import go_on
from swsim.planning.plan import Plan
from swsim.planning.power import formula_power
from swsim.planning.sensitivity import with_other_correlations
from swsim.planning.solve import TOTAL_CLUSTERS, Problem

_MULTIPLES = {"n": (0.25, 0.55, 1, 1.5, 2), TOTAL_CLUSTERS: (0.5, 0.75, 1, 1.4, 2)}


class PowerCurve(NamedTuple):
    values: Floats  # (points,) sizes or numbers of clusters
    own: float  # the plan's own value
    power: Floats  # (points, targets) of the planned analysis
    at_limits: dict[float, Floats]  # the same, at each limit of the ICC


def power_curve(plan: Plan, unknown: str, checkpoint: Callable[[], None] = go_on) -> PowerCurve:
    """Return the power by formula around the plan's own `n` or `TOTAL_CLUSTERS`."""
    plan = plan.with_design(plan.scenario.design.with_few_sets())
    own = Problem(plan, 0, ideal=False).stated_value(unknown)
    values = np.array(_values_around(plan, unknown, own))

    def powers(variant: Plan) -> Floats:
        found = np.full((len(values), len(plan.targets)), np.nan)
        for row, value in enumerate(values):
            checkpoint()
            with suppress(NotEstimableError, np.linalg.LinAlgError):
                point = variant
                if value != own:
                    point = Problem(variant, 0, ideal=False).plan_at(unknown, value)
                if point.has_formula and point.interval == plan.interval:
                    found[row] = formula_power(point).analysed.mean_power
        return found

    at_limits = {
        value: powers(variant)
        for assumption, value, variant in with_other_correlations(plan)
        if assumption == "icc"
    }
    return PowerCurve(values, own, powers(plan), at_limits)


def _values_around(plan: Plan, unknown: str, own: float) -> list[float]:
    design = plan.scenario.design
    unit, least, most = 1, 1, float(limits.CELL_SIZE)
    if unknown == TOTAL_CLUSTERS:
        unit = design.strata
        least = unit * len(design.clusters_per_sequence)
        most = Problem(plan, 0, ideal=False).most(unknown)
    values = (unit * round(multiple * own / unit) for multiple in _MULTIPLES[unknown])
    return sorted({own, *(min(max(value, least), most) for value in values)})
