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

_FEW = 4  # in a cell this small, everyone may depart from the schedule by chance


def trial_of(frame: pd.DataFrame, mechanism: Mechanism, covariates: Sequence[str]) -> Trial:
    """Rows with a missing value are left out. The columns e1, e2, ... give the schedule."""
    exposures = [f"e{k}" for k in range(1, mechanism.layout.interventions + 1)]
    frame = _complete(frame, ["cluster", "period", "y", *exposures, *covariates])
    layout, cell = _layout(frame, exposures, mechanism.layout)
    order = np.argsort(cell, kind="stable")
    outcome = _outcome(frame, mechanism)[order]
    summaries = person = None
    if mechanism.family.counts_events and "person_time" in frame:
        time = _numeric(frame, "person_time")[order]
        if not (time > 0).all():
            raise InputError("the transformed person_time is not always above 0")
        outcome = outcome / time
        summaries = Summaries(cell[order], time)
    if "person" in frame:
        person, names = pd.factorize(frame["person"], sort=True, use_na_sentinel=False)
        person = person[order] if len(names) < len(person) else None
    columns = _covariates(frame, covariates, order)
    return Trial(layout, outcome, summaries, person, columns.columns, columns.first_categories)


def _complete(frame: pd.DataFrame, needed: Sequence[str]) -> pd.DataFrame:
    for name in needed:
        if name not in frame:
            remedy = suggest(name, map(str, frame.columns))
            raise InputError(f"the transformed trial has no column '{name}'; {remedy}")
    present = np.all([pd.notna(frame[name].to_numpy()) for name in needed], axis=0)
    return frame if present.all() else frame[present]


def _layout(frame: pd.DataFrame, exposures: Sequence[str], planned: Layout) -> tuple[Layout, Ints]:
    """Return the layout, which is `planned` itself if nothing changed, and each row's cell."""
    cluster, labels = pd.factorize(frame["cluster"], sort=True)
    if len(labels) < 2:
        raise InputError("the transformed trial has fewer than two clusters")
    period = _whole(frame, "period", 1) - 1
    shape = len(labels), int(period.max()) + 1
    place = cluster * shape[1] + period
    sizes = np.bincount(place, minlength=shape[0] * shape[1])

    # Each cluster as the scenario numbers it, or -1 for one that the transform made up
    original = pd.Index(np.arange(1, planned.clusters + 1)).get_indexer(labels)
    schedule = np.zeros((shape[0], max(shape[1], planned.periods), len(exposures)), np.int64)
    schedule[original >= 0, : planned.periods] = planned.whole_schedule[original[original >= 0]]
    for index, name in enumerate(exposures):
        scheduled = schedule[:, : shape[1], index].ravel()
        found = _exposure_times(frame, name, place, sizes, scheduled)
        if not found.any():
            raise InputError("nobody in the transformed trial has one of the interventions")
        # A cluster that keeps to the schedule does so in the cells that were dropped too.
        departs = ((found != scheduled) & (sizes > 0)).reshape(shape).any(axis=1)
        schedule[departs, :, index] = 0
        schedule[departs, : shape[1], index] = found.reshape(shape)[departs]
    layout = Layout.scheduled(schedule, sizes.reshape(shape))
    layout = layout.in_strata(_strata(frame, cluster, planned.stratum[original], planned))
    return planned if layout == planned else layout, np.cumsum(sizes > 0)[place] - 1


def _strata(frame: pd.DataFrame, cluster: Ints, scheduled: Ints, planned: Layout) -> Ints:
    """Return each cluster's: as the column `stratum` has it, and else as it was planned."""
    if planned.strata is None or "stratum" not in frame:
        return scheduled
    stratum = pd.factorize(frame["stratum"], sort=True)[0]
    strata = np.zeros_like(scheduled)
    strata[cluster] = stratum
    if (strata[cluster] != stratum).any():
        raise InputError("a transformed cluster is in two strata; give each one")
    return strata


def _exposure_times(
    frame: pd.DataFrame, name: str, place: Ints, sizes: Ints, scheduled: Ints
) -> Ints:
    """Return one for each cluster-period. Where some people depart from the schedule, everyone is
    analysed as scheduled; where all of a cell's do, the schedule itself has changed."""
    own = _whole(frame, name, 0)
    treated = f"x{name[1:]}"
    if treated in frame:
        disagreeing = np.bincount(place, (_numeric(frame, treated) > 0) != (own > 0), len(sizes))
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
