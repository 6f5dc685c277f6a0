"""Which rows hold a value, which the user wants, and how many each stands for."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swsim import limits
from swsim.arrays import Bools, Ints
from swsim.data.conditions import Condition, suggested
from swsim.data.options import Reading, Roles
from swsim.data.reading.columns import Columns, Content, DataColumn
from swsim.data.reading.numbers import parse_with, read_counts
from swsim.data.reading.values import has_missing_code, holds, missing_spellings, split_code
from swsim.errors import DataWarning, InputError, UnknownLabelError, listing
from swsim.files.text import fold
from swsim.messages import notes, option, warn


class Selection:
    """The columns that an analysis reads, and which of their rows count."""

    def __init__(self, roles: Roles, reading: Reading, is_categorical: bool = False) -> None:
        """`is_categorical` says that the outcome's values are labels."""
        self._roles = roles
        self._is_categorical = is_categorical
        self._reading = reading
        self.conditions = [Condition.parse(text) for text in roles.where]
        self._bare_codes: list[str] = []
        self._codes: list[tuple[str, str]] = []  # each with its column
        for text in reading.missing:
            column, code = split_code(text)
            if column:
                self._codes.append((column, code))
            else:
                self._bare_codes.append(text)

    @property
    def names(self) -> list[str]:
        """The columns to read: those with a role, then any that only an option names."""
        others = [each.column for each in self.conditions] + [name for name, _ in self._codes]
        extra = {fold(name): name for name in others if self.key(name) not in self._roles.names}
        return [*self._roles.names, *extra.values()]

    def key(self, name: str) -> str:
        """Return the name under which a column is read, however an option spells it."""
        if name in self._roles.names:
            return name
        return next((own for own in self._roles.names if fold(own) == fold(name)), name)

    def typed(self, columns: Columns) -> Columns:
        """Return the columns, each marked with what its role says of its values."""
        roles = self._roles
        names = {*roles.cluster, *roles.person, *roles.stratum, *self._reading.categorical}
        names |= {*roles.subcluster, roles.subgroup or ""}
        contents = dict.fromkeys(map(fold, roles.measured), Content.MEASUREMENTS)
        contents |= dict.fromkeys(map(fold, names), Content.NAMES)
        return {
            name: replace(column, content=contents.get(fold(name), Content.UNKNOWN))
            for name, column in columns.items()
        }

    def stated(self, columns: Columns, others: Sequence[DataColumn]) -> dict[str, Bools]:
        """Return, for each column, which rows hold a value. A code may be for the `others`."""
        for code in self._bare_codes:
            self._refuse_if_ambiguous(code, columns)
            _check_code(code, code, [*columns.values(), *others])
        for owner, code in self._codes:
            owners = [column for name, column in columns.items() if fold(name) == fold(owner)]
            _check_code(f"{owner}={code}", code, owners)
        return {name: ~self._absent(name, column) for name, column in columns.items()}

    def unmet(self, columns: Columns, stated: dict[str, Bools]) -> dict[Condition, Bools]:
        """Return, for each condition, which rows do not meet it."""
        names = {fold(name): name for name in columns} | {name: name for name in columns}
        unmet = {}
        for condition in self.conditions:
            name = names.get(condition.column) or names[fold(condition.column)]
            is_period = (name,) == self._roles.period
            unmet[condition] = ~condition.met(columns[name], stated[name], self._reading, is_period)
            if not unmet[condition].any() and condition.relation != "!=":
                notes.info(f"Every row meets the condition {condition}.")
        return unmet

    def frequencies(self, columns: Columns, stated: dict[str, Bools]) -> Ints:
        """Return how many identical rows each stands for. One with no frequency counts once."""
        name = self._roles.frequency
        assert name is not None
        counts = np.ones(len(stated[name]))
        known = columns[name].select(stated[name])
        counts[stated[name]] = read_counts(known, self._reading.decimal, "a frequency")
        if not 0 < counts.sum() <= limits.TALLIED:
            raise InputError(
                f"{option('frequency', name)}: the rows stand for {counts.sum():,.0f}, and the "
                f"limits are 1 and {limits.TALLIED:,}; check that column"
            )
        return counts.astype(np.int64)

    def _absent(self, name: str, column: DataColumn) -> Bools:
        roles = self._roles
        spellings = missing_spellings(column)
        is_measure = name in roles.measured and name not in (*roles.predictors, roles.subgroup)
        is_place = name in (*roles.cluster, *roles.period, *roles.start, *roles.exposure)
        is_of_labels = name == roles.of_events and (roles.event or self._is_categorical)
        if not (is_measure or is_place) or is_of_labels:
            spellings -= {"none", "nil"}  # as an arm or a category, each is a value
        if name == roles.of_events:
            labels = (*roles.event, *roles.competing, *self._reading.outcome_order)
            spellings -= set(map(fold, labels))
        absent = holds(column, spellings, by_label=False)
        absent |= has_missing_code(column, self._reading.missing)
        sparse = absent.mean() > 0.5 and name in (*roles.cluster, *roles.period, *roles.treatments)
        if absent.all() and name in (roles.outcome, *roles.predictors):
            raise InputError(
                f"column '{column.name}' is empty in {len(absent):,} of {len(absent):,} rows, and "
                "what is never observed cannot be fitted or imputed; fill it in, or leave it out"
            )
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
                        f"{option('missing', code)}: that is a whole {kind} in column '{name}', "
                        f"and also a value in {listing(repr(other) for other in others)}. Which is "
                        f"meant? Name each column, as in {option('missing', f'{others[0]}={code}')}"
                    )


def _check_code(given: str, code: str, columns: Sequence[DataColumn]) -> None:
    """Warn of a code for missing values that no row has. Refuse several that are run together."""

    def is_held(label: str) -> bool:
        return any(holds(column, [label]).any() for column in columns)

    if is_held(code):
        return
    problem = f"{option('missing', given)}: no row has the code '{code}'"
    parts = [part for part in re.split(r"[,;\s]+", code) if part]
    if len(parts) > 1 and any(map(is_held, parts)):
        raise InputError(f"{problem}; repeat the option for each of {listing(parts)}")
    warn(f"{problem}, so it changes nothing.", DataWarning)


def _is_like_the_others(code: str, column: DataColumn) -> bool:
    """Whether a code could be a real cluster or period: it has as many rows as one, or a number
    that continues theirs."""
    matches = holds(column, [code])
    others = column.select(~matches)
    if not others.texts or matches.sum() >= np.median(np.bincount(others.codes)) / 2:
        return True
    numbers = parse_with(others.unlabelled.texts, ".")
    return bool(numbers.min() - 1 <= parse_with([code], ".")[0] <= numbers.max() + 1)


def check_events(column: DataColumn, roles: Roles) -> None:
    for name in ("event", "competing"):
        for label in getattr(roles, name):
            if not holds(column, [label]).any():
                raise UnknownLabelError(
                    f"{option(name, label)}: no row has it; {suggested(label, column)}"
                )
