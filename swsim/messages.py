"""Notes and warnings.

All go to the logger "swsim", which the command line prints on standard error. A program also gets
each warning through `warnings`, with its type. A message names an option through `option`, which
spells it as a flag on the command line, and as an argument in Python.
"""

import logging
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import TypeVar

from swsim.errors import SwsimWarning

notes = logging.getLogger("swsim")
notes.addHandler(logging.NullHandler())  # or Python would print each warning twice

_Item = TypeVar("_Item")
_PATIENCE = 5.0  # seconds between notes of progress
HeldWarning = tuple[str, type[SwsimWarning]]

_held: ContextVar[list[HeldWarning] | None] = ContextVar("held", default=None)
_on_command_line = ContextVar("on_command_line", default=False)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)
_in_a_plan = ContextVar("in_a_plan", default=False)
_is_quiet = ContextVar("is_quiet", default=False)
_NEVER_IN_A_PLAN = ("table", "plan", "out", "report", "jobs")
_PLURALS = ("contrast", "covariate", "estimand", "interval", "model", "treatment")
_ARGUMENTS = {name: f"{name}s" for name in _PLURALS} | {
    "for": "targets",
    "set": "overrides",
    "scenario": "number",
}
_FLAGS = {"derived": "--derive", "splines": "--spline"}
_OF_READING = (
    "sheet", "encoding", "decimal", "date_order", "period_order", "control", "missing",
    "categorical", "outcome_order", "period_length", "period_origin",
)  # fmt: skip


@contextmanager
def command_line() -> Iterator[None]:
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


@contextmanager
def in_a_plan() -> Iterator[None]:
    """Spell options meanwhile as the keys of an analysis plan."""
    token = _in_a_plan.set(True)
    try:
        yield
    finally:
        _in_a_plan.reset(token)


@contextmanager
def without_notes() -> Iterator[None]:
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def option(name: str, value: object = None) -> str:
    """Return an option as this user would type it: `--model B`, or `models='B'`."""
    if _in_a_plan.get():
        key = _ARGUMENTS.get(name, name)
        if name not in _NEVER_IN_A_PLAN:
            return f"`{key}`" if value is None else f"`{key}: {'true' if value is True else value}`"
    if _on_command_line.get():
        singular = name.removesuffix("s") if name.removesuffix("s") in _PLURALS else name
        flag = _FLAGS.get(name) or f"--{singular.replace('_', '-')}"
        return flag if value is None or value is True else f"{flag} {value}"
    argument = f"{_ARGUMENTS.get(name, name)}={'...' if value is None else repr(value)}"
    return f"Reading({argument})" if name in _OF_READING else argument


def warn(message: str, category: type[SwsimWarning] = SwsimWarning) -> None:
    if not _is_new(f"warning: {message}"):
        return
    if (held := _held.get()) is not None:
        held.append((message, category))
        return

    if (collected := _collected.get()) is not None:
        collected.append(message)
    notes.warning(message)
    if not _on_command_line.get():
        warnings.warn(message, category, stacklevel=_callers_level())


def with_progress(items: Iterable[_Item], total: int, work: str) -> Iterator[_Item]:
    """Yield the items, with a note every few seconds on how far the work on them has come."""
    start = last_note = time.monotonic()
    for done, item in enumerate(items):
        now = time.monotonic()
        if done and now - last_note > _PATIENCE:
            left = (now - start) * (total - done) / done
            message = f"{work}: {done:,} of {total:,} done, about {left:,.0f} s left."
            notes.info(message, extra={"is_progress": True})
            last_note = now
        yield item


@contextmanager
def without_repeats() -> Iterator[None]:
    """Give each note and warning once meanwhile, though several analyses read the same rows."""
    token = _said.set(set())
    try:
        yield
    finally:
        _said.reset(token)


def _is_new(message: str) -> bool:
    said = _said.get()
    if said is None:
        return True
    is_new = message not in said
    said.add(message)
    return is_new


def _is_shown(record: logging.LogRecord) -> bool:
    if record.levelno > logging.INFO:
        return True
    if getattr(record, "is_progress", False):
        return True
    return not _is_quiet.get() and _is_new(record.getMessage())


notes.addFilter(_is_shown)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield the warnings given meanwhile, whatever the logger's level, for a report to repeat.

    They follow any that an enclosing collection already has.
    """
    messages = list(_collected.get() or ())
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextmanager
def held_warnings() -> Iterator[list[HeldWarning]]:
    """Yield the warnings that would be given meanwhile, for another process to give."""
    held: list[HeldWarning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def _callers_level() -> int:
    """Return the stack level at which a warning points at the user's line."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("swsim.", "contextlib")):
        frame = frame.f_back
        level += 1
    return level
