"""Applying the schema in a way that finds every mistake, and keeps whatever is sound."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from swsim.errors import closest, suggest
from swsim.scenario.mistakes import KeyPath, Mistake, shown
from swsim.scenario.settings import NESTED, SECTIONS, Settings, keys_of

GRID_KEYS = ("vary", "scenarios")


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
    for other in SECTIONS:
        if name in keys_of(other) or (name.split(".")[0],) == other != section:
            home = f"under {'.'.join(other)}" if other else "at the top level"
            return f"did you mean '{'.'.join((*other, name.split('.')[-1]))}'? It belongs {home}"
    return suggest(name, [*keys_of(section), *(() if section else GRID_KEYS)])
