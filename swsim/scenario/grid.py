"""Expanding `vary`, `scenarios` and `--set` into one mapping of settings per scenario."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from swsim import limits
from swsim.scenario.mistakes import KeyPath, Mistake, shown
from swsim.scenario.validation import GRID_KEYS


@dataclass(frozen=True)
class Override:
    """A value that replaces whatever stands at its key. None restores the default."""

    key: tuple[str, ...]
    value: Any
    origin: KeyPath | None = None  # where the file gives it; None for --set

    def covers(self, key: KeyPath) -> bool:
        return key[: len(self.key)] == self.key


def expand(
    data: Mapping[str, Any], fixed: Sequence[Override], mistakes: list[Mistake]
) -> list[tuple[Override, ...]]:
    """Return each scenario's overrides, in order of application.

    The last key of `vary` runs fastest.
    """

    def free(override: Override) -> bool:
        return not any(setting.covers(override.key) for setting in fixed)

    axes = [axis for axis in _axes(data.get("vary", {}), ("vary",), mistakes) if free(axis[0])]
    listed = _listed(data.get("scenarios", [{}]), mistakes)
    entries = [tuple(filter(free, entry)) for entry in listed]
    if entries != listed:  # fixing a key can leave entries alike
        entries = list({repr([(o.key, o.value) for o in e]): e for e in entries}.values())
    for axis in axes:
        if any(axis[0].covers(override.key) for entry in entries for override in entry):
            message = "is set by both vary and scenarios; keep it in one"
            mistakes.append(Mistake(("vary", ".".join(axis[0].key)), message))
    count = len(entries) * math.prod(len(axis) for axis in axes)
    if count > limits.SCENARIOS:
        message = (
            f"the grid has {count:,} scenarios, beyond the limit of {limits.SCENARIOS:,}; "
            "vary fewer values, or split the file"
        )
        mistakes.append(Mistake(("vary",), message))
        return []
    return [
        (*sorted((*entry, *levels), key=lambda override: len(override.key)), *fixed)
        for entry in entries
        for levels in itertools.product(*axes)
    ]


def apply(data: Mapping[str, Any], overrides: Sequence[Override]) -> dict[str, Any]:
    result = dict(data)
    for override in overrides:
        holder = result
        for name in override.key[:-1]:
            inner = holder.get(name)
            holder[name] = dict(inner) if isinstance(inner, Mapping) else {}
            holder = holder[name]
        if override.value is None:
            holder.pop(override.key[-1], None)
        else:
            holder[override.key[-1]] = override.value
    return result


def _axes(vary: Any, path: KeyPath, mistakes: list[Mistake]) -> Iterator[list[Override]]:
    if not isinstance(vary, Mapping):
        message = "must map keys to lists; write lines such as design.n: [30, 100]"
        mistakes.append(Mistake(path, message, shown(vary)))
        return
    for name, levels in vary.items():
        here = (*path, name)
        key = tuple(".".join(map(str, here[1:])).split("."))
        if key[0] in (*GRID_KEYS, "aim"):
            mistakes.append(Mistake(here, "cannot vary; remove it"))
        elif isinstance(levels, Mapping):
            yield from _axes(levels, here, mistakes)
        elif levels is None or levels == []:
            mistakes.append(Mistake(here, "is an empty list; give values, or remove the key"))
        else:
            levels = levels if isinstance(levels, list) else [levels]
            yield [Override(key, level, (*here, index)) for index, level in enumerate(levels)]


def _listed(scenarios: Any, mistakes: list[Mistake]) -> list[tuple[Override, ...]]:
    entries = scenarios if isinstance(scenarios, list) else [scenarios]
    if not entries or not all(isinstance(entry, Mapping) for entry in entries):
        message = "must be a list of mappings, and not empty; write lines such as - {design.n: 30}"
        mistakes.append(Mistake(("scenarios",), message, shown(scenarios)))
        return [()]
    return [
        tuple(
            Override(tuple(name.split(".")), value, ("scenarios", index, name))
            for name, value in entry.items()
        )
        for index, entry in enumerate(entries)
    ]
