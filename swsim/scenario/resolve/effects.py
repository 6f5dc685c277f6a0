"""Period effects and the `effect` section."""

import numpy as np

from swsim.arrays import Floats
from swsim.scenario.mistakes import shown
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.settings import TrendSettings
from swsim.trial.effects import RAMP, Effects, pattern_curves
from swsim.trial.layout import Layout
from swsim.trial.schedule import Schedule


def resolve_period_effects(draft: Draft, schedule: Schedule | None) -> Floats | None:
    given = draft.settings.period_effects
    periods = schedule.treated.shape[1] if schedule else draft.settings.design.periods
    if periods is None:
        return None
    if isinstance(given, TrendSettings):
        return np.linspace(given.first, given.last, periods)
    effects = draft.one_each("period_effects", given, periods, "periods")
    return None if effects is None else np.array(effects)


def resolve_effects(
    draft: Draft, schedule: Schedule | None, layout: Layout | None
) -> Effects | None:
    given = draft.settings.effect
    if not draft.sound("effect.curves"):
        return None
    if given.curves is not None:
        curves = _explicit_curves(draft, given.curves, layout)
    else:
        curves = _pattern_curves(draft, schedule, layout)
    if layout and given.interaction and not layout.overlaps:
        message = "no cell has two interventions; remove it, or let the interventions overlap"
        draft.refuse("effect.interaction", message)
    return Effects(curves, given.interaction) if curves else None


def _explicit_curves(
    draft: Draft, curves: tuple[tuple[float, ...], ...], layout: Layout | None
) -> tuple[Floats, ...] | None:
    for name in ("pattern", "average", "ramp"):
        if getattr(draft.settings.effect, name) is not None:
            draft.refuse(f"effect.{name}", "conflicts with effect.curves; keep one of them")
    if layout is None:
        return None
    if tuple(map(len, curves)) != layout.longest_exposure:
        message = (
            f"has lengths {shown(list(map(len, curves)))}; give one list per intervention, "
            f"as long as its longest observed exposure time: {shown(layout.longest_exposure)}"
        )
        draft.refuse("effect.curves", message)
        return None
    return tuple(np.array(curve) for curve in curves)


def _pattern_curves(
    draft: Draft, schedule: Schedule | None, layout: Layout | None
) -> tuple[Floats, ...] | None:
    given = draft.settings.effect
    pattern = given.pattern or "A"
    ramp_alone = given.ramp is not None and set(np.atleast_1d(pattern)) == {RAMP}
    complete = draft.sound("effect.pattern", "effect.ramp") and (
        ramp_alone or draft.require("effect.average", given.average, "give one per intervention")
    )
    if schedule is None:
        return None
    count = schedule.treated.shape[2]
    patterns = draft.one_each("effect.pattern", pattern, count, "interventions")
    each_average = draft.one_each("effect.average", given.average, count, "interventions")
    if not (complete and layout and patterns and each_average):
        return None
    averages = None if given.average is None else each_average
    draft.filled["effect"] = {"pattern": patterns, "average": averages}
    return draft.attempt(
        "effect.pattern",
        lambda: pattern_curves(patterns, layout.longest_exposure, averages, given.ramp),
    )
