"""Mistakes in a scenario file, gathered so that all can be reported at once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from swsim.errors import InputError, NotEstimableError, listing
from swsim.messages import option

KeyPath = tuple[str | int, ...]
_MOST_SHOWN = 50


@dataclass(frozen=True)
class Mistake:
    key: KeyPath
    message: str  # the cause, then the remedy
    value: str | None = None
    line: int | None = None
    from_command_line: bool = False
    inestimable: bool = False
    unknown_key: bool = False

    def describe(self, source: str) -> str:
        place = f"{source}:{self.line}" if self.line else source
        subject = dotted(self.key) + ("" if self.value is None else f" = {self.value}")
        parts = (
            f"{place} ({option('set')})" if self.from_command_line else place,
            subject,
            self.message,
        )
        return ": ".join(part for part in parts if part)


def dotted(key: KeyPath) -> str:
    """Return a key as users write it. Items of lists count from 1."""
    return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in key).removeprefix(".")


def as_yaml(value: Any) -> str:
    """Return a value on one line, as it could be typed."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(as_yaml(item) for item in value) + "]"
    if isinstance(value, bool) or value is None:
        return {True: "true", False: "false", None: "null"}[value]
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def shown(value: Any) -> str:
    text = as_yaml(value)
    return text if len(text) <= 60 else text[:57] + "..."


def report(source: str, found: Mapping[Mistake, Iterable[int]], scenarios: int) -> InputError:
    """Return one error for all the mistakes, each with the scenarios it spoils unless that is
    all."""
    lines = []
    for mistake in sorted(found, key=lambda mistake: mistake.line or 0):
        numbers = sorted(set(found[mistake]))
        some = f" [scenario {listing(numbers, 5)}]" if 0 < len(numbers) < scenarios else ""
        lines.append(mistake.describe(source) + some)
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"... and {len(lines) - _MOST_SHOWN:,} more"]
    if len(found) > 1:
        lines.insert(0, f"{source} has {len(found):,} mistakes")
    inestimable = all(mistake.inestimable for mistake in found)
    return (NotEstimableError if inestimable else InputError)("\n".join(lines))
