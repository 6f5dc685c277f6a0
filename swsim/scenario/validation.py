"""Applying the schema in a way that finds every mistake, and keeps whatever is sound."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from swsim.errors import closest
from swsim.scenario.mistakes import KeyPath, Mistake, shown
from swsim.scenario.settings import NESTED, SECTIONS, Settings, keys_of

GRID_KEYS = ("vary", "scenarios")
_SLIP = 0.75  # the least similarity of a misspelling to its key
_OF_MANY_THINGS = (
    *("cluster", "subcluster", "individual", "treatment"),
    *("total", "type", "effect", "sd", "cv"),
)
# Quantities that planners often state, and that no key takes in that place
_OTHER_QUANTITIES: dict[tuple[str, ...], str] = {
    ("outcome", "sd"): "give the standard deviation as variance.sd",
    ("outcome", "mean"): "give the mean under control as outcome.baseline",
    ("effect", "treatment"): "give the outcome under the intervention as effect.treated",
    ("design", "cv"): "did you mean 'design.n.cv'? It belongs under design.n",
}


def validate(data: Mapping[str, Any]) -> tuple[Settings, list[Mistake], set[str]]:
    """Return the settings less any faulty keys, the mistakes, and the dotted keys that were
    dropped."""
    try:
        return Settings.model_validate(data), [], set()
    except ValidationError as error:
        details = error.errors(include_url=False)
    sound = {key: dict(item) if isinstance(item, Mapping) else item for key, item in data.items()}
    mistakes = []
    dropped = set()
    for detail in details:
        location = detail["loc"]
        mistakes += _describe(detail)
        if location[0] in NESTED and len(location) > 1:
            sound[str(location[0])].pop(location[1], None)
            dropped.add(f"{location[0]}.{location[1]}")
        else:
            sound.pop(str(location[0]), None)
            dropped.add(str(location[0]))
        if detail["type"] == "extra_forbidden":
            # The key that was meant is not also reported as missing.
            meant = closest(str(location[-1]), keys_of(_section(location[:-1])))
            dropped.add(".".join(map(str, [*location[:-1], meant])))
    return Settings.model_validate(sound), mistakes, dropped


def _describe(detail: Any) -> list[Mistake]:
    key = detail["loc"]
    value = shown(detail["input"])
    if detail["type"] == "value_error":
        return [Mistake(key, line, value) for line in str(detail["ctx"]["error"]).splitlines()]
    if detail["type"] == "extra_forbidden":
        return [Mistake(key, f"unknown key; {_remedy_for_unknown(key)}", value, unknown_key=True)]
    if detail["type"] == "missing":
        return [Mistake(key, "is required; add it")]
    if detail["type"] == "model_type":
        keys = ", ".join(keys_of(_section(key)))
        return [Mistake(key, f"must be a mapping; give it some of the keys {keys}", value)]
    return [Mistake(key, f"{detail['msg']}; see the scenario reference", value)]


def _section(key: KeyPath) -> tuple[str, ...]:
    """Return the section that holds a key, less any position or name within that section."""
    section = tuple(part for part in key if isinstance(part, str))
    while section not in SECTIONS:
        section = section[:-1]
    return section


def _remedy_for_unknown(key: KeyPath) -> str:
    section = _section(key[:-1])
    name = str(key[-1])
    if ":" in name:
        return "put a space after the colon"
    if remedy := _OTHER_QUANTITIES.get((*section, name)):
        return remedy
    own_keys = [*keys_of(section), *(() if section else GRID_KEYS)]
    if misspelt := _misspelling_of(name, own_keys):
        return f"did you mean '{misspelt}'?"
    for other in SECTIONS:
        is_dotted = (name.split(".")[0],) == other != section
        if is_dotted or (name in keys_of(other) and _may_be_misplaced(name, section, other)):
            home = f"under {'.'.join(other)}" if other else "at the top level"
            return f"did you mean '{'.'.join((*other, name.split('.')[-1]))}'? It belongs {home}"
    return f"use one of: {', '.join(own_keys)}"


def _misspelling_of(name: str, keys: Sequence[str]) -> str | None:
    """Return the key that a name is a slip for. One that only looks alike is another quantity."""
    close = difflib.get_close_matches(name, keys, n=1, cutoff=_SLIP)
    if not close or "." in name:
        return None
    # A name that another section has was put in the wrong place, unless a letter is missing.
    is_known = any(name in keys_of(section) for section in SECTIONS)
    return None if is_known and name.rstrip("s") != close[0].rstrip("s") else close[0]


def _may_be_misplaced(name: str, section: tuple[str, ...], home: tuple[str, ...]) -> bool:
    """Return whether a key of `home` would mean the same quantity when written in `section`."""
    if home[:-1] == section:  # it lacks one level of nesting
        return home not in (("names",), ("covariates",)) and name not in ("mean", "rate")
    is_main_section = len(home) < 2 and set(home) <= {*NESTED, "hypothesis"}
    return is_main_section and name not in _OF_MANY_THINGS
