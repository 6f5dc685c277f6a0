"""The exceptions and warnings that swsim raises on purpose, and help in wording them."""

import difflib
from collections.abc import Iterable


class SwsimError(Exception):
    """Work could not be finished. The message gives the cause and the remedy."""


class InputError(SwsimError):
    """A file, setting or option is wrong. The command line exits with status 2."""


class NotEstimableError(InputError):
    """The design cannot identify what a model was asked for."""


class UnknownLabelError(InputError):
    """An option names a value that no row of the data has."""


class SwsimWarning(UserWarning):
    """The work was done, but something about it should be looked at."""


class DataWarning(SwsimWarning):
    """How a file was read, or what was left out of it."""


class RowsLeftOut(DataWarning):
    """A routine count of the rows that an analysis does not use."""


class ModelWarning(SwsimWarning):
    """A model, its fit or its interval may not answer the question that was asked."""


class PlanDeparture(ModelWarning):
    """The analysis is not the one that was planned."""


class ScheduleDeparture(DataWarning):
    """The trial did not run as it was planned."""


def counted(count: int, thing: str, things: str = "") -> str:
    """Return words such as "1 scenario" and "5 scenarios"."""
    return f"{count:,} {thing if count == 1 else things or thing + 's'}"


def with_article(noun: str) -> str:
    """Return words such as "a risk ratio" and "an odds ratio"."""
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def closest(word: str, choices: Iterable[str]) -> str | None:
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return by_folded[close[0]] if close else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown word: its closest match, or else all the choices."""
    choices = list(dict.fromkeys(choices))
    meant = closest(word, choices)
    return f"did you mean '{meant}'?" if meant else f"use one of: {', '.join(choices)}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return the items joined by commas, cut short after `most`."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
