"""Which rows hold a value, which the user wants, and how many each stands for."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swsim.analysis.columns import Columns, DataColumn
from swsim.analysis.labels import holds
from swsim.analysis.numbers import numeric_share, parse_with, read_counts, read_numbers
from swsim.analysis.options import Reading, Roles
from swsim.analysis.times import times_of
from swsim.arrays import Bools, Floats, Ints
from swsim.errors import DataWarning, InputError, listing, suggest
from swsim.files.cells import MISSING
from swsim.files.text import fold, tidy
from swsim.limits import OBSERVATIONS
from swsim.messages import warn

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(r"([^<>=!]+)(==?|!=|<>|<=|>=|<|>)([^<>=!].*)")


@dataclass(frozen=True)
class Condition:
    """One --where. It is parsed, and never evaluated as code."""

    column: str
    relation: str  # =, != or a key of _ORDERS
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        typed = tidy(text).translate(str.maketrans({"≥": ">=", "≤": "<=", "≠": "!="}))
        found = _CONDITION.fullmatch(typed)
        if found is None or re.search(r"(\s(and|or)\s|[&|]).*[<>=]", found[3]):
            raise InputError(
                f"--where {text}: write one column, a relation and a value, as in ward=3, "
                "arm!=pilot or age>=18; repeat the option for several conditions"
            )
        relation = {"==": "=", "<>": "!="}.get(found[2], found[2])
        return cls(found[1].strip("'\"` "), relation, found[3].strip("'\" "))

    def __str__(self) -> str:
        return f"{self.column}{self.relation}{self.value}"

    def met(self, column: DataColumn, stated: Bools, reading: Reading) -> Bools:
        """Return which rows meet it. As in R's subset, a missing value meets nothing."""
        if self.relation in _ORDERS:
            values, bound = self._on_one_scale(column.select(stated), reading)
            met = np.zeros(len(stated), dtype=bool)
            met[stated] = _ORDERS[self.relation](values, bound)
            return met
        equal = holds(column, [self.value])
        if not equal.any():
            problem = f"--where {self}: no row has that value; {_suggested(self.value, column)}"
            if self.relation == "=":
                raise InputError(problem)
            warn(problem, DataWarning)
        return stated & (equal if self.relation == "=" else ~equal)

    def _on_one_scale(self, column: DataColumn, reading: Reading) -> tuple[Floats, float]:
        """Return the column and the value as numbers, as ranks of a factor, or as times."""
        bound = float(parse_with([self.value], reading.decimal or ".")[0])
        if np.isfinite(bound) and numeric_share(column.unlabelled) > 0.5:
            return read_numbers(column.unlabelled, reading.decimal), bound
        levels = [fold(level) for level in column.levels]
        if column.ordered and fold(self.value) in levels:
            ranks = np.array([levels.index(text) for text in column.folded], dtype=float)
            return ranks[column.codes], levels.index(fold(self.value))
        times = times_of([*column.folded, fold(self.value)], reading.date_order)
        if times is None:
            raise InputError(
                f"--where {self}: {self.relation} needs numbers or dates, written alike in the "
                f"condition and in column '{column.name}'; for labels use = or !="
            )
        return np.array(times[:-1])[column.codes], times[-1]


def _suggested(label: str, column: DataColumn) -> str:
    if not any(column.texts):
        return f"column '{column.name}' is empty, so name another"
    if len(column.texts) > 30:
        return f"column '{column.name}' holds {listing(column.texts)}"
    return suggest(label, column.texts)


class Selection:
    """The columns that an analysis reads, and which of their rows count."""

    def __init__(self, roles: Roles, reading: Reading) -> None:
        self._roles = roles
        self._reading = reading
        self.conditions = [Condition.parse(text) for text in roles.where]
        self._bare_codes: list[str] = []
        self._codes: list[tuple[str, str]] = []  # each with its column
        for text in reading.missing:
            column, _, code = text.partition("=")
            if code.strip() and re.search(r"\w", column):
                self._codes.append((column.strip(), code))
            else:
                self._bare_codes.append(text)

    @property
    def names(self) -> list[str]:
        """Of every column to read: those with a role, then any that only an option names."""
        others = [each.column for each in self.conditions] + [name for name, _ in self._codes]
        extra = {fold(name): name for name in others if self.key(name) not in self._roles.names}
        return [*self._roles.names, *extra.values()]

    def key(self, name: str) -> str:
        """Return the name under which a column is read, however an option spells it."""
        if name in self._roles.names:
            return name
        return next((own for own in self._roles.names if fold(own) == fold(name)), name)

    def stated(self, columns: Columns) -> dict[str, Bools]:
        """Return, for each column, which rows hold a value."""
        for code in self._bare_codes:
            self._refuse_if_ambiguous(code, columns)
        return {name: ~self._absent(name, column) for name, column in columns.items()}

    def unmet(self, columns: Columns, stated: dict[str, Bools]) -> dict[Condition, Bools]:
        """Return, for each condition, which rows do not meet it."""
        names = {fold(name): name for name in columns} | {name: name for name in columns}
        unmet = {}
        for condition in self.conditions:
            name = names.get(condition.column) or names[fold(condition.column)]
            unmet[condition] = ~condition.met(columns[name], stated[name], self._reading)
        return unmet

    def repeats(self, columns: Columns, stated: dict[str, Bools]) -> Ints:
        """Return the position of each row, as many times as its frequency says."""
        name = self._roles.frequency
        assert name is not None
        counts = np.ones(len(stated[name]))
        known = columns[name].select(stated[name])
        counts[stated[name]] = read_counts(known, self._reading.decimal, "a frequency")
        if not 0 < counts.sum() <= OBSERVATIONS:
            raise InputError(
                f"--frequency {name}: the rows stand for {counts.sum():,.0f}, and the limits are 1 "
                f"and {OBSERVATIONS:,}; give events among --trials, or means with --size"
            )
        return np.repeat(np.arange(len(counts)), counts.astype(np.int64))

    def _absent(self, name: str, column: DataColumn) -> Bools:
        roles = self._roles
        spellings = MISSING
        is_measure = name in roles.measured and name not in roles.covariates
        is_place = name in (*roles.cluster, *roles.period, *roles.start, *roles.exposure)
        if not (is_measure or is_place) or (name == roles.outcome and roles.event):
            spellings = MISSING - {"none", "nil"}  # as an arm or a category, each is a value
        absent = holds(column, spellings, by_label=False)
        codes = [code for owner, code in self._codes if fold(owner) == fold(name)]
        codes += self._bare_codes
        if column.stored:  # any other value label is a value
            codes.append("missing")
        if codes:
            absent |= holds(column, codes)
        sparse = absent.mean() > 0.5 and name in (*roles.cluster, *roles.period, *roles.treatments)
        if sparse or (absent.all() and name in roles.names):
            raise InputError(
                f"column '{column.name}' is empty in {absent.sum():,} of {len(absent):,} rows; "
                "fill it in every row"
            )
        if name in roles.treatments and roles.transition:
            absent |= holds(column, roles.transition)
        return absent

    def _refuse_if_ambiguous(self, code: str, columns: Columns) -> None:
        matching = [name for name in self._roles.names if holds(columns[name], [code]).any()]
        for kind, names in (("cluster", self._roles.cluster), ("period", self._roles.period)):
            for name in (n for n in names if n in matching):
                others = [other for other in matching if other != name]
                if others and _is_like_the_others(code, columns[name]):
                    raise InputError(
                        f"--missing {code}: that is a whole {kind} in column '{name}', and also a "
                        f"value in {listing(repr(other) for other in others)}. Which is meant? "
                        f"Name each column, as in --missing {others[0]}={code}"
                    )


def _is_like_the_others(code: str, column: DataColumn) -> bool:
    """Whether a code could be a real cluster or period: it has as many rows as one, or a number
    that continues theirs."""
    matches = holds(column, [code])
    others = column.select(~matches)
    if not others.texts or matches.sum() >= np.median(np.bincount(others.codes)) / 2:
        return True
    numbers = parse_with(others.unlabelled.texts, ".")
    return bool(numbers.min() - 1 <= parse_with([code], ".")[0] <= numbers.max() + 1)


def check_events(column: DataColumn, labels: Sequence[str]) -> None:
    for label in labels:
        if not holds(column, [label]).any():
            raise InputError(f"--event {label}: no row has it; {_suggested(label, column)}")
