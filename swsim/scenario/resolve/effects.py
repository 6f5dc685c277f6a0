"""Period effects and the `effect` section."""

from collections.abc import Iterator

import numpy as np

from swsim.arrays import Floats
from swsim.scenario.mistakes import shown
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.resolve.outcome import Outcome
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
    draft: Draft, schedule: Schedule | None, layout: Layout | None, outcome: Outcome | None
) -> Effects | None:
    given = draft.settings.effect
    if given.ratio is not None and outcome and not outcome.family.link.gives_ratios:
        draft.refuse("effect.ratio", "is for binomial and poisson outcomes; give effect.average")
    elif given.ratio is not None and given.average is not None:
        draft.refuse("effect.ratio", "is the exponential of effect.average; keep one of them")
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
    for name in ("pattern", "average", "ratio", "ramp"):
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
    key, stated = (
        ("effect.ratio", given.ratio) if given.ratio else ("effect.average", given.average)
    )
    complete = draft.sound("effect.pattern", "effect.ramp", "effect.ratio") and (
        ramp_alone or draft.require(key, stated, "give one per intervention")
    )
    if schedule is None:
        return None
    count = schedule.treated.shape[2]
    patterns = draft.one_each("effect.pattern", pattern, count, "interventions")
    each = draft.one_each(key, stated, count, "interventions")
    if not (complete and layout and patterns and each):
        return None
    draft.filled["effect"] = {
        "pattern": patterns,
        key.split(".")[1]: None if stated is None else each,
    }
    averages = None if stated is None else np.log(each).tolist() if given.ratio else each
    curves = draft.attempt(
        "effect.pattern",
        lambda: pattern_curves(patterns, layout.longest_exposure, averages, given.ramp),
    )
    for index, curve in enumerate(curves or ()):
        if patterns[index] == RAMP:
            draft.remarks += _line_remarks(curve, averages[index] if averages else None, key)
    return curves


def _line_remarks(curve: Floats, average: float | None, key: str) -> Iterator[str]:
    if len(curve) > 1 and curve[0] and np.ptp(curve) <= 1e-9 * abs(curve[0]):
        yield (
            "Pattern B1 is flat here, and so the same as pattern A: it is one line through all "
            "the interventions. For a slope, give effect.ramp: [first, last]"
        )
    # Closer than this, the average is only the ramp's own, rounded for other patterns to use.
    if average is not None and abs(curve.mean() - average) > 0.06 * abs(average) + 1e-12:
        yield f"Pattern B1 follows effect.ramp and ignores {key}, which differs from its mean"
