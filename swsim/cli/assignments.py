"""The option --set."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from swsim.errors import InputError
from swsim.scenario.document import parse


def parse_assignments(assignments: Iterable[str] | None) -> dict[str, Any]:
    """Return the overrides in `--set key=value` options."""
    overrides = {}
    for assignment in assignments or ():
        key, _, text = assignment.partition("=")
        if not (key.strip() and text.strip()):
            raise InputError(f"--set {assignment}: write key=value, as in --set design.n=50")
        document = parse(text, f"--set {key}")
        if document.mistakes:
            raise InputError(replace(document.mistakes[0], line=None).describe(f"--set {key}"))
        overrides[key.strip()] = document.data
    return overrides
