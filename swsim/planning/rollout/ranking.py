"""Choosing among roll-outs by the power of the planned analysis, and spending a budget.

The search itself can only use the GLS SE, which adds up over clusters. That SE knows nothing of
the degrees of freedom that few clusters leave, so it proposes schedules and this power decides.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swsim import limits as bounds
from swsim.arrays import Ints
from swsim.errors import InputError
from swsim.messages import option
from swsim.planning.plan import Plan
from swsim.planning.power import formula_power
from swsim.planning.rollout.candidates import Candidates, Kind
from swsim.planning.rollout.result import as_scenario
from swsim.planning.testing import Testing
from swsim.scenario.scenario import Scenario

_SKIM = 0.02  # the effort spent on each number of clusters that a budget allows
_SKIMMED = 12  # numbers of clusters at a time
_FINALISTS = 3
_NEIGHBOURS = 8  # schedules tried at each step of a climb
_MOST_CLIMBS = 6

Merit = tuple[float, float]  # the least power; then, to break ties, minus the largest variance


class Choice(NamedTuple):
    merit: Merit
    candidates: Candidates
    counts: Ints


def merit_of(scenario: Scenario) -> Merit:
    """Return what roll-outs are ranked by.

    Without an effect, power is only a type I error, and the variance alone decides.
    """
    plan = Plan.of(scenario, scenario.labels[0], Testing())
    try:
        figures = formula_power(plan).analysed
    except InputError:
        return -1.0, -np.inf
    powers = np.nan_to_num(figures.mean_power)[plan.truths != 0]
    variance = np.nan_to_num(figures.mean_se, nan=np.inf).max() ** 2
    return round(float(powers.min(initial=1.0)), 6), -float(variance)


def choice_of(candidates: Candidates, counts: Ints) -> Choice:
    return Choice(merit_of(as_scenario(candidates, counts)), candidates, counts)


def climbed(choice: Choice) -> Choice:
    """Return the roll-out after moving one cluster at a time, while that raises its merit."""
    for _ in range(_MOST_CLIMBS):
        nearby = choice.candidates.allocation.nearest(choice.counts, _NEIGHBOURS)
        best = _best([choice, *(choice_of(choice.candidates, counts) for counts in nearby)])
        if best is choice:
            break
        choice = best
    return choice


def from_the_ideal(candidates: Candidates) -> Choice | None:
    """Climb from the GLS optimum and from the file's design. A working correlation can weight
    the cells so unlike GLS with known variances that the file's is the better start."""
    allocation = candidates.allocation
    own = candidates.counts_of(candidates.scenario.design)
    ideal = allocation.best(own)
    if ideal is None:
        return None
    starts = [ideal.counts]
    if own is not None and allocation.allows(own):
        starts.append(own)
    return _best([climbed(choice_of(candidates, counts)) for counts in starts])


def within_budget(candidates: Candidates) -> Choice | None:
    """Skim over the numbers of clusters, closing in on the best, and then search those well."""
    affordable = dict(_affordable(candidates))  # the most clusters for each n
    if not affordable:
        raise InputError(
            f"{option('budget', f'{candidates.limits.budget:g}')} does not pay for the smallest "
            "trial; raise it"
        )
    sized = [replace(candidates, clusters=clusters) for clusters in affordable.values()]
    finalists = []
    for skimmed in _skimmed(sized)[:_FINALISTS]:
        best = skimmed.candidates.allocation.best(skimmed.counts, 0.3)
        assert best is not None
        finalists.append(climbed(_best([skimmed, choice_of(skimmed.candidates, best.counts)])))
    return _best(finalists) if finalists else None


def _best(choices: list[Choice]) -> Choice:
    return max(choices, key=lambda choice: choice.merit)


def _skimmed(sized: list[Candidates]) -> list[Choice]:
    """Return a quick choice for some of these, the best first."""
    tried: set[int] = set()
    found: dict[int, Choice] = {}
    low, high = 0, len(sized) - 1
    while fresh := {round(x) for x in np.linspace(low, high, _SKIMMED)} - tried:
        tried |= fresh
        for index in sorted(fresh):
            copy = replace(sized[index])  # so that its matrices are freed
            if best := copy.allocation.best(None, _SKIM):
                found[index] = choice_of(copy, best.counts)._replace(candidates=sized[index])
        centre = max(sorted(found), key=lambda index: found[index].merit, default=0)
        reach = max((high - low) // 4, _SKIMMED // 2 - 1)
        low = max(centre - reach, 0)
        high = min(centre + reach, len(sized) - 1)
    return sorted(found.values(), key=lambda choice: choice.merit, reverse=True)


def _affordable(candidates: Candidates) -> Iterator[tuple[int, Counter[Kind]]]:
    """Yield ever more clusters, in the file's proportions, with the n that the budget leaves."""
    limits = candidates.limits
    layout = candidates.scenario.layout
    kinds = candidates.clusters
    if len({size for kind in kinds for size in kind.sizes} - {0}) > 1:
        raise InputError(
            f"{option('budget')} chooses one n; give the file a single design.n, or a mean and cv"
        )
    recruits = _recruits(candidates)
    strata = layout.stratum_count  # the counts are those of one
    most = bounds.most_clusters(layout.periods, layout.interventions) // strata
    counts = dict.fromkeys(kinds, 0)
    for total in range(1, most + 1):
        furthest_behind = min(kinds, key=lambda kind: (counts[kind] / kinds[kind], -kinds[kind]))
        counts[furthest_behind] += 1
        left = float(limits.budget or 0) / strata - limits.cost(total, 0)
        cost_of_each_n = limits.cost(0, 1) * sum(recruits[kind] * counts[kind] for kind in kinds)
        n = int(left / cost_of_each_n + 1e-9)
        largest = min(bounds.CELL_SIZE, bounds.OBSERVATIONS // (strata * total * layout.periods))
        if n < 1:
            return
        if total == most and n > largest:
            raise InputError(
                f"{option('budget', f'{limits.budget:g}')} buys more than the limits allow, which "
                f"are {most:,} clusters and {bounds.OBSERVATIONS:,} observations; check it and the "
                "costs"
            )
        if total >= max(len(kinds), 3):
            n = min(n, largest)
            yield n, Counter({_with_size(kind, n): count for kind, count in counts.items()})


def _recruits(candidates: Candidates) -> dict[Kind, float]:
    """Return the most people that a cluster of each kind can need, per unit of n."""
    recruits = dict.fromkeys(candidates.clusters, 1.0)
    variance = candidates.scenario.mechanism.variance
    stays = 1 - variance.churn if variance["individual"] else 0.0
    for (kind, _), seen in zip(candidates.options, candidates.schedule.observed, strict=True):
        newcomers = np.sum(1 - stays ** np.diff(np.flatnonzero(seen)))
        recruits[kind] = max(recruits[kind], 1 + float(newcomers))
    return recruits


def _with_size(kind: Kind, n: int) -> Kind:
    return kind._replace(sizes=tuple(n if size else 0 for size in kind.sizes))
