"""The power of an answer when one assumption at a time is worse, or better."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swsim.design.random_terms import variance_keys
from swsim.errors import ModelWarning, NotEstimableError
from swsim.messages import warn
from swsim.models.terms import terms_of
from swsim.planning.grids import Execution
from swsim.planning.plan import Plan
from swsim.planning.power import Record, formula_power, formula_records
from swsim.planning.simulable import check_simulable
from swsim.planning.solve import UNKNOWNS, Problem
from swsim.scenario.mistakes import Mistake
from swsim.scenario.resolve.variance import stated_variances

AS_STATED = "as stated"
_FACTORS = (0.8, 1.2)  # of the effect, and of the size
_MOST_SEQUENCES = 12  # from which a cluster is lost in turn
_REPLACED = ("residual", "cluster", "cluster_period", "individual")  # by correlations


class Variant(NamedTuple):
    assumption: str
    value: float
    plan: Plan


def variants_of(plan: Plan) -> Iterator[Variant]:
    """Yield the plan with each assumption changed. One that is impossible is left out."""
    yield from with_other_correlations(plan)
    if plan.scenario.mechanism.effects.largest:
        for factor in _FACTORS:
            scaled = plan.scaled(factor)
            if scaled.scenario.mechanism.is_possible:
                yield Variant("effect", factor, scaled)
    problem = Problem(plan, 0, ideal=False)
    for factor in _FACTORS:
        size = max(round(factor * plan.scenario.design.mean_size), 1)
        yield Variant("n", size, problem.plan_at("n", size))
    if worst := _less_a_cluster(plan):
        yield Variant("clusters lost", 1, worst)


def with_other_correlations(plan: Plan) -> Iterator[Variant]:
    """Yield the plan at each correlation's calibrated limits, or else at values well to either
    side."""
    stated = stated_correlations_of(plan)
    calibrated = plan.scenario.settings.calibrated or {}
    for key in dict.fromkeys([*stated, *calibrated]):
        if key in ("total", "sd", "residual") and key not in calibrated:
            continue
        for other in dict.fromkeys(calibrated.get(key) or _either_side(key, stated[key])):
            if other != stated.get(key):
                with suppress(NotEstimableError):
                    yield Variant(key, other, with_variance(plan, stated | {key: other}))


def unusable_limits(plan: Plan) -> Iterator[Mistake]:
    """Yield each key of `calibrated` that the file's variances can take at neither limit."""
    stated = stated_correlations_of(plan)
    for key, ends in (plan.scenario.settings.calibrated or {}).items():
        errors = []
        for end in ends:
            try:
                with_variance(plan, stated | {key: end})
            except NotEstimableError as error:
                errors.append(error)
        if len(errors) == len(ends):
            yield Mistake(
                ("calibrated", key),
                f"cannot be used; give limits of the keys that variance has. In {errors[0]}",
            )


def with_variance(plan: Plan, settings: dict[str, float]) -> Plan:
    """Return the plan with these keys of `variance`. Effects and sizes stay, even if solved for."""
    cleared = dict.fromkeys(("sd", "cv"), None)
    if "icc" in settings:
        cleared |= dict.fromkeys(_REPLACED, None)
    mechanism = plan.restated("variance", **cleared | settings).scenario.mechanism
    return plan.with_mechanism(variance=mechanism.variance, correlations=mechanism.correlations)


def stated_correlations_of(plan: Plan) -> dict[str, float]:
    """Return the file's correlations, or those that its variances amount to. Where they amount to
    none, or the file has limits of the variances, return the variances."""
    scenario = plan.scenario
    given = stated_variances(scenario.settings)
    variance = scenario.mechanism.variance
    stated: dict[str, float]
    if "icc" in given:
        stated = {key: given[key] for key in ("total", "icc", "cac", "iac") if key in given}
        as_typed = scenario.settings.as_data()["variance"]
        for key, replaced in (("sd", "total"), ("cv", "icc")):
            if key in as_typed and key in (scenario.settings.calibrated or {}):
                del stated[replaced]
                stated[key] = as_typed[key]
        return {"cac": 1.0} | stated
    has_wards = any(source.kind.of_subclusters for source in variance.sources)
    limits_components = (scenario.settings.calibrated or {}).keys() & _REPLACED
    if has_wards or not variance.residual or limits_components:
        stated = {key: given[key] for key in given if key in ("residual", *variance_keys())}
        if not stated.get("treatment"):
            stated.pop("treatment", None)
        return stated
    between = variance["cluster"] + variance["cluster_period"]
    within = variance.residual + variance["individual"]
    stated = {"total": between + within, "icc": between / (between + within)}
    stated["cac"] = variance["cluster"] / between if between else 1.0
    if variance["individual"]:
        stated["iac"] = variance["individual"] / within
    return stated


def _either_side(key: str, value: float) -> tuple[float, float]:
    if key in ("cac", "iac"):
        highest = 1 if key == "cac" else 0.95
        return round(max(value - 0.2, 0), 10), round(min(value + 0.2, highest), 10)
    if key == "icc":
        return value / 2, min(2 * value, (1 + value) / 2)
    return value / 2, 2 * value


def _less_a_cluster(plan: Plan) -> Plan | None:
    """Return the plan without the cluster that it can least spare, or None if it can spare none.

    Where each try would be a simulation, that is taken to be the first sequence's largest.
    """
    design = plan.scenario.design
    sizes = design.layout.sizes.sum(axis=1)
    sequences = np.unique(design.cluster_sequence)
    if len(sequences) > _MOST_SEQUENCES:
        sequences = sequences[np.linspace(0, len(sequences) - 1, _MOST_SEQUENCES).astype(int)]
    powers = {}
    for sequence in sequences:
        largest = int(np.argmax(sizes * (design.cluster_sequence == sequence)))
        smaller = plan.with_design(replace(design, lost=largest))
        layout = smaller.scenario.layout
        has_comparison = layout.clusters >= 2 and min(layout.longest_exposure) > 0
        if not has_comparison or terms_of(layout, plan.model).faults(smaller.targets):
            return None
        if not plan.has_formula:
            return smaller
        powers[smaller] = formula_power(smaller).analysed.mean_power[smaller.deciding].min()
    return min(powers, key=lambda each: powers[each])


def sensitivity_records(
    plan: Plan, records: Sequence[Record], execution: Execution
) -> list[Record]:
    """Return the plan's own `records`, followed by those of its variants."""
    found = [record | {"assumption": AS_STATED, "value": np.nan} for record in records]
    variants = list(variants_of(plan))
    count = len(variants)
    for done, (assumption, value, variant) in enumerate(list(variants)):
        if plan.has_formula:  # a simulation shows its own progress
            execution.progress(done / count)
        try:
            rows = _records(variant, execution, f"{assumption} = {value:.3g}")
        except NotEstimableError:
            variants = [each for each in variants if each.assumption != assumption]
            continue
        for row, own in zip(rows, records, strict=False):
            answers = {name: own[name] for name in UNKNOWNS.values() if name in own}
            found.append(row | answers | {"assumption": assumption, "value": value})
    if not any(each.assumption == "clusters lost" for each in variants):
        warn(
            f"{plan.title}: if one cluster were lost, this analysis might be impossible.",
            ModelWarning,
        )
    return found


def _records(plan: Plan, execution: Execution, change: str) -> list[Record]:
    if plan.has_formula:
        return formula_records(plan)
    from swsim.planning.confirm import Simulation  # it loads a run's machinery

    check_simulable(plan)
    return Simulation(plan, execution, change).records(with_null=False)
