"""Notes and warnings.

All go to the logger "swsim", which the command line prints on standard error. A program also gets
each warning through `warnings`, with its type, and is told of arguments in place of flags.
"""

import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

from swsim.errors import SwsimError, SwsimWarning

notes = logging.getLogger("swsim")
notes.addHandler(logging.NullHandler())  # or Python would print each warning twice

HeldWarning = tuple[str, type[SwsimWarning]]

_held: ContextVar[list[HeldWarning] | None] = ContextVar("held", default=None)
_on_command_line = ContextVar("on_command_line", default=False)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_PLURALS = ("contrast", "covariate", "estimand", "interval", "model", "treatment")
_ARGUMENTS = {name: f"{name}s" for name in _PLURALS} | {"set": "overrides", "scenario": "number"}
_OF_READING = (
    "sheet", "encoding", "decimal", "date_order", "period_order", "control", "missing",
    "categorical",
)  # fmt: skip
_FLAG = re.compile(
    r"""`[^`]*` | (?<!\w)'[^']*'            # something quoted, which is left alone
    | (?<![\w-]) --([a-z]+(?:-[a-z]+)*)      # a flag
      (?: \ ([^\s:]+)(?=:\ )                 # the value that was given, before its fault
        | \ (\S*[A-Z\d=][^\s,;.)]*(?:\.\w+)?) # or a value that is no ordinary word
        | \ (?!too|alone|chooses)([a-z_]+)(?=$|[;.,]|\ or\ )  # or a word that ends its clause
      )?""",
    re.VERBOSE,
)


@contextmanager
def command_line() -> Iterator[None]:
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def option(name: str, value: object = None) -> str:
    """Return an option as this user would type it: `--model B`, or `models='B'`."""
    if _on_command_line.get():
        flag = f"--{name.replace('_', '-')}"
        return flag if value is None or value is True else f"{flag} {value}"
    argument = f"{_ARGUMENTS.get(name, name)}={'...' if value is None else repr(value)}"
    return f"Reading({argument})" if name in _OF_READING else argument


def in_the_callers_words(message: str) -> str:
    """Return a message with its flags written as arguments, unless a command was typed."""

    def as_argument(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        value: Any = found[2] or found[3] or found[4]
        if value and re.fullmatch(r"-?\d+", value):
            value = int(value)
        return option(found[1].replace("-", "_"), value)

    return message if _on_command_line.get() else _FLAG.sub(as_argument, message)


@contextmanager
def errors_in_the_callers_words() -> Iterator[None]:
    """Make the errors of a function of the Python interface name its arguments, not flags."""
    try:
        yield
    except SwsimError as error:
        error.args = (in_the_callers_words(str(error)),)
        raise


def warn(message: str, category: type[SwsimWarning] = SwsimWarning) -> None:
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    message = in_the_callers_words(message)
    if (collected := _collected.get()) is not None:
        collected.append(message)
    notes.warning(message)
    if not _on_command_line.get():
        warnings.warn(message, category, stacklevel=_callers_level())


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
