"""Notes and warnings.

All go to the logger "swsim", which the command line prints on standard error. A program also gets
each warning through `warnings`, with its type, and is told of arguments in place of flags.
"""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from swsim.errors import SwsimWarning

notes = logging.getLogger("swsim")
notes.addHandler(logging.NullHandler())  # or Python would print each warning twice

_on_command_line = ContextVar("on_command_line", default=False)
_PLURALS = ("contrast", "covariate", "estimand", "interval", "model", "treatment")
_ARGUMENTS = {name: f"{name}s" for name in _PLURALS} | {"set": "overrides", "scenario": "number"}
_OF_READING = (
    "sheet", "encoding", "decimal", "date_order", "period_order", "control", "missing",
    "categorical",
)  # fmt: skip


@contextmanager
def command_line() -> Iterator[None]:
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def option(name: str, value: object = None) -> str:
    """An option as this user would type it: `--model B`, or `models='B'`."""
    if _on_command_line.get():
        return f"--{name.replace('_', '-')}" + ("" if value is None else f" {value}")
    argument = f"{_ARGUMENTS.get(name, name)}={'...' if value is None else repr(value)}"
    return f"Reading({argument})" if name in _OF_READING else argument


def warn(message: str, category: type[SwsimWarning] = SwsimWarning) -> None:
    notes.warning(message)
    if not _on_command_line.get():
        warnings.warn(message, category, stacklevel=_callers_level())


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The warnings given meanwhile, for a report to repeat."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            messages.append(record.getMessage())
        return True

    notes.addFilter(keep)
    try:
        yield messages
    finally:
        notes.removeFilter(keep)


def _callers_level() -> int:
    """So that a warning points at the user's line."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("swsim.", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level
