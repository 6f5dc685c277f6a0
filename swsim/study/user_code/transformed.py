"""From the DataFrame that a transform returned to a trial, with whatever layout it has."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from swsim import limits
from swsim.arrays import Floats, Ints
from swsim.design.covariate_columns import Covariates
from swsim.design.layout import Layout
from swsim.design.trial import Summaries, Trial
from swsim.errors import InputError, suggest, with_article
from swsim.outcomes.survival import COMPETING, EVENT
from swsim.simulation.mechanism import Mechanism

_FEW = 4  # in a cell this small, everyone may depart from the schedule by chance
_DENSE = 100_000  # whole-number labels below this are quicker to count than to hash


class _Rows:
    """The frame's complete rows. Each column is taken from pandas once, since that is slow."""

    def __init__(self, frame: pd.DataFrame, needed: Sequence[str], imputed: Sequence[str]) -> None:
        """A row counts as complete without the columns that will be `imputed`."""
        for name in needed:
            if name not in frame:
                remedy = suggest(name, map(str, frame.columns))
                raise InputError(f"the transformed trial has no column '{name}'; {remedy}")
        self.frame = frame
        self._columns: dict[str, NDArray[Any]] = {}
        self._imputed = imputed
        needed = [name for name in needed if name not in imputed]
        missing = [pd.isna(self[name]) for name in needed if self[name].dtype.kind not in "iub"]
        if np.any(missing):
            self.frame = frame[~np.any(missing, axis=0)]
            self._columns = {}

    def __contains__(self, name: str) -> bool:
        return name in self.frame

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            self._columns[name] = self.frame[name].to_numpy()
        return self._columns[name]

    def match(self, columns: Mapping[str, Ints]) -> bool:
        """Whether the frame has all these columns, with these very values."""
        return all(name in self and np.array_equal(self[name], columns[name]) for name in columns)

    def numbers(self, name: str) -> Floats:
        with suppress(TypeError, ValueError):
            values = self[name].astype(float)
            if (np.isfinite(values) | (np.isnan(values) & (name in self._imputed))).all():
                return values
        raise InputError(f"the transformed {name} is not always a finite number")

    def whole_numbers(self, name: str, least: int) -> Ints:
        values = self[name] if self[name].dtype.kind == "i" else self.numbers(name)
        if least <= values.min() and values.max() <= limits.PERIODS:
            whole = values.astype(np.int64)
            if (whole == values).all():
                return whole
        raise InputError(f"the transformed {name} is not always a whole number from {least}")

    def labels(self, name: str) -> tuple[Ints, NDArray[Any]]:
        """Return each row's position among the column's sorted values, and those values."""
        values = self[name]
        if len(values) and values.dtype.kind == "i" and 0 <= values.min() <= values.max() < _DENSE:
            is_used = np.bincount(values) > 0
            return np.cumsum(is_used)[values] - 1, np.flatnonzero(is_used)
        index, labels = pd.factorize(
            self.frame[name], sort=True, use_na_sentinel=name in self._imputed
        )
        return index, np.asarray(labels)


@lru_cache(maxsize=1)
def design_columns(layout: Layout) -> Mapping[str, Ints]:
    """Return each observation's cluster and period, from 1, and its x1, x2, ... and e1, e2, ...

    Callers share the arrays, and so must not alter them.
    """
    cell = layout.person_cell
    places = {"cluster": layout.cell_cluster[cell] + 1, "period": layout.cell_period[cell] + 1}
    return places | layout.treatment_columns(cell)


def trial_of(
    frame: pd.DataFrame,
    mechanism: Mechanism,
    covariates: Sequence[str],
    received: Sequence[str] = (),
    imputed: Sequence[str] = (),
) -> Trial:
    """Return the trial in a transformed DataFrame.

    Rows with a missing value are left out, unless it will be `imputed`. The columns e1, e2, ...
    give the schedule.
    """
    exposures = [f"e{k}" for k in range(1, mechanism.layout.interventions + 1)]
    has_wards = mechanism.layout.subclusters is not None
    needed = ["cluster", "period", "y", *exposures, *covariates, *received]
    needed += ["subcluster"] if has_wards else []
    needed += ["status"] if mechanism.family.is_censored else []
    rows = _Rows(frame, needed, imputed)
    layout, cell = _layout(rows, exposures, mechanism.layout)
    order = np.argsort(cell, kind="stable")
    outcome = _outcome(rows, mechanism)[order]
    summaries = person = None
    if mechanism.family.is_binary_or_count and "person_time" in rows:
        time = rows.numbers("person_time")[order]
        if not (time > 0).all():
            raise InputError("the transformed person_time is not always above 0")
        outcome = outcome / time
        summaries = Summaries(cell[order], time)
    if "person" in rows:
        person, names = rows.labels("person")
        person = person[order] if len(names) < len(person) else None
    columns = _covariates(rows, covariates, order)
    trial = Trial(layout, outcome, summaries, person, columns.columns, columns.first_categories)
    if received:
        receipt = np.column_stack([rows.numbers(name)[order] for name in received])
        trial = replace(trial, received=receipt)
    if has_wards:
        trial = trial.in_wards(rows.labels("subcluster")[0][order])
    if mechanism.family.is_censored:
        ending = rows.numbers("status")[order]
        trial = replace(trial, status=(ending > 0).astype(float))
        if "competing" in mechanism.family.stated:
            status = (ending == EVENT).astype(float)
            trial = replace(trial, status=status, competing=ending == COMPETING)
    return trial


def _layout(rows: _Rows, exposures: Sequence[str], planned: Layout) -> tuple[Layout, Ints]:
    """Return the layout, which is `planned` itself if nothing changed, and each row's cell."""
    if planned.strata is None and rows.match(design_columns(planned)):
        return planned, planned.person_cell
    cluster, labels = rows.labels("cluster")
    if len(labels) < 2:
        raise InputError("the transformed trial has fewer than two clusters")
    period = rows.whole_numbers("period", 1) - 1
    shape = len(labels), int(period.max()) + 1
    place = cluster * shape[1] + period
    sizes = np.bincount(place, minlength=shape[0] * shape[1])

    # Each cluster as the scenario numbers it, or -1 for one that the transform made up
    numbers = {number + 1: number for number in range(planned.clusters)}
    original = np.array([numbers.get(label, -1) for label in labels.tolist()])
    schedule = np.zeros((shape[0], max(shape[1], planned.periods), len(exposures)), np.int64)
    schedule[original >= 0, : planned.periods] = planned.whole_schedule[original[original >= 0]]
    for index, name in enumerate(exposures):
        scheduled = schedule[:, : shape[1], index].ravel()
        found = _exposure_times(rows, name, place, sizes, scheduled)
        if not found.any():
            raise InputError("nobody in the transformed trial has one of the interventions")
        # A cluster that keeps to the schedule does so in the cells that were dropped too.
        departs = ((found != scheduled) & (sizes > 0)).reshape(shape).any(axis=1)
        schedule[departs, :, index] = 0
        schedule[departs, : shape[1], index] = found.reshape(shape)[departs]
    layout = Layout.scheduled(schedule, sizes.reshape(shape))
    layout = layout.in_strata(_strata(rows, cluster, planned.stratum[original], planned))
    return planned if layout == planned else layout, np.cumsum(sizes > 0)[place] - 1


def _strata(rows: _Rows, cluster: Ints, scheduled: Ints, planned: Layout) -> Ints:
    """Return each cluster's: as the column `stratum` has it, and else as it was planned."""
    if planned.strata is None or "stratum" not in rows:
        return scheduled
    stratum = rows.labels("stratum")[0]
    strata = np.zeros_like(scheduled)
    strata[cluster] = stratum
    if (strata[cluster] != stratum).any():
        raise InputError("a transformed cluster is in two strata; give each one")
    return strata


def _exposure_times(rows: _Rows, name: str, place: Ints, sizes: Ints, scheduled: Ints) -> Ints:
    """Return each cluster-period's exposure times. Where some depart from the schedule, everyone is
    analysed as scheduled; where all of a cell's do, the schedule itself has changed."""
    own = rows.whole_numbers(name, 0)
    treated = f"x{name[1:]}"
    if treated in rows:
        disagrees = (rows.numbers(treated) > 0) != (own > 0)
        disagreeing = np.bincount(place[disagrees], minlength=len(sizes))
        if (disagreeing == sizes)[sizes > _FEW].any():
            raise InputError(f"{treated} and {name} disagree in a whole cell; change both together")
    if (own == scheduled[place]).all():
        return np.where(sizes > 0, scheduled, 0)
    longest = np.zeros(len(sizes), dtype=np.int64)
    np.maximum.at(longest, place, own)
    mixed = np.bincount(place, own != longest[place], len(sizes)) > 0
    keeping = np.bincount(place, own == scheduled[place], len(sizes)) > 0
    unclear = np.bincount(place, (own > 0) & (own != longest[place]), len(sizes)) > 0
    if (unclear & ~keeping).any():
        raise InputError(
            "a transformed exposure time differs within a cluster-period, and nobody there has "
            "the scheduled one; give those who go untreated 0"
        )
    by_chance = mixed.any() & (sizes > 0) & (sizes <= _FEW)
    return np.where(keeping | by_chance, scheduled, longest)


def _outcome(rows: _Rows, mechanism: Mechanism) -> Floats:
    outcome = rows.numbers("y")
    family = mechanism.family
    if family.impossible(outcome[~np.isnan(outcome)]).rows.any():
        raise InputError(f"the transformed y is not that of {with_article(family.name)} outcome")
    return outcome


def _covariates(rows: _Rows, names: Sequence[str], order: Ints) -> Covariates:
    covariates = Covariates(order)
    for name in names:
        if pd.isna(rows[name]).all():
            raise InputError(f"the transformed {name} is never observed")
        if pd.api.types.is_numeric_dtype(rows.frame.dtypes[name]):
            covariates.add_numbers(name, rows.numbers(name))
        else:
            index, categories = rows.labels(name)
            covariates.add_categories(name, list(categories), index)
    return covariates
