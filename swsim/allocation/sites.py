"""From a table of sites and a design to the randomisation that allocates them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from swsim.allocation.randomisation import Randomisation, Values
from swsim.data.options import Reading
from swsim.data.reading.columns import Columns, DataColumn
from swsim.data.reading.labels import natural_order, read_categories
from swsim.data.reading.numbers import numeric_share, read_numbers
from swsim.data.reading.values import holds, missing_spellings
from swsim.design.design import Design
from swsim.errors import InputError, counted, listing
from swsim.files.text import fold
from swsim.messages import option

_MOST_BALANCED_SITES = 500  # each is in 100,000 allocations


def randomisation_for(
    design: Design,
    columns: Columns,
    cluster: str,
    stratum: str | None,
    balance: Sequence[str],
    keep: float,
    seed: int,
    reading: Reading,
) -> Randomisation:
    """Return the randomisation. `columns` are from the file of sites, keyed as the options name
    them."""
    for column in columns.values():
        is_missing = holds(
            column, [*(missing_spellings(column) - {"none", "nil"}), *reading.missing]
        )
        if is_missing.any():
            raise column.error_at(is_missing, "is no value; give every site one")
    sites = read_categories(columns[cluster])
    is_repeat = pd.Series(sites.index).duplicated().to_numpy()
    if is_repeat.any():
        raise columns[cluster].error_at(is_repeat, "is listed twice; give each site one row")
    if len(sites.names) != (places := len(design.cluster_sequence)):
        raise InputError(
            f"there are {counted(len(sites.names), 'site')}, but the design has "
            f"{counted(places, 'place')}; change design.clusters_per_sequence, or design.clusters, "
            "so that they match"
        )
    if balance and places > _MOST_BALANCED_SITES:
        raise InputError(
            f"{option('balance')} is limited to {_MOST_BALANCED_SITES} sites, beyond which chance "
            "balances well; leave it out"
        )

    ranks = sorted(
        range(places), key=lambda row: natural_order(fold(sites.names[sites.index[row]]))
    )
    order = np.array(ranks)
    strata = _labels(columns[stratum].taken(order)) if stratum else [""] * places
    categorical = {fold(name) for name in reading.categorical}
    values = {
        columns[name].name: _values(columns[name].taken(order), fold(name) in categorical, reading)
        for name in sorted(balance, key=fold)
    }
    names = _labels(columns[cluster].taken(order))
    return Randomisation(
        seed, design.schedule.texts(), names, strata, _places(design, strata), values, keep
    )


def _labels(column: DataColumn) -> list[str]:
    categories = read_categories(column)
    return [categories.names[index] for index in categories.index]


def _values(column: DataColumn, is_categorical: bool, reading: Reading) -> Values:
    values: Values = _labels(column)
    if not (is_categorical or column.levels) and numeric_share(column) > 0.5:
        remedy = f"correct it, or give the column as {option('categorical')}"
        values = read_numbers(column, reading.decimal, remedy).tolist()
    if len({*values}) == 1:
        raise InputError(
            f"column '{column.name}' is the same for every site, so there is nothing to balance; "
            "leave it out"
        )
    return values


def _places(design: Design, strata: Sequence[str]) -> list[int]:
    """Return one allocation. Each stratum takes the same share of every sequence's places."""
    counts = np.bincount(design.cluster_sequence)
    if design.strata > 1 and len(set(strata)) != design.strata:
        raise InputError(
            f"the design has {design.strata} strata; give {option('stratum')} a column with as many"
        )
    places = np.empty(len(strata), dtype=np.int64)
    for name, size in Counter(strata).items():
        shares, left_over = np.divmod(counts * size, len(strata))
        if left_over.any():
            raise InputError(
                f"the stratum '{name}' has {counted(size, 'site')}, which cannot take the same "
                f"share of every sequence's places ({listing(counts)}); change the design, or use "
                f"{option('balance')} for that column"
            )
        places[np.equal(strata, name)] = np.repeat(np.arange(len(counts)), shares)
    return list(places.tolist())
