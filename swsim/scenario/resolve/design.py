"""The `design` section: a schedule, its clusters and their sizes."""

from functools import lru_cache
from typing import Any

import numpy as np

from swsim import limits
from swsim.design.design import Design, DrawnSizes
from swsim.design.schedule import DESIGNS, Schedule
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.settings import DesignSettings, DrawnSizeSettings

_FIXED_INTERVENTIONS = {
    "single": 1,
    "factorial": 2,
    "supplementation": 2,
    "crossover": 1,
    "staircase": 1,
}

# A grid repeats few designs many times, and a design keeps its layout.
_standard_schedule = lru_cache(maxsize=64)(Schedule.standard)
_parallel_schedule = lru_cache(maxsize=64)(Schedule.parallel)
_crossover_schedule = lru_cache(maxsize=64)(Schedule.crossover)
_staircase_schedule = lru_cache(maxsize=64)(Schedule.staircase)
_custom_schedule = lru_cache(maxsize=64)(Schedule.parse)


def resolve_schedule(draft: Draft) -> Schedule | None:
    given = draft.settings.design
    kind = given.type or ("custom" if given.sequences else None)
    if not draft.sound("design.type", "design.sequences", "design.interventions"):
        return None
    typed = draft.require("design.type", kind, f"write one of: {', '.join(DESIGNS)}")
    schedule = _custom(draft, given) if kind == "custom" else _standard(draft, given)
    if typed and schedule:
        _, periods, interventions = schedule.treated.shape
        draft.filled["design"] = {
            "type": kind,
            "periods": periods,
            "interventions": interventions,
        }
    return schedule


def _standard(draft: Draft, given: DesignSettings) -> Schedule | None:
    draft.require("design.periods", given.periods, "give the number of periods")
    if given.type is None or given.periods is None:
        return None
    fixed_count = _FIXED_INTERVENTIONS.get(given.type)
    if given.sequences:
        draft.refuse("design.type", "does not read design.sequences; write type: custom")
    elif given.periods == 1 and given.type != "parallel":
        message = f"a {given.type} design needs two periods; for one, write type: parallel"
        draft.refuse("design.periods", message)
    elif fixed_count and given.interventions not in (None, fixed_count):
        message = f"a {given.type} design has {fixed_count}; for more, use concurrent or custom"
        draft.refuse("design.interventions", message)
    elif given.type == "parallel":
        return _parallel(draft, given, given.periods)
    elif given.type == "crossover":
        return _crossover_schedule(given.periods)
    elif given.type == "staircase":
        return _staircase(draft, given, given.periods)
    else:
        return _wedge(draft, given, given.periods, given.interventions or fixed_count or 2)
    return None


def _wedge(draft: Draft, given: DesignSettings, periods: int, count: int) -> Schedule | None:
    layered = given.type in ("factorial", "supplementation")
    if layered and not draft.sound("design.lag"):
        return None
    if layered and given.lag > periods - 2:
        message = "no cluster reaches its second intervention; use periods of at least lag + 2"
        draft.refuse("design.lag", message)
        return None
    return _standard_schedule(str(given.type), periods, count, given.lag, given.trim and layered)


def _parallel(draft: Draft, given: DesignSettings, periods: int) -> Schedule | None:
    baseline_periods = given.baseline_periods or 0
    if baseline_periods >= periods:
        draft.refuse("design.baseline_periods", "leaves no treated period; give fewer than periods")
        return None
    return _parallel_schedule(periods, given.interventions or 1, baseline_periods)


def _staircase(draft: Draft, given: DesignSettings, periods: int) -> Schedule | None:
    before, after = given.before or 1, given.after or 1
    if periods <= before + after:
        remedy = f"give at least {before + after + 1}, or lower before or after"
        draft.refuse("design.periods", f"leaves a staircase fewer than two sequences; {remedy}")
        return None
    return _staircase_schedule(periods, before, after)


def _custom(draft: Draft, given: DesignSettings) -> Schedule | None:
    sequences = given.sequences
    draft.require("design.sequences", sequences, 'give strings such as "0 0 1 1", or a file')
    if sequences is None:
        return None
    if len(sequences) > limits.CLUSTERS or len(sequences[0].split()) > limits.PERIODS:
        limit = f"{limits.CLUSTERS:,} sequences or {limits.PERIODS} periods"
        draft.refuse("design.sequences", f"is beyond the limit of {limit}; use fewer")
        return None
    schedule = draft.attempt("design.sequences", lambda: _custom_schedule(sequences))
    if schedule is None:
        return None
    for name, count in zip(("periods", "interventions"), schedule.treated.shape[1:], strict=True):
        if getattr(given, name) not in (None, count):
            draft.refuse(f"design.{name}", f"the sequences have {count}; remove this key")
    return schedule


def resolve_design(draft: Draft, schedule: Schedule | None) -> Design | None:
    given = draft.settings.design
    sized = draft.require("design.n", given.n, "give the people per cluster-period")
    if not (
        schedule and draft.sound("design.clusters_per_sequence", "design.trim", "design.strata")
    ):
        return None
    sequences, periods, interventions = schedule.treated.shape
    key = "design.clusters_per_sequence"
    counts = draft.one_each(key, given.clusters_per_sequence, sequences, "sequences")
    if counts is None:
        return None
    strata = given.strata or 1
    clusters = strata * sum(counts)
    if clusters > (most := limits.most_clusters(periods, interventions)):
        limit = f"beyond the limit of {most:,} for {periods} periods"
        draft.refuse(key, f"gives {clusters:,} clusters, {limit}; use fewer of either")
        return None
    sizes = given.n
    if isinstance(sizes, tuple) and len(sizes) == sum(counts):  # those of one stratum
        sizes = sizes * strata
    if not sized or not _sizes_fit(draft, sizes, clusters, periods):
        return None
    wards = given.subclusters
    if isinstance(wards, tuple) and len(wards) == sum(counts):
        wards = wards * strata
    if wards is not None:
        wards = draft.one_each("design.subclusters", wards, clusters, "clusters")
        if wards is None:
            return None
    design = _shared_design(schedule, counts, sizes, strata, draft.settings.seed, wards)
    layout = design.layout
    if layout.observations > limits.OBSERVATIONS:
        limit = f"beyond the limit of {limits.OBSERVATIONS:,}; use a smaller trial"
        draft.refuse("design.n", f"gives {layout.observations:,} observations, {limit}")
    elif not layout.observed.any(axis=1).all() or min(layout.longest_exposure) == 0:
        draft.refuse("design.n", "leaves a cluster or an intervention unobserved; add people")
    else:
        return design
    return None


def _sizes_fit(draft: Draft, sizes: Any, clusters: int, periods: int) -> bool:
    if not isinstance(sizes, tuple):
        return True
    if draft.one_each("design.n", sizes, clusters, "clusters") is None:
        return False
    if any(isinstance(row, tuple) and len(row) != periods for row in sizes):
        draft.refuse("design.n", f"needs {periods} numbers in each row; give one per period")
        return False
    return True


@lru_cache(maxsize=64)
def _shared_design(
    schedule: Schedule,
    counts: tuple[int, ...],
    sizes: Any,
    strata: int,
    seed: int,
    wards: tuple[int, ...] | None,
) -> Design:
    subclusters = None if wards is None else np.array(wards)
    if isinstance(sizes, DrawnSizeSettings):
        per_cluster = schedule.treated.shape[1] if sizes.by == "cell" else 1
        drawn = DrawnSizes(sizes.mean, sizes.cv, seed, bool(sizes.redraw), per_cluster)
        return Design(schedule, np.array(counts), drawn, strata, subclusters)
    table = np.array(sizes, dtype=float)
    if table.ndim:
        table = table.reshape(len(table), -1)
    return Design(schedule, np.array(counts), table, strata, subclusters)
