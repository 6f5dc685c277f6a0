"""Options travel as small dataclasses, made from a command's or a function's arguments."""

from collections.abc import Callable, Mapping
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from swsim.errors import InputError
from swsim.messages import option

_Group = TypeVar("_Group")


def gathered(kind: Callable[..., _Group], given: Mapping[str, Any]) -> _Group:
    """Return a `kind` made from the arguments that are its fields. None leaves a default."""
    names = signature(kind).parameters
    return kind(**{name: given[name] for name in names if given.get(name) is not None})


def report_path(given: str | PathLike[str] | None) -> Path | None:
    """Return the path, checked so that a slip cannot replace a data or scenario file."""
    path = None if given is None else Path(given)
    if path and (path.suffix.casefold() not in (".html", ".htm", ".docx") or path.is_dir()):
        raise InputError(f"{option('report', str(given))}: give a file that ends in .html or .docx")
    return path
