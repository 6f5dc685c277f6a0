"""From the DataFrame that a transform returned to a trial, with whatever layout it has."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from swsim import limits
from swsim.arrays import Floats, Ints
from swsim.errors import InputError, suggest
from swsim.trial.covariates import Covariates
from swsim.trial.families import BINOMIAL
from swsim.trial.generator import Mechanism
from swsim.trial.layout import Layout
from swsim.trial.trial import Summaries, Trial


def trial_of(frame: pd.DataFrame, mechanism: Mechanism, covariates: Sequence[str]) -> Trial:
    """Rows with a missing value are left out. The columns e1, e2, ... give the schedule."""
    numbers = range(1, mechanism.layout.interventions + 1)
    needed = ["cluster", "period", "y", *(f"e{k}" for k in numbers), *covariates]
    for name in needed:
        if name not in frame:
            remedy = suggest(name, map(str, frame.columns))
            raise InputError(f"the transformed trial has no column '{name}'; {remedy}")
    present = np.all([frame[name].notna().to_numpy() for name in needed], axis=0)
    frame = frame if present.all() else frame[present]
    if frame["cluster"].nunique() < 2:
        raise InputError("the transformed trial has fewer than two clusters")
    cluster, period = pd.factorize(frame["cluster"], sort=True)[0], _whole(frame, "period", 1) - 1
    exposure = np.column_stack([_whole(frame, f"e{k}", 0) for k in numbers])
    layout, cell = _layout(cluster, period, exposure)
    for k in numbers:
        if f"x{k}" in frame:  # some people may depart from the schedule, but not a whole cell
            departing = (_numeric(frame, f"x{k}") > 0) != (exposure[:, k - 1] > 0)
            if (np.bincount(cell, departing) == layout.cell_sizes)[layout.cell_sizes > 4].any():
                raise InputError(f"x{k} and e{k} disagree in a whole cell; change both together")

    order = np.argsort(cell, kind="stable")
    outcome, summaries, person = _outcome(frame, mechanism)[order], None, None
    if "person_time" in frame and mechanism.family.counts_events:
        if not ((time := _numeric(frame, "person_time")[order]) > 0).all():
            raise InputError("the transformed person_time is not always above 0")
        outcome, summaries = outcome / time, Summaries(cell[order], time)
    if "person" in frame and not frame["person"].is_unique:
        person = pd.factorize(frame["person"], sort=True, use_na_sentinel=False)[0][order]
    columns = _covariates(frame, covariates, order)
    same = layout == mechanism.layout
    return Trial(
        mechanism.layout if same else layout,
        outcome,
        summaries,
        person,
        columns.columns,
        columns.first_categories,
    )


def _layout(cluster: Ints, period: Ints, exposure: Ints) -> tuple[Layout, Ints]:
    """With each row's cell."""
    shape = cluster.max() + 1, period.max() + 1
    place = cluster * shape[1] + period
    sizes = np.bincount(place, minlength=shape[0] * shape[1])
    grid = np.zeros((len(sizes), exposure.shape[1]), dtype=np.int64)
    grid[place] = exposure
    if (grid[place] != exposure).any():
        raise InputError("a transformed exposure time differs within a cluster-period")
    if not grid.any(axis=0).all():
        raise InputError("nobody in the transformed trial has one of the interventions")
    return Layout(grid.reshape(*shape, -1), sizes.reshape(shape)), np.cumsum(sizes > 0)[place] - 1


def _outcome(frame: pd.DataFrame, mechanism: Mechanism) -> Floats:
    outcome, family = _numeric(frame, "y"), mechanism.family
    most = 1 if family == BINOMIAL else np.inf
    if family.counts_events and ((outcome % 1 != 0) | (outcome < 0) | (outcome > most)).any():
        raise InputError(f"the transformed y is not that of a {family.name} outcome")
    return outcome


def _covariates(frame: pd.DataFrame, names: Sequence[str], order: Ints) -> Covariates:
    covariates = Covariates(order)
    for name in names:
        if pd.api.types.is_numeric_dtype(frame[name]):
            covariates.add_numbers(name, _numeric(frame, name))
        else:
            index, categories = pd.factorize(frame[name], sort=True)
            covariates.add_categories(name, list(categories), index)
    return covariates


def _numeric(frame: pd.DataFrame, name: str) -> Floats:
    try:
        values: Floats = frame[name].to_numpy(float)
        if np.isfinite(values).all():
            return values
    except (TypeError, ValueError):
        pass
    raise InputError(f"the transformed {name} is not always a finite number")


def _whole(frame: pd.DataFrame, name: str, least: int) -> Ints:
    values = _numeric(frame, name)
    if (values % 1).any() or not least <= values.min() <= values.max() <= limits.PERIODS:
        raise InputError(f"the transformed {name} is not always a whole number from {least}")
    return values.astype(np.int64)
