"""The `design` section: a schedule, its clusters and their sizes."""

from functools import lru_cache
from typing import Any

import numpy as np

from swsim import limits
from swsim.design.design import Design, DrawnSizes
from swsim.design.schedule import DESIGNS, Schedule
from swsim.design.wedge import WEDGES, Wedge
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.resolve.wedge import refuse_timing, resolve_wedge, timing_keys
from swsim.scenario.settings import DesignSettings, DrawnSizeSettings

_FIXED_INTERVENTIONS = {
    "single": 1,
    "factorial": 2,
    "supplementation": 2,
    "crossover": 1,
    "staircase": 1,
}

# A grid repeats few designs many times, and a design keeps its layout.
_wedge_schedule = lru_cache(maxsize=64)(Schedule.wedge)
_parallel_schedule = lru_cache(maxsize=64)(Schedule.parallel)
_crossover_schedule = lru_cache(maxsize=64)(Schedule.crossover)
_staircase_schedule = lru_cache(maxsize=64)(Schedule.staircase)
_custom_schedule = lru_cache(maxsize=64)(Schedule.parse)


def resolve_schedule(draft: Draft) -> Schedule | None:
    given = draft.settings.design
    kind = given.type
    if kind is None and given.sequences:
        kind = "custom"
    elif kind is None and (given.steps or not draft.sound("design.steps")):
        kind = "single"
    if not draft.sound("design.type", "design.sequences", "design.interventions"):
        return None
    typed = draft.require("design.type", kind, f"write one of: {', '.join(DESIGNS)}")
    if kind and kind not in WEDGES:
        refuse_timing(draft, kind)
    schedule = _custom(draft, given) if kind == "custom" else _standard(draft, given, kind)
    if typed and schedule:
        _, periods, interventions = schedule.treated.shape
        draft.filled["design"] = {
            "type": kind,
            "periods": periods,
            "interventions": interventions,
        }
    return schedule


def _standard(draft: Draft, given: DesignSettings, kind: str | None) -> Schedule | None:
    wedge = None
    if kind in WEDGES:
        wedge = resolve_wedge(draft)
    elif given.steps is None:
        draft.require("design.periods", given.periods, "give the number of periods")
    periods = wedge.periods if wedge else given.periods
    if kind is None or periods is None or (kind in WEDGES and wedge is None):
        return None
    fixed_count = _FIXED_INTERVENTIONS.get(kind)
    if given.sequences:
        draft.refuse("design.type", "does not read design.sequences; write type: custom")
    elif periods == 1 and kind != "parallel":
        message = f"a {kind} design needs two periods; for one, write type: parallel"
        draft.refuse("design.periods", message)
    elif fixed_count and given.interventions not in (None, fixed_count):
        message = f"a {kind} design has {fixed_count}; for more, use concurrent or custom"
        draft.refuse("design.interventions", message)
    elif wedge:
        return _wedge(draft, kind, wedge, given.interventions or fixed_count or 2)
    elif kind == "parallel":
        return _parallel(draft, given, periods)
    elif kind == "crossover":
        return _crossover_schedule(periods)
    else:
        return _staircase(draft, given, periods)
    return None


def _wedge(draft: Draft, kind: str, wedge: Wedge, interventions: int) -> Schedule | None:
    given = draft.settings.design
    layered = kind in ("factorial", "supplementation")
    if layered and not draft.sound("design.lag"):
        return None
    if layered and wedge.starts[0] + given.lag >= wedge.periods:
        remedy = "add steps" if timing_keys(given) else "use periods of at least lag + 2"
        draft.refuse("design.lag", f"no cluster reaches its second intervention; {remedy}")
        return None
    return _wedge_schedule(kind, wedge, interventions, given.lag, given.trim and layered)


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
    is_consistent = _has_one_count(draft)
    keys = ("design.clusters_per_sequence", "design.clusters", "design.trim", "design.strata")
    if not (schedule and is_consistent and draft.sound(*keys)):
        return None
    sequences, periods, interventions = schedule.treated.shape
    strata = given.strata or 1
    if given.clusters is None:
        key = "design.clusters_per_sequence"
        counts = draft.one_each(key, given.clusters_per_sequence, sequences, "sequences")
    else:
        key = "design.clusters"
        counts = _shared_out(draft, schedule, given.clusters, strata)
    if counts is None:
        return None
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


def _has_one_count(draft: Draft) -> bool:
    """Refuse a total of clusters beside the clusters in each sequence."""
    given = draft.settings.design
    has_each = "clusters_per_sequence" in given.model_fields_set and given.clusters_per_sequence
    if given.clusters and has_each:
        message = "conflicts with design.clusters_per_sequence; keep one of them"
        draft.refuse("design.clusters", message)
        return False
    return True


def _shared_out(
    draft: Draft, schedule: Schedule, clusters: int, strata: int
) -> tuple[int, ...] | None:
    """Return the clusters in each sequence of a stratum, from their total."""
    if clusters % strata:
        message = f"cannot be shared equally among design.strata = {strata}; give a multiple of it"
        draft.refuse("design.clusters", message)
        return None
    if clusters < (places := strata * len(schedule.treated)):
        remedy = f"give at least {places:,}, or use fewer steps"
        draft.refuse("design.clusters", f"leaves a sequence with no cluster; {remedy}")
        return None
    draft.filled.setdefault("design", {})["clusters_per_sequence"] = None  # and not its default
    return tuple(schedule.shared_out(clusters // strata).tolist())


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
