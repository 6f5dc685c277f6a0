"""Who had which intervention, from one column each or from one column of arms."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swsim.analysis.columns import Column
from swsim.analysis.labels import commonest, natural_order
from swsim.analysis.numbers import NO, YES
from swsim.arrays import Bools
from swsim.errors import DataWarning, InputError, listing
from swsim.files.text import fold, tidy
from swsim.notes import warn
from swsim.trial.schedule import MAX_INTERVENTIONS

_UNTREATED = NO | {
    "0", "off", "none", "neither", "control", "ctrl", "untreated", "unexposed", "placebo", "usual",
    "usual care", "uc", "standard", "standard care", "standard of care", "soc", "routine care",
    "tau", "treatment as usual", "baseline", "pre", "no intervention", "no treatment",
}  # fmt: skip
_TREATED = YES | {"1", "on", "treated", "exposed", "intervention", "treatment", "active", "post"}
_TRANSITION = {"transition", "washout", "wash in", "training", "implementation", "rollout"}
_JOINER = re.compile(r" ?[+&] ?| and ", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Treatments:
    names: list[str]
    received: Bools  # (rows, interventions)


def read_treatments(columns: Sequence[Column], control: str | None) -> Treatments:
    untreated = {_word(control)} if control else set(_UNTREATED)
    first = columns[0]
    if len(columns) == 1 and not _is_indicator(first, untreated):
        treatments = _arms(first, untreated)
    else:
        received = [_indicator(column, untreated) for column in columns]
        treatments = Treatments([column.name for column in columns], np.column_stack(received))
    if len(treatments.names) > MAX_INTERVENTIONS:
        raise InputError(
            f"column '{first.name}' names {len(treatments.names):,} interventions, beyond the "
            f"limit of {MAX_INTERVENTIONS}; give the column of treatments"
        )
    return treatments


def _word(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", fold(text)).replace("-", " ")


def _treated_words(column: Column, untreated: set[str]) -> set[str]:
    return {_word(text) for text in column.texts} - untreated


def _is_indicator(column: Column, untreated: set[str]) -> bool:
    """As against a column of arms. A stray value among 0s and 1s does not make it one."""
    words = _treated_words(column, untreated)
    numbered_arms = all(re.fullmatch(r"\d( ?\+ ?\d)*", word) for word in words)
    if len(words) > 1 and numbered_arms:
        return False
    return bool(words & _TREATED) or (len(words) <= 1 and not _JOINER.search("".join(words)))


def _indicator(column: Column, untreated: set[str]) -> Bools:
    words = _treated_words(column, untreated)
    if not words:
        raise InputError(f"column '{column.name}': nobody is treated; leave this column out")
    for code, text in enumerate(column.texts):
        if len(words) > 1 and _word(text) in words - _TREATED:
            raise column.error(
                code,
                "is neither treated nor untreated; write 1 and 0, or give --control or --missing",
            )
    return np.array([_word(text) in words for text in column.texts])[column.codes]


def _arms(column: Column, untreated: set[str]) -> Treatments:
    words = [_word(text) for text in column.texts]
    if not untreated.intersection(words):
        raise InputError(
            f"column '{column.name}': none of {listing(sorted(set(words)))} is known as the "
            "control; name it with --control"
        )
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    members = []
    for code, count in enumerate(np.bincount(column.codes).tolist()):
        special = words[code] in untreated or words[code] == "both"
        parts = [] if special else _JOINER.split(tidy(column.texts[code]))
        if words[code] in _TRANSITION or not all(parts):
            raise column.error(code, "does not name an intervention; leave it out with --missing")
        members.append({_word(part) for part in parts})
        for part in parts:
            spellings[_word(part)][part] += count
    keys = sorted(spellings, key=natural_order)
    if "both" in words and len(keys) != 2:
        raise column.error(words.index("both"), "is unclear; write the arm as A+B")
    table = [
        [word == "both" or key in member for key in keys]
        for word, member in zip(words, members, strict=True)
    ]
    names = [commonest(spellings[key]) for key in keys]
    warn(
        f"Column '{column.name}' was read as arms, with interventions {listing(names)}.",
        DataWarning,
    )
    return Treatments(names, np.array(table)[column.codes])
