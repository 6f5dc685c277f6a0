"""The data files of Stata, SPSS, SAS and R, with their types and value labels."""

import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swsim.errors import InputError
from swsim.files import formats

Labels = Mapping[Any, str]  # by the value that is stored


@dataclass(frozen=True, eq=False)
class TypedTable:
    """Declared missing codes are already missing here."""

    name: str  # empty unless the file can hold several
    frame: pd.DataFrame
    labels: Mapping[str, Labels] = field(default_factory=dict)  # by column


def read_tables(content: bytes, kind: str, path: Path, encoding: str | None) -> list[TypedTable]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about objects and attributes that are not tables
            in_r = kind in (formats.RDS, formats.RDA)
            tables = (_r if in_r else _readstat)(content, kind, path, encoding)
    except Exception as error:  # these libraries have no one exception for a damaged file
        raise formats.unreadable(path, f"{kind} file", error) from None
    if not tables:
        raise InputError(f"{path} holds no data frame; save one with saveRDS or write.csv")
    return tables


def _readstat(content: bytes, kind: str, path: Path, encoding: str | None) -> list[TypedTable]:
    import pyreadstat

    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    reader: Any = {
        formats.STATA: pyreadstat.read_dta,
        formats.SPSS: pyreadstat.read_sav,
        formats.SPSS_PORTABLE: pyreadstat.read_por,
        formats.SAS: pyreadstat.read_sas7bdat,
        formats.XPORT: pyreadstat.read_xport,
    }[kind]
    frame, about = reader(io.BytesIO(content), **options)
    labels = about.variable_value_labels
    # SAS keeps value labels in a catalogue beside the data.
    catalogues = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    if kind == formats.SAS and (catalogue := next(filter(Path.is_file, catalogues), None)):
        known = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
        labels = {name: known[key] for name, key in about.variable_to_label.items() if key in known}
    return [TypedTable("", frame, labels)]


def _r(content: bytes, kind: str, path: Path, encoding: str | None) -> list[TypedTable]:
    import rdata

    class Converter(rdata.conversion.SimpleConverter):  # type: ignore[misc]
        """Keeps the names of a vector, which is how R holds value labels."""

        def _convert_next(self, data: Any) -> Any:
            value = super()._convert_next(data)
            if isinstance(value, np.ndarray) and getattr(data, "attributes", None):
                names = super()._convert_next(data.attributes).get("names", ())
                if len(names) == len(value):
                    return pd.Series(value, names)
            return value

    def time(unit: Any) -> Any:
        return lambda values, _: pd.to_datetime(_floats(values), unit=unit).to_numpy()

    def table(columns: Any, _: Any) -> TypedTable:
        pairs = {
            str(n): c if isinstance(c, _Labelled) else _Labelled(c) for n, c in columns.items()
        }
        frame = pd.DataFrame(
            {
                name: pd.Series(column.values).reset_index(drop=True)
                for name, column in pairs.items()
                if getattr(column.values, "ndim", 0) == 1  # not a list or a matrix
            }
        )
        return TypedTable("", frame, {name: column.labels for name, column in pairs.items()})

    constructors: Any = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": table,
        "Date": time("D"),
        "POSIXct": time("s"),
        "haven_labelled": _haven_labelled,
    }
    parsed = rdata.parser.parse_data(content, extension=".rds" if kind == formats.RDS else ".rda")
    found = Converter(constructors, default_encoding=encoding or "utf_8").convert(parsed)
    named = found if isinstance(found, dict) else {"": found}
    return [
        TypedTable(str(name), item.frame, item.labels)
        for name, item in named.items()
        if isinstance(item, TypedTable)
    ]


@dataclass(frozen=True, eq=False)
class _Labelled:
    values: Any
    labels: Labels = field(default_factory=dict)


def _haven_labelled(values: Any, attributes: Any) -> _Labelled:
    """A column that R's package haven read from Stata or SPSS."""
    column = pd.Series(values)
    absent = column.isin(np.asarray(attributes.get("na_values", [])))
    if "na_range" in attributes:
        absent |= column.between(*np.asarray(attributes["na_range"]))
    labels = pd.Series(attributes.get("labels"))
    return _Labelled(column.mask(absent), {value: str(name) for name, value in labels.items()})


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
