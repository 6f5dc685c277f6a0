"""A trial's design, in the sentences of a protocol."""

from collections.abc import Iterator

import numpy as np

from swsim.design.design import DrawnSizes
from swsim.design.schedule import Schedule
from swsim.design.wedge import WEDGES, Wedge
from swsim.report.study.ademp import kind_of_trial
from swsim.report.words import Names, in_words, joined, plural, so_many
from swsim.scenario.resolve.wedge import wedge_of
from swsim.scenario.scenario import Scenario


def design_sentences(scenario: Scenario, people: int, names: Names) -> Iterator[str]:
    layout = scenario.layout
    design = scenario.design
    clusters = plural(names.cluster)
    yield (
        f"This is a {kind_of_trial([scenario])} cluster-randomised trial in "
        f"{so_many(layout.clusters, names.cluster)} over {so_many(layout.periods, names.period)}"
    )
    yield from _schedule(scenario, names)
    counts = (design.strata * design.clusters_per_sequence).tolist()
    if len(set(counts)) == 1:
        yield f"Each sequence has {so_many(counts[0], names.cluster)}"
    elif len(counts) <= 10:
        yield f"The sequences have {joined(map(str, counts))} {clusters}"
    else:
        yield f"Each sequence has {min(counts)} to {max(counts)} {clusters}"
    if design.strata > 1:
        yield f"The {clusters} are randomised within {in_words(design.strata)} equal strata"
    if layout.subclusters is not None:
        wards = so_many(int(layout.wards.sum()), "ward")
        yield f"They hold {wards}, which cross over with their {names.cluster}"
    yield from _sizes(scenario, people, names)


def _schedule(scenario: Scenario, names: Names) -> Iterator[str]:
    given = scenario.settings.design
    schedule = scenario.design.schedule
    treatments = names.interventions[: scenario.layout.interventions]
    clusters = plural(names.cluster)
    wedge = wedge_of(given) if given.type in WEDGES else _as_a_wedge(schedule)
    if wedge:
        yield from _wedge(scenario, wedge, names)
    elif given.type == "parallel":
        text = f"The {clusters} are randomised to {' or '.join(['usual care', *treatments])}"
        if given.baseline_periods:
            text += f", after {so_many(given.baseline_periods, names.period)} of usual care"
        yield text
    elif given.type == "crossover":
        yield (
            f"The {clusters} alternate between usual care and {treatments[0]} each {names.period}, "
            "and are randomised to start with one or the other"
        )
    elif given.type == "staircase":
        yield (
            f"The {clusters} cross over to {treatments[0]} in "
            f"{so_many(len(schedule.treated), 'step')}, one {names.period} apart, and each is "
            f"observed for {so_many(given.before or 1, names.period)} before its step and "
            f"{in_words(given.after or 1)} after it"
        )
    else:
        yield (
            f"The {clusters} are randomised to {so_many(len(schedule.treated), 'sequence')} of "
            f"{joined(['usual care', *treatments])}, as the schedule shows"
        )
    if not wedge and given.type != "staircase" and not schedule.observed.all():
        observed = scenario.layout.observed
        yield f"Of the {observed.size:,} cluster-periods, {(~observed).sum():,} are not observed"


def _as_a_wedge(schedule: Schedule) -> Wedge | None:
    """Return the timing of a custom schedule, if it is a regular wedge of one intervention."""
    steps, periods, interventions = schedule.treated.shape
    starts = schedule.treated[:, :, 0].argmax(axis=1).tolist()
    if interventions > 1 or steps < 2 or starts[1] <= starts[0]:
        return None
    transition = int((~schedule.observed[0]).sum())
    wedge = Wedge(
        steps, starts[0] - transition, starts[1] - starts[0], transition, periods - starts[-1]
    )
    if wedge.baseline_periods < 0 or wedge.periods != periods:
        return None
    is_same = Schedule.wedge("single", wedge, 1, 1, trim=False).texts() == schedule.texts()
    return wedge if is_same else None


def _wedge(scenario: Scenario, wedge: Wedge, names: Names) -> Iterator[str]:
    given = scenario.settings.design
    schedule = scenario.design.schedule
    treatments = names.interventions[: scenario.layout.interventions]
    opening = f"From the first {names.period}"
    if wedge.baseline_periods:
        opening = f"After {so_many(wedge.baseline_periods, names.period)} of usual care"
    first = treatments[0] if given.type == "supplementation" else " or ".join(treatments)
    steps = len(schedule.treated) // schedule.arms
    text = f"{opening}, {plural(names.cluster)} cross over to {first} in {so_many(steps, 'step')}"
    if steps > 1:
        text += f", {so_many(wedge.step_length, names.period)} apart"
    if wedge.transition:
        transition = f"a transition of {so_many(wedge.transition, names.period)}"
        if wedge.transition < 8 and " " not in names.period:
            transition = f"a {in_words(wedge.transition)}-{names.period} transition"
        unseen = "assessed" if scenario.mechanism.is_cohort else "recruited"
        text += f", each with {transition} during which no {names.people} are {unseen}"
    yield text
    if given.type in ("factorial", "supplementation"):
        second = "the other intervention" if given.type == "factorial" else treatments[1]
        text = f"Each adds {second} {so_many(given.lag, names.period)} later"
        all_reach_it = schedule.treated[:, -1].all()
        yield text if all_reach_it else f"{text}, if the trial has not ended"
    if wedge.final_periods > 1 and steps == wedge.steps:
        duration = so_many(wedge.final_periods, names.period)
        yield f"The last to cross over are then observed for {duration}"


def _sizes(scenario: Scenario, people: int, names: Names) -> Iterator[str]:
    layout = scenario.layout
    sizes = scenario.design.sizes
    mechanism = scenario.mechanism
    place = names.cluster if layout.subclusters is None else "ward"
    in_cells = layout.cell_sizes // layout.wards[layout.cell_cluster]
    size = f"{round(scenario.design.mean_size, 1):,.10g} {names.people} per {place}"
    spread = ""
    if isinstance(sizes, DrawnSizes) and sizes.cv:
        between = "cluster-periods" if sizes.per_cluster > 1 else plural(names.cluster)
        spread = f", with a coefficient of variation of {sizes.cv:g} between {between}"
    elif np.ptp(in_cells):
        spread = f", ranging from {in_cells.min():,} to {in_cells.max():,}"
    if spread:
        size = f"an average of {size}"
    churn = mechanism.variance.churn
    total = f"about {people:,}" if scenario.design.possible_layouts or churn else f"{people:,}"
    if not mechanism.is_cohort:
        yield f"We expect {size} each {names.period}{spread} ({total} in all)"
        if layout.periods > 1:
            yield f"Different {names.people} take part each {names.period}"
        return
    total += " in all, with replacements" if churn else " in all"
    yield f"We will follow {size}{spread} ({total}), and assess them each {names.period}"
    if churn:
        yield f"After each {names.period}, {100 * churn:.3g}% of them leave and are replaced"
