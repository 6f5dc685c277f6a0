"""The analysis that a scenario file states, and how a real trial departs from that file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike

import numpy as np

from swsim.arrays import Ints
from swsim.data.dataset import Dataset
from swsim.data.options import Roles
from swsim.design.design import Design
from swsim.design.estimands import Estimand
from swsim.design.hypothesis import Hypothesis
from swsim.design.layout import Layout
from swsim.errors import DataWarning, InputError, ModelWarning, counted, listing
from swsim.files.text import fold
from swsim.messages import notes, option, warn
from swsim.models.methods import METHODS
from swsim.models.model import Model
from swsim.outcomes.family import Family
from swsim.scenario.loading import load
from swsim.scenario.scenario import Scenario
from swsim.scenario.settings import NameSettings

_TOLERATED = 0.1  # relative difference in the mean size of a cell


@dataclass(frozen=True)
class AnalysisPlan:
    family: Family
    models: dict[str, Model]  # by label
    estimands: dict[str, tuple[Estimand, ...]]  # of each model
    intervals: tuple[str, ...]
    alpha: float
    hypothesis: Hypothesis | None
    added_covariates: tuple[str, ...]  # those that the user names, and no model of the plan has
    added_subgroup: tuple[str, ...]  # likewise; one at most
    designs: tuple[Design, ...] = field(compare=False)  # of the file's scenarios
    names: NameSettings | None = field(default=None, compare=False)

    @property
    def is_stratified(self) -> bool:
        return all(design.strata > 1 for design in self.designs)

    @property
    def has_stops(self) -> bool:
        return any(design.schedule.has_stops for design in self.designs)


def planned_analysis(path: str | PathLike[str], roles: Roles) -> AnalysisPlan:
    """Return the analysis that a scenario file states.

    A file may hold several scenarios, if they all have one analysis.
    """
    scenarios = load(path)
    first, *others = (_of_scenario(scenario, roles) for scenario in scenarios)
    if any(other != first for other in others):
        raise InputError(
            f"{option('plan', path)}: its scenarios have different analyses; keep the one that was "
            "chosen"
        )
    if not first.models:
        raise InputError(f"{option('plan', path)}: it has no built-in model; add one, such as A")
    if functions := scenarios[0].functions:
        warn(f"The plan's own methods are not fitted here: {listing(functions)}.", ModelWarning)
    designs = tuple(scenario.design for scenario in scenarios)
    return replace(first, designs=designs, names=scenarios[0].settings.names)


def _of_scenario(scenario: Scenario, roles: Roles) -> AnalysisPlan:
    settings = scenario.settings
    # A file that names no interval was sized for the robust one, or for its method's own.
    intervals = settings.intervals
    if "intervals" not in settings.model_fields_set:
        intervals = (METHODS[scenario.mechanism.family.methods[0]].default_interval,)
    planned = {fold(name) for model in scenario.models.values() for name in model.covariates}
    added = tuple(name for name in roles.covariates if fold(name) not in planned)
    models = {k: _on_columns(k, model, roles, added) for k, model in scenario.models.items()}
    new_subgroup: tuple[str, ...] = ()
    if roles.subgroup and not any(model.subgroup for model in models.values()):
        new_subgroup = (roles.subgroup,)
        models = {k: replace(model, subgroup=roles.subgroup) for k, model in models.items()}
    family = scenario.mechanism.family.unstated
    estimands = {label: scenario.estimands_of(label) for label in models}
    return AnalysisPlan(
        family,
        models,
        estimands,
        intervals,
        settings.alpha,
        scenario.hypothesis,
        added,
        new_subgroup,
        (),
    )


def _on_columns(label: str, model: Model, roles: Roles, added: Sequence[str]) -> Model:
    """Return the model with its own covariates, and those that the user adds to the plan."""
    given = {fold(name) for name in roles.covariates}
    if lacking := [name for name in model.covariates if fold(name) not in given]:
        raise InputError(
            f"the plan's Model {label} is adjusted; give {option('covariate', lacking[0])}"
        )
    if model.follows_people and not roles.person:
        raise InputError(
            f"the plan's Model {label} follows people; name them with {option('person')}"
        )
    if model.stratified and not roles.stratum:
        raise InputError(
            f"the plan's Model {label} is stratified; name the column with {option('stratum')}"
        )
    if model.has_subclusters and not roles.subcluster:
        raise InputError(
            f"the plan's Model {label} has wards; name them with {option('subcluster')}"
        )
    if model.subgroup and fold(model.subgroup) != fold(roles.subgroup or ""):
        raise InputError(
            f"the plan's Model {label} has subgroups; give {option('subgroup', model.subgroup)}"
        )
    return replace(model, covariates=(*model.covariates, *added))


def note_departures(plan: AnalysisPlan, dataset: Dataset, has_allocation: bool) -> None:
    """Compare the data with whichever of the file's designs is nearest."""
    departures = min((list(_departures(design, dataset)) for design in plan.designs), key=len)
    if departures:
        warn(f"The data depart from the plan's schedule: {'; '.join(departures)}.", DataWarning)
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
