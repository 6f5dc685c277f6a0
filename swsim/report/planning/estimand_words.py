"""Which effect a sentence's number is."""

from swsim.design.estimands import Target
from swsim.design.time_scales import TimeScale
from swsim.design.weighting import WEIGHTINGS

_ON_OTHER_TIME_SCALES = {
    TimeScale.CALENDAR: "on average over the periods that have both conditions",
    TimeScale.ANTICIPATION: "in the periods before it starts",
    TimeScale.CARRYOVER: "in the periods after it stops",
}


def timing_of(target: Target) -> str:
    """Return words to follow an intervention's name. The average effect needs none."""
    estimand = target.estimand
    if target.is_interaction:
        return ""
    if estimand.weighting:
        return f" on average, with {WEIGHTINGS[estimand.weighting]} counting equally"
    if estimand.time_scale != TimeScale.EXPOSURE:
        return f" {_ON_OTHER_TIME_SCALES[estimand.time_scale]}"
    if estimand.last is None:
        return ""
    if estimand.last == estimand.first:
        return f" at exposure time {estimand.first}"
    return f" on average over exposure times {estimand.first} to {estimand.last}"
