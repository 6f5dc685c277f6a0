"""What baseline data say of the design: wards, sizes, and a cohort's churn and missed visits."""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Ints
from swsim.design.trial import Trial
from swsim.models.inference.intervals import t_interval
from swsim.models.inference.profiles import Limits

_BY_CHANCE = 0.01  # the least probability of an empty run of periods that may be chance
_CLEARLY_POSITIVE = 2.5  # standard errors


class Sizes(NamedTuple):
    estimates: dict[str, Limits]
    wards: Ints  # (clusters,) how many are open in one period


def taking_part(trial: Trial, untreated: Bools) -> Bools:
    """Return which cluster-periods could have had people, (clusters, periods).

    An empty one counts between a cluster's first and last. Before and after those it counts only
    if the cluster is so small that it may be empty by chance: otherwise the cluster has not yet
    entered, or has left.
    """
    layout = trial.layout
    has_entered = np.logical_or.accumulate(layout.observed, axis=1)
    has_not_left = np.logical_or.accumulate(layout.observed[:, ::-1], axis=1)[:, ::-1]
    within = has_entered & has_not_left & untreated
    people, seen = layout.sizes.sum(axis=1), within.sum(axis=1)
    result = within.copy()
    for outside in (~has_entered & untreated, ~has_not_left & untreated):
        # The probability that everybody would fall in the periods that were seen
        is_chance = (seen / (seen + outside.sum(axis=1))) ** people > _BY_CHANCE
        result |= outside & is_chance[:, None]
    return np.asarray(result)


def sizes_of(trial: Trial, takes_part: Bools, unrecorded: float, alpha: float) -> Sizes:
    """Return the mean and CV of the clusters' mean sizes, for a ward if there are wards.

    In a cohort that misses visits, a size counts those who could have been seen. `unrecorded` is
    the share of the file's rows that lack a value.
    """
    wards = _open_wards(trial)
    cohort = {} if trial.person is None else _of_a_cohort(trial, unrecorded)
    seen = 1 - cohort.get("missing", 0.0)
    means = trial.layout.sizes.sum(axis=1) / (takes_part.sum(axis=1) * wards * seen)
    mean = np.average(means, weights=wards)
    sd = means.std(ddof=1)
    interval = t_interval(mean, sd / np.sqrt(len(means)), np.array(len(means) - 1.0), alpha)
    estimates = {
        "n_mean": Limits(float(mean), float(interval.lower), float(interval.upper)),
        "n_cv": Limits(sd / means.mean(), np.nan, np.nan),
    }
    estimates |= {name: Limits(value, np.nan, np.nan) for name, value in cohort.items()}
    return Sizes(estimates, wards)


def _open_wards(trial: Trial) -> Ints:
    """Return how many wards each cluster has at one time.

    The upper quartile over periods passes over both a ward that is empty now and then, and a
    period in which a ward changes its name.
    """
    layout = trial.layout
    if trial.subcluster is None:
        return np.ones(layout.clusters, dtype=np.int64)
    ward_periods = np.unique(np.column_stack([trial.cell, trial.subcluster]), axis=0)
    counts = np.bincount(ward_periods[:, 0])
    of_clusters = (counts[layout.cell_cluster == each] for each in range(layout.clusters))
    return np.array([np.quantile(own, 0.75, method="nearest") for own in of_clusters])


def _of_a_cohort(trial: Trial, unrecorded: float) -> dict[str, float]:
    """Return the churn, and the share of visits that are missed if any are.

    Only a visit between two of the same person's shows that somebody was missed, and had not
    left. Where there is none, as with two periods, the rows that lack a value stand in. Somebody
    who is seen is then seen in the next period with the chance (1 − churn)(1 − missing).
    """
    assert trial.person is not None
    layout = trial.layout
    seen = np.zeros((trial.person.max() + 1, layout.periods), dtype=bool)
    seen[trial.person, layout.cell_period[trial.cell]] = True
    cluster = np.empty(len(seen), dtype=np.int64)
    cluster[trial.person] = layout.cell_cluster[trial.cell]
    visits_so_far = seen.cumsum(axis=1)
    is_between = (visits_so_far - seen > 0) & (visits_so_far < visits_so_far[:, -1:])
    was_seen = seen[is_between & layout.observed[cluster]]
    stayed = int((seen[:, :-1] & seen[:, 1:]).sum())

    before, after = layout.sizes[:, :-1], layout.sizes[:, 1:]
    missing = 1 - float(was_seen.mean()) if len(was_seen) else unrecorded
    if not (0 < missing < 1 and stayed):
        places = np.minimum(before, after).sum()  # a cluster that shrinks replaces nobody
        return {"churn": float(max(1 - stayed / max(places, 1), 0))}

    in_both = (before > 0) & (after > 0)
    places = np.minimum((before * in_both).sum(axis=0), (after * in_both).sum(axis=0)).sum()
    staying = min(stayed / max(places, 1), 1.0)
    churn = 1 - staying / (1 - missing)
    se = np.sqrt((1 - staying) / stayed + missing / (was_seen.sum() or layout.observations))
    return {"churn": float(churn) if churn > _CLEARLY_POSITIVE * se else 0.0, "missing": missing}
