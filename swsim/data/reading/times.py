"""Period labels as points in time: numbers, P1 to P10, quarters, months and dates."""

import datetime
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from swsim.data.reading.numbers import parse_with
from swsim.errors import InputError, listing
from swsim.messages import option

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_YEAR = r"(?:19|20)\d\d"
_GAP = r"[ ./,'-]*"
_TIME_ZONE = r"(z|utc|gmt|[a-z]{1,3}[sde]?t)? ?([+-]\d\d?(:?\d\d)?)?"
# SAS joins the time to the date with a colon.
_TIME_OF_DAY = rf"([ t]|(?<=\d\d):)\d{{1,2}}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?{_TIME_ZONE}$"
_PARTS_OF_YEAR = {"q": 4, "qtr": 4, "quarter": 4, "h": 2, "m": 12}

Times = list[float] | None  # None if the labels are not of this kind


def times_of(labels: Sequence[str], date_order: str | None) -> Times:
    """Return a time for each folded label, on one scale, by the first kind that fits them all."""
    kinds: list[Callable[[Sequence[str]], Times]] = [
        lambda labels: dates_of(labels, date_order),
        _months_with_years,
        _numbers,
        _parts_of_years,
        _weeks,
        _month_names,
        _numbered,
        lambda labels: first_days(labels, date_order),
    ]
    for kind in kinds:
        if (times := kind(labels)) is not None:
            _refuse_short_years(labels, times, plain=kind in (_numbers, _numbered))
            return times
    return None


def evenly_spaced(times: Sequence[float]) -> bool:
    """Whether the times are evenly spaced, to within the difference between months."""
    gaps = np.diff(np.unique(times))
    return bool(len(gaps) < 2 or gaps.max() < 1.2 * gaps.min())


def _refuse_short_years(labels: Sequence[str], times: list[float], plain: bool) -> None:
    """Raise InputError if reading two digits otherwise would make uneven times even."""
    if evenly_spaced(times) or any(re.search(_YEAR, label) for label in labels):
        return
    rivals: list[Times] = []
    if plain:
        rivals.append(_all(lambda x: (x + 50) % 100 if 0 <= x < 100 else None, times))  # 99, 00
        for parts in (4, 12):  # Q423, Q124; and 12.23, 01.24
            rivals.append(_all(partial(_part_then_year, parts=parts), labels))
    else:
        months = [" ".join(filter(month_number, _tokens(label))) for label in labels]
        if len({re.sub(r"\D", "", label) for label in labels}) == 1:  # 01-Dec, 01-Jan
            rivals.append(_month_names(months))
        if {"68", "69"} <= {token for label in labels for token in _tokens(label)}:
            rivals.append(list(np.roll(np.arange(len(times)), 1)[np.argsort(np.argsort(times))]))
    if any(rival and evenly_spaced(rival) and not _same_order(rival, times) for rival in rivals):
        raise InputError(
            f"the order of {listing(labels)} is ambiguous, as two digits may stand for a year; "
            f"write years in full, or list the periods with {option('period_order')}"
        )


def _part_then_year(label: str, parts: int) -> float | None:
    found = re.fullmatch(r"\D*(\d\d?)[.,]?(\d\d)", label)
    if not found or int(found[1]) > parts:
        return None
    return parts * _year(found[2]) + int(found[1])


def _same_order(first: Sequence[float], second: Sequence[float]) -> bool:
    return np.array_equal(np.argsort(first, stable=True), np.argsort(second, stable=True))


def _all(parse: Callable[[Any], float | None], labels: Sequence[Any]) -> Times:
    times = [time for label in labels if (time := parse(label)) is not None]
    return times if len(times) == len(labels) else None


def month_number(word: str) -> int | None:
    names = [
        n for n, name in enumerate(_MONTHS, start=1) if len(word) > 2 and name.startswith(word)
    ]
    return names[0] if names else None


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else 1969 + (int(digits) - 69) % 100


def _tokens(label: str) -> list[str]:
    return re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", label))


def _date(label: str, order: str) -> float | None:
    label = re.sub(_TIME_OF_DAY, "", label)
    compact = re.fullmatch(rf"({_YEAR})(\d\d)(\d\d)", label)
    parts = list(compact.groups()) if compact else _tokens(label)
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "ymd"
    elif month_number(parts[0]):
        order = "mdy"
    elif month_number(parts[1]) and order == "mdy":
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    try:
        date = datetime.date(_year(year), month_number(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return date.toordinal() if len(year) in (2, 4) else None


def dates_of(labels: Sequence[str], order: str | None) -> Times:
    def read(order: str) -> Times:
        return _all(lambda label: _date(label, order), labels)

    if order:
        return read(order)
    day_first, month_first = read("dmy"), read("mdy")
    if day_first and month_first and day_first != month_first:
        example = labels[int(np.argmax(np.not_equal(day_first, month_first)))]
        raise InputError(
            f"'{example}' is ambiguous, as day and month could be swapped; "
            f"give {option('date_order')} dmy or mdy, or write dates as 2024-01-31"
        )
    usual = day_first or month_first
    year_first = read("ymd")
    if not (usual and year_first) or usual == year_first:
        return usual or year_first
    # 23/12/01 may be in 2001 or in 2023. A trial's periods are evenly spaced.
    if len(even := [times for times in (usual, year_first) if evenly_spaced(times)]) == 1:
        return even[0]
    if even and _same_order(usual, year_first):
        return usual
    raise InputError(
        f"'{labels[0]}' is ambiguous, as its year could come first or last; "
        f"give {option('date_order')} dmy, mdy or ymd, or write dates as 2024-01-31"
    )


def _month_with_year(label: str) -> float | None:
    numeric = re.fullmatch(rf"({_YEAR})(?:[ /-](\d\d?)|\.?(\d\d))", label)
    parts = [numeric[1], numeric[2] or numeric[3]] if numeric else _tokens(label)
    if len(parts) != 2:
        return None
    for month, year in (parts, parts[::-1]):
        if (named := month_number(month)) and re.fullmatch(rf"{_YEAR}|\d\d", year):
            return 12 * _year(year) + named
        in_digits = numeric or re.fullmatch(rf"\d\d?[ ./-]{_YEAR}", label)
        if in_digits and re.fullmatch(_YEAR, year) and 1 <= int(month) <= 12:
            return 12 * int(year) + int(month)
    return None


def _months_with_years(labels: Sequence[str]) -> Times:
    times = _all(_month_with_year, labels)
    short_years = not any(re.search(_YEAR, label) for label in labels)
    if times and short_years and max(times) - min(times) > 12 * len(set(times)):
        raise InputError(f"'{labels[0]}' may give a day or a year; write dates as 2024-01-31")
    return times


def _numbers(labels: Sequence[str]) -> Times:
    for mark in ".,":
        if np.isfinite(values := parse_with(labels, mark)).all():
            fractional = {text: v for text, v in zip(labels, values, strict=True) if v % 1}
            if len(set(fractional.values())) < len(fractional):
                raise InputError("labels such as 2024.1 and 2024.10 are one number; write 2024-01")
            return list(values.tolist())
    return None


def _part_of_year(label: str) -> float | None:
    unit = f"(?P<unit>{'|'.join(_PARTS_OF_YEAR)})"
    year = rf"(?:fy)?(?P<year>{_YEAR}|\d\d)"
    forms = (
        rf"{year}{_GAP}{unit}{_GAP}(?P<part>\d\d?)",
        rf"{unit}{_GAP}(?P<part>\d\d?)[ ./,'-]+{year}",
        rf"(?P<part>\d)(?:st|nd|rd|th)? ?{unit}{_GAP}{year}",
    )
    found = next(filter(None, (re.fullmatch(form, label) for form in forms)), None)
    if found is None or not 1 <= int(found["part"]) <= _PARTS_OF_YEAR[found["unit"]]:
        return None
    return _year(found["year"]) + (int(found["part"]) - 1) / _PARTS_OF_YEAR[found["unit"]]


def _parts_of_years(labels: Sequence[str]) -> Times:
    return _all(_part_of_year, labels)


def first_days(labels: Sequence[str], order: str | None) -> Times:
    """Return the times of months, quarters and first days of months, written in several ways."""

    def first_day(label: str) -> float | None:
        if (day := _date(label, order or "ymd")) is not None:
            is_clear = order or re.match(_YEAR, label)
            return day if is_clear and datetime.date.fromordinal(int(day)).day == 1 else None
        if (month := _month_with_year(label)) is not None:
            months = int(month) - 1
        elif (years := _part_of_year(label)) is not None:
            months = round(12 * years)
        else:
            return None
        return datetime.date(months // 12, months % 12 + 1, 1).toordinal()

    return _all(first_day, labels)


def _weeks(labels: Sequence[str]) -> Times:
    def week(label: str) -> float | None:
        found = re.fullmatch(rf"({_YEAR}){_GAP}w(?:eek)? ?(\d\d?)", label)
        if found is None:
            return None
        return datetime.date.fromisocalendar(int(found[1]), 1, 1).toordinal() + 7 * int(found[2])

    return _all(week, labels)


def _month_names(labels: Sequence[str]) -> Times:
    """Return the times of labels that name months.

    Without years, the trial starts after the longest gap: November, December, January.
    """
    months = _all(lambda label: month_number(label.rstrip(".")), labels)
    if months is None:
        return None
    present = sorted(set(months))
    gaps = np.diff([present[-1] - 12, *present])
    return [(month - present[int(np.argmax(gaps))]) % 12 for month in months]


def _numbered(labels: Sequence[str]) -> Times:
    """Return the times of numbered labels.

    One number amid the same words: P1, period 2, 3rd month. A baseline comes first.
    """
    found = {
        label: re.fullmatch(r"(\D*?)[ ._#]*((?<!\w)-)?-?([0-9]+)(?:st|nd|rd|th)?(\D*)", label)
        for label in labels
        if label != "baseline"
    }
    matches = {label: match for label, match in found.items() if match}
    words = {(match[1], match[4].strip().removesuffix("s")) for match in matches.values()}
    if len(matches) < len(found) or len(words) != 1:
        return None
    numbers = {label: float((match[2] or "") + match[3]) for label, match in matches.items()}
    distinct = sorted(set(numbers.values()))
    baseline = distinct[0] - min(np.diff(distinct), default=1)
    return [numbers.get(label, baseline) for label in labels]
