"""The analysis population, whether or not its outcomes were recorded, and its Table 1."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swsim.analysis.sap.plan import Sap
from swsim.analysis.wording import Wording
from swsim.arrays import Bools, Floats, Ints
from swsim.data.adjustment import person_levels
from swsim.data.dataset import Needs, read_rows, with_a_period
from swsim.data.derived import DerivedColumns
from swsim.data.options import Roles
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.combining import combined
from swsim.data.reading.labels import read_categories
from swsim.data.reading.numbers import NO, YES, numeric_share, read_counts, read_numbers
from swsim.data.reading.values import stated_values
from swsim.data.source import DataSource
from swsim.design.schedule import Arm, arm_of
from swsim.errors import InputError
from swsim.files.text import fold
from swsim.messages import option

Record = dict[str, Any]
ALL = "All"
SIZE, CELL_SIZE = "people per cluster", "people per cluster-period"
_ANYBODY = "(anybody)"  # a derived outcome that every row has
_OF_THE_SCHEDULE = (
    "cluster", "period", "treatments", "start", "exposure", "treated", "transition", "stops",
    "frequency", "person", "subcluster",
)  # fmt: skip
_MOST_CATEGORIES = 50
_COLUMNS = ["characteristic", "condition", "people", "mean", "sd", "count", "missing"]


class Population:
    """The rows that meet the plan's shared conditions, outside any transition."""

    def __init__(self, sap: Sap, source: DataSource, wording: Wording) -> None:
        request = sap.primary.request
        self._sap = sap
        self._wording = wording
        self._reading = request.reading
        roles = with_a_period(request.roles, request.reading)
        self._columns = DerivedColumns(source, roles, request.reading)
        of_the_schedule = {name: getattr(roles, name) for name in _OF_THE_SCHEDULE}
        derived = (*roles.derived, f"{_ANYBODY}=1")
        anybody = Roles(_ANYBODY, derived=derived, where=sap.where, **of_the_schedule)
        needs = Needs(allocated=request.needs.allocated)
        table, _, _, _, calendar, rollout = read_rows(source, anybody, request.reading, needs)
        self.calendar = calendar
        self.table = table
        self.treated = rollout.exposure[:, : calendar.shape[1]] > 0
        kept = np.flatnonzero(table.complete)
        kept = kept[np.argsort(calendar.periods.index[kept], stable=True)]
        self._positions = np.searchsorted(source.rows, calendar.rows[kept])
        self._cluster = calendar.clusters.index[kept]
        self._cell = calendar.cell[kept]
        self._weights = np.ones(len(kept)) if table.copies is None else table.copies[kept]
        if name := roles.trials or roles.size:  # each row stands for that many people
            self._weights = self._weights * self._head_counts(name)
        self._person: Ints | None = None
        if roles.person:
            within = combined(table.named(roles.person), exact=True)
            wards = None
            if roles.subcluster:
                wards = read_categories(combined(table.named(roles.subcluster)))
            person = person_levels(within, calendar.clusters, calendar.periods, wards)
            self._person = None if person is None else person[kept]

    @cached_property
    def people(self) -> Ints:
        """(clusters, periods) the people in each cluster-period."""
        counts = np.bincount(self._cell, self._weights, np.prod(self.calendar.shape))
        return np.asarray(counts.reshape(self.calendar.shape).round(), dtype=np.int64)

    @cached_property
    def groups(self) -> dict[str, Bools]:
        """The rows of each condition and of all. A person counts once in each, as first seen."""
        treated = self.treated.reshape(-1, self.treated.shape[2])[self._cell]
        arms: list[Arm] = [arm_of(each[::-1]) for each in np.unique(treated[:, ::-1], axis=0)]
        groups = {}
        for arm in arms:
            is_in_arm = (treated == np.isin(np.arange(treated.shape[1]), arm)).all(axis=1)
            name = self._wording.condition(arm)
            groups[f"{name} (condition)" if name == ALL else name] = np.asarray(is_in_arm)
        groups[ALL] = np.ones(len(treated), dtype=bool)
        return {name: self._first_visits(rows) for name, rows in groups.items()}

    def size(self, group: str) -> int:
        return round(float(self._weights[self.groups[group]].sum()))

    @cached_property
    def characteristics(self) -> pd.DataFrame:
        records = [
            {"characteristic": label, "condition": group}
            | _summary(values[rows], self._weights[rows], is_indicator)
            for name in self._sap.characteristics
            for label, values, is_indicator in self._values(name)
            for group, rows in self.groups.items()
        ]
        return _frame(records, "people")

    @cached_property
    def clusters(self) -> pd.DataFrame:
        """The clusters' sizes, and each characteristic that is constant within them."""
        cluster = np.unique(self._cluster, return_inverse=True)[1]
        records = []
        for group, rows in self.groups.items():
            sizes = np.bincount(cluster[rows], self._weights[rows]).astype(float)
            cell_sizes = np.bincount(self._cell[rows], self._weights[rows]).astype(float)
            if self._person is not None:  # whose later visits count in their periods too
                cell_sizes = self.people.ravel()[np.unique(self._cell[rows])].astype(float)
            for label, values in (
                (SIZE, sizes[sizes > 0]),
                (CELL_SIZE, cell_sizes[cell_sizes > 0]),
            ):
                summary = _summary(values, np.ones(len(values)), is_indicator=False)
                counts = {"people": np.count_nonzero(sizes)}
                records.append({"characteristic": label, "condition": group} | summary | counts)
        for name in self._sap.characteristics:
            columns = [
                (label, pd.Series(x).groupby(cluster), k) for label, x, k in self._values(name)
            ]
            if all((by_cluster.nunique() <= 1).all() for _, by_cluster, _ in columns):
                for label, by_cluster, is_indicator in columns:
                    for group, rows in self.groups.items():
                        values = np.asarray(by_cluster.first(), dtype=float)[
                            np.unique(cluster[rows])
                        ]
                        summary = _summary(values, np.ones(len(values)), is_indicator)
                        records.append({"characteristic": label, "condition": group} | summary)
        order = list(dict.fromkeys(record["characteristic"] for record in records))
        records.sort(key=lambda record: order.index(record["characteristic"]))
        return _frame(records, "clusters")

    def _first_visits(self, rows: Bools) -> Bools:
        if self._person is None:
            return rows
        first = np.zeros(len(rows), dtype=bool)
        first[np.flatnonzero(rows)[np.unique(self._person[rows], return_index=True)[1]]] = True
        return first

    def _column(self, name: str) -> tuple[DataColumn, Bools]:
        """Return a column's values in the rows that have one, and which rows those are."""
        column = self._columns.columns([name])[name].taken(self._positions)
        stated = stated_values(column, self._reading.missing)
        return column.select(stated), stated

    def _head_counts(self, name: str) -> Floats:
        known, stated = self._column(name)
        counts = np.zeros(len(stated))
        counts[stated] = read_counts(known, self._reading.decimal, "a number of people")
        return counts

    def _values(self, name: str) -> Iterator[tuple[str, Floats, bool]]:
        """Yield a number's values, or each category's indicator, with NaN where they are
        missing."""
        known, stated = self._column(name)
        values = np.full(len(stated), np.nan)
        if not stated.any():
            yield known.name, values, False
            return
        declared = {
            fold(k) for entry in self._sap.entries for k in entry.request.reading.categorical
        }
        is_of_labels = known.levels or fold(name) in declared or set(known.folded) <= YES | NO
        if not is_of_labels and numeric_share(known) > 0.5:
            values[stated] = read_numbers(known, self._reading.decimal)
            yield known.name, values, bool(np.isin(values[stated], (0, 1)).all())
            return
        categories = read_categories(known)
        if len(categories.names) > _MOST_CATEGORIES:
            raise InputError(
                f"{option('characteristics')}: column '{name}' has {len(categories.names):,} "
                f"categories, beyond the limit of {_MOST_CATEGORIES}; group them, or leave it out"
            )
        for index, category in enumerate(categories.names):
            values = np.full(len(stated), np.nan)
            values[stated] = categories.index == index
            yield f"{known.name} = {category}", values, True


def _summary(values: Floats, weights: Floats, is_indicator: bool) -> Record:
    is_known = ~np.isnan(values) & (weights > 0)
    record: Record = {
        "people": round(weights[is_known].sum()),
        "missing": round(weights[~is_known].sum()),
    }
    values, weights = values[is_known], weights[is_known]
    if not len(values):
        return record
    mean = float(np.average(values, weights=weights))
    if is_indicator:
        return record | {"mean": mean, "count": round(float(values @ weights))}
    total = weights.sum()
    sd = np.sqrt(weights @ (values - mean) ** 2 / (total - 1)) if total > 1 else np.nan
    # R's default quantiles, of each value repeated by its weight
    order = np.argsort(values)
    ranks = (total - 1) * np.array([0.5, 0.25, 0.75])
    below, above = (
        values[order][np.searchsorted(np.cumsum(weights[order]), step(ranks), side="right")]
        for step in (np.floor, np.ceil)
    )
    median, q1, q3 = below + (ranks % 1) * (above - below)
    return record | {"mean": mean, "sd": sd, "median": median, "q1": q1, "q3": q3}


def _frame(records: list[Record], unit: str) -> pd.DataFrame:
    frame = pd.DataFrame(records, columns=[*_COLUMNS, "median", "q1", "q3"])
    return frame.astype({"count": "Int64"}).rename(columns={"people": unit})
