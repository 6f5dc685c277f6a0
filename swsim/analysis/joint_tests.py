"""The rows of the table of tests: of an effect's constancy, and of its equality in subgroups."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from swsim.analysis.effect_rows import (
    Record,
    name_of,
)
from swsim.analysis.fitted import Fitted
from swsim.design.estimands import Target
from swsim.errors import ModelWarning, counted
from swsim.messages import warn
from swsim.models.answers import estimates_of, estimates_without_each_cluster
from swsim.models.inference.joint import JointTest, interval_of_tests, jackknife_test, joint_test

CONSTANT, SUBGROUPS = "constant", "subgroups"  # what a row of the table of tests is of


def joint_test_rows(fitted: Fitted, reported: str) -> Iterator[Record]:
    """Yield the tests that go with the interval that is `reported`."""
    if fitted.fit.failure:
        return
    interval = interval_of_tests(fitted.model, reported)
    for key, targets in tested_targets(fitted):
        test = joint_test_of(fitted, key["test"], targets, interval)
        if test is None:
            continue
        if np.isnan(test.p_value):
            hypothesis = (
                "a constant effect" if key["test"] == CONSTANT else "equal subgroup effects"
            )
            warn(
                f"Model {fitted.label}: there are too few clusters for the {interval} test of "
                f"{hypothesis}, which has {counted(test.df_numerator, 'constraint')}, so it has no "
                "p-value.",
                ModelWarning,
            )
        first = {"model": fitted.label, "intervention": key.pop("intervention")}
        yield first | test._asdict() | key | {"interval": interval}


def joint_test_of(
    fitted: Fitted, kind: str, targets: Sequence[Target], interval: str
) -> JointTest | None:
    """Return one of the tests of `tested_targets`, or None if it has nothing to compare."""
    fits = [copy.fit for copy in fitted.copies]
    contrasts = fitted.contrasts(targets)
    if fitted.model.reports_coefficients:
        if kind == CONSTANT:  # the curve's steps from one time to the next
            contrasts = np.diff(contrasts, axis=0)
        return joint_test(fits, contrasts, interval) if contrasts.any() else None
    estimates = np.array([estimates_of(fit, targets, contrasts) for fit in fits])
    refits = np.array([estimates_without_each_cluster(fit, targets, contrasts) for fit in fits])
    return jackknife_test(estimates, refits)


def tested_targets(fitted: Fitted) -> list[tuple[Record, list[Target]]]:
    """Return the key of each test, with the effects that it compares."""
    return [*_constancy(fitted), *_equality_of_subgroups(fitted)]


def _constancy(fitted: Fitted) -> Iterator[tuple[Record, list[Target]]]:
    """Yield the points of each curve."""
    curves: dict[tuple[object, ...], list[Target]] = defaultdict(list)
    if fitted.model.effect.varies:
        for target in fitted.curve:
            curves[target.interventions, target.levels].append(target)
    for curve in curves.values():
        key = name_of(fitted, curve[0]) | {"test": CONSTANT, "estimand": np.nan}
        yield key, curve


def _equality_of_subgroups(fitted: Fitted) -> Iterator[tuple[Record, list[Target]]]:
    """Yield the differences between the levels' effects, for each effect that all levels have."""
    differences: dict[Target, list[Target]] = defaultdict(list)
    for target in fitted.targets:
        if len(target.levels) > 1:
            differences[replace(target, levels=())].append(target)
    for effect, targets in differences.items():
        if len(targets) == len(fitted.trial.labels.subgroups) - 1:
            key = name_of(fitted, effect) | {"test": SUBGROUPS, "estimand": effect.estimand.name}
            yield key, targets
