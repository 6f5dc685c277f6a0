"""Period effects and the `effect` section."""

from collections.abc import Iterator, Sequence

import numpy as np

from swsim.arrays import Floats
from swsim.design.layout import Layout
from swsim.design.schedule import Schedule
from swsim.design.time_scales import OTHER_TIME_SCALES, TimeScale
from swsim.scenario.mistakes import shown
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.resolve.outcome import Outcome
from swsim.scenario.settings import TrendSettings
from swsim.simulation.effects import RAMP, Curves, Effects, pattern_curves

_SIZES = ("average", "ratio", "difference", "treated")  # the ways to state an effect's size


def resolve_period_effects(draft: Draft, schedule: Schedule | None) -> Floats | None:
    """Return the period effects, (strata, periods)."""
    given = draft.settings.period_effects
    strata = draft.settings.design.strata or 1
    periods = schedule.treated.shape[1] if schedule else draft.settings.design.periods
    if periods is None or not draft.sound("design.strata"):
        return None
    if isinstance(given, TrendSettings):
        return np.tile(np.linspace(given.first, given.last, periods), (strata, 1))
    is_by_stratum = isinstance(given, tuple) and isinstance(given[0], tuple)
    lists = draft.one_each("period_effects", given, strata, "strata") if is_by_stratum else [given]
    if lists is None:
        return None
    effects = [draft.one_each("period_effects", each, periods, "periods") for each in lists]
    return None if None in effects else np.broadcast_to(np.array(effects), (strata, periods))


def resolve_effects(
    draft: Draft, schedule: Schedule | None, layout: Layout | None, outcome: Outcome | None
) -> Effects | None:
    given = draft.settings.effect
    named = [name for name in _SIZES if getattr(given, name) is not None]
    if given.ratio is not None and outcome and not outcome.link.gives_ratios:
        message = "is for outcomes under a log or logit link, and this one has the identity"
        draft.refuse("effect.ratio", f"{message}; give effect.average")
    elif given.difference is not None and outcome and outcome.link.gives_ratios:
        remedy = "write link: identity under outcome, or give effect.ratio"
        draft.refuse("effect.difference", f"needs the identity link; {remedy}")
    elif len(named) > 1:
        draft.refuse(f"effect.{named[1]}", f"conflicts with effect.{named[0]}; keep one of them")
    if not draft.sound("effect.curves"):
        return None
    if given.curves is not None:
        curves = _explicit_curves(draft, given.curves, layout)
    else:
        curves = _pattern_curves(draft, schedule, layout, outcome)
    if layout and given.interaction and not layout.overlaps:
        message = "no cluster-period has two interventions; remove it, or let them overlap"
        draft.refuse("effect.interaction", message)
    on_other_time_scales = _on_other_time_scales(draft, layout) if layout else None
    if not curves or on_other_time_scales is None:
        return None
    return Effects(curves, given.interaction, on_other_time_scales)


def _on_other_time_scales(draft: Draft, layout: Layout) -> dict[TimeScale, Curves] | None:
    found: dict[TimeScale, Curves] = {}
    for time_scale in OTHER_TIME_SCALES:
        key = f"effect.{time_scale}"
        lists = getattr(draft.settings.effect, time_scale)
        if lists is None:
            continue
        if len(lists) == 1:
            lists = lists * layout.interventions
        if draft.one_each(key, lists, layout.interventions, "interventions") is None:
            return None
        if time_scale == TimeScale.CALENDAR and any(len(each) != layout.periods for each in lists):
            remedy = "give one for every period, the first included"
            draft.refuse(key, f"needs {layout.periods} numbers in each list; {remedy}")
            return None
        if np.any(np.concatenate(lists)) and not layout.cells.times[time_scale].any():
            when = "before a start" if time_scale == TimeScale.ANTICIPATION else "after a stop"
            draft.remarks.append(f"{key} changes nothing, as no cluster is observed {when}")
        # The time scale of anticipation counts back from the start.
        order = -1 if time_scale == TimeScale.ANTICIPATION else 1
        found[time_scale] = tuple(np.array(each[::order]) for each in lists)
    return found


def _explicit_curves(
    draft: Draft, curves: tuple[tuple[float, ...], ...], layout: Layout | None
) -> tuple[Floats, ...] | None:
    for name in ("pattern", *_SIZES, "ramp"):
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
    draft: Draft, schedule: Schedule | None, layout: Layout | None, outcome: Outcome | None
) -> tuple[Floats, ...] | None:
    given = draft.settings.effect
    pattern = given.pattern or "A"
    ramp_alone = given.ramp is not None and set(np.atleast_1d(pattern)) == {RAMP}
    name = next((name for name in _SIZES[::-1] if getattr(given, name) is not None), "average")
    key = f"effect.{name}"
    stated = getattr(given, name)
    on_other_time_scales = any(getattr(given, time_scale) for time_scale in OTHER_TIME_SCALES)
    if stated is None and on_other_time_scales and not (given.pattern or given.ramp):
        stated = 0.0
    complete = draft.sound(
        "effect.pattern", "effect.ramp", "effect.ratio", "effect.difference", "effect.treated"
    ) and (ramp_alone or draft.require(key, stated, "give one per intervention"))
    if given.treated is not None and not (outcome and _may_state_treated(draft, outcome)):
        return None
    if schedule is None:
        return None
    count = schedule.treated.shape[2]
    patterns = draft.one_each("effect.pattern", pattern, count, "interventions")
    each = draft.one_each(key, stated, count, "interventions")
    if not (complete and layout and patterns and each):
        return None
    draft.filled["effect"] = {
        "pattern": patterns,
        name: None if stated is None else each,
    }
    averages: Sequence[float] | None = None
    if given.treated is not None and outcome:
        averages = [_effect_that_gives(level, outcome) for level in each]
    elif stated is not None:
        averages = np.log(each).tolist() if given.ratio else each
    curves = draft.attempt(
        "effect.pattern",
        lambda: pattern_curves(patterns, layout.longest_exposure, averages, given.ramp),
    )
    for index, curve in enumerate(curves or ()):
        if patterns[index] == RAMP:
            draft.remarks += _line_remarks(curve, averages[index] if averages else None, key)
    return curves


def _may_state_treated(draft: Draft, outcome: Outcome) -> bool:
    """Refuse `effect.treated` unless the outcome has a level under control to compare it with."""
    family = outcome.family
    given = draft.settings.as_data().get("outcome", {})
    levels = np.atleast_1d(draft.settings.effect.treated or 0.0).tolist()
    fault = None
    if family.is_categorical:
        fault = "is not for an ordinal outcome; give effect.ratio"
    elif "competing" in family.stated:
        fault = "is a median, which a competing event changes too; give effect.ratio"
    elif family.is_censored:
        fault = None if min(levels) > 0 else "is impossible; give a median above 0"
    elif "baseline" not in given:
        fault = f"needs outcome.baseline; give the {family.measure} under control there"
    elif family.is_binary_or_count and given.get("marginal") is False:
        fault = (
            f"is the population's {family.measure}, and so conflicts with outcome.marginal: false; "
            "remove that, or give effect.ratio"
        )
    elif any(family.intercept(level, outcome.link) is None for level in levels):
        bounds = "above 0 and below 1" if family.is_binary else "above 0"
        fault = f"is impossible; give a {family.measure} {bounds}"
    if fault:
        draft.refuse("effect.treated", fault)
    return fault is None


def _effect_that_gives(level: float, outcome: Outcome) -> float:
    """Return the effect that takes the outcome from its level under control to this one."""
    family = outcome.family
    if family.is_censored:  # Weibull medians go as the hazard to the power -1 / shape
        return float(family.stated.get("shape", 1) * np.log(family.stated["median"] / level))
    predictor = family.intercept(level, outcome.link)
    assert predictor is not None
    return predictor - outcome.intercept


def _line_remarks(curve: Floats, average: float | None, key: str) -> Iterator[str]:
    if len(curve) > 1 and curve[0] and np.ptp(curve) <= 1e-9 * abs(curve[0]):
        yield (
            "Pattern B1 is flat here, and so the same as pattern A: it is one line through all "
            "the interventions. For a slope, give effect.ramp: [first, last]"
        )
    # Closer than this, the average is only the ramp's own, rounded for other patterns to use.
    if average is not None and abs(curve.mean() - average) > 0.06 * abs(average) + 1e-12:
        yield f"Pattern B1 follows effect.ramp and ignores {key}, which differs from its mean"
