"""The best roll-out of a scenario, as another scenario, and how the two compare."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swsim import limits as bounds
from swsim.errors import InputError, NotEstimableError
from swsim.files.atomic import write_output
from swsim.messages import notes, option
from swsim.models.terms import terms_of
from swsim.planning.power import Plan, Testing, with_formula
from swsim.planning.rollout.allocation import Best
from swsim.planning.rollout.candidates import Candidates, Kind, kinds_of
from swsim.planning.rollout.feasibility import Limits
from swsim.planning.rollout.result import as_scenario, scenario_file
from swsim.scenario.checks import inestimable
from swsim.scenario.loading import Source, load, pick
from swsim.scenario.scenario import Scenario
from swsim.trial.variance import Variance

ICC_FACTORS = (1, 0.5, 2)
_SKIM = 0.02  # the effort spent on each number of clusters that a budget allows
_SKIMMED = 12  # numbers of clusters at a time

Found = tuple[Candidates, Best]


@dataclass(frozen=True, eq=False)
class Comparison:
    old: Scenario
    new: Scenario
    limits: Limits
    proved: bool

    @cached_property
    def frame(self) -> pd.DataFrame:
        records = []
        for factor in ICC_FACTORS:
            for name, scenario in (("file", self.old), ("best", self.new)):
                plan = Plan(scenario, scenario.labels[0], scenario.estimands, Testing())
                variance = _with_icc(scenario.mechanism.variance, factor)
                head = {"schedule": name, "icc_factor": factor}
                tail = {"n": scenario.columns["n"], "proved": self.proved and name == "best"}
                for row in plan.with_mechanism(variance=variance).records():
                    cost = (
                        {"cost": _cost(self.limits, row["clusters"], row["people"])}
                        if self.limits.budget
                        else {}
                    )
                    figures = {k: v for k, v in row.items() if k not in scenario.columns}
                    records.append(head | figures | tail | cost | _sequences(scenario))
        return pd.DataFrame(records)


def optimized(
    source: Source,
    overrides: Mapping[str, Any] | None,
    number: int | None,
    limits: Limits,
    out: Path | None,
) -> Comparison:
    """Writes the best as a scenario file at `out`, if that is given."""
    if out and out.exists() and not isinstance(source, Mapping) and out.samefile(source):
        raise InputError(f"--out {out} is the scenario file itself; choose another name")
    scenarios = load(source, overrides, lambda s: inestimable(s, [*with_formula(s).values()][:1]))
    if number is None and len(scenarios) > 1:
        notes.info(f"Optimizing scenario 1 of {len(scenarios)}; {option('scenario')} chooses.")
    scenario = pick(scenarios, 1 if number is None else number)
    if scenario.labels[0] not in with_formula(scenario):
        raise InputError(
            f"the first model, {scenario.labels[0]}, has no formula for its SE; put A, B, a "
            "spline or a delayed model first"
        )
    limits.check(scenario.layout.periods, scenario.layout.interventions)
    model, kinds = scenario.models[scenario.labels[0]], Counter(kinds_of(scenario.design, limits))
    candidates = Candidates(scenario, model, limits, kinds)
    found = _within_budget(candidates) if limits.budget else _search(candidates, 1.0)
    if found is None:
        limit = (
            f"--max-per-period {limits.max_per_period}" if limits.max_per_period else "the limits"
        )
        raise InputError(
            f"no schedule meets {limit}, with starts under {limits.stated}: there are too many "
            "clusters for the periods, or too few to reach the estimand's exposure times; relax one"
        )
    new = as_scenario(found[0], found[1].counts)
    terms = terms_of(new.layout, model)
    if faults := terms.faults(terms.targets(new.estimands)):
        raise NotEstimableError(
            f"no schedule was found under {limits.stated} for which this is not so:\n{faults[0]}"
        )
    # The search takes drawn sizes at their mean, and leaves out the exposure variance.
    exact = not (scenario.design.possible_layouts or scenario.mechanism.variance["exposure"])
    comparison = Comparison(scenario, new, limits, found[1].proved and exact)
    if out:
        heading = (
            f"The best roll-out that `swsim optimize` {'proved' if comparison.proved else 'found'}."
        )
        write_output(out, scenario_file(new, heading).encode())
    return comparison


def _search(candidates: Candidates, effort: float) -> Found | None:
    best = candidates.allocation.best(candidates.counts_of(candidates.scenario.design), effort)
    return None if best is None else (candidates, best)


def _within_budget(candidates: Candidates) -> Found | None:
    """Skim over the numbers of clusters, closing in on the best, and then search that well."""
    options = dict(_affordable(candidates))  # the most for each n
    if not options:
        raise InputError(
            f"--budget {candidates.limits.budget:g} does not pay for the smallest trial; raise it"
        )
    sized = [replace(candidates, clusters=clusters) for clusters in options.values()]
    skimmed: dict[int, Best | None] = {}

    def variance(index: int) -> float:
        return best.variance if (best := skimmed[index]) else np.inf

    low, high = 0, len(sized) - 1
    while fresh := {round(x) for x in np.linspace(low, high, _SKIMMED)} - skimmed.keys():
        # A copy of each, so that its matrices are freed.
        skimmed |= {i: replace(sized[i]).allocation.best(None, _SKIM) for i in sorted(fresh)}
        centre, reach = (
            min(sorted(skimmed), key=variance),
            max((high - low) // 4, _SKIMMED // 2 - 1),
        )
        low, high = max(centre - reach, 0), min(centre + reach, len(sized) - 1)
    finals = [
        (sized[i], sized[i].allocation.best(best.counts, 0.3))
        for i in sorted(skimmed, key=variance)[:3]
        if (best := skimmed[i])
    ]
    found = [(each, best._replace(proved=False)) for each, best in finals if best]
    return min(found, key=lambda pair: pair[1].variance, default=None)


def _affordable(candidates: Candidates) -> Iterator[tuple[int, Counter[Kind]]]:
    """For ever more clusters, in the file's proportions: the n that the budget leaves."""
    limits, scenario, kinds = candidates.limits, candidates.scenario, candidates.clusters
    if len({size for kind in kinds for size in kind.sizes} - {0}) > 1:
        raise InputError(
            "--budget chooses one n; give the file a single design.n, or a mean and cv"
        )
    layout, counts = scenario.layout, dict.fromkeys(kinds, 0)
    cells = dict.fromkeys(kinds, 0)
    for (kind, _), observed in zip(candidates.options, candidates.schedule.observed, strict=True):
        cells[kind] = (
            1 if scenario.mechanism.variance["individual"] else max(cells[kind], observed.sum())
        )
    for total in range(1, bounds.most_clusters(layout.periods, layout.interventions) + 1):
        counts[min(kinds, key=lambda kind: (counts[kind] / kinds[kind], -kinds[kind]))] += 1
        places = sum(cells[kind] * count for kind, count in counts.items())
        n = int(
            (float(limits.budget or 0) - _cost(limits, total, 0)) / _cost(limits, 0, places) + 1e-9
        )
        if n < 1:
            return
        n = min(n, bounds.CELL_SIZE, bounds.OBSERVATIONS // (total * layout.periods))
        if total >= max(len(kinds), 3):
            yield (
                n,
                Counter(
                    {
                        k._replace(sizes=tuple(n * bool(s) for s in k.sizes)): c
                        for k, c in counts.items()
                    }
                ),
            )


def _cost(limits: Limits, clusters: int, people: int) -> float:
    return clusters * (limits.cluster_cost or 0) + people * (limits.person_cost or 0)


def _with_icc(variance: Variance, factor: float) -> Variance:
    """A linear outcome keeps its total variance, and its ICC stays below 0.99."""
    between, within = (
        variance["cluster"] + variance["cluster_period"],
        variance.residual + variance["individual"],
    )
    changes = {"cluster": factor, "cluster_period": factor}
    if variance.residual and between and factor != 1:
        factor = min(factor, 0.99 * (between + within) / between)
        rest = 1 - (factor - 1) * between / within
        changes = dict.fromkeys(changes, factor) | {"residual": rest, "individual": rest}
    return variance.changed(**{name: by * variance[name] for name, by in changes.items()})


def _sequences(scenario: Scenario) -> dict[str, str]:
    design = scenario.design
    return {
        "sequences": "; ".join(design.schedule.texts()),
        "clusters_per_sequence": "; ".join(map(str, design.clusters_per_sequence)),
    }
