"""What assuming a constant effect risks in bias, and what not assuming it costs in power."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swsim.arrays import Floats
from swsim.models.model import Model
from swsim.planning.grids import go_on
from swsim.planning.plan import Plan
from swsim.planning.power import formula_power
from swsim.scenario.checks import inestimable


class Performance(NamedTuple):
    """One model's figures by formula, for each of its plan's targets."""

    plan: Plan
    expected: Floats
    power: Floats
    power_if_constant: Floats  # were each effect constant, at its average


def models_a_and_b(plan: Plan, checkpoint: Callable[[], None] = go_on) -> Iterator[Performance]:
    """Yield Models A and B, otherwise fitted as the plan's own. One with no formula is left out."""
    effects = plan.scenario.mechanism.effects
    is_constant = not any(np.ptp(curve) for curve in effects.curves)
    flat = tuple(np.full(len(curve), curve.mean()) for curve in effects.curves)
    for name in ("A", "B"):
        checkpoint()
        model = replace(plan.model, effect=Model.of(name).effect, interaction=False)
        scenario = replace(plan.scenario, models={plan.label: model})
        other = replace(plan, scenario=scenario)
        if not other.has_formula or any(inestimable(scenario, scenario.models)):
            continue
        figures = if_constant = formula_power(other).analysed
        expected = formula_power(other).tidied(figures.mean_expected)
        if not is_constant:
            checkpoint()
            constant = other.with_mechanism(effects=replace(effects, curves=flat))
            if_constant = formula_power(constant).analysed
        yield Performance(other, expected, figures.mean_power, if_constant.mean_power)
