"""The conditions by which a user chooses rows."""

import operator
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.data.options import Reading
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.numbers import numeric_share, parse_with, read_numbers
from swsim.data.reading.periods import listed_times, own_times
from swsim.data.reading.times import times_of
from swsim.data.reading.values import compared, holds
from swsim.errors import DataWarning, InputError, UnknownLabelError, listing, suggest
from swsim.files.text import fold, tidy
from swsim.messages import option, warn

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(r"([^<>=!]+)(==?|!=|<>|<=|>=|<|>)([^<>=!].*)")
_SECOND_CONDITION = re.compile(r"(\s(and|or)\s|[&|,;]).*[<>=]", re.IGNORECASE)


@dataclass(frozen=True)
class Condition:
    """A condition of --where. It is parsed, and never evaluated as code."""

    column: str
    relation: str  # =, != or a key of _ORDERS
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        typed = tidy(text).translate(str.maketrans({"≥": ">=", "≤": "<=", "≠": "!="}))
        found = _CONDITION.fullmatch(typed)
        if found is None or _SECOND_CONDITION.search(found[3]):
            raise InputError(
                f"{option('where', text)}: write one column, a relation and a value, as in ward=3, "
                "arm!=pilot or age>=18; repeat the option for several conditions"
            )
        relation = {"==": "=", "<>": "!="}.get(found[2], found[2])
        return cls(found[1].strip("'\"` "), relation, found[3].strip("'\" "))

    def __str__(self) -> str:
        return f"{self.column}{self.relation}{self.value}"

    def met(self, column: DataColumn, stated: Bools, reading: Reading, is_period: bool) -> Bools:
        """Return which rows meet it. As in R's subset, a missing value meets nothing."""
        if self.relation in _ORDERS:
            known = column.select(stated)
            signs = self._among_periods(known, reading) if is_period else None
            if signs is None:
                signs = self._compared(known, reading)
            met = np.zeros(len(stated), dtype=bool)
            met[stated] = _ORDERS[self.relation](signs[known.codes], 0)
            return met
        equal = holds(column, [self.value])
        if not equal.any():
            problem = f"{self._as_given}: no row has that value; {suggested(self.value, column)}"
            if self.relation == "=":
                raise UnknownLabelError(problem)
            warn(problem, DataWarning)
        return stated & (equal if self.relation == "=" else ~equal)

    @property
    def _as_given(self) -> str:
        return option("where", str(self))

    def _among_periods(self, column: DataColumn, reading: Reading) -> Floats | None:
        """Return `_compared` in the order in which the trial's periods are read, or None if the
        value is not one of them."""
        is_named = holds(column, [self.value])
        if order := [fold(label) for label in reading.period_order]:
            times = np.array(listed_times(column, order))
            if is_named.any():
                return _signs(times, times[column.codes[is_named][0]])
            if fold(self.value) in order:
                return _signs(times, order.index(fold(self.value)))
            raise InputError(
                f"{self._as_given}: that period is not in {option('period_order')}; "
                f"{suggest(self.value, reading.period_order)}"
            )
        if is_named.any():
            with suppress(InputError):
                times = np.array(own_times(column, reading.date_order))
                return _signs(times, times[column.codes[is_named][0]])
        return None

    def _compared(self, column: DataColumn, reading: Reading) -> Floats:
        """Return −1, 0 or 1 as each text is before, at or after the value: as ranks of a factor,
        as numbers, or as times."""
        levels = [fold(level) for level in column.levels]
        if column.ordered and fold(self.value) in levels:
            ranks = np.array([levels.index(text) for text in column.folded], dtype=float)
            return _signs(ranks, levels.index(fold(self.value)))
        bound = float(parse_with([self.value], reading.decimal or ".")[0])
        plain = column.unlabelled
        if np.isfinite(bound) and numeric_share(plain) > 0.5:
            numbers = np.empty(len(plain.texts))
            numbers[plain.codes] = read_numbers(plain, reading.decimal)
            return compared(plain.texts, numbers, self.value, bound)
        times = times_of([*column.folded, fold(self.value)], reading.date_order)
        if times is None:
            raise InputError(
                f"{self._as_given}: {self.relation} needs numbers or dates, written alike in the "
                f"condition and in column '{column.name}'; for labels use = or !="
            )
        return _signs(np.array(times[:-1]), times[-1])


def suggested(label: str, column: DataColumn) -> str:
    """Return the remedy for a label that no row of the column has."""
    if not any(column.texts):
        return f"column '{column.name}' is empty, so name another"
    if len(column.texts) > 30:
        return f"column '{column.name}' holds {listing(column.texts)}"
    return suggest(label, column.texts)


def _signs(values: Floats, bound: float) -> Floats:
    return np.asarray(np.sign(values - bound))
