"""The bias of a model that cannot follow the true effects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from swsim.models.model import Model, takes_interaction
from swsim.planning.analysed import as_analysed
from swsim.planning.grids import for_each
from swsim.planning.ideal import Ideal, without_noise
from swsim.planning.power import with_formula
from swsim.scenario.checks import inestimable
from swsim.scenario.mistakes import Mistake
from swsim.scenario.scenario import Scenario
from swsim.trial.effects import Effects
from swsim.trial.estimands import Estimand
from swsim.trial.true_values import true_value

REVERSED, NEGATIVE, INTERACTION = "sign reversed", "negative weights", "omitted interaction"


def models_of(scenario: Scenario) -> dict[str, Model]:
    """Return a model with a constant effect, then the file's models that smooth the curve."""
    label, constant = _constant_model(scenario)
    models = {label: constant}
    for label, model in with_formula(scenario).items():
        if model.effect.varies and not model.effect.any_curve:
            models[label] = model
    return models


def _constant_model(scenario: Scenario) -> tuple[str, Model]:
    """Return the file's first Model A. Failing that, make one like the file's first model."""
    for label, model in with_formula(scenario).items():
        if takes_interaction(model.effect):
            return label, model
    default = Model.of("A", family=scenario.mechanism.family)
    first = next(iter(scenario.models.values()), default)
    return "A", replace(first, effect=default.effect)


def unfit_for_bias(scenario: Scenario) -> Iterator[Mistake]:
    return inestimable(scenario, models_of(scenario))


def biases_of(scenarios: Sequence[Scenario]) -> tuple[pd.DataFrame, list[list[str]]]:
    """The table, and for each of its rows what a reader should be wary of."""
    rows = [row for each in for_each(_all_rows, scenarios) for row in each]
    return pd.DataFrame([record for record, _ in rows]), [causes for _, causes in rows]


def _all_rows(scenario: Scenario) -> list[tuple[dict[str, Any], list[str]]]:
    return [row for item in models_of(scenario).items() for row in _rows(scenario, *item)]


def _rows(
    scenario: Scenario, label: str, model: Model
) -> Iterator[tuple[dict[str, Any], list[str]]]:
    mechanism, effects = scenario.mechanism, scenario.mechanism.effects
    ideal = Ideal(mechanism, model)
    targets, scale = ideal.terms.targets(scenario.estimands_of(label)), effects.largest or 1.0
    contrasts = ideal.terms.contrasts(targets)
    truths = np.array([true_value(target, mechanism, model.scale) for target in targets])
    columns = {"truth": truths}
    for suffix, means in (
        ("", ideal.expected(contrasts)),
        ("_analysed", as_analysed(mechanism, model, contrasts).expected),
    ):
        biases = without_noise(means - truths, scale)
        columns |= {
            f"expected{suffix}": without_noise(truths + biases, scale),
            f"bias{suffix}": biases,
        }
    together = Effects(tuple(0 * curve for curve in effects.curves), effects.interaction)
    leaked = ideal.cell_weights(contrasts) @ together.total(scenario.layout.cells)
    weights = ideal.exposure_weights(contrasts)
    for index, target in enumerate(targets):
        record = scenario.columns | {"intervention": target.label, "estimand": target.estimand.name}
        record |= {name: column[index] for name, column in columns.items()} | {"model": label}
        record["scale"] = model.scale.name
        own = target.interventions[0]
        changing = np.ptp(effects.curves[own]) > 1e-9 * scale and not target.is_interaction
        causes = {
            REVERSED: min(truths[index] * record[k] for k in ("expected", "expected_analysed")) < 0,
            NEGATIVE: changing and weights[own][index].min() < -1e-11,
            INTERACTION: not model.interaction and abs(leaked[index]) > 1e-9 * scale,
        }
        yield record, [cause for cause, holds in causes.items() if holds]


def weights_frame(scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """Model A's H: the weight in `intervention`'s estimate of `effect_of` at `exposure`."""
    records = []
    for scenario in scenarios:
        ideal = Ideal(scenario.mechanism, next(iter(models_of(scenario).values())))
        targets = ideal.terms.targets([Estimand()])
        blocks = ideal.exposure_weights(ideal.terms.contrasts(targets))
        records += [
            scenario.columns
            | {"intervention": target.label, "effect_of": str(source)}
            | {"exposure": exposure, "weight": weight}
            for row, target in enumerate(targets)
            for source, block in enumerate(blocks, start=1)
            for exposure, weight in enumerate(without_noise(block[row], 1.0), start=1)
        ]
    return pd.DataFrame(records)
