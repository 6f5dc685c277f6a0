"""Warnings about scenarios that are valid, but may not be what their author meant."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from swsim.design.random_terms import DECAY, Cluster, DecayingCluster, Exposure
from swsim.errors import ModelWarning, listing
from swsim.messages import warn
from swsim.models.inference.intervals import (
    BOOTSTRAP,
    is_cluster_robust,
    why_inapplicable,
)
from swsim.models.laplace_error import POOR, laplace_error
from swsim.models.model import Model
from swsim.scenario.scenario import Scenario
from swsim.simulation.steps.covariates import covariates_of
from swsim.simulation.variance import Source

_EXPOSURE_VARIANCE = "effect.exposure_variance"


def caution(scenarios: Sequence[Scenario], about: Callable[[Scenario], Iterable[str]]) -> None:
    """Give each distinct warning once, with its scenarios unless that is all of them."""
    found: dict[str, list[int]] = defaultdict(list)
    for scenario in scenarios:
        for message in dict.fromkeys(about(scenario)):
            found[message].append(scenario.number)
    for message, numbers in found.items():
        some = f" [scenario {listing(numbers, 5)}]" if len(numbers) < len(scenarios) else ""
        warn(f"{message}.{some}", ModelWarning)


def inapplicable(scenario: Scenario) -> Iterator[str]:
    is_default = "intervals" not in scenario.settings.model_fields_set
    for model in scenario.models.values():
        if is_default and not (model.reports_coefficients and model.is_mixed):
            continue
        for interval in scenario.settings.intervals:
            if reason := why_inapplicable(interval, model, scenario.layout):
                given = scenario.intervals_of(model)
                others = set(given) <= set(scenario.settings.intervals)
                yield f"{reason}; " + (
                    "the other combinations are reported" if others else f"{given[0]} is used there"
                )


def unfollowed(scenario: Scenario) -> Iterator[str]:
    followers = [label for label, model in scenario.models.items() if model.follows_people]
    if followers and not (scenario.mechanism.is_cohort or scenario.transform):
        yield (
            f"Nobody is seen twice, so Model {listing(followers)} fits no person effect; "
            "a cohort needs variance.individual, or iac, above 0"
        )


def defaults_without_people(scenario: Scenario) -> Iterator[str]:
    """Yield the models to write, if a cohort is left to default models with no person effect."""
    if not (scenario.has_default_models and scenario.mechanism.is_cohort):
        return
    if any(model.is_mixed and not model.follows_people for model in scenario.models.values()):
        variance = scenario.mechanism.variance
        terms = ["cluster", *(s.key for s in variance.sources if s.kind is not Exposure)]
        terms.sort(key=lambda key: key == "individual")
        yield (
            "The same people are followed, but the default models have no person effect, so the "
            "trial may seem to need more clusters than it does. To fit one, write `models: "
            f"[{{name: A, random: [{', '.join(dict.fromkeys(terms))}]}}]`"
        )


def poor_approximations(scenario: Scenario) -> Iterator[str]:
    mechanism = scenario.mechanism
    labels = [
        k for k, model in scenario.models.items() if model.is_laplace and model.follows_people
    ]
    if not (labels and mechanism.is_cohort):
        return
    layout = mechanism.layout
    per_visit = 1 / (mechanism.cell_noise * layout.cell_sizes)
    information = np.bincount(layout.cell_cluster, per_visit).astype(float)
    if laplace_error(mechanism.variance["individual"], information) > POOR:
        yield (
            f"Model {listing(labels)}: the Laplace approximation is poor here, because each "
            "person effect is large and rests on few events. Its estimates may be biased; "
            "`gee: nested` needs no approximation"
        )


def diluted_ratios(scenario: Scenario) -> Iterator[str]:
    """Yield a note on each model whose ratio shrinks for want of a covariate, while its truth
    stays the stated ratio."""
    family = scenario.mechanism.family
    prognostic = [name for name, each in covariates_of(scenario.mechanism).items() if each.effect]
    for label, model in scenario.models.items():
        omitted = [name for name in prognostic if name not in (*model.covariates, model.subgroup)]
        if omitted and not (family.links_the_mean or model.link.is_linear):
            yield (
                f"Model {label} leaves out {listing(omitted)}, and so aims at a ratio nearer to 1 "
                "than the stated one, which holds among people with the same covariates"
            )


def ignored_variances(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each variance of the data that a model and its interval ignore.

    The robust interval allows for whatever stays within clusters.
    """
    by_cause: dict[tuple[str, str], list[str]] = defaultdict(list)
    for label, model in scenario.models.items():
        for interval in scenario.intervals_of(model):
            sources = scenario.mechanism.variance.sources
            ignored = [_key(s) for s in sources if not _allows_for(model, interval, s)]
            fits_correlation = model.correlated or is_cluster_robust(interval)
            if scenario.mechanism.variance.treatment_correlation and not fits_correlation:
                ignored.append("variance.treatment_correlation")
            if ignored:
                by_cause[" and ".join(ignored), interval].append(label)
    for (variances, interval), labels in by_cause.items():
        remedy = f"use the {scenario.models[labels[0]].method.default_interval} interval"
        if interval != BOOTSTRAP and all(scenario.models[k].is_mixed for k in labels):
            remedy += ", or fit that variance under `random`"
        if is_cluster_robust(interval) or variances == _EXPOSURE_VARIANCE:
            remedy = "only Model C allows for it"
        yield (
            f"The data have {variances}, which Model {listing(labels)} with the {interval} "
            f"interval ignores. Coverage and type I error may be wrong; {remedy}"
        )


def _allows_for(model: Model, interval: str, source: Source) -> bool:
    if interval == BOOTSTRAP:  # it holds every random effect fixed
        return source.kind is Cluster
    if is_cluster_robust(interval) and not source.kind.shared:
        return True
    if not model.is_mixed:
        allowed = (model.working_correlation or model.method).allows_for
        return source.key in allowed and source.decay == 1
    return source.kind in model.kinds or (source.kind is Cluster and DecayingCluster in model.kinds)


def _key(source: Source) -> str:
    """Return the setting that gives the data this source."""
    if source.kind is Exposure:
        return _EXPOSURE_VARIANCE
    return f"variance.{source.key}{DECAY}" if source.decay < 1 else f"variance.{source.key}"
