"""Categories: clusters, people and categorical covariates."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from swsim.analysis.columns import Column
from swsim.arrays import Ints
from swsim.files.text import tidy


@dataclass(frozen=True, eq=False)
class Categories:
    names: list[str]
    index: Ints  # for each row, into `names`


def read_categories(column: Column) -> Categories:
    """In natural order. Spellings that differ only in case, spaces or a trailing .0 are one."""
    keys = [re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", text) for text in column.folded]
    order = {key: index for index, key in enumerate(sorted(set(keys), key=natural_order))}
    return named_by_commonest(column, np.array([order[key] for key in keys]))


def named_by_commonest(column: Column, category_of_text: Ints) -> Categories:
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
    """So that site 2 precedes site 10."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [(int(part) if index % 2 else 0, part) for index, part in enumerate(parts)]
