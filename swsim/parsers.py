"""Parsers from typed text to values. Each raises ValueError with the cause and the remedy."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, TypeVar

from swsim import limits, messages
from swsim.errors import InputError, suggest
from swsim.files.text import tidy

DECIMAL_COMMA = "a decimal comma is ambiguous in YAML; write a point, as in 0.15"
_Item = TypeVar("_Item")
_NUMBER = re.compile(r"[-+]?(\d+(_\d{3})*\.?\d*|\.\d+)(e[-+]?\d{1,4})?", re.IGNORECASE | re.ASCII)
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "n", "0"), False
)


def normal_key(key: object) -> str:
    return tidy(str(key)).casefold().replace(" ", "_").replace("-", "_")


def text(value: Any) -> str:
    if value is None:
        raise ValueError("has no value; give one, or remove the key")
    if not isinstance(value, str | numbers.Number):
        raise ValueError("must be a single value; remove the brackets or the nested lines")
    return str(value)


def word(value: Any) -> str:
    return tidy(text(value)).strip("'\" ")


def _decimal(value: Any) -> Decimal:
    typed = word(value)
    if _NUMBER.fullmatch(typed) and abs(float(typed)) <= limits.MAGNITUDE:
        return Decimal(typed)
    if re.fullmatch(r"[-+]?\d+(,\d+)+(e[-+]?\d+)?", typed):
        raise ValueError(f"{DECIMAL_COMMA}, and no thousands separator")
    if re.fullmatch(r"[-+]?\.?(nan|inf|infinity)", typed.lower()) or _NUMBER.fullmatch(typed):
        raise ValueError(
            f"is not finite, or beyond the limit of {limits.MAGNITUDE:g}; give a number"
        )
    percentage = typed.removesuffix("%").strip()
    if typed.endswith("%") and _NUMBER.fullmatch(percentage):
        raise ValueError(f"is a percentage; write it as a proportion, {float(percentage) / 100:g}")
    raise ValueError("is not a number; write one such as 0.15, or a list in brackets: [0.1, 0.2]")


def number(
    low: float = -math.inf, high: float = math.inf, exclude: tuple[float, ...] = ()
) -> Callable[[Any], float]:
    """Return a parser of numbers in a range.

    `exclude` lists the ends of the range that are themselves out of bounds.
    """

    def parse(value: Any) -> float:
        result = float(_decimal(value)) + 0.0
        if low <= result <= high and result not in exclude:
            return result
        wanted = f"above {low:g}" if low in exclude else f"of at least {low:g}"
        if high < math.inf:
            wanted += f" and {'below' if high in exclude else 'at most'} {high:g}"
        cause = "is negative" if result < 0 <= low else "is out of range"
        raise ValueError(f"{cause}; give a number {wanted}")

    return parse


def whole(low: int, high: int) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        result = _decimal(value)
        if result == result.to_integral_value() and low <= result <= high:
            return int(result)
        cause = "is beyond the limit" if result > high else "is not allowed"
        raise ValueError(f"{cause}; give a whole number from {low} to {high:,}")

    return parse


def integer(value: Any) -> int:
    """Return the value as a whole number. The caller checks its range."""
    result = _decimal(value)
    if result != result.to_integral_value():
        raise ValueError("is not a whole number; give one")
    return int(result)


def boolean(value: Any) -> bool:
    if (result := _BOOLEANS.get(word(value).casefold())) is None:
        raise ValueError("is not a truth value; write true or false")
    return result


def as_typed(value: Any) -> Any:
    """Return a value that no schema describes: as a number or a truth value if it reads as one."""
    if isinstance(value, Mapping):
        return {key: as_typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_typed(item) for item in value]
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return int(value) if value.lstrip("+-").isdecimal() else float(_decimal(value))
    if isinstance(value, str):
        return {"true": True, "false": False}.get(value.casefold(), value)
    if value is None or isinstance(value, int | float):
        return value
    raise ValueError("can hold only numbers, text, truth values and lists; use functools.partial")


def choice(options: Iterable[str]) -> Callable[[Any], str]:
    spellings = {normal_key(option): option for option in options}

    def parse(value: Any) -> str:
        if (result := spellings.get(normal_key(word(value)))) is None:
            raise ValueError(
                f"'{word(value)}' is not known; {suggest(word(value), spellings.values())}"
            )
        return result

    return parse


def as_list(value: Any) -> list[Any]:
    """Return the value as a list, in which one value stands for a list of one."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not items:
        raise ValueError("is an empty list; give at least one value, or remove the key")
    return items


def each(parse: Callable[[Any], _Item]) -> Callable[[Any], tuple[_Item, ...]]:
    def parse_all(value: Any) -> tuple[_Item, ...]:
        results = []
        faults = []
        items = as_list(value)
        for position, item in enumerate(items, start=1):
            try:
                results.append(parse(item))
            except (ValueError, InputError) as error:
                prefix = f"item {position}: " if len(items) > 1 else ""
                faults += [prefix + line for line in str(error).splitlines()]
        if faults:
            raise ValueError("\n".join(faults))
        return tuple(results)

    return parse_all


def one_or_each(parse: Callable[[Any], _Item]) -> Callable[[Any], _Item | tuple[_Item, ...]]:
    """Return a parser of a list, or of one value that applies to all."""
    return lambda value: each(parse)(value) if isinstance(value, list | tuple) else parse(value)


def names(value: Any) -> list[Any]:
    """Return a list of names, also when typed without its brackets."""
    return value.split(",") if isinstance(value, str) else as_list(value)


def distinct(parse: Callable[[Any], _Item]) -> Callable[[Any], tuple[_Item, ...]]:
    def parse_set(value: Any) -> tuple[_Item, ...]:
        results = each(parse)(names(value))
        if len(set(results)) < len(results):
            raise ValueError("lists a value twice; keep one")
        return results

    return parse_set


def option(name: str, value: Any, parse: Callable[[Any], _Item]) -> _Item:
    """Parse a command's option, and name it in any error."""
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{messages.option(name)}: {error}") from None
