"""Categories: clusters, people and categorical covariates."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from swsim.analysis.columns import DataColumn
from swsim.analysis.numbers import parse_with
from swsim.arrays import Bools, Floats, Ints
from swsim.errors import DataWarning, listing
from swsim.files.text import fold, tidy
from swsim.messages import warn


@dataclass(frozen=True, eq=False)
class Categories:
    names: list[str]
    index: Ints  # for each row, into `names`


def read_categories(column: DataColumn, exact: bool = False) -> Categories:
    """Return the categories, in a factor's own order, or else in natural order.

    Spellings that differ only in spaces or a trailing .0 are one. So are those that differ in
    case, unless `exact`. Values that are stored apart stay apart, whatever their labels.
    """
    plain = column.unlabelled
    spelt = [re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", tidy(text)) for text in plain.texts]
    _note_case(column.name, set(spelt), exact)
    keys = spelt if exact else [fold(text) for text in spelt]
    levels = {text: index for index, text in enumerate(column.levels)}
    level = {key: levels.get(text, 0) for key, text in zip(keys, plain.texts, strict=True)}
    ranked = sorted(level, key=lambda key: (level[key], natural_order(key)))
    order = {key: index for index, key in enumerate(ranked)}
    return named_by_commonest(column, np.array([order[key] for key in keys]))


def _note_case(name: str, spellings: set[str], exact: bool) -> None:
    alike: dict[str, list[str]] = defaultdict(list)
    for spelling in sorted(spellings):
        alike[spelling.casefold().replace("_", " ")].append(spelling)
    if pairs := [" and ".join(f"'{s}'" for s in group) for group in alike.values() if group[1:]]:
        taken = "different; if they are one, spell them alike" if exact else "the same"
        warn(
            f"Column '{name}' has values that differ only in case: {listing(pairs, 3)}. "
            f"They are taken to be {taken}.",
            DataWarning,
        )


def holds(column: DataColumn, labels: Iterable[object], by_label: bool = True) -> Bools:
    """Return which rows hold one of the labels: as text, or as a number, so that -99 is also
    -99.0."""
    wanted = {fold(str(label)) for label in labels}
    numbers = _as_numbers(list(wanted))
    plain = column.unlabelled.texts
    # Folding is slow, and a numeric column can hold a million distinct texts.
    digits = any(label[-1:].isdigit() for label in wanted)
    found = np.array([(digits or not t[-1:].isdigit()) and fold(t) in wanted for t in plain], bool)
    if (numbers := numbers[np.isfinite(numbers)]).size:
        rounded = numbers[numbers % 1 != 0].astype(np.float32)  # as Stata stores decimals
        found |= np.isin(_as_numbers(plain), [*numbers, *rounded])
    if column.stored and by_label:
        found |= np.array([text in wanted for text in column.folded], dtype=bool)
    return np.asarray(found[column.codes])


def _as_numbers(texts: Sequence[str]) -> Floats:
    values = parse_with(texts, ".")
    return np.where(np.isnan(values), parse_with(texts, ","), values)


def named_by_commonest(column: DataColumn, category_of_text: Ints) -> Categories:
    """Name each category by its commonest spelling, so that row order does not matter."""
    spellings: dict[int, Counter[str]] = defaultdict(Counter)
    counts = np.bincount(column.codes).tolist()
    for text, category, count in zip(column.texts, category_of_text.tolist(), counts, strict=True):
        spellings[category][tidy(text)] += count
    names = [commonest(spellings[category]) for category in sorted(spellings)]
    return Categories(names, category_of_text[column.codes])


def commonest(spellings: Counter[str]) -> str:
    return min(spellings, key=lambda spelling: (-spellings[spelling], spelling))


def natural_order(text: str) -> list[tuple[int, str]]:
    """Return a key for sorting, under which site 2 precedes site 10."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [(int(part) if index % 2 else 0, part) for index, part in enumerate(parts)]
