"""The categories of an ordinal outcome, in their order."""

from collections.abc import Sequence

import numpy as np

from swsim.data.options import Reading
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.labels import Categories, named_by_commonest
from swsim.data.reading.numbers import read_numbers
from swsim.data.reading.values import holds
from swsim.errors import InputError, listing
from swsim.files.text import fold, tidy
from swsim.messages import notes, option
from swsim.outcomes.ordinal import MOST_CATEGORIES


def ordered_categories(column: DataColumn, reading: Reading) -> Categories:
    """Return the categories, lowest first: as listed, or in a factor's or their numbers' order."""
    if reading.outcome_order:
        categories = _as_listed(column, reading.outcome_order)
    elif _has_an_order(column):
        index = [list(column.levels).index(text) for text in column.texts]
        categories = Categories(list(column.levels), np.array(index)[column.codes])
    else:
        categories = _by_their_numbers(column, reading.decimal)
    if len(categories.names) > MOST_CATEGORIES:
        raise InputError(
            f"column '{column.name}' has {len(categories.names):,} categories, beyond the limit of "
            f"{MOST_CATEGORIES}; group them, or fit a normal model"
        )
    notes.info(f"Categories, lowest first: {listing(categories.names, MOST_CATEGORIES)}.")
    return categories


def _as_listed(column: DataColumn, order: Sequence[str]) -> Categories:
    if len(set(map(fold, order))) < len(order):
        raise InputError(f"{option('outcome_order')}: a category is listed twice; keep one")
    index = np.full(len(column.codes), -1)
    for number, label in enumerate(order):
        index[holds(column, [label])] = number
    if (index < 0).any():
        raise column.error_at(
            index < 0, f"is not in {option('outcome_order')}; list every category there"
        )
    return Categories([tidy(label) for label in order], index)


def _has_an_order(column: DataColumn) -> bool:
    """R's factor() sorts alphabetically unless it is told an order."""
    levels = list(column.levels)
    return column.ordered or levels not in (sorted(levels), sorted(levels, key=fold))


def _by_their_numbers(column: DataColumn, mark: str | None) -> Categories:
    remedy = (
        f"its categories then have no known order, so list them with {option('outcome_order')}, "
        "lowest first"
    )
    plain = column.unlabelled

    numbers = np.empty(len(plain.texts))
    numbers[plain.codes] = read_numbers(plain, mark, remedy)
    return named_by_commonest(column, np.unique(numbers, return_inverse=True)[1])
