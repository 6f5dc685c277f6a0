"""Small steps of English."""

import re
from collections.abc import Iterable


def joined(parts: Iterable[str]) -> str:
    """Return words such as "a, b and c"."""
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def plural(noun: str) -> str:
    if noun.endswith(("s", "x", "ch", "sh")):
        return f"{noun}es"
    if re.search("[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return {"person": "people", "child": "children", "woman": "women", "man": "men"}.get(
        noun, f"{noun}s"
    )


def with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"
