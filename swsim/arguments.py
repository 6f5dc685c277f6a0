"""Options travel as small dataclasses, made from a command's or a function's arguments."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any, TypeVar

_Group = TypeVar("_Group")


def gathered(kind: Callable[..., _Group], given: Mapping[str, Any]) -> _Group:
    """`kind`, from those of the arguments that are its fields. None leaves a field's default."""
    names = signature(kind).parameters
    return kind(**{name: given[name] for name in names if given.get(name) is not None})
