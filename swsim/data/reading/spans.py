"""Dates gathered into periods of one length."""

import datetime
from dataclasses import dataclass
from typing import Self

import numpy as np
from dateutil.relativedelta import relativedelta

from swsim.data.options import DATE_ORDERS, Reading
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.times import dates_of, first_days
from swsim.errors import DataWarning, InputError
from swsim.files.text import fold
from swsim.messages import option, warn

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_FAR = 3  # times the span of the other dates: a date beyond it is a placeholder or a slip
_PARTIAL = 0.15  # of a period: a shorter stretch without dates may be chance


@dataclass(frozen=True)
class Spans:
    """Periods that follow each other from an origin, numbered from 0."""

    origin: datetime.date
    step: relativedelta

    @classmethod
    def of(cls, column: DataColumn, reading: Reading) -> Self:
        """Return the periods that the options describe, for a column of dates."""
        length = str(reading.period_length).strip().casefold()
        dates = dates_in(column, reading)
        _refuse_stray_dates(column, dates)
        earliest = min(dates)
        if length in _MONTHS:
            months = _MONTHS[length]
            step = relativedelta(months=months)
            origin = earliest.replace(month=(earliest.month - 1) // months * months + 1, day=1)
        elif length == "week":
            step = relativedelta(days=7)
            origin = earliest - datetime.timedelta(earliest.weekday())
        elif length.isdecimal() and 0 < int(length) < 10_000:
            step = relativedelta(days=int(length))
            origin = earliest
        else:
            raise InputError(
                f"{option('period_length', reading.period_length)}: give week, month, quarter, "
                "year or a number of days"
            )
        if reading.period_origin is not None:
            origin = _stated_origin(reading)
        return cls(origin, step)

    def start(self, number: int) -> datetime.date:
        return self.origin + self.step * number

    def number(self, date: datetime.date) -> int:
        if self.step.days:
            return (date - self.origin).days // self.step.days
        months = 12 * (date.year - self.origin.year) + date.month - self.origin.month
        number = months // (12 * self.step.years + self.step.months)
        return number if self.start(number) <= date else number - 1

    def label(self, number: int) -> str:
        start = self.start(number)
        is_a_month = self.step == relativedelta(months=1) and self.origin.day == 1
        return start.isoformat()[: 7 if is_a_month else 10]

    def gathered(self, column: DataColumn, reading: Reading) -> DataColumn:
        """Return the column with each date replaced by its period."""
        numbers = [self.number(date) for date in dates_in(column, reading)]
        distinct, codes = np.unique(numbers, return_inverse=True)
        labels = [self.label(number) for number in distinct.tolist()]
        times = distinct.astype(float).tolist()
        return DataColumn(column.name, labels, codes[column.codes], column.rows, times=times)

    def note_partial_periods(self, column: DataColumn, reading: Reading) -> None:
        """Warn if the dates cover only part of the first period, or of the last."""
        dates = sorted(set(dates_in(column, reading)))
        first, last = self.number(dates[0]), self.number(dates[-1])
        if len(dates) <= last - first + 1:  # each date stands for a whole period
            return
        if all(date.day == 1 for date in dates):  # each date stands for a whole month
            dates[-1] += relativedelta(day=31)
        usual_gap = np.median(np.diff([date.toordinal() for date in dates]))
        uncovered = {
            ("first", first): (dates[0] - self.start(first)).days,
            ("last", last): (self.start(last + 1) - dates[-1]).days - 1,
        }
        for (which, number), days in uncovered.items():
            length = (self.start(number + 1) - self.start(number)).days
            if days > max(_PARTIAL * length, 3 * usual_gap):
                warn(
                    f"The dates cover only {length - days} of the {length} days of the {which} "
                    f"period, {self.label(number)}, so its cells are small. To leave it out, give "
                    f"{option('where')}.",
                    DataWarning,
                )


def dates_in(column: DataColumn, reading: Reading) -> list[datetime.date]:
    """Return the date of each of the column's texts."""
    try:
        days = dates_of(column.folded, reading.date_order)
        if days is None and str(reading.period_length).strip().casefold() in _MONTHS:
            days = first_days(column.folded, reading.date_order)
    except InputError as error:
        raise InputError(f"column '{column.name}': {error}") from None
    if days is not None:
        return [datetime.date.fromordinal(int(day)) for day in days]
    orders = [reading.date_order] if reading.date_order else DATE_ORDERS
    for code, text in enumerate(column.folded):
        if not any(dates_of([text], order) for order in orders):
            raise column.error(
                code, f"is not a date; correct it, or leave out {option('period_length')}"
            )
    raise InputError(
        f"column '{column.name}' has dates in several orders; write them as 2024-01-31"
    )


def _refuse_stray_dates(column: DataColumn, dates: list[datetime.date]) -> None:
    """Raise InputError for a few dates that lie years from all the others, as 1900-01-01 does."""
    days = np.array([date.toordinal() for date in dates])[column.codes]
    low, high = np.quantile(days, [0.1, 0.9], method="nearest")
    reach = max(_FAR * (high - low), 2 * 365)
    is_stray = (days < low - reach) | (days > high + reach)
    if is_stray.any():
        text = column.texts[column.codes[is_stray][0]]
        raise column.error_at(
            is_stray,
            "is far from the other dates; correct it, or if it stands for an unknown date, give "
            f"{option('missing', f'{column.name}={text}')}",
        )


def _stated_origin(reading: Reading) -> datetime.date:
    given = option("period_origin", reading.period_origin)
    try:
        days = dates_of([fold(str(reading.period_origin))], reading.date_order)
    except InputError as error:
        raise InputError(f"{given}: {error}") from None
    if days is None:
        raise InputError(f"{given}: is not a date; write it as 2024-01-31")
    return datetime.date.fromordinal(int(days[0]))
