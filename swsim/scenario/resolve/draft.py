"""A scenario being resolved, with the mistakes found so far."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from swsim.errors import InputError
from swsim.scenario.mistakes import Mistake, shown
from swsim.scenario.scenario import lookup
from swsim.scenario.settings import Settings

_Result = TypeVar("_Result")


class Draft:
    """`dropped` names the keys that the schema refused; steps that need them are skipped."""

    def __init__(self, settings: Settings, dropped: Iterable[str]) -> None:
        self.settings = settings
        self._dropped = set(dropped)
        self.mistakes: list[Mistake] = []
        self.remarks: list[str] = []
        self.filled: dict[str, Any] = {}  # the defaults that others imply; a dict for a section

    def filled_settings(self) -> Settings:
        given = self.settings
        update = {
            key: getattr(given, key).model_copy(update=value) if isinstance(value, dict) else value
            for key, value in self.filled.items()
        }
        return given.model_copy(update=update)

    def refuse(self, key: str, message: str) -> None:
        value = lookup(self.settings.as_data(), key)
        self.mistakes += [
            Mistake(tuple(key.split(".")), line, None if value is None else shown(value))
            for line in message.splitlines()
        ]

    def sound(self, *keys: str) -> bool:
        return not any({key, key.split(".")[0]} & self._dropped for key in keys)

    def require(self, key: str, value: object, remedy: str) -> bool:
        if value is None and self.sound(key):
            self.refuse(key, f"is required; {remedy}")
        return value is not None

    def attempt(self, key: str, build: Callable[[], _Result]) -> _Result | None:
        try:
            return build()
        except InputError as error:
            self.refuse(key, str(error))
            return None

    def one_each(self, key: str, value: Any, count: int, things: str) -> tuple[Any, ...] | None:
        """Return a list of `count` values, from such a list or from one value for all."""
        if not isinstance(value, tuple):
            return (value,) * count
        if len(value) == count:
            return value
        self.refuse(
            key,
            f"has length {len(value)}, but the design has {count} {things}; give one for each",
        )
        return None
