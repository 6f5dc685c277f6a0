"""The data frames of an .rds file or a workspace, with their columns as R would show them."""

import bz2
import gzip
import io
import lzma
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from dateutil import tz

from swsim.errors import DataWarning, listing
from swsim.files import r_objects as r
from swsim.files.cells import as_text
from swsim.files.r_objects import RObject
from swsim.files.typed_tables import TypedColumn, TypedTable
from swsim.messages import warn

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_DEEPEST = 10_000  # Python frames; a model's environments and calls nest deeply
_Loader = Callable[[], TypedColumn]


def read_r_tables(content: bytes, encoding: str | None) -> list[TypedTable]:
    """Return the file's data frame, or those in its workspace or its list."""
    stream = io.BytesIO(content)
    opener = _OPENERS.get(content[:2])
    parser = r.Parser(io.BufferedReader(opener(stream)) if opener else stream, encoding)
    usual_depth = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual_depth, _DEEPEST))
    try:
        found = parser.read()
    finally:
        sys.setrecursionlimit(usual_depth)
    named = [("", found)]
    if parser.is_workspace:
        named = found.value or []
    elif found.type == r.LIST and not _is_a(found, "data.frame"):
        named = list(_members(found))
    return [_table(name, item) for name, item in named if _is_a(item, "data.frame")]


def _table(name: str, frame: RObject) -> TypedTable:
    row_names = frame.attributes["row.names"]
    rows = _length(row_names)
    if row_names.type == r.INTEGER and rows == 2 and row_names.value[0] == r.NA_INTEGER:
        rows = abs(int(row_names.value[1]))  # R's short form of 1, 2, ...
    columns = [column for member in _members(frame) for column in _columns(*member, rows)]
    labels = {title: _attribute(column, "label") for title, column in _members(frame)}
    titles = {  # as haven and Hmisc write them
        title: label[0]
        for title, label in labels.items()
        if isinstance(label, list) and label and isinstance(label[0], str)
    }
    header = [title for title, _ in columns]
    return TypedTable(name, header, rows, lambda at: columns[at][1](), titles)


def _columns(name: str, column: RObject, rows: int) -> Iterator[tuple[str, _Loader]]:
    """Yield the plain columns that one column of a data frame holds.

    A matrix or a data frame within a data frame gives columns such as `name.1`.
    """
    parts: list[tuple[str, _Loader]] = []
    if _is_a(column, "data.frame"):
        for title, member in _members(column):
            parts += _columns(f"{name}.{title}", member, rows)
    elif len(shape := _attribute(column, "dim")) > 1 and np.prod(shape[1:]) > 1:
        names = _attribute(column, "dimnames")
        titles = _plain(names[1]) if len(names) == 2 and names[1].type != r.NULL else None
        for index in range(min(int(np.prod(shape[1:])), 10_000)):
            title = f"{name}.{(titles and titles[index]) or index + 1}"
            parts.append((title, partial(_converted, name, column, rows, index * rows)))
    else:
        yield name, partial(_converted, name, column, rows, 0)
        return

    def ambiguous() -> TypedColumn:
        raise ValueError(f"it holds several columns; name one of {listing(n for n, _ in parts)}")

    yield name, ambiguous
    yield from parts


def _converted(name: str, column: RObject, rows: int, first: int) -> TypedColumn:
    values = _local_times(column) if _is_a(column, "POSIXlt") else _series(column)
    values = values.iloc[first : first + rows].reset_index(drop=True)
    if len(values) != rows:
        raise ValueError(f"it has {len(values):,} values for {rows:,} rows; save it again")
    if _is_a(column, "factor"):
        levels = _attribute(column, "levels")
        categories = pd.unique(pd.Series([level for level in levels if level is not None]))
        texts = values.map(dict(enumerate(levels, start=1)))
        return TypedColumn(
            pd.Series(pd.Categorical(texts, categories, _is_a(column, "ordered"))), {}
        )
    if _is_a(column, "Date"):
        return TypedColumn(pd.to_datetime(values.astype(float) // 1, unit="D"), {})
    if _is_a(column, "POSIXct"):
        return TypedColumn(_in_its_zone(name, column, values), {})
    return _labelled(column, values)


def _series(vector: RObject) -> "pd.Series[Any]":
    values = _plain(vector)
    if isinstance(values, list) and not any(isinstance(item, RObject) for item in values):
        return pd.Series(values, dtype=object)
    if not isinstance(values, np.ndarray) or vector.type in (r.COMPLEX, r.RAW):
        raise ValueError("it is not a plain vector; convert it in R, as with unlist or as.numeric")
    values = values.astype(values.dtype.newbyteorder("="))
    if _is_a(vector, "integer64"):  # whose bits are kept in a double
        whole = values.view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    if values.dtype.kind == "f":
        return pd.Series(values)
    integers = pd.Series(pd.arrays.IntegerArray(values, values == r.NA_INTEGER))
    return integers.astype("boolean") if _unwrapped(vector).type == r.LOGICAL else integers


def _labelled(column: RObject, values: "pd.Series[Any]") -> TypedColumn:
    """Apply value labels and missing codes, as haven, labelled and foreign keep them."""
    absent = values.isin(list(_attribute(column, "na_values")))
    if len(bounds := _attribute(column, "na_range")):
        absent |= values.between(bounds[0], bounds[1]).fillna(False)
    labels = {}
    if stored := column.attributes.get("labels") or column.attributes.get("value.labels"):
        labels = dict(zip(_series(stored).tolist(), _attribute(stored, "names"), strict=False))
    return TypedColumn(values.mask(absent) if absent.any() else values, labels)


def _in_its_zone(name: str, column: RObject, seconds: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return the times as R would show them.

    Without a zone of its own, R shows a time in this machine's.
    """
    zone_name = next(iter(_attribute(column, "tzone")), None)
    if (zone := tz.gettz(zone_name) if zone_name else tz.tzlocal()) is None:
        raise ValueError(f"its time zone '{zone_name}' is not known; convert it with as.Date")
    times = pd.to_datetime(seconds.astype(float), unit="s", utc=True).dt.tz_convert(zone)
    if not zone_name and times.dropna().dt.hour.any():
        warn(
            f"Column '{name}' holds times without a time zone, so this machine's was used. Check "
            "its dates, or convert it in R with as.Date.",
            DataWarning,
        )
    return times.dt.tz_localize(None)


def _local_times(column: RObject) -> "pd.Series[Any]":
    """Return the times in a POSIXlt.

    A POSIXlt is a list that begins with these fields, in its own zone.
    """
    names = ("second", "minute", "hour", "day", "month", "year")
    members = zip(names, column.value, strict=False)
    fields = pd.DataFrame({name: _series(member).astype(float) for name, member in members})
    return pd.to_datetime(fields.assign(month=fields["month"] + 1, year=fields["year"] + 1900))


def _unwrapped(vector: RObject) -> RObject:
    while vector.type == r.COMPACT and vector.value[0].startswith("wrap_"):
        vector = _first(vector.value[1])
    return vector


def _first(state: RObject) -> RObject:
    first: RObject = state.value[0][1] if state.type == r.PAIRS else state.value[0]
    return first


def _plain(vector: RObject) -> Any:
    """Return an R object's values, with any compact form written out."""
    vector = _unwrapped(vector)
    if vector.type != r.COMPACT:
        return vector.value
    form, state = vector.value
    if form == "deferred_string":
        return [None if pd.isna(x) else as_text(x) for x in _series(_first(state)).tolist()]
    if form in ("compact_intseq", "compact_realseq"):
        count, start, step = state.value
        return start + step * np.arange(r.checked_length(int(count)), dtype=float)
    raise ValueError(f"R stored it as '{form}'; save it again with version = 2")


def _length(vector: RObject) -> int:
    vector = _unwrapped(vector)
    if vector.type != r.COMPACT:
        return len(vector.value)
    form, state = vector.value
    return _length(_first(state)) if form == "deferred_string" else int(state.value[0])


def _attribute(item: RObject, name: str) -> Any:
    """Return an attribute's values, or an empty list."""
    return _plain(item.attributes[name]) if name in item.attributes else []


def _is_a(item: RObject, name: str) -> bool:
    return name in _attribute(item, "class")


def _members(items: RObject) -> Iterator[tuple[str, RObject]]:
    names = _attribute(items, "names")
    members = _plain(items)
    for index, member in enumerate(members):
        yield (names[index] if names else None) or str(index + 1), member
