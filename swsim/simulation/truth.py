"""The true value of a target: its estimand's weights, applied to the true effect in each cell."""

import math

import numpy as np

from swsim.arrays import Floats
from swsim.design.clocks import Cells
from swsim.design.estimands import Estimand, Part, Target
from swsim.outcomes.links import Scale
from swsim.simulation.mechanism import Mechanism


def true_value(target: Target, mechanism: Mechanism, scale: Scale | None = None) -> float:
    """Return it on `scale`; by default, on the one that the scenario states."""
    is_stated = scale in (None, mechanism.scale)
    terms: list[float] = []
    for part, sign in target.parts.items():
        cells, weights = target.estimand.weighted(mechanism.layout, part)
        effects = _stated_effects(mechanism, target.estimand, part, cells)
        if scale and not is_stated:
            effects = _converted(mechanism, scale, target.estimand, part, cells, effects)
        terms.extend(sign * weights * effects)
    # Rounding error would print an average of 0.1 as 0.09999999999999999.
    total = math.fsum(terms)
    return float(f"{total:.15g}") if is_stated else float(f"{round(total, 14):z.12g}")


def _stated_effects(mechanism: Mechanism, estimand: Estimand, part: Part, cells: Cells) -> Floats:
    """Return the part's effect in each cell, on the scale on which the scenario states it."""
    if len(part) > 1:
        return np.full(len(cells), mechanism.effects.interaction)
    return mechanism.effects.of(part[0], estimand.counted_clocks, cells)


def _converted(
    mechanism: Mechanism, scale: Scale, estimand: Estimand, part: Part, cells: Cells, stated: Floats
) -> Floats:
    """Return each cell's predictor on `scale`, less what it would be without the part.

    An intervention's own effect leaves out interactions, as on the stated scale. An interaction is
    what two interventions do together, less what each does alone.
    """
    additive = mechanism.under_control(cells) + mechanism.effects.without_interactions(cells)

    def changed_by(change: Floats | float, *withheld: int) -> Floats:
        treated = cells.treated.copy()
        treated[:, withheld] = False
        return mechanism.converted(scale, additive + change, treated)

    if len(part) == 1:
        withheld = part if estimand.clock.runs_while_treated else ()
        return changed_by(0.0) - changed_by(-stated, *withheld)
    first, second = (_stated_effects(mechanism, estimand, (index,), cells) for index in part)
    together = changed_by(stated) + changed_by(-first - second, *part)
    return together - changed_by(-first, part[0]) - changed_by(-second, part[1])
