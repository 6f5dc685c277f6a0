"""A user's data, read once however many analyses take their columns from it."""

import copy
from collections.abc import Hashable, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from swsim.arrays import Bools, Ints
from swsim.data.options import Reading
from swsim.data.reading.columns import Columns, DataColumn, OpenTable, open_file, open_frame
from swsim.errors import InputError

Data: TypeAlias = str | PathLike[str] | pd.DataFrame


class DataSource:
    def __init__(self, data: Data, reading: Reading) -> None:
        self.name = "a DataFrame" if isinstance(data, pd.DataFrame) else Path(data).name
        self._data = data
        self._reading = reading
        self._table: OpenTable | None = None
        self._read: dict[int, DataColumn] = {}  # by position
        self.derived: dict[Hashable, DataColumn] = {}  # by all that each depends on

    def table(self, names: Sequence[str]) -> OpenTable:
        """Return the open table. The first `names` that it is asked for find its header."""
        if self._table is not None:
            return self._table
        if isinstance(self._data, pd.DataFrame):
            self._table = open_frame(self._data)
        else:
            reading = self._reading
            self._table = open_file(Path(self._data), names, reading.sheet, reading.encoding)
        return self._table

    def load(self, names: Sequence[str]) -> None:
        """Read, in one pass, whichever of these columns the table has."""
        table = self.table(names)
        positions = set()
        for name in names:
            with suppress(InputError):  # whoever asks for that column is told
                positions.add(table.position_of(name))
        if unread := sorted(positions - self._read.keys()):
            self._read |= zip(unread, table.read(unread), strict=True)

    def columns(self, names: Sequence[str]) -> Columns:
        positions = self.table(names).positions(names)
        self.load(names)
        return {name: self._read[at] for name, at in zip(names, positions, strict=True)}

    @property
    def loaded(self) -> list[DataColumn]:
        return list(self._read.values())

    @property
    def rows(self) -> Ints:
        """The rows' numbers in the file. Some column must have been read."""
        return self.loaded[0].rows

    def only(self, rows: Bools) -> "DataSource":
        """Return a source of some rows, with the columns that have been read so far."""
        part = copy.copy(self)
        part._read = {position: column.select(rows) for position, column in self._read.items()}
        part.derived = {}
        part.close()
        return part

    def close(self) -> None:
        """Let go of the file's content. The columns that have been read stay."""
        self._table = self.table(())._replace(read=_closed)
        self._data = ""


def _closed(positions: Sequence[int]) -> list[DataColumn]:
    raise AssertionError("every column that is needed is read before the source is closed")
