"""The bias of the constant-effect estimate when effects change with exposure time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from swsim.models.model import Model, takes_interaction
from swsim.planning.exact import Estimator, estimator_for, without_noise
from swsim.scenario.checks import inestimable
from swsim.scenario.mistakes import Mistake
from swsim.scenario.scenario import Scenario
from swsim.trial.estimands import Estimand


def unfit_for_bias(scenario: Scenario) -> Iterator[Mistake]:
    return inestimable(scenario, [_constant_effect_model(scenario)])


def bias_frame(scenarios: Sequence[Scenario]) -> pd.DataFrame:
    records = []
    for scenario in scenarios:
        estimator, effects = _estimator(scenario), scenario.mechanism.effects
        targets = estimator.terms.targets(scenario.estimands)
        truths = np.array([target.truth(effects) for target in targets])
        expected = estimator.expected(estimator.terms.contrasts(targets), effects)
        biases = without_noise(expected - truths, effects.largest)
        expected = without_noise(truths + biases, effects.largest)
        records += [
            scenario.columns
            | {"intervention": target.label, "estimand": target.estimand.name}
            | {"truth": truth, "expected": mean, "bias": bias}
            for target, truth, mean, bias in zip(targets, truths, expected, biases, strict=True)
        ]
    return pd.DataFrame(records)


def weights_frame(scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """H in long form: the weight in `intervention`'s estimate of `effect_of` at `exposure`."""
    records = []
    for scenario in scenarios:
        estimator = _estimator(scenario)
        targets = estimator.terms.targets([Estimand()])
        blocks = estimator.exposure_weights(estimator.terms.contrasts(targets))
        records += [
            scenario.columns
            | {"intervention": target.label, "effect_of": str(source)}
            | {"exposure": exposure, "weight": weight}
            for row, target in enumerate(targets)
            for source, block in enumerate(blocks, start=1)
            for exposure, weight in enumerate(without_noise(block[row], 1.0), start=1)
        ]
    return pd.DataFrame(records)


def warnings_for(biases: pd.DataFrame, weights: pd.DataFrame) -> list[str]:
    """For each row of `biases`, what a reader should be wary of."""
    own = weights[(weights["intervention"] == weights["effect_of"]) & (weights["weight"] < 0)]
    negative = set(zip(own["scenario"], own["intervention"], strict=True))
    return [
        ", ".join(
            ["sign reversed"] * bool(row.truth * row.expected < 0)
            + ["negative weights"] * ((row.scenario, row.intervention) in negative)
        )
        for row in biases.itertuples()
    ]


def _constant_effect_model(scenario: Scenario) -> Model:
    """With an interaction if the scenario's first Model A has one."""
    return next(
        (model for model in scenario.models.values() if takes_interaction(model.effect)),
        Model.of("A"),
    )


def _estimator(scenario: Scenario) -> Estimator:
    model = _constant_effect_model(scenario)
    return estimator_for(scenario.layout, model, scenario.mechanism.variance)
