"""The keys of `design` that time a stepped wedge."""

from swsim import limits
from swsim.design.wedge import WEDGES, Wedge
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.settings import DesignSettings

# `baseline_periods` times a wedge only beside one of these. Released files that give it alone meant
# it for a parallel design.
_TIMING = ("steps", "step_length", "transition", "final_periods")
_ALL = ("baseline_periods", *_TIMING)


def timing_keys(given: DesignSettings) -> list[str]:
    return [key for key in _TIMING if getattr(given, key) is not None]


def wedge_of(given: DesignSettings) -> Wedge:
    """Return the wedge that the keys describe: with its steps, or as many as its periods hold."""
    stated = {key: getattr(given, key) for key in _ALL if getattr(given, key) is not None}
    wedge = Wedge(**stated) if timing_keys(given) else Wedge()
    if given.steps is None and given.periods is not None:
        return wedge.within(given.periods)
    return wedge


def refuse_timing(draft: Draft, kind: str) -> None:
    """Refuse each key that times a wedge, in a design of another kind."""
    for key in timing_keys(draft.settings.design):
        if kind == "custom":
            message = "conflicts with design.sequences, which give every period; keep one of them"
        else:
            remedy = f"remove it, or write one of: {', '.join(WEDGES)}"
            message = f"is for a stepped wedge, but design.type is {kind}; {remedy}"
        draft.refuse(f"design.{key}", message)


def resolve_wedge(draft: Draft) -> Wedge | None:
    given = draft.settings.design
    if not draft.sound("design.periods", *(f"design.{key}" for key in _ALL)):
        return None
    if given.steps is None and given.periods is None:
        draft.refuse("design.periods", "is required; give the number of periods, or design.steps")
        return None
    wedge = wedge_of(given)
    if wedge.periods > limits.PERIODS:
        limit = f"beyond the limit of {limits.PERIODS}; use fewer or shorter steps"
        draft.refuse("design.steps", f"gives {wedge.periods:,} periods, {limit}")
        return None
    if given.periods in (None, wedge.periods):
        return wedge
    if not timing_keys(given):
        message = f"a {given.type} design needs two periods; for one, write type: parallel"
    else:
        stated = [key for key in _ALL if getattr(given, key) is not None]
        keys = ", ".join(f"design.{key} = {getattr(given, key)}" for key in stated)
        if given.steps is None:
            message = f"holds no whole number of steps with {keys}; give design.steps in its place"
        else:
            message = f"conflicts with {keys}, which give {wedge.periods} periods; remove it"
    draft.refuse("design.periods", message)
    return None
