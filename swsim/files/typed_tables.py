"""Tables whose columns have types: DataFrames, and the files of statistical packages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

Labels = Mapping[Any, str]  # by the value that is stored


class TypedColumn(NamedTuple):
    values: "pd.Series[Any]"  # declared missing codes are already missing
    labels: Labels


@dataclass(frozen=True, eq=False)
class TypedTable:
    name: str  # empty unless the file can hold several
    header: Sequence[str]
    rows: int
    column: Callable[[int], TypedColumn]  # by position; raises ValueError, with the remedy
    titles: Mapping[str, str] = field(default_factory=dict)  # the variable labels, by column

    @classmethod
    def of(cls, frame: pd.DataFrame, labels: Mapping[str, Labels]) -> "TypedTable":
        header = [str(name) for name in frame.columns]

        def column(position: int) -> TypedColumn:
            return TypedColumn(frame.iloc[:, position], labels.get(header[position], {}))

        return cls("", header, len(frame), column)
