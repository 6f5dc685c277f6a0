"""The smallest cell size, number of clusters or effect that reaches a target power."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from swsim.errors import InputError, ModelWarning
from swsim.models.model import Model
from swsim.notes import warn
from swsim.planning.power import (
    Power,
    Test,
    note_models_without_formula,
    power_frame,
    power_of,
    with_formula,
)
from swsim.scenario import limits
from swsim.scenario.loading import Source, load
from swsim.scenario.scenario import Scenario
from swsim.scenario.values import choice, option
from swsim.trial.design import Design, DrawnSizes
from swsim.trial.estimands import Estimand
from swsim.trial.generator import Mechanism

# What can be solved for, and the column that holds the answer.
UNKNOWNS = {"n": "n", "clusters": "clusters_per_sequence", "effect": "effect_multiplier"}
_UNBOUNDED_SIZE = 1e10  # people per cell, in units of the residual over the other variances


def plan(
    source: Source,
    overrides: Mapping[str, Any] | None,
    test: Test,
    unknown: str | None,
    target: float,
) -> tuple[list[Scenario], pd.DataFrame]:
    """A file's scenarios and their power, as they stand or with `unknown` solved for."""
    unknown = unknown and option("solve", unknown, choice(UNKNOWNS))
    scenarios = load(source, overrides, partial(test.unfit, adding_clusters=unknown == "clusters"))
    note_models_without_formula(scenarios)
    if unknown:
        return scenarios, _solve_frame(scenarios, test, unknown, target)
    return scenarios, power_frame(scenarios, test)


def _solve_frame(
    scenarios: Sequence[Scenario], test: Test, unknown: str, target: float
) -> pd.DataFrame:
    """The power table at the solution for each scenario, model and estimand.

    Where nothing reaches the target, the answer is missing and the rows give the ceiling.
    """
    if not max(scenario.settings.alpha for scenario in scenarios) < target < 1:
        raise InputError(f"--target {target:g}: give a power between alpha and 1, such as 0.8")
    records = []
    for scenario in scenarios:
        for label, model in with_formula(scenario).items():
            for estimand in scenario.estimands:
                problem = _Problem(scenario, label, model, estimand, test, target)
                answer, rows = problem.solve(unknown)
                columns = scenario.columns | {UNKNOWNS[unknown]: answer, "model": label}
                records += [columns | row._asdict() for row in rows]
    frame = pd.DataFrame(records)
    return frame if unknown == "effect" else frame.astype({UNKNOWNS[unknown]: "Int64"})


@dataclass(frozen=True)
class _Problem:
    scenario: Scenario
    label: str
    model: Model
    estimand: Estimand
    test: Test
    target: float

    def solve(self, unknown: str) -> tuple[float | None, list[Power]]:
        answer, rows = {"n": self._size, "clusters": self._clusters, "effect": self._effect}[
            unknown
        ]()
        if answer is not None and any(row.truth * row.expected < 0 for row in rows):
            self._note("the expected estimate has the wrong sign, so this power misleads")
        return answer, rows

    def _size(self) -> tuple[int | None, list[Power]]:
        def rows_at(size: float) -> list[Power]:
            return self._rows_for(_with_size(self.scenario.design, size))

        if (size := self._smallest(rows_at, limits.CELL_SIZE)) is not None:
            return size, rows_at(size)
        variance = self.scenario.mechanism.variance
        between = variance.cluster + variance.cluster_period + variance.treatment
        unbounded = _UNBOUNDED_SIZE * variance.residual / between if between else math.inf
        rows = rows_at(min(max(unbounded, limits.CELL_SIZE), 1e12))
        weakest = min(rows, key=lambda row: row.power)
        remedy = "add clusters (--solve clusters)" if weakest.expected else "its effect is zero"
        self._note(
            f"no n up to {limits.CELL_SIZE:,} reaches {self.target:.1%} power. However large n is, "
            f"intervention {weakest.intervention} has a ceiling of {weakest.power:.1%}; {remedy}"
        )
        return None, rows

    def _clusters(self) -> tuple[int | None, list[Power]]:
        def rows_at(count: int) -> list[Power]:
            return self._rows_for(_with_clusters(self.scenario.design, count))

        layout, sequences = self.scenario.layout, len(self.scenario.design.clusters_per_sequence)
        most = limits.most_clusters(layout.periods, layout.interventions) // sequences
        if (count := self._smallest(rows_at, most)) is not None:
            return count, rows_at(count)
        self._note(
            f"even {most:,} clusters per sequence, the limit, miss {self.target:.1%} power; "
            "check that no effect is zero"
        )
        return None, rows_at(most)

    def _effect(self) -> tuple[float | None, list[Power]]:
        from scipy.optimize import brentq  # slow to import

        mechanism = self.scenario.mechanism

        def rows_at(factor: float) -> list[Power]:
            return self._rows(replace(mechanism, effects=mechanism.effects.scaled(factor)))

        rows = rows_at(1.0)
        weakest = min(rows, key=lambda row: abs(row.expected) / row.se)
        if abs(weakest.expected) <= 1e-9 * mechanism.effects.largest:
            self._note(
                f"the expected estimate of intervention {weakest.intervention} is zero, and so is "
                "every multiple of it; give the effects a non-zero average"
            )
            return None, rows
        unit = weakest.se / abs(weakest.expected)
        shift = brentq(lambda shift: self._margin(rows_at(shift * unit)), 0, 1e4, xtol=1e-12)
        factor = shift * unit * (1 + 1e-10)  # land on the side of the root that reaches the target
        return factor, rows_at(factor)

    def _smallest(self, rows_at: Callable[[int], list[Power]], most: int) -> int | None:
        """Scan upwards, then bisect: under a changing effect, A's power can fall as n grows."""
        low = 0
        for high in _ladder(most):
            if self._margin(rows_at(high)) >= 0:
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (
                        (low, middle) if self._margin(rows_at(middle)) >= 0 else (middle, high)
                    )
                return high
            low = high
        return None

    def _margin(self, rows: list[Power]) -> float:
        return min(row.power for row in rows) - self.target

    def _rows_for(self, design: Design) -> list[Power]:
        return self._rows(replace(self.scenario.mechanism, layout=design.layout))

    def _rows(self, mechanism: Mechanism) -> list[Power]:
        alpha = self.scenario.settings.alpha
        return power_of(mechanism, self.model, [self.estimand], alpha, self.test)

    def _note(self, message: str) -> None:
        subject = f"Scenario {self.scenario.number}, model {self.label}, {self.estimand.name}"
        warn(f"{subject}: {message}.", ModelWarning)


def _ladder(most: int) -> Iterator[int]:
    """Every whole number up to 20, then steps of a tenth."""
    rung = 1
    while rung < most:
        yield rung
        rung += max(rung // 10, 1)
    yield most


def _with_size(design: Design, size: float) -> Design:
    """Unequal sizes keep their proportions, and `size` becomes their mean."""
    if isinstance(design.sizes, DrawnSizes):
        return replace(design, sizes=replace(design.sizes, mean=size))
    return replace(design, sizes=design.sizes * size / design.layout.cell_sizes.mean())


def _with_clusters(design: Design, count: int) -> Design:
    """Sizes given per cluster repeat in turn within their sequence."""
    sizes, sequences = design.sizes, range(len(design.clusters_per_sequence))
    if not isinstance(sizes, DrawnSizes) and sizes.ndim:
        members = (np.flatnonzero(design.cluster_sequence == sequence) for sequence in sequences)
        sizes = sizes[np.concatenate([np.resize(rows, count) for rows in members])]
    return Design(design.schedule, np.full(len(sequences), count), sizes)
