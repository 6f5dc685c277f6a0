"""Trials: a layout with its data, simulated or real."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swsim import limits
from swsim.arrays import Bools, Floats, Ints
from swsim.design.covariate_columns import source_of
from swsim.design.labels import Labels
from swsim.design.layout import Layout
from swsim.errors import InputError
from swsim.messages import option

_NUMBERED = Labels()


class Summaries(NamedTuple):
    """What rows stand for, where each is not one person with one unit of time."""

    cell: Ints  # (rows,)
    weights: Floats  # (rows,) the people, or the time at risk, of which the outcome is a mean
    squares: float | None = None  # the sum of squares within rows, if it is known
    copies: Floats | None = None  # (rows,) the identical rows that each adds up, if not one
    squares_by_row: Floats | None = None  # (rows,) what `squares` adds up


@dataclass(frozen=True, eq=False)
class Trial:
    """Rows are ordered by cell. They are people unless `summaries` says otherwise.

    Only a trial that is yet to be completed, as by imputation, has NaN for an outcome or covariate.
    """

    layout: Layout
    outcome: Floats
    summaries: Summaries | None = None
    person: Ints | None = None  # who each row is of, from 0; None if nobody is seen twice
    covariates: Mapping[str, Floats] = field(default_factory=dict)  # model columns, by name
    # The indicator of each categorical covariate's first category, which has no column
    first_categories: Mapping[str, Floats] = field(default_factory=dict)
    labels: Labels = _NUMBERED
    subcluster: Ints | None = None  # each row's ward, from 0 within its cluster
    subgroup: Ints | None = None  # each row's level, from 0
    status: Floats | None = None  # 1 where the outcome is the time of the event, and else 0
    competing: Bools | None = None  # where it is the time of another event, which prevents that one
    received: Floats | None = None  # (rows, interventions) 1 where one was actually received

    @cached_property
    def cell(self) -> Ints:
        return self.summaries.cell if self.summaries else self.layout.person_cell

    @property
    def weights(self) -> Floats:
        return self.summaries.weights if self.summaries else np.ones(len(self.outcome))

    @property
    def copies(self) -> Floats:
        """(rows,) how many identical rows each stands for."""
        if self.summaries is None or self.summaries.copies is None:
            return np.ones(len(self.outcome))
        return self.summaries.copies

    @property
    def row_count(self) -> int:
        """The number of rows, with each counted as often as its frequency."""
        return int(self.copies.sum())

    def expanded(self) -> "Trial":
        """Return this trial with every row written out as often as its frequency."""
        if self.summaries is None or self.summaries.copies is None:
            return self
        if self.row_count > limits.OBSERVATIONS:
            raise InputError(
                f"this needs a row for each of {self.row_count:,} people, beyond the limit of "
                f"{limits.OBSERVATIONS:,}; give events among {option('trials')}, or means with "
                f"{option('size')}"
            )
        rows = np.repeat(np.arange(len(self.outcome)), self.copies.astype(np.int64))
        weights = (self.weights / self.copies)[rows]
        summaries = Summaries(self.cell[rows], weights, self.summaries.squares)
        return self.of_rows(rows, self.layout, None if (weights == 1).all() else summaries)

    def of_rows(self, rows: Ints | Bools, layout: Layout, summaries: Summaries | None) -> "Trial":
        """Return a trial of these rows, which have this layout and these summaries."""
        if rows.dtype == bool:  # positions are far quicker to apply to each column
            rows = np.flatnonzero(rows)
        person = None
        if self.person is not None:
            person = self.person[rows]
            person = np.cumsum(np.bincount(person) > 0)[person] - 1  # numbered without gaps
        return Trial(
            layout,
            self.outcome[rows],
            summaries,
            person,
            {name: values[rows] for name, values in self.covariates.items()},
            {name: values[rows] for name, values in self.first_categories.items()},
            self.labels,
            None if self.subcluster is None else self.subcluster[rows],
            None if self.subgroup is None else self.subgroup[rows],
            None if self.status is None else self.status[rows],
            None if self.competing is None else self.competing[rows],
            None if self.received is None else self.received[rows],
        )

    def only(self, rows: Bools, layout: Layout) -> "Trial":
        """Return a trial of some rows, whose cells are those of `layout`."""
        if self.summaries is None:
            return self.of_rows(rows, layout, None)
        _, weights, squares, copies, by_row = self.summaries
        if by_row is not None:
            by_row = by_row[rows]
            squares = float(by_row.sum())
        cell = np.unique(self.cell[rows], return_inverse=True)[1]
        copies = None if copies is None else copies[rows]
        return self.of_rows(rows, layout, Summaries(cell, weights[rows], squares, copies, by_row))

    def observed_part(self, rows: Bools) -> "Trial":
        """Return a trial of some rows, each of one person, less any cluster that has none.

        Raises InputError if that is too little to be a trial.
        """
        layout = self.layout
        sizes = np.zeros_like(layout.sizes)
        sizes[layout.observed] = counts = np.add.reduceat(rows, layout.cell_starts)
        if counts.all():
            return self.only(rows, replace(layout, sizes=sizes))
        left = layout.with_sizes(sizes)
        if left.clusters < 2 or not min(left.longest_exposure):
            raise InputError("so many values are missing that nothing is left to compare")
        return self.only(rows, left)

    @property
    def has_missing_values(self) -> bool:
        return any(np.isnan(each).any() for each in (self.outcome, *self.covariates.values()))

    def in_wards(self, labels: Ints) -> "Trial":
        """Return this trial with a ward for each distinct label within each cluster."""
        cluster = self.layout.cell_cluster[self.cell]
        width = labels.max() + 1
        distinct, index = np.unique(cluster * width + labels, return_inverse=True)
        counts = np.bincount(distinct // width)
        layout = replace(self.layout, subclusters=counts)
        return replace(
            self, layout=layout, subcluster=index - (np.cumsum(counts) - counts)[cluster]
        )

    def adjusted_for(self, names: Collection[str]) -> "Trial":
        """Return this trial with the columns of these covariates alone."""

        def chosen(columns: Mapping[str, Floats]) -> dict[str, Floats]:
            return {k: values for k, values in columns.items() if source_of(k, names)}

        if len(chosen(self.covariates)) == len(self.covariates):
            return self
        return replace(
            self, covariates=chosen(self.covariates), first_categories=chosen(self.first_categories)
        )

    @property
    def observations(self) -> int:
        """How many a linear model's likelihood counts."""
        unknown_spread = self.summaries is not None and self.summaries.squares is None
        return len(self.outcome) if unknown_spread else self.layout.observations

    @cached_property
    def cell_weights(self) -> Floats:
        if self.summaries:
            return np.bincount(self.cell, self.weights).astype(float)
        return self.layout.cell_sizes.astype(float)

    @cached_property
    def centred(self) -> Floats:
        """Outcomes less their mean. Every model absorbs the shift, and no digits go to waste."""
        return self.outcome - float(self.outcome.sum() / len(self.outcome))

    @cached_property
    def cell_means(self) -> Floats:
        """Each cell's mean of the centred outcomes."""
        return self.by_cell(self.centred)

    @cached_property
    def deviations(self) -> Floats:
        """Each outcome less its cell's mean."""
        if self.summaries:
            return self.centred - self.cell_means[self.cell]
        return self.centred - np.repeat(self.cell_means, self.layout.cell_sizes)

    @cached_property
    def within_squares(self) -> float:
        """The pooled within-cell sum of squares."""
        if self.summaries:
            between_rows = float(self.weights @ np.square(self.deviations))
            return between_rows + (self.summaries.squares or 0.0)
        return float(np.einsum("i,i", self.deviations, self.deviations))

    def by_cell(self, values: Floats) -> Floats:
        """Return the mean in each cell of a value for each row."""
        if self.summaries:
            return np.bincount(self.cell, self.weights * values) / self.cell_weights
        return np.add.reduceat(values, self.layout.cell_starts) / self.layout.cell_sizes

    def as_measurements(self) -> "Trial":
        """Return a trial of binary or count outcomes as a linear model takes it: where every person
        has the same time at risk, each rate as it stands."""
        if self.summaries and self.summaries.copies is not None and self.summaries.squares is None:
            return self.expanded().as_measurements()
        one_each = len(self.outcome) == self.layout.observations
        if self.summaries and one_each and np.ptp(self.weights) == 0:
            return replace(self, summaries=None)
        return self

    @cached_property
    def people_move(self) -> bool:
        """Whether anyone is seen in two clusters."""
        if self.person is None:
            return False
        if self.summaries:
            cluster = self.layout.cell_cluster[self.cell]
        else:
            cluster = np.repeat(self.layout.cell_cluster, self.layout.cell_sizes)
        home = np.zeros(len(self.person), np.int64)
        home[self.person] = cluster
        return bool((home[self.person] != cluster).any())
