"""Who had which intervention, from one column each or from one column of arms."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from swsim.arrays import Bools
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.labels import commonest, natural_order
from swsim.data.reading.numbers import NO, YES
from swsim.data.reading.values import holds
from swsim.design.schedule import MAX_INTERVENTIONS
from swsim.errors import DataWarning, InputError, listing, suggest
from swsim.files.text import fold, tidy
from swsim.messages import option, warn

_UNTREATED = NO | {
    "0", "off", "none", "neither", "control", "ctrl", "untreated", "unexposed", "placebo", "usual",
    "usual care", "uc", "standard", "standard care", "standard of care", "soc", "routine care",
    "tau", "treatment as usual", "baseline", "pre", "no intervention", "no treatment", "-",
}  # fmt: skip
_TREATED = YES | {
    "1",
    "+",
    "on",
    "treated",
    "exposed",
    "intervention",
    "treatment",
    "active",
    "post",
}
_TRANSITION = {
    "transition",
    "washout",
    "wash in",
    "training",
    "implementation",
    "rollout",
    "run in",
    "roll out",
}
_JOINER = re.compile(r" ?[+&] ?| and ", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Treatments:
    names: list[str]
    received: Bools  # (rows, interventions)
    arms: bool = False  # whether one column named them all
    labels: Sequence[str] = ()  # the data's own words for control and for each intervention


def read_treatments(
    columns: Sequence[DataColumn], control: str | None, treated: Sequence[str]
) -> Treatments:
    untreated = {_word(str(control))} if control is not None else set(_UNTREATED)
    columns = [_by_labels_or_values(column, untreated) for column in columns]
    first = columns[0]
    names = [column.name for column in columns]
    if treated:
        for label in treated:
            if not any(holds(column, [label]).any() for column in columns):
                raise InputError(
                    f"{option('treated', label)}: no row has it; {suggest(label, first.texts)}"
                )
        received = [_as_declared(column, untreated, treated) for column in columns]
        treatments = Treatments(names, np.column_stack(received))
    elif len(columns) == 1 and not _is_indicator(first, untreated):
        treatments = _arms(first, untreated)
    else:
        treatments = Treatments(names, np.column_stack([_indicator(c, untreated) for c in columns]))
    if len(treatments.names) > MAX_INTERVENTIONS:
        raise InputError(
            f"column '{first.name}' names {len(treatments.names):,} interventions, beyond the "
            f"limit of {MAX_INTERVENTIONS}; give the column of treatments"
        )
    is_control = np.asarray(~treatments.received.any(axis=1))
    labels = [_own_label(first, is_control)]
    if treatments.arms:
        labels += treatments.names
    else:
        labels += map(_own_label, columns, treatments.received.T)
    if len(set(labels)) < len(labels):  # several columns that say the same, such as "Treated"
        labels[1:] = treatments.names
    return replace(treatments, labels=labels)


def _own_label(column: DataColumn, rows: Bools) -> str:
    """Return the one word or phrase that these rows have, or "" if they have a mere yes or no."""
    texts = {_word(text): tidy(text) for text in column.select(rows).texts}
    if len(texts) != 1 or texts.keys() <= YES | NO | {"on", "off", "+", "-"}:
        return ""
    (text,) = texts.values()
    return text if re.search(r"[^\W\d]", text) else ""


def _by_labels_or_values(column: DataColumn, untreated: set[str]) -> DataColumn:
    """Where no label is known as the control, the value behind one may be."""
    if not column.stored or untreated & {_word(text) for text in column.texts}:
        return column
    pairs = zip(column.texts, column.stored, strict=True)
    return replace(column, texts=[v if _word(v) in untreated else text for text, v in pairs])


def _as_declared(column: DataColumn, untreated: set[str], treated: Sequence[str]) -> Bools:
    """Return who is treated. One other value is the control; several must each be known as one."""
    received = holds(column, treated)
    if not received.any():
        return _indicator(column, untreated)
    others = column.select(~received)
    words = [_word(text) for text in others.texts]
    for code, word in enumerate(words):
        if len(set(words)) > 1 and word not in untreated:
            raise others.error(code, f"is neither treated nor untreated; {_say_which()}")
    return received


def _word(text: str) -> str:
    word = re.sub(r"^(\d+)[.,]0+$", r"\1", fold(text))
    return word if word == "-" else word.replace("-", " ")


def _say_which() -> str:
    return (
        f"say which with {option('treated')} or {option('control')}, or give it as "
        f"{option('transition')} or {option('missing')}"
    )


def _treated_words(column: DataColumn, untreated: set[str]) -> set[str]:
    return {_word(text) for text in column.texts} - untreated


def _is_indicator(column: DataColumn, untreated: set[str]) -> bool:
    """Whether a column holds one intervention, not arms. A stray value is no arm."""
    words = _treated_words(column, untreated)
    numbered_arms = all(re.fullmatch(r"\d( ?\+ ?\d)*", word) for word in words)
    if len(words) > 1 and numbered_arms:
        return False
    return bool(words & _TREATED) or (len(words) <= 1 and not _JOINER.search("".join(words)))


def _indicator(column: DataColumn, untreated: set[str]) -> Bools:
    words = _treated_words(column, untreated)
    if not words:
        raise InputError(f"column '{column.name}': nobody is treated; leave this column out")
    for code, text in enumerate(column.texts):
        if len(words) > 1 and _word(text) in words - _TREATED:
            raise column.error(code, f"is neither treated nor untreated; {_say_which()}")
    return np.array([_word(text) in words for text in column.texts])[column.codes]


def _arms(column: DataColumn, untreated: set[str]) -> Treatments:
    words = [_word(text) for text in column.texts]
    if not untreated.intersection(words):
        raise InputError(
            f"column '{column.name}': none of {listing(sorted(set(words)))} is known as the "
            f"control; name it with {option('control')}, or the others with {option('treated')}"
        )
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    members = []
    for code, count in enumerate(np.bincount(column.codes).tolist()):
        special = words[code] in untreated or words[code] == "both"
        parts = [] if special else _JOINER.split(tidy(column.texts[code]))
        if words[code] in _TRANSITION or not all(parts):
            raise column.error(
                code, f"does not name an intervention; give it as {option('transition')}"
            )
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
    return Treatments(names, np.array(table)[column.codes], arms=True)
