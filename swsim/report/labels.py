"""Short descriptions of scenarios, for titles and legends."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from swsim.scenario.mistakes import as_yaml

_AFTER_SCENARIO = ("model", "intervention", "replicate")


def scenario_columns(frame: pd.DataFrame) -> list[str]:
    """The columns after `scenario` that describe it."""
    names = list(frame.columns)
    return names[1 : min(names.index(name) for name in _AFTER_SCENARIO if name in names)]


def varying(frame: pd.DataFrame, names: Iterable[str]) -> list[str]:
    return [name for name in names if frame[name].nunique(dropna=False) > 1]


def cell_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else as_yaml(value)


def describe(row: Mapping[str, Any], names: Iterable[str]) -> str:
    """As in "concurrent, T = 11, n = 30, pattern B2"."""
    forms = {"design": "{}", "periods": "T = {}", "pattern": "pattern {}", "model": "Model {}"}
    forms |= {"interval": "{} intervals", "estimand": "estimand {}"}
    forms |= {"intervention": "intervention {}"}
    return ", ".join(
        forms[name].format(text) if name in forms else f"{name} = {text}"
        for name in names
        if (text := cell_text(row[name]))
    )


def split(frame: pd.DataFrame, names: list[str]) -> list[pd.DataFrame]:
    """The frame's groups of equal values in these columns, in order of appearance."""
    return (
        [part for _, part in frame.groupby(names, sort=False, dropna=False)] if names else [frame]
    )
