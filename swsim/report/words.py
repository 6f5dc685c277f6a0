"""Small steps of English."""

import re
from collections.abc import Iterable, Sequence

from swsim.scenario.settings import NameSettings


def joined(parts: Iterable[str]) -> str:
    """Return words such as "a, b and c"."""
    *first, last = parts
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
        self.people = plural(given.person) if given.person else "people"
        self.period = given.period or "period"
        stated = list(given.interventions or ())
        self.interventions = [*stated, *interventions[len(stated) :]]
