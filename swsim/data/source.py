"""A user's data, read once however many analyses take their columns from it."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from swsim.data.options import Reading
from swsim.data.reading.columns import Columns, DataColumn, OpenTable, open_file, open_frame

Data: TypeAlias = str | PathLike[str] | pd.DataFrame


class DataSource:
    def __init__(self, data: Data, reading: Reading) -> None:
        self.name = "a DataFrame" if isinstance(data, pd.DataFrame) else Path(data).name
        self._data = data
        self._reading = reading
        self._table: OpenTable | None = None
        self._read: dict[int, DataColumn] = {}  # by position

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

    def columns(self, names: Sequence[str]) -> Columns:
        table = self.table(names)
        positions = table.positions(names)
        if unread := [position for position in positions if position not in self._read]:
            self._read |= zip(unread, table.read(unread), strict=True)
        return {name: self._read[at] for name, at in zip(names, positions, strict=True)}
