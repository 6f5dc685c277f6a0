"""The types from which a section of a scenario file is declared, by whoever owns its keys."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from swsim import limits, parsers
from swsim.parsers import choice, distinct, number, whole


def read_by(parse: Callable[[Any], Any], typed_as: Any) -> BeforeValidator:
    """Return the annotation that reads a setting.

    `typed_as` is what the JSON Schema tells editors to accept.
    """
    return BeforeValidator(parse, json_schema_input_type=typed_as)


def any_of(options: Iterable[str]) -> Any:
    return Literal[tuple(options)]


def one_or_more(kind: Any) -> Any:
    return kind | list[kind]


def a_number(low: float, high: float = limits.MAGNITUDE, exclude: tuple[float, ...] = ()) -> Any:
    bounds = Field(ge=low, le=high)
    return read_by(
        number(low, high if high < limits.MAGNITUDE else float("inf"), exclude),
        Annotated[float, bounds],
    )


def a_whole_number(low: int, high: int) -> Any:
    return read_by(whole(low, high), Annotated[int, Field(ge=low, le=high)])


def a_word(options: Iterable[str]) -> Any:
    return read_by(choice(options), any_of(options))


def some_words(options: Iterable[str]) -> Any:
    return read_by(distinct(choice(options)), one_or_more(any_of(options)))


Switch = Annotated[bool | None, read_by(parsers.boolean, bool)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", serialize_by_alias=True)
