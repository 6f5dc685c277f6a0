"""Flags for the options that are declared once for a command and its Python function."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING
from pathlib import Path
from typing import Annotated, Any

from swsim.cli.options import flag
from swsim.data.options import Reading
from swsim.options import Declared, Names, declared_in, spell_out


def offer(command: Callable[..., None], options: Iterable[Declared]) -> None:
    """Give a command that takes **options a flag for each of these."""
    spell_out(command, map(_for_typer, options))
    # Typer reads the types here, and all else from the signature.
    parameters = inspect.signature(command).parameters
    command.__annotations__ = {name: each.annotation for name, each in parameters.items()}


def reading_of(options: Mapping[str, Any]) -> Reading:
    return Reading(**reading_options(options))


def reading_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those given of the options that say how to read the file. On the command line, commas
    separate the items of an order."""
    given = {
        each.name: options[each.name] for each in declared_in(Reading) if options.get(each.name)
    }
    for name in ("period_order", "outcome_order"):
        if given.get(name):
            given[name] = ",".join(given[name]).split(",")
    return given


def _for_typer(option: Declared) -> Declared:
    """Return the option with the annotation and the default from which Typer makes its flag."""
    offered = option.flag
    name = offered.name or f"--{option.name.replace('_', '-')}"
    kind = {"FILE": Path, "LENGTH": str, "DATE": str}.get(offered.metavar, option.type)
    text = offered.help
    if option.type in (Names, Names | None):
        kind = list[str]
        text = f"{text} Repeatable."
    about = flag(offered.panel, offered.metavar or None, text, name)
    if option.default is MISSING or kind is bool:
        return option._replace(type=Annotated[kind, about])
    return option._replace(type=Annotated[kind | None, about], default=None)
