"""The function that randomises a trial's sites."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from swsim import limits, parsers
from swsim.allocation.cautions import cautions_of
from swsim.allocation.record import Allocation, check_unused, write_allocation
from swsim.allocation.sites import randomisation_for
from swsim.data.options import Reading
from swsim.data.source import Data, DataSource
from swsim.design.design import Design
from swsim.errors import InputError, ModelWarning
from swsim.messages import option, warn
from swsim.options import Names, listed
from swsim.scenario.loading import Source, load, pick


def randomize(
    scenario: Source,
    sites: Data,
    *,
    cluster: str,
    seed: int,
    out: str | PathLike[str],
    stratum: str | None = None,
    balance: Names = (),
    keep: float | None = None,
    number: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    reading: Reading | None = None,
) -> pd.DataFrame:
    """Allocate the sites to the scenario's sequences, and return each one's sequence and starts.

    Parameters
    ----------
    sites, cluster
        A DataFrame or a file with a row for each site, and the column of their names.
    seed
        It decides the draw, so choose it before looking at any.
    out
        The CSV file to write, which must not exist. A record is written beside it.
    stratum
        Allocate within each level of this column.
    balance, keep
        Draw only from the share `keep` (0.1) of allocations that balance these columns best.
    number
        Which scenario of a grid, if their designs differ.

    Examples
    --------
    >>> swsim.randomize("plan.yaml", "sites.csv", cluster="site", seed=2027, out="allocation.csv")
    """
    return drawn(**locals()).frame


def drawn(
    scenario: Source,
    sites: Data,
    cluster: str,
    seed: int,
    out: str | PathLike[str],
    stratum: str | None,
    balance: Names,
    keep: float | None,
    number: int | None,
    overrides: Mapping[str, Any] | None,
    reading: Reading | None,
) -> Allocation:
    """Return the allocation, once it and its record are written."""
    check_unused(Path(out))
    seed = parsers.option("seed", seed, parsers.whole(0, limits.SEED))
    balanced = list(dict.fromkeys(listed(balance)))
    if keep is not None and not balanced:
        raise InputError(
            f"{option('keep')} is a share of the best-balanced allocations; "
            f"give {option('balance')} too"
        )
    keep = parsers.option("keep", 0.1 if keep is None else keep, parsers.number(0, 1, exclude=(0,)))
    design = _design(scenario, overrides, number)

    reading = reading or Reading()
    names = list(dict.fromkeys([cluster, *filter(None, [stratum]), *balanced]))
    columns = DataSource(sites, reading).columns(names)
    randomisation = randomisation_for(
        design, columns, cluster, stratum, balanced, keep, seed, reading
    )
    if randomisation.possible.distinct == 1:
        raise InputError(
            "every allocation is the same, so there is nothing to draw; give the design two "
            "sequences"
        )
    for message in cautions_of(randomisation):
        warn(message, ModelWarning)
    allocation = Allocation(
        randomisation.sites, randomisation.draw(), randomisation.schedule, randomisation
    )
    write_allocation(allocation, Path(out))
    return allocation


def _design(scenario: Source, overrides: Mapping[str, Any] | None, number: int | None) -> Design:
    scenarios = load(scenario, overrides)
    layouts = {(*each.design.schedule.texts(), *each.design.cluster_sequence) for each in scenarios}
    if number is None and len(layouts) > 1:
        raise InputError(
            f"the file's scenarios have different designs; choose one with {option('scenario')}"
        )
    return pick(scenarios, number or 1).design
