"""A file's columns, together with those that expressions derive from them."""

from collections.abc import Iterable, Sequence

import numpy as np

from swsim.arrays import Ints
from swsim.data.evaluation import Evaluation
from swsim.data.expressions import Expression
from swsim.data.options import Reading, Roles
from swsim.data.reading.columns import Columns, DataColumn
from swsim.data.reading.combining import combined
from swsim.data.reading.labels import read_categories
from swsim.data.reading.values import stated_values
from swsim.data.source import DataSource
from swsim.errors import InputError
from swsim.files.text import fold
from swsim.messages import option


class DerivationError(InputError):
    """The expression of one derived column is wrong, or cannot be evaluated on these data."""

    def __init__(self, name: str, problem: object) -> None:
        super().__init__(name, problem)
        self.name = name

    def __str__(self) -> str:
        return f"the derived column '{self.name}': {self.args[1]}"


class DerivedColumns:
    def __init__(self, source: DataSource, roles: Roles, reading: Reading) -> None:
        """Raises InputError if a definition cannot be parsed."""
        self._source = source
        self._roles = roles
        self._reading = reading
        self._definitions = [definition_of(text) for text in roles.derived]
        self._names = [fold(name) for name, _ in self._definitions]
        for position, (name, _) in enumerate(self._definitions):
            if fold(name) in self._names[:position]:
                raise DerivationError(name, "is defined twice; keep one")

    def inputs(self, names: Iterable[str]) -> list[str]:
        """Return the file's own columns that these names and all the expressions need."""
        used = [name for _, expression in self._definitions for name in expression.columns]
        return list(dict.fromkeys(k for k in (*names, *used) if fold(k) not in self._names))

    def columns(self, names: Sequence[str]) -> Columns:
        """Return the named columns, whether the file holds them or they are derived."""
        own = [name for name in names if fold(name) not in self._names]
        self._source.table(self.inputs(names)).positions(own)
        self._source.load(self.inputs(names))
        header = {fold(cell) for cell in self._source.table(()).header}
        for name, _ in self._definitions:
            if fold(name) in header:
                raise DerivationError(name, "is a column of the data already; choose another name")
        for position, name in enumerate(names):
            if name not in own and fold(name) in map(fold, names[:position]):
                raise InputError(f"column '{name}' is given for two purposes; give each its own")
        return {name: self._column(name, len(self._names)) for name in names}

    def _column(self, name: str, before: int) -> DataColumn:
        """Return a column of the file, or one of the first so many that are derived."""
        if fold(name) not in self._names:
            return self._source.columns([name])[name]
        position = self._names.index(fold(name))
        if position >= before:
            raise InputError(f"uses '{name}' before it is derived; define that column first")
        key = self._roles.derived[: position + 1], self._roles.cluster, self._reading
        if key not in self._source.derived:
            name, expression = self._definitions[position]
            evaluation = Evaluation(
                expression,
                lambda other: self._column(other, position),
                lambda: self._clusters(position),
                self._source.rows,
                self._reading,
            )
            try:
                self._source.derived[key] = evaluation.as_column(name)
            except DerivationError:
                raise
            except InputError as error:
                raise DerivationError(name, error) from None
        return self._source.derived[key]

    def _clusters(self, before: int) -> Ints:
        columns = [self._column(name, before) for name in self._roles.cluster]
        stated = np.all(
            [stated_values(column, self._reading.missing) for column in columns], axis=0
        )
        return np.where(stated, read_categories(combined(columns)).index, -1)


def definition_of(text: str) -> tuple[str, Expression]:
    """Return the name and the expression in a text such as "older=age >= 75"."""
    name, _, expression = text.partition("=")
    name = name.strip(" `")
    if not name or not expression.strip() or name[-1] in "<>!" or expression.startswith("="):
        raise InputError(
            f"{option('derived', text)}: write a name, = and an expression, as in older=age >= 75"
        )
    try:
        return name, Expression.parse(expression)
    except InputError as error:
        raise DerivationError(name, error) from None
