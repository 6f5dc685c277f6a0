"""How a real trial, and the options of its analysis, depart from the file that planned it."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from swsim.analysis.request import Request
from swsim.arrays import Ints
from swsim.data.dataset import Dataset
from swsim.design.design import Design
from swsim.design.layout import Layout
from swsim.errors import PlanDeparture, ScheduleDeparture, counted, listing
from swsim.messages import notes, option, warn

_TOLERATED = 0.1  # relative difference in the mean size of a cluster-period


def note_departures(request: Request, dataset: Dataset) -> None:
    """Warn of each departure from the plan, if there is a plan."""
    plan = request.plan
    if plan is None:
        return
    roles = request.roles
    is_planned_transition = any(_leaves_out_as_planned(each, dataset) for each in plan.designs)
    additions = {
        "it adjusts for": plan.added_covariates,
        "it adds the subgroup": plan.added_subgroup,
        "it keeps only the rows with": roles.where,
        "it leaves out the transition": () if is_planned_transition else roles.transition,
        "it adds the contrast": request.contrasts,
    }
    departures = [f"{what} {listing(names)}" for what, names in additions.items() if names]
    if request.permutations:
        departures.append("it adds a permutation test")
    for departure in departures:
        warn(f"This analysis departs from the plan: {departure}.", PlanDeparture)
    models = request.models.values()
    if roles.subcluster and not any(model.has_subclusters for model in models):
        notes.info("No model of the plan has a ward effect, so none is fitted.")
    if roles.person and not any(model.follows_people for model in models):
        notes.info("No model of the plan has a person effect, so none is fitted.")
    compare_schedules(plan.designs, dataset, request.allocation is not None)


def _leaves_out_as_planned(design: Design, dataset: Dataset) -> bool:
    """Whether the data's transitions all lie in periods that the design does not observe."""
    found = dataset.trial.layout
    flow = dataset.flow
    if found.exposure.shape[1:] != design.layout.exposure.shape[1:]:
        return False
    clusters = [flow.clusters.index(name) for name in dataset.clusters]
    transition = flow.transition[clusters, found.first_period :][:, : found.periods]
    return not transition[design.schedule.observed[_nearest_sequences(design, found)]].any()


def compare_schedules(designs: Sequence[Design], dataset: Dataset, has_allocation: bool) -> None:
    """Compare the data with whichever of the file's designs is nearest."""
    departures = min((list(_departures(design, dataset)) for design in designs), key=len)
    if departures:
        warn(
            f"The data depart from the plan's schedule: {'; '.join(departures)}.", ScheduleDeparture
        )
    else:
        notes.info(
            "The data have the plan's numbers of clusters and periods, its sequences with as many "
            "clusters in each, and about its mean size."
        )
    if not has_allocation:
        notes.info(
            "The allocation was not checked: a plan does not say which cluster got which "
            f"sequence. Give {option('allocation')} for that."
        )


def _departures(design: Design, dataset: Dataset) -> Iterator[str]:
    planned = design.layout
    found = dataset.trial.layout
    counts = {
        "cluster": (found.clusters, planned.clusters),
        "period": (found.periods, planned.periods),
        "intervention": (found.interventions, planned.interventions),
    }
    if dataset.strata and found.stratum_count != planned.stratum_count:
        strata = counted(found.stratum_count, "stratum", "strata")
        yield f"they have {strata}, not {planned.stratum_count:,}"
    if found.subclusters is not None:
        counts["ward"] = int(found.wards.sum()), int(planned.wards.sum())
    for thing, (ours, theirs) in counts.items():
        if ours != theirs:
            yield f"they have {counted(ours, thing)}, not {theirs:,}"
    if found.exposure.shape[1:] == planned.exposure.shape[1:]:
        yield from _of_sequences(design, dataset)
    size = found.cell_sizes.mean()
    planned_size = planned.cell_sizes.mean()
    if abs(size - planned_size) > _TOLERATED * planned_size:
        yield f"a cluster-period has {size:,.1f} people on average, not {planned_size:,.1f}"


def _of_sequences(design: Design, dataset: Dataset) -> Iterator[str]:
    found = dataset.trial.layout
    schedule = design.schedule
    sequence = _nearest_sequences(design, found)
    both_observed = found.observed & schedule.observed[sequence]
    other_arm = ((found.exposure > 0) != schedule.treated[sequence]).any(axis=2) & both_observed
    for cells, what in (
        (other_arm, "treated otherwise than in any planned sequence"),
        (schedule.observed[sequence] & ~found.observed, "not observed"),
        (found.observed & ~schedule.observed[sequence], "observed but not planned"),
    ):
        places = [f"{dataset.clusters[c]} in {dataset.periods[t]}" for c, t in np.argwhere(cells)]
        if places:
            yield f"{what}: cluster {listing(places, 5)}"
    texts = schedule.texts()
    ours = Counter(texts[row] for row in sequence[~other_arm.any(axis=1)])
    for text, count in Counter(texts[row] for row in design.cluster_sequence).items():
        if ours[text] != count:
            yield f"the sequence [{text}] has {counted(ours[text], 'cluster')}, not {count:,}"


def _nearest_sequences(design: Design, found: Layout) -> Ints:
    """Return each cluster's planned sequence: that with the fewest cells in another arm and, among
    those, the fewest that are observed otherwise."""
    schedule = design.schedule
    nearest = []
    for treated, observed in zip(found.exposure > 0, found.observed, strict=True):
        other_arm = (treated != schedule.treated).any(axis=2) & observed & schedule.observed
        other_gaps = observed != schedule.observed
        nearest.append(np.lexsort((other_gaps.sum(axis=1), other_arm.sum(axis=1)))[0])
    return np.array(nearest)
