"""The best roll-out of a scenario, as another scenario, and how the two compare."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from swsim.design.time_scales import TimeScale
from swsim.errors import InputError, NotEstimableError
from swsim.files.atomic import write_output
from swsim.messages import notes, option
from swsim.models.terms import terms_of
from swsim.planning.plan import Plan, answerable
from swsim.planning.power import Record, formula_records
from swsim.planning.rollout.candidates import Candidates, kinds_of
from swsim.planning.rollout.feasibility import Limits
from swsim.planning.rollout.ranking import Choice, from_the_ideal, merit_of, within_budget
from swsim.planning.rollout.result import as_scenario, scenario_file
from swsim.planning.testing import Testing
from swsim.scenario.checks import inestimable
from swsim.scenario.loading import Source, load, pick
from swsim.scenario.mistakes import Mistake
from swsim.scenario.scenario import Scenario
from swsim.simulation.variance import Variance

ICC_FACTORS = (1, 0.5, 2)
_MOST_WORK = 3e8  # clusters × fixed columns³, which a comparison takes several times over


@dataclass(frozen=True, eq=False)
class Comparison:
    old: Scenario
    new: Scenario
    limits: Limits
    proved: bool  # whether every schedule was tried
    by_power: bool = False  # whether planned power chose it, in place of the GLS SE

    @cached_property
    def frame(self) -> pd.DataFrame:
        records = [
            record
            for factor in ICC_FACTORS
            for name, scenario in (("file", self.old), ("best", self.new))
            for record in self._records(name, scenario, factor)
        ]
        return pd.DataFrame(records)

    def _records(self, name: str, scenario: Scenario, factor: float) -> Iterator[Record]:
        plan = Plan.of(scenario, scenario.labels[0], Testing())
        variance = _with_icc(scenario.mechanism.variance, factor)
        for row in formula_records(plan.with_mechanism(variance=variance)):
            record: Record = {"schedule": name, "icc_factor": factor}
            record |= {key: value for key, value in row.items() if key not in scenario.columns}
            record |= {"n": scenario.columns["n"], "proved": self.proved and name == "best"}
            if self.limits.budget:
                record["cost"] = self.limits.cost(row["clusters"], row["people"])
            record |= _sequences(scenario)
            del record["subgroup"]  # a model with one has no formula, and so never comes here
            record["scale"] = record.pop("scale")  # after the columns of earlier releases
            yield record


def optimized(
    source: Source,
    overrides: Mapping[str, Any] | None,
    number: int | None,
    limits: Limits,
    out: Path | None,
) -> Comparison:
    """Return the file's roll-out beside the best, and write the best to `out` if that is given."""
    if out and out.exists() and not isinstance(source, Mapping) and out.samefile(source):
        raise InputError(f"{option('out', out)} is the scenario file itself; choose another name")
    scenario = _chosen_scenario(source, overrides, number)
    limits = limits.checked(scenario.layout.periods, scenario.layout.interventions)
    model = scenario.models[scenario.labels[0]]
    candidates = Candidates(scenario, model, limits, Counter(kinds_of(scenario.design, limits)))
    if limits.budget:
        comparison = _by_power(candidates, within_budget(candidates))
    elif model.is_mixed and all(
        each.time_scale != TimeScale.CALENDAR for each in candidates.estimands
    ):
        comparison = _by_ideal_se(candidates)
    else:  # the GLS SE is not this model's, or the estimand's cells move with the schedule
        comparison = _by_power(candidates, from_the_ideal(candidates))
    terms = terms_of(comparison.new.layout, model)
    if faults := terms.faults(terms.targets(candidates.estimands)):
        raise NotEstimableError(
            f"no schedule was found under {limits.stated} for which this is not so:\n{faults[0]}"
        )
    if out:
        how = "proved" if comparison.proved else "found"
        heading = f"The best roll-out that `swsim optimize` {how}."
        write_output(out, scenario_file(comparison.new, heading).encode())
    return comparison


def _unfit(scenario: Scenario) -> Iterator[Mistake]:
    first = scenario.labels[0]
    return inestimable(scenario, {k: m for k, m in answerable(scenario).items() if k == first})


def _chosen_scenario(
    source: Source, overrides: Mapping[str, Any] | None, number: int | None
) -> Scenario:
    scenarios = load(source, overrides, _unfit)
    if number is None and len(scenarios) > 1:
        notes.info(f"Optimizing scenario 1 of {len(scenarios)}; {option('scenario')} chooses.")
    scenario = pick(scenarios, 1 if number is None else number)
    label = scenario.labels[0]
    layout = scenario.layout
    if label not in answerable(scenario):
        raise InputError(
            f"the first model, {label}, has no formula for its SE; put A, B, a spline or a "
            "delayed model first"
        )
    mechanism = scenario.mechanism
    has_people = mechanism.stated_steps or layout.subclusters is not None
    if has_people or not Plan.of(scenario, label, Testing()).has_formula:
        raise InputError(
            "the search needs a formula for cluster-period means, so it takes no covariates, "
            "wards, missing outcomes or analysis that must be simulated; search without them, and "
            "then try its schedule with `swsim power`"
        )
    if scenario.design.schedule.has_stops:
        raise InputError(
            "the search moves only starts, and this design has interventions that stop; compare "
            "such designs with `vary` and `swsim power`"
        )
    columns = max(terms_of(layout, scenario.models[label]).columns, layout.periods)
    if layout.periods * columns**3 > _MOST_WORK:
        raise InputError(
            f"{layout.periods} periods and {columns} fixed effects are too many to search; merge "
            "some periods, or put a smoother model first"
        )
    return scenario


def _by_ideal_se(candidates: Candidates) -> Comparison:
    scenario = candidates.scenario
    best = candidates.allocation.best(candidates.counts_of(scenario.design))
    if best is None:
        raise _infeasible(candidates.limits)
    # The search takes drawn sizes at their mean, and leaves out effects that cross clusters.
    crossing = any(source.kind.shared for source in scenario.mechanism.variance.sources)
    proved = best.proved and not (scenario.design.possible_layouts or crossing)
    return Comparison(scenario, as_scenario(candidates, best.counts), candidates.limits, proved)


def _by_power(candidates: Candidates, choice: Choice | None) -> Comparison:
    """Return the roll-out with the most power for the planned analysis.

    The file's own design stays if it is allowed, and nothing better was found.
    """
    old = candidates.scenario
    limits = candidates.limits
    if _is_allowed(candidates) and (choice is None or merit_of(old) >= choice.merit):
        return Comparison(old, old, limits, proved=False, by_power=True)
    if choice is None:
        raise _infeasible(limits)
    return Comparison(
        old, as_scenario(choice.candidates, choice.counts), limits, proved=False, by_power=True
    )


def _is_allowed(candidates: Candidates) -> bool:
    """Whether the file's own design meets the budget and the limits."""
    scenario = candidates.scenario
    limits = candidates.limits
    cost = limits.cost(scenario.layout.clusters, scenario.mechanism.people)
    if limits.budget and cost > limits.budget:
        return False
    if not limits.restricts_starts:
        return True
    counts = candidates.counts_of(scenario.design)
    return counts is not None and bool(candidates.allocation.allows(counts))


def _infeasible(limits: Limits) -> InputError:
    limit = (
        f"{option('max_per_period', limits.max_per_period)}"
        if limits.max_per_period
        else "the limits"
    )
    return InputError(
        f"no schedule meets {limit}, with starts under {limits.stated}: there are too many "
        "clusters for the periods, or too few to reach the estimand's exposure times; relax one"
    )


def _with_icc(variance: Variance, factor: float) -> Variance:
    """Return the variances, with those of the clusters multiplied by `factor`.

    A normal outcome keeps its total variance, and its ICC stays below 0.99.
    """
    between = variance["cluster"] + variance["cluster_period"]
    within = variance.residual + variance["individual"]
    factors = {}
    if variance.residual and between and factor != 1:
        factor = min(factor, 0.99 * (between + within) / between)
        factors = dict.fromkeys(("residual", "individual"), 1 - (factor - 1) * between / within)
    factors |= dict.fromkeys(("cluster", "cluster_period"), factor)
    return variance.changed(**{name: by * variance[name] for name, by in factors.items()})


def _sequences(scenario: Scenario) -> dict[str, str]:
    design = scenario.design
    return {
        "sequences": "; ".join(design.schedule.texts()),
        "clusters_per_sequence": "; ".join(map(str, design.clusters_per_sequence)),
    }
