"""One table for a whole study, with each key down its side or across its top."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from swsim.arrays import Floats
from swsim.errors import InputError, listing
from swsim.messages import option
from swsim.report.labels import cell_text, varying
from swsim.report.study.keys import (
    MEASURE,
    Keys,
    by_measure,
    check_named_once,
    fewest,
    in_order,
    is_determined,
)
from swsim.report.study.tables import cells_of, decimals_of, footnotes_of
from swsim.report.table import Column, Table, fixed
from swsim.study.performance import MEASURE_WORDS, MEASURES

# In characters of the cells. The first fills a landscape page, in small type.
_WIDEST = 180
_WIDEST_BY_DEFAULT = 125
_MOST_SETTINGS = 5
_NAMED_BY_LEVEL = ("model", "interval", "estimand", MEASURE)  # in a CSV's header


class TooWideError(InputError):
    pass


@dataclass(frozen=True, eq=False)
class WholeTable:
    keys: Keys
    measures: Sequence[str]
    mcse: bool  # whether to give each Monte Carlo SE
    named_rows: Sequence[str]
    columns: Sequence[str]

    @classmethod
    def of(
        cls,
        keys: Keys,
        measures: Sequence[str],
        mcse: bool,
        rows: Sequence[str] = (),
        columns: Sequence[str] = (),
    ) -> Self:
        """Return the layout that the options name. By default the measures go across, for each
        intervention or else each method, if there is room."""
        if rows or columns:
            rows, columns = keys.named("rows", rows), keys.named("columns", columns)
            check_named_once([*rows, *columns])
            return cls(keys, measures, mcse, rows, columns)
        for outer in varying(keys.performance, ["intervention", "model", "interval"]):
            wide = cls(keys, measures, mcse, (), (outer, MEASURE))
            if wide._is_full and _width(wide._table) <= _WIDEST_BY_DEFAULT:
                return wide
        return cls(keys, measures, mcse, (), (MEASURE,))

    @cached_property
    def _long(self) -> pd.DataFrame:
        return by_measure(self.keys.performance, self.measures)

    @cached_property
    def _unnamed(self) -> list[str]:
        varied = [*self.keys.varied, *varying(self._long, [MEASURE])]
        return [key for key in varied if key not in (*self.named_rows, *self.columns)]

    @cached_property
    def _implied(self) -> list[str]:
        """The keys for footnotes: those that the columns settle, which as rows would leave most
        cells empty; and, where there are too many for a page, those that the rows settle."""
        implied = [key for key in self._unnamed if is_determined(self._long, key, self.columns)]
        settings = [k for k in self._unnamed if k in self.keys.of_scenarios and k not in implied]
        if len(settings) > _MOST_SETTINGS:
            needed = fewest(self._long, settings, [*self.named_rows, *self.columns])
            implied += [key for key in settings if key not in needed]
        return implied

    @cached_property
    def rows(self) -> list[str]:
        return [*self.named_rows, *(key for key in self._unnamed if key not in self._implied)]

    @cached_property
    def _down(self) -> tuple[pd.DataFrame, list[int]]:
        return in_order(self._long, self.rows)

    @cached_property
    def _across(self) -> tuple[pd.DataFrame, list[int]]:
        return in_order(self._long, self.columns)

    @property
    def _is_full(self) -> bool:
        return len(self._down[0]) * len(self._across[0]) == len(self._long)

    def _grid(self, name: str) -> Floats:
        grid = np.full((len(self._down[0]), len(self._across[0])), np.nan)
        grid[self._down[1], self._across[1]] = self._long[name]
        return grid

    @property
    def frame(self) -> pd.DataFrame:
        """The unrounded numbers, with proportions from 0 to 1."""
        columns = {key: self._down[0][key].to_numpy() for key in self.rows}
        values, errors = self._grid("value"), self._grid("mcse")
        for index, (_, head) in enumerate(self._across[0].iterrows()):
            words = [
                head[key] if key in _NAMED_BY_LEVEL else f"{key}={cell_text(head[key])}"
                for key in self.columns
            ]
            name = " ".join(words) or ("value" if MEASURE in self.rows else self.measures[0])
            while name in columns:  # a model may be labelled as a key is
                name += "_"
            columns[name] = values[:, index]
            if self.mcse:
                columns[f"{name}_mcse"] = errors[:, index]
        return pd.DataFrame(columns)

    @property
    def table(self) -> Table:
        """The table for a reader. Raises InputError if no page could hold it."""
        if _width(self._table) > _WIDEST and list(self.columns) not in ([], [MEASURE]):
            raise TooWideError(
                f"a table with {len(self._across[0]):,} columns of numbers is too wide to read; "
                f"move a key from {option('columns')} to {option('rows')}, name fewer measures "
                f"with {option('measure')}, or save it as .csv or .xlsx"
            )
        return self._table

    @cached_property
    def _table(self) -> Table:
        keys = self.keys
        lines, heads = self._down[0], self._across[0]
        columns = [
            Column(keys.label(key), [keys.level(key, value) for value in lines[key]])
            for key in self.rows
        ]
        texts = np.full((len(lines), len(heads)), "", dtype=object)
        texts[self._down[1], self._across[1]] = self._texts()
        for index, (_, head) in enumerate(heads.iterrows()):
            header, group = self._heading(head)
            columns.append(Column(header, list(texts[:, index]), numeric=True, group=group))
        failed = np.nan_to_num(self._grid("n_failed")).max(axis=1)
        if failed.any():
            columns.append(Column("Most failed", fixed(failed, 0), numeric=True))
        return Table(self._title, columns, self._footnotes)

    def _heading(self, head: pd.Series) -> tuple[str, str]:
        """Return a column's own header, and the one that it shares with its neighbours."""
        if not self.columns:
            return "Value" if MEASURE in self.rows else MEASURES[self.measures[0]], ""
        *outer, last = self.columns
        if last in ("model", "interval") or (last != MEASURE and not outer):
            group = self.keys.phrases(outer, head) or self.keys.label(last)
            return self.keys.level(last, head[last]), group
        return self.keys.phrase(last, head[last]), self.keys.phrases(outer, head)

    def _texts(self) -> list[str]:
        decimals = decimals_of(self.keys.performance)
        texts = []
        for name, rows in self._long.groupby(MEASURE, sort=False):
            cells = cells_of(rows["value"], str(name), decimals)
            if self.mcse:
                errors = cells_of(rows["mcse"], str(name), decimals)
                cells = [f"{a} ({b})" if b else a for a, b in zip(cells, errors, strict=True)]
            texts += cells
        return texts

    @property
    def _title(self) -> str:
        *others, last = (MEASURE_WORDS[name] for name in dict.fromkeys(self.measures))
        title = f"{', '.join(others)} and {last}" if others else last
        return title[0].upper() + title[1:]

    @property
    def _footnotes(self) -> list[str]:
        keys = self.keys
        performance = keys.performance
        first = performance.iloc[0]
        constant = [key for key in ("model", "interval", "estimand") if key not in keys.varied]
        counts = dict.fromkeys(f"{s.settings.replicates:,}" for s in keys.scenarios)
        facts = [f"{keys.label(key)}: {keys.level(key, first[key])}." for key in constant]
        facts += [f"Replicates per scenario: {' or '.join(counts)}.", self._truths]
        notes = [" ".join(filter(None, facts))]
        for key in self._implied:
            by = [*self.columns, *self.rows]
            for other in reversed(by.copy()):
                if is_determined(self._long, key, [k for k in by if k != other]):
                    by.remove(other)
            notes.append(self._by(key, by))
        if varying(performance, ["scale"]):
            alone = (k for k in keys.varied if is_determined(performance, "scale", [k]))
            best = max(alone, key=lambda k: performance[k].nunique(), default=None)
            notes.append(self._by("scale", [best] if best else ["scenario", "model"]))
        return [*notes, *footnotes_of(performance, self.measures, self.mcse)]

    @property
    def _truths(self) -> str:
        truths = self._long["truth"].round(12)  # a mean of zero may be off by rounding
        if truths.isna().all():
            return ""
        low, high = (f"{truth:z.3g}" for truth in (truths.min(), truths.max()))
        where = ", where there is one" if truths.isna().any() else ""
        return (
            f"True value{where}: {low}." if low == high else f"True values{where}: {low} to {high}."
        )

    def _by(self, key: str, others: Sequence[str]) -> str:
        """Return a footnote that gives a key's value for each combination of some others."""
        pairs = (
            f"{self.keys.level(key, row[key])} ({self.keys.phrases(others, row)})"
            for _, row in in_order(self._long, others)[0].iterrows()
            if pd.notna(row[key])
        )
        return f"{self.keys.label(key)}: {listing(pairs, 24)}."


def _width(table: Table) -> int:
    """Return a table's width in characters, if its headers wrap between words."""
    return sum(
        2 + max(map(len, [*column.header.split(), *column.cells])) for column in table.columns
    )
