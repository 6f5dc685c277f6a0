"""Short descriptions of scenarios, for titles and legends."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from swsim.report.table import Column, Table
from swsim.scenario.mistakes import as_yaml

_AFTER_SCENARIO = ("model", "intervention", "replicate")


def scenario_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns after `scenario` that describe it."""
    names = list(frame.columns)
    return names[1 : min(names.index(name) for name in _AFTER_SCENARIO if name in names)]


def varying(frame: pd.DataFrame, names: Iterable[str]) -> list[str]:
    return [name for name in names if frame[name].nunique(dropna=False) > 1]


def cell_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else as_yaml(value)


def subject_of(intervention: str) -> str:
    """Return a row's intervention in words.

    A scenario's row 1+2 is the interaction, though a schedule's cell 1+2 means both.
    """
    pair = intervention.replace("+", " × ")
    return f"intervention {pair}" if pair == intervention else f"interaction {pair}"


def describe(
    row: "Mapping[str, Any] | pd.Series",
    names: Iterable[str],
    labels: Mapping[str, str] | None = None,
) -> str:
    """Return words such as "concurrent, T = 11, n = 30, pattern B2"."""
    forms = {"design": "{}", "periods": "T = {}", "pattern": "pattern {}", "model": "Model {}"}
    forms |= {"interval": "{} intervals", "estimand": "estimand {}", "scale": "scale {}"}
    for name, label in (labels or {}).items():
        forms[name] = label.replace("{", "{{").replace("}", "}}") + " = {}"
    return ", ".join(
        subject_of(text)
        if name == "intervention"
        else forms.get(name, f"{name} = {{}}").format(text)
        for name in names
        if (text := cell_text(row[name]))
    )


def split(frame: pd.DataFrame, names: list[str]) -> list[pd.DataFrame]:
    """Return the frame's groups of equal values in these columns, in order of appearance."""
    return (
        [part for _, part in frame.groupby(names, sort=False, dropna=False)] if names else [frame]
    )


def intervention_column(frame: pd.DataFrame) -> Column:
    names = [subject_of(name).removeprefix("intervention ") for name in frame["intervention"]]
    return Column("intervention", names)


def with_subgroups_named(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each subgroup written into its intervention's name, for a reader."""
    if "subgroup" not in frame or frame["subgroup"].isna().all():
        return frame
    pairs = zip(frame["intervention"], frame["subgroup"], strict=True)
    names = [name if pd.isna(level) else f"{name} [subgroup {level}]" for name, level in pairs]
    return frame.assign(intervention=names, subgroup=np.nan)


def plain_table(title: str, frame: pd.DataFrame, footnotes: Sequence[str] = ()) -> Table:
    """Return the frame as it stands, with four significant digits."""
    columns = []
    for name, values in frame.items():
        cells = [f"{x:.4g}" if isinstance(x, float) and x % 1 > 0 else cell_text(x) for x in values]
        columns.append(
            Column(str(name).replace("_", " "), cells, pd.api.types.is_numeric_dtype(values))
        )
    return Table(title, columns, footnotes)
