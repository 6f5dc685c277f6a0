"""Categories: clusters, people and categorical covariates."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from swsim.arrays import Ints
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.values import spelling_of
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
    spelt = [spelling_of(text) for text in plain.texts]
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
