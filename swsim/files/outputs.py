"""Keeping an output from replacing an input that only another file names, such as a schedule."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from swsim.errors import InputError

_output: ContextVar[Path | None] = ContextVar("output", default=None)


@contextmanager
def not_to_be_read(output: Path | None) -> Iterator[None]:
    token = _output.set(output)
    try:
        yield
    finally:
        _output.reset(token)


def check_not_an_output(path: Path) -> None:
    output = _output.get()
    if output and output.exists() and path.exists() and output.samefile(path):
        raise InputError(f"{path} is an input, which saving would replace; save under another name")
