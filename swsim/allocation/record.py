"""An allocation on disk: its CSV file, and beside it the record that repeats and audits the
draw."""

import datetime
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swsim import limits
from swsim._version import __version__
from swsim.allocation.randomisation import Randomisation
from swsim.arrays import Ints
from swsim.data.reading.columns import from_file
from swsim.data.reading.numbers import read_counts
from swsim.data.reading.values import holds, missing_spellings, spelling_of
from swsim.design.schedule import Schedule
from swsim.errors import DataWarning, InputError, listing, suggest
from swsim.files.atomic import write_output
from swsim.files.csv_output import to_csv
from swsim.files.text import fold, read_bytes
from swsim.messages import notes, option, warn

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Allocation:
    sites: Sequence[str]
    sequence: Ints  # (sites,) from 0
    schedule: Schedule
    randomisation: Randomisation | None  # None if the record is lost

    @property
    def frame(self) -> pd.DataFrame:
        """Each site's sequence, and its first period with each intervention. All count from 1."""
        frame = pd.DataFrame({"cluster": self.sites, "sequence": self.sequence + 1})
        by_intervention = self.schedule.treated[self.sequence].transpose(2, 0, 1)
        for number, treated in enumerate(by_intervention, start=1):
            starts = pd.Series(treated.argmax(axis=1) + 1, dtype="Int64")
            frame[f"start{number}"] = starts.where(treated.any(axis=1))
        return frame

    def site_of(self, clusters: Sequence[str]) -> Ints:
        """Return each cluster's position among the sites. Raises InputError if one has none."""
        position = {fold(spelling_of(site)): index for index, site in enumerate(self.sites)}
        for name in clusters:
            if fold(spelling_of(name)) not in position:
                raise InputError(
                    f"the cluster '{name}' is not in the allocation; {suggest(name, self.sites)}"
                )
        return np.array([position[fold(spelling_of(name))] for name in clusters])

    def sequences_of(self, clusters: Sequence[str]) -> Ints:
        """Return the clusters' sequences, with a warning of any site that the data lack."""
        sites = self.site_of(clusters)
        if absent := [name for index, name in enumerate(self.sites) if index not in sites]:
            warn(f"Allocated, but not in the data: {listing(absent)}.", DataWarning)
        return self.sequence[sites]


def record_beside(path: Path) -> Path:
    return path.with_suffix(".json")


def check_unused(path: Path) -> None:
    """Raise InputError unless an allocation can be written here without replacing anything."""
    if path.suffix.casefold() != ".csv":
        raise InputError(f"{option('out', str(path))}: give a file that ends in .csv")
    for each in (path, record_beside(path)):
        if os.path.lexists(each):
            raise InputError(
                f"{each} already exists, and an allocation is never replaced; choose another "
                f"{option('out')}"
            )


def write_allocation(allocation: Allocation, path: Path) -> None:
    randomisation = allocation.randomisation
    assert randomisation is not None
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "made": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"swsim": __version__, "numpy": version("numpy")},
        "lottery": asdict(randomisation),
        "distinct_deals": randomisation.possible.distinct,
        "drawn": (allocation.sequence + 1).tolist(),
    }
    if randomisation.balance:
        record["balance"] = {
            "enumerated": randomisation.is_enumerated,
            "scored": len(randomisation.candidates),
            "accepted": len(randomisation.accepted),
            "threshold": randomisation.threshold,
            "score": float(randomisation.scores(allocation.sequence[None])[0]),
        }
    check_unused(path)
    # The record goes first, so that no allocation is ever without one.
    write_output(record_beside(path), json.dumps(record, indent=1).encode() + b"\n")
    write_output(path, to_csv(allocation.frame).encode())


def read_allocation(path: Path) -> Allocation:
    """Return the allocation, once it has been checked against its record."""
    sites, starts = _listed_starts(path)
    if not record_beside(path).exists():
        warn(
            f"{record_beside(path)} is missing, so the draw cannot be repeated and checked.",
            DataWarning,
        )
        return _from_starts(sites, starts)
    allocation, made_with = _recorded(record_beside(path))
    recorded = allocation.frame.iloc[:, 2:].fillna(0).to_numpy(dtype=np.int64)
    has_every_site = len(sites) == len(recorded)
    if not (has_every_site and np.array_equal(recorded[allocation.site_of(sites)], starts)):
        raise InputError(
            f"{path} is not the allocation that {record_beside(path)} records; restore the file "
            "that was drawn"
        )
    assert allocation.randomisation is not None
    if np.array_equal(allocation.randomisation.draw(), allocation.sequence):
        notes.info(f"The draw was repeated from {record_beside(path)}, and gives this allocation.")
    else:  # NumPy does not promise its streams, and a trial must not be locked out
        warn(
            f"Repeating the draw in {record_beside(path)} gives another allocation, so the "
            f"recorded one is used unverified. It was drawn with NumPy {made_with}, and this is "
            f"{version('numpy')}: either NumPy's random numbers have changed, or the record was "
            "edited. To verify it, repeat the draw with the versions that the record names.",
            DataWarning,
        )
    return allocation


def _from_starts(sites: Sequence[str], starts: Ints) -> Allocation:
    """Return an allocation with no record: the sites with the same starts make a sequence."""
    distinct, sequence = np.unique(starts, axis=0, return_inverse=True)
    periods = np.arange(1, starts.max() + 1)[:, None]
    treated = (distinct[:, None] > 0) & (periods >= distinct[:, None])
    schedule = Schedule(treated, np.ones(treated.shape[:2], bool))
    return Allocation(sites, sequence.ravel(), schedule, None)


def _recorded(path: Path) -> tuple[Allocation, str]:
    """Return the allocation in a record, and the version of NumPy that drew it."""
    try:
        record = json.loads(read_bytes(path, limits.FILE_BYTES))
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} is from a later swsim; upgrade swsim")
        randomisation = Randomisation(**record["lottery"])
        sequence = np.array(record["drawn"], dtype=np.int64) - 1
        allocation = Allocation(
            randomisation.sites, sequence, randomisation.schedule, randomisation
        )
        is_allowed = randomisation.allows(sequence)
        made_with = str(record["versions"]["numpy"])
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(
            f"{path} is damaged, or is not the record of an allocation; restore it"
        ) from None
    if not is_allowed:
        raise InputError(
            f"{path} records an allocation that its own randomisation could not have drawn; "
            "restore the record"
        )
    return allocation, made_with


def _listed_starts(path: Path) -> tuple[list[str], Ints]:
    """Return the sites, and their starts (sites, interventions), with 0 for never."""
    columns = from_file(path, ["cluster", "start1"], None, None)
    with suppress(InputError):
        while True:
            columns = from_file(path, [*columns, f"start{len(columns)}"], None, None)
    cluster, *others = columns.values()
    # A name that a spreadsheet would take for a formula was written with an apostrophe.
    sites = [re.sub(r"^'(?=[=+\-@'])", "", cluster.texts[code]) for code in cluster.codes]
    if (is_repeat := pd.Series(map(fold, sites)).duplicated().to_numpy()).any():
        raise cluster.error_at(is_repeat, "is listed twice; restore the file that was drawn")
    starts = np.zeros((len(sites), len(others)), dtype=np.int64)
    for own, column in zip(starts.T, others, strict=True):
        is_stated = ~holds(column, missing_spellings(column))
        numbers = read_counts(column.select(is_stated), None, "a period")
        if (numbers > limits.PERIODS).any():
            raise column.select(is_stated).error_at(
                numbers > limits.PERIODS, "is not a period; count them from 1"
            )
        own[is_stated] = numbers
    return sites, starts
