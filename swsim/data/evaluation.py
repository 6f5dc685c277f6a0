"""The value of an expression in each row. It is missing wherever a value that it needs is."""

import ast
import datetime
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from swsim.arrays import Bools, Floats, Ints
from swsim.data.conditions import suggested
from swsim.data.expressions import Expression, listed_items
from swsim.data.options import Reading
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.numbers import NO, YES, numeric_share, read_numbers
from swsim.data.reading.times import dates_of
from swsim.data.reading.values import holds, stated_values
from swsim.errors import DataWarning, InputError, listing
from swsim.files.cells import Number
from swsim.files.text import tidy
from swsim.messages import option, warn

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: operator.pow, ast.Eq: operator.eq, ast.NotEq: operator.ne,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_OF_ONE_NUMBER = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}


class Numbers(NamedTuple):
    values: Floats  # NaN where missing
    are_dates: bool = False  # if so, they count days


class Labels(NamedTuple):
    """A column or a quoted label, whose use decides whether it is read as numbers or dates."""

    column: DataColumn
    stated: Bools
    is_quoted: bool = False


Value = Numbers | Labels


class Evaluation:
    """One expression over a file's rows. Its steps take the rows whose values are `needed`."""

    def __init__(
        self,
        expression: Expression,
        column_named: Callable[[str], DataColumn],
        cluster: Callable[[], Ints],
        rows: Ints,
        reading: Reading,
    ) -> None:
        """`cluster` gives each row's cluster, or -1. `rows` are their numbers in the file."""
        self._expression = expression
        self._column_named = column_named
        self._cluster = cluster
        self._rows = rows
        self._reading = reading

    def as_column(self, name: str) -> DataColumn:
        with np.errstate(all="ignore"):
            value = self._value(self._expression.tree, np.ones(len(self._rows), dtype=bool))
        return self._column(name, self._texts(value))

    def _value(self, node: ast.expr, needed: Bools) -> Value:
        match node:
            case ast.Name():
                column = self._column_named(self._expression.column_of(node))
                return Labels(column, stated_values(column, self._reading.missing))
            case ast.Constant(value=str(label)):
                column = DataColumn(label, [label], np.zeros(len(needed), np.int64), self._rows)
                return Labels(column, np.ones(len(needed), dtype=bool), is_quoted=True)
            case ast.Constant(value=float(number)):
                return Numbers(np.full(len(needed), number))
            case ast.UnaryOp(op=ast.Not()):
                return Numbers(1 - self._truth(node.operand, needed))
            case ast.UnaryOp():
                sign = -1 if isinstance(node.op, ast.USub) else 1
                return Numbers(sign * self._plain_numbers(node.operand, needed))
            case ast.BinOp():
                return self._arithmetic(node, needed)
            case ast.BoolOp():
                return self._logic(node, needed)
            case ast.Compare():
                return self._comparison(node, needed)
            case ast.IfExp():
                return self._choice(node, needed)
        assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        return self._function(node.func.id, node.args, needed)

    def _arithmetic(self, node: ast.BinOp, needed: Bools) -> Numbers:
        left = self._numbers(self._value(node.left, needed))
        right = self._numbers(self._value(node.right, needed))
        # Days can be added to a date, and a date or days taken from one.
        is_allowed = {
            ast.Add: not (left.are_dates and right.are_dates),
            ast.Sub: left.are_dates or not right.are_dates,
        }.get(type(node.op), not (left.are_dates or right.are_dates))
        if not is_allowed:
            raise InputError("does arithmetic on a date; take one date from another, for days")
        values = _OPERATORS[type(node.op)](left.values, right.values)
        is_known = ~np.isnan(left.values + right.values)
        what = "divides by zero" if isinstance(node.op, ast.Div) else "has no finite value"
        return Numbers(
            self._finite(values, is_known, needed, what), left.are_dates != right.are_dates
        )

    def _logic(self, node: ast.BoolOp, needed: Bools) -> Numbers:
        """As in R, one false part settles `and`, and one true part `or`, whatever is missing."""
        settling = float(isinstance(node.op, ast.Or))
        result = np.full(len(needed), 1 - settling)
        for part in node.values:
            truth = self._truth(part, needed & (result != settling))
            result[np.isnan(truth) & (result != settling)] = np.nan
            result[truth == settling] = settling
        return Numbers(result)

    def _comparison(self, node: ast.Compare, needed: Bools) -> Numbers:
        left = self._value(node.left, needed)
        if isinstance(node.ops[0], ast.In | ast.NotIn):
            items = (self._value(item, needed) for item in listed_items(node.comparators[0]))
            each = [self._compared(left, ast.Eq(), item) for item in items]
            found = reduce(np.maximum, each, np.zeros(len(needed)))
            return Numbers(found if isinstance(node.ops[0], ast.In) else 1 - found)
        result = np.ones(len(needed))
        for relation, other in zip(node.ops, node.comparators, strict=True):
            right = self._value(other, needed)
            result = result * self._compared(left, relation, right)
            left = right
        return Numbers(result)

    def _compared(self, left: Value, relation: ast.cmpop, right: Value) -> Floats:
        compare = _OPERATORS[type(relation)]
        is_equality = isinstance(relation, ast.Eq | ast.NotEq)
        if is_equality and isinstance(left, Labels) and isinstance(right, Labels):
            equal = self._equal_labels(*sorted((left, right), key=lambda side: side.is_quoted))
            if equal is not None:
                return np.where(left.stated & right.stated, compare(equal, True), np.nan)
        first, second = self._numbers(left), self._numbers(right)
        if first.are_dates != second.are_dates:
            raise InputError(
                'compares a date with a number; write a date in quotes, as "2024-01-31"'
            )
        # Stata stores 6.7 in single precision, as 6.6999998.
        is_same = first.values == second.values.astype(np.float32)
        is_same &= second.values % 1 != 0
        found = compare(np.where(is_same, second.values, first.values), second.values)
        return np.where(np.isnan(first.values + second.values), np.nan, found)

    def _equal_labels(self, first: Labels, second: Labels) -> Bools | None:
        """Return which rows agree, or None if the two should be compared as numbers or dates."""
        if second.is_quoted and self._days(first) is None:
            label = second.column.name
            equal = holds(first.column, [label])
            if not (equal.any() or first.is_quoted):
                remedy = suggested(label, first.column)
                warn(f"No row of '{first.column.name}' is '{label}'; {remedy}", DataWarning)
            return equal
        if self._is_numeric(first) or self._is_numeric(second):
            return None
        texts = (np.array(side.column.folded)[side.column.codes] for side in (first, second))
        return np.asarray(operator.eq(*texts))

    def _choice(self, node: ast.IfExp, needed: Bools) -> Value:
        truth = self._truth(node.test, needed)
        first = self._value(node.body, needed & (truth == 1))
        second = self._value(node.orelse, needed & (truth == 0))
        if self._is_numeric(first) and self._is_numeric(second):
            first, second = self._numbers(first), self._numbers(second)
            if first.are_dates != second.are_dates:
                raise InputError("chooses between a date and a number; give two of one kind")
            values = np.select([truth == 1, truth == 0], [first.values, second.values], np.nan)
            return Numbers(values, first.are_dates)
        texts = np.where(truth == 1, self._texts(first), self._texts(second))
        texts[np.isnan(truth)] = ""
        return Labels(self._column("the choice", texts), texts != "")

    def _function(self, name: str, arguments: list[ast.expr], needed: Bools) -> Numbers:
        if name == "missing":
            value = self._value(arguments[0], needed)
            is_stated = value.stated if isinstance(value, Labels) else ~np.isnan(value.values)
            return Numbers((~is_stated).astype(float))
        if name == "cluster_mean":
            cluster = self._cluster()
            values = pd.Series(self._plain_numbers(arguments[0], cluster >= 0))
            means = values.groupby(cluster).transform("mean").to_numpy()
            return Numbers(np.where(cluster >= 0, means, np.nan))
        if name in ("min", "max"):
            parts = [self._numbers(self._value(argument, needed)) for argument in arguments]
            if len({part.are_dates for part in parts}) > 1:
                raise InputError(f"gives {name} both dates and numbers; give values of one kind")
            extreme = np.minimum if name == "min" else np.maximum
            return Numbers(reduce(extreme, [part.values for part in parts]), parts[0].are_dates)
        given = self._plain_numbers(arguments[0], needed)
        found = _OF_ONE_NUMBER[name](given)
        return Numbers(self._finite(found, ~np.isnan(given), needed, f"has no finite {name}"))

    def _finite(self, values: Floats, is_known: Bools, needed: Bools, problem: str) -> Floats:
        """Return the values, with NaN where not known. Raises InputError if one does not exist."""
        is_faulty = is_known & ~np.isfinite(values)
        if (is_faulty & needed).any():
            raise InputError(
                f"{problem} in row {listing(self._rows[is_faulty & needed], 3)}; correct the data, "
                "or say what those rows get, as in log(x) if x > 0 else 0"
            )
        return np.where(is_known & ~is_faulty, values, np.nan)

    def _truth(self, node: ast.expr, needed: Bools) -> Floats:
        values = self._plain_numbers(node, needed)
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise InputError("uses a number as yes or no; write a comparison, such as x > 0")
        return values

    def _plain_numbers(self, node: ast.expr, needed: Bools) -> Floats:
        numbers = self._numbers(self._value(node, needed))
        if numbers.are_dates:
            raise InputError("uses a date as a number; take one date from another, for days")
        return numbers.values

    def _numbers(self, value: Value) -> Numbers:
        if isinstance(value, Numbers):
            return value
        values = np.full(len(value.stated), np.nan)
        if (days := self._days(value)) is not None:
            values[value.stated] = days
            return Numbers(values, are_dates=True)
        if value.stated.any():
            remedy = f"compare a label with ==, or declare it missing with {option('missing')}"
            known = value.column.select(value.stated)
            values[value.stated] = read_numbers(known, self._reading.decimal, remedy)
        return Numbers(values)

    def _days(self, value: Labels) -> Floats | None:
        """Return the stated rows' dates, or None if the labels are not dates."""
        known = value.column.select(value.stated)
        if not known.texts or numeric_share(known.unlabelled) > 0.5:
            return None
        days = dates_of(known.folded, self._reading.date_order)
        return None if days is None else np.array(days, dtype=float)[known.codes]

    def _is_numeric(self, value: Value) -> bool:
        if isinstance(value, Numbers):
            return True
        known = value.column.select(value.stated)
        if value.is_quoted or not known.texts:
            return self._days(value) is not None
        is_yes_or_no = set(known.folded) <= YES | NO
        return is_yes_or_no or numeric_share(known) > 0.5 or self._days(value) is not None

    def _texts(self, value: Value) -> np.ndarray[Any, np.dtype[np.object_]]:
        """Return each row's value as a file would hold it, and "" where it is missing."""
        if isinstance(value, Labels):
            column = value.column
            texts = [text if isinstance(text, Number) else tidy(text) for text in column.texts]
            of_rows = np.array(texts, dtype=object)[column.codes]
            of_rows[~value.stated] = ""
            return of_rows
        distinct, codes = np.unique(value.values, return_inverse=True)
        as_text = _date_text if value.are_dates else _number_text
        return np.array(["" if np.isnan(x) else as_text(x) for x in distinct.tolist()], object)[
            codes
        ]

    def _column(self, name: str, texts: np.ndarray[Any, np.dtype[np.object_]]) -> DataColumn:
        codes, distinct = pd.factorize(texts)
        return DataColumn(name, distinct.tolist(), codes, self._rows)


def _number_text(number: float) -> str:
    return Number(repr(number + 0.0).removesuffix(".0"))


def _date_text(day: float) -> str:
    if not 1 <= day <= datetime.date.max.toordinal():
        raise InputError("gives a date beyond the calendar; check the number of days")
    return datetime.date.fromordinal(round(day)).isoformat()
