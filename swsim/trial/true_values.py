"""The true value of a target: its estimand's weights, applied to the true effect in each cell."""

import math

import numpy as np

from swsim.arrays import Floats
from swsim.trial.clocks import Cells
from swsim.trial.estimands import Estimand, Part, Target
from swsim.trial.generator import Mechanism


def true_value(target: Target, mechanism: Mechanism) -> float:
    terms: list[float] = []
    for part, sign in target.parts.items():
        cells, weights = target.estimand.weighted(mechanism.layout, part)
        terms.extend(sign * weights * _stated_effects(mechanism, target.estimand, part, cells))
    # Rounding error would print an average of 0.1 as 0.09999999999999999.
    return float(f"{math.fsum(terms):.15g}")


def _stated_effects(mechanism: Mechanism, estimand: Estimand, part: Part, cells: Cells) -> Floats:
    """Return the part's effect in each cell, on the scale on which the scenario states it."""
    if len(part) > 1:
        return np.full(len(cells), mechanism.effects.interaction)
    return mechanism.effects.of(part[0], estimand.counted_clocks, cells)
