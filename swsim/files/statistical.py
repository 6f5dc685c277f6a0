"""The data files of Stata, SPSS, SAS and R, with their types and value labels."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from swsim.errors import InputError
from swsim.files import formats
from swsim.files.dates import as_dates, span_labels
from swsim.files.r_objects import TooLargeError, checked_length
from swsim.files.r_tables import read_r_tables
from swsim.files.typed_tables import TypedTable
from swsim.limits import SUMMARISE


def read_tables(content: bytes, kind: str, path: Path, encoding: str | None) -> list[TypedTable]:
    try:
        if kind in (formats.RDS, formats.RDA):
            tables = read_r_tables(content, encoding)
        else:
            with warnings.catch_warnings(action="ignore"):  # about attributes that do not matter
                tables = _readstat(content, kind, path, encoding)
    except TooLargeError as error:
        raise InputError(f"{path}: {error}; {SUMMARISE}") from None
    except MemoryError:
        raise
    except Exception as error:  # there is no one exception for a damaged file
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
    checked_length(reader(io.BytesIO(content), metadataonly=True, **options)[1].number_rows or 0)
    frame, about = reader(io.BytesIO(content), **options)
    labels = about.variable_value_labels
    # SAS keeps value labels in a catalogue beside the data.
    catalogues = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    if kind == formats.SAS and (catalogue := next(filter(Path.is_file, catalogues), None)):
        known = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
        labels = {name: known[key] for name, key in about.variable_to_label.items() if key in known}
    for name, display in about.original_variable_types.items():
        # pyreadstat converts only the commonest formats of dates.
        if display and pd.api.types.is_numeric_dtype(frame[name]):
            if spans := span_labels(frame[name], display):
                labels = {name: spans} | labels
            frame[name] = as_dates(frame[name], kind, display)
    titles = {name: title for name, title in about.column_names_to_labels.items() if title}
    return [replace(TypedTable.of(frame, labels), titles=titles)]
