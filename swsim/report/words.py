"""Small steps of English."""

import re
from collections.abc import Iterable, Sequence

from swsim.scenario.settings import NameSettings

_SMALL_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def joined(parts: Iterable[str]) -> str:
    """Return words such as "a, b and c"."""
    *first, last = list(parts) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def plural(noun: str) -> str:
    head, of, rest = noun.partition(" of ")
    if of:
        return f"{plural(head)} of {rest}"
    if noun.endswith(("s", "x", "ch", "sh")):
        return f"{noun}es"
    if re.search("[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return {"person": "people", "child": "children", "woman": "women", "man": "men"}.get(
        noun, f"{noun}s"
    )


def in_words(count: int) -> str:
    """Return a count as running text has it: "seven", but "22"."""
    return _SMALL_NUMBERS[count] if count < len(_SMALL_NUMBERS) else f"{count:,}"


def so_many(count: int, noun: str) -> str:
    """Return words such as "one month" and "22 hospitals"."""
    return f"{in_words(count)} {noun if count == 1 else plural(noun)}"


def capitalised(text: str) -> str:
    """Return the text with a capital, and the rest as it is."""
    return text[:1].upper() + text[1:]


def interval_header(alpha: float) -> str:
    """Return words such as "95% interval"."""
    return f"{100 * (1 - alpha):g}% interval"


class Names:
    """What a scenario file calls things, or else the usual words."""

    def __init__(
        self, given: NameSettings | None, outcome: str, interventions: Sequence[str]
    ) -> None:
        given = given or NameSettings()
        self.outcome = given.outcome or outcome
        self.unit = f" {given.unit}" if given.unit else ""
        self.cluster = given.cluster or "cluster"
        self.person = given.person or "person"
        self.people = plural(given.person) if given.person else "people"
        self.period = given.period or "period"
        self.adjusted_for = given.adjusted_for or ()
        stated = list(given.interventions or ())
        self.interventions = [*stated, *interventions[len(stated) :]]
