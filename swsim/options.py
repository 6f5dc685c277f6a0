"""Options that are declared once, for both a command and its Python function.

This module loads no numerical library, so that `--help` is instant.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import MISSING, field, fields
from typing import Any, NamedTuple

Names = str | Sequence[str]  # one, or several; on the command line, a repeatable option


class Flag(NamedTuple):
    """How the command line offers an option."""

    panel: str  # of --help
    metavar: str
    help: str
    name: str | None  # if not the field's own


def declared_option(
    panel: str, metavar: str, text: str, default: Any = None, flag: str | None = None
) -> Any:
    return field(default=default, metadata={"flag": Flag(panel, metavar, text, flag)})


def listed(names: Any) -> list[str]:
    """Return one name, or several, as a list."""
    if isinstance(names, str | int | float):
        return [str(names)]
    return [str(name) for name in names]


def make_tuples(group: Any) -> None:
    """Turn each option that takes names into a tuple.

    Users may give one name where several are allowed. The rest of the code sees tuples.
    """
    for each in fields(group):
        if each.type == Names:
            names = listed(getattr(group, each.name))
            object.__setattr__(group, each.name, tuple(names))


class Declared(NamedTuple):
    """One option. Its `default` is `MISSING` if it is required."""

    name: str
    type: Any
    default: Any
    flag: Flag


def declared_in(*groups: type[Any]) -> Iterator[Declared]:
    for group in groups:
        for each in fields(group):
            yield Declared(each.name, each.type, each.default, each.metadata["flag"])


def optional(options: Iterable[Declared]) -> Iterator[Declared]:
    """Yield the options with none required, for a command that can take them from a file."""
    for each in options:
        yield each._replace(default=None) if each.default is MISSING else each


def spell_out(function: Callable[..., Any], options: Iterable[Declared]) -> None:
    """Give a function that takes **options a signature that names each, after its positional
    ones."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    first = [each for each in own if each.kind != each.KEYWORD_ONLY]
    last = own[len(first) :]
    named = [
        inspect.Parameter(
            each.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty if each.default is MISSING else each.default,
            annotation=each.type,
        )
        for each in options
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*first, *named, *last])


def documented(*groups: type[Any]) -> str:
    """Return the groups' options as entries of a docstring."""
    return "".join(f"    {each.name}\n        {each.flag.help}\n" for each in declared_in(*groups))
