"""Dates that Stata, SPSS and SAS store as plain numbers, and mark only by a display format."""

import datetime
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from swsim.files import formats
from swsim.files.typed_tables import Labels

_FROM_1960 = datetime.datetime(1960, 1, 1)
_FROM_1582 = datetime.datetime(1582, 10, 14)
_DAY = 86_400.0  # seconds

_SAS_DATES = (
    r"DATE|DAY|DOWNAME|DDMMYY\w?|MMDDYY\w?|MMYY\w?|YYMM\w*|YYMON|YYQ\w*|YYWEEK\w|MONYY|MONNAME"
    r"|MONTH|QTRR?|YEAR|JULDAY|JULIAN|PDJUL\w|WEEK\w*|WORDDAT\w|(E|B|IS)8601DA|NLDATE\w*"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|HDATE|HEBDATE"
)
_SAS_TIMES = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS)8601(D[NTXZ]|LX)"
    r"|NLDATM\w*|[A-Z]{3}DFDT"
)
_SPSS_DATES = r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS"
_WIDTH = r"[\d.]*"

# For each kind of file: a pattern of formats, when their count starts, and its unit in seconds
_SAS = [
    (f"({_SAS_TIMES}){_WIDTH}", _FROM_1960, 1.0),
    (f"({_SAS_DATES}){_WIDTH}", _FROM_1960, _DAY),
]
_SPSS = [(f"({_SPSS_DATES}){_WIDTH}", _FROM_1582, 1.0)]
_COUNTS = {
    formats.STATA: [(r"%-?t?d.*", _FROM_1960, _DAY), (r"%-?t[cC].*", _FROM_1960, 0.001)],
    formats.SPSS: _SPSS,
    formats.SPSS_PORTABLE: _SPSS,
    formats.SAS: _SAS,
    formats.XPORT: _SAS,
}
_PARTS_OF_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}  # as Stata counts them


def as_dates(values: "pd.Series[Any]", kind: str, display: str) -> "pd.Series[Any]":
    """Return a numeric column as dates if its format says that it holds them, and else as it is."""
    if kind != formats.STATA:
        display = display.upper()
    for pattern, origin, seconds in _COUNTS[kind]:
        if re.fullmatch(pattern, display):
            convert: Callable[[Any], Any] = partial(_moment, origin, seconds)
            return values.map(convert, na_action="ignore")
    return values


def _moment(origin: datetime.datetime, seconds: float, count: float) -> object:
    try:
        return origin + datetime.timedelta(seconds=round(count * seconds))
    except OverflowError:  # a code for a missing date, which the user can still name
        return count


def span_labels(values: "pd.Series[Any]", display: str) -> Labels:
    """Return labels such as 2020m2 for Stata's weeks, months, quarters and half-years.

    There are none for any other format.
    """
    found = re.match(r"%-?t([wmqh])", display)
    if not found:
        return {}
    unit = found[1]
    labels = {}
    for value in values.dropna().unique().tolist():
        years, part = divmod(int(value // 1), _PARTS_OF_A_YEAR[unit])
        labels[value] = f"{1960 + years}{unit}{part + 1}"
    return labels
