"""The levels of a plan's file: what is shared, each outcome, and each sensitivity analysis."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from swsim import parsers
from swsim.analysis.options import Options
from swsim.analysis.request import PARSERS
from swsim.data.conditions import Condition
from swsim.data.derived import definition_of
from swsim.data.options import Reading, Roles, spline_size
from swsim.errors import InputError, closest
from swsim.options import Declared, Names, declared_in
from swsim.scenario.document import Document
from swsim.scenario.mistakes import KeyPath, Mistake, shown

DECLARED = {each.name: each for each in declared_in(Roles, Options, Reading) if each.name != "plan"}
# An option is spelled as in Python, or as its flag.
_NAMES = {name: name for name in DECLARED} | {
    each.flag.name.removeprefix("--").replace("-", "_"): name
    for name, each in DECLARED.items()
    if each.flag.name
}
SHARED_KEYS = ("outcomes", "labels", "characteristics", "multiplicity")
OUTCOME_KEYS = ("primary", "subgroups", "sensitivity")
OF_THE_FILE = ("sheet", "encoding")  # it is read once
_CHECKS = {"where": Condition.parse, "derived": definition_of, "splines": spline_size}


@dataclass
class Level:
    """The options that one mapping of the file states."""

    key: KeyPath
    options: dict[str, Any] = field(default_factory=dict)  # by their names in Python
    keys: dict[str, KeyPath] = field(default_factory=dict)  # where each stands
    others: dict[str, Any] = field(default_factory=dict)  # the plan's own keys
    is_sound: bool = True


class PlanFile:
    """A plan's document, and the mistakes that have been found in it so far."""

    def __init__(self, document: Document, folder: Path) -> None:
        self.document = document
        self.mistakes = [each for each in document.mistakes if each.key[:1] == ("analysis",)]
        self._folder = folder

    def refuse(self, key: KeyPath, message: object, value: Any = None) -> None:
        spelled = tuple(
            part if isinstance(part, int) else self.spelling(key[: length + 1])
            for length, part in enumerate(key)
        )
        text = None if value is None else shown(value)
        mistake = Mistake(spelled, str(message), text, self.document.line_of(key))
        if mistake not in self.mistakes:
            self.mistakes.append(mistake)

    def spelling(self, key: KeyPath) -> str:
        return self.document.spellings.get(key, str(key[-1]))

    def mapping(self, key: KeyPath, given: Any, example: str) -> dict[str, Any]:
        """Return the value, which should be a mapping or nothing."""
        if given is None or isinstance(given, dict):
            return given or {}
        self.refuse(key, f"should be a mapping, such as {example}", given)
        return {}

    def level(self, key: KeyPath, given: Any, own_keys: Collection[str] = ()) -> Level:
        level = Level(key)
        for word, value in self.mapping(key, given, "{family: binomial}").items():
            name = _NAMES.get(word)
            if word in own_keys:
                level.others[word] = value
            elif name is None:
                self.refuse((*key, word), _why_unknown(word, own_keys))
            elif name in level.keys:
                self.refuse((*key, word), f"repeats {level.keys[name][-1]}; keep one")
            elif name in OF_THE_FILE and len(key) > 1:
                self.refuse((*key, word), "holds for the whole file; move it up, under analysis")
            else:
                level.keys[name] = (*key, word)
                try:
                    level.options[name] = self._value((*key, word), DECLARED[name], value)
                except (ValueError, InputError) as error:
                    self.refuse((*key, word), error, value)
                    level.is_sound = False
        return level

    def _value(self, key: KeyPath, declared: Declared, given: Any) -> Any:
        """Return an option's value as Python's `analyze` takes it."""
        name = declared.name
        if given is None:
            return None
        if declared.type is bool:
            return parsers.boolean(given)
        if declared.flag.metavar == "FILE":
            return self._folder / parsers.text(given).replace("\\", "/")
        if declared.type not in (Names, Names | None):
            text = parsers.text(given)
            if name in PARSERS:
                PARSERS[name](text)
            return text
        texts = self._texts(key, name, given)
        if name in PARSERS and texts:
            PARSERS[name](texts)
        if name in ("period_order", "outcome_order") and len(texts) == 1:
            texts = texts[0].split(",")
        return texts

    def _texts(self, key: KeyPath, name: str, given: Any) -> list[str]:
        """Return an option's items. A mapping gives one such as age=3 for each of its keys."""
        items: list[tuple[KeyPath, str]] = []
        if isinstance(given, Mapping) and name in ("derived", "splines", "missing"):
            for column, values in given.items():
                spelled = self.spelling((*key, column))
                for value in values if isinstance(values, list) else [values]:
                    items.append(((*key, column), f"{spelled}={parsers.text(value)}"))
        else:
            values = given if isinstance(given, list) else [given]
            items = [(key, parsers.text(value)) for value in values]
        texts = []
        for place, text in items:
            try:
                _CHECKS.get(name, str)(text)
            except InputError as error:
                self.refuse(place, error)
                if name == "derived":  # so that its uses are not mistakes too
                    texts.append(f"{text.partition('=')[0]}=0")
            else:
                texts.append(text)
        return texts


def _why_unknown(word: str, own_keys: Collection[str]) -> str:
    if word in SHARED_KEYS:
        return "belongs directly under analysis; move it there"
    if word in OUTCOME_KEYS:
        return "belongs to an outcome; move it under one of the outcomes"
    if meant := closest(word, [*_NAMES, *own_keys]):
        return f"unknown key; did you mean '{meant}'?"
    return "unknown key; use an option of swsim analyze, without its dashes"
