"""What a design holds, and what each model can estimate from it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from swsim.arrays import Ints
from swsim.design.estimands import Estimand, Target
from swsim.design.labels import Labels
from swsim.design.layout import Layout
from swsim.errors import listing
from swsim.models.inference.intervals import JACKKNIFE
from swsim.models.inference.jackknife import why_no_jackknife
from swsim.models.model import Model
from swsim.models.terms import terms_of
from swsim.scenario.scenario import Scenario
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.truth import true_value


def distinct_designs(scenarios: Sequence[Scenario]) -> list[list[Scenario]]:
    """Return the scenarios, grouped by what a description of their design would say."""
    groups: dict[object, list[Scenario]] = {}
    for scenario in scenarios:
        asked = tuple(map(scenario.estimands_of, scenario.labels))
        key = (
            scenario.layout,
            scenario.mechanism.variance.churn,
            asked,
            tuple(scenario.models.items()),
        )
        groups.setdefault(key, []).append(scenario)
    return list(groups.values())


def cells_frame(scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """Return one row per observed cell."""
    return pd.concat(
        pd.DataFrame(
            {
                **scenario.columns,
                "sequence": scenario.design.cluster_sequence[scenario.layout.cell_cluster] + 1,
                "cluster": scenario.layout.cell_cluster + 1,
                "period": scenario.layout.cell_period + 1,
                "people": scenario.layout.cell_sizes,
                **{f"e{k}": times for k, times in enumerate(scenario.layout.cell_exposure.T, 1)},
                **_stratum_column(scenario.layout),
            }
        )
        for scenario in scenarios
    )


def _stratum_column(layout: Layout) -> dict[str, Ints]:
    return {} if layout.strata is None else {"stratum": layout.strata[layout.cell_cluster] + 1}


def estimability_frame(scenario: Scenario) -> pd.DataFrame:
    """Return what the scenario's models and the standard ones can estimate: those with no
    `fault`."""
    models = dict(scenario.models)
    named = {model.name for model in models.values()} | models.keys()
    models |= {name: Model.of(name) for name in ("A", "B", "C", "C-cell") if name not in named}
    records = []
    for label, model in sorted(models.items(), key=lambda item: item[1].name):
        terms = terms_of(scenario.layout, model)
        uses_jackknife = label in scenario.models and JACKKNIFE in scenario.intervals_of(model)
        for target in terms.targets(scenario.estimands_of(label)):
            fault = "".join(terms.faults([target]))
            if uses_jackknife and not fault:
                fault = why_no_jackknife(terms, target, Labels()) or ""
            names = {"model": label, "intervention": target.label, "estimand": target.estimand.name}
            records.append(names | {"fault": fault})
    return pd.DataFrame(records)


def estimable_sums(layout: Layout) -> list[str]:
    """Return Model B's estimable combinations of effects, unless each effect is estimable alone."""
    sums = terms_of(layout, Model.of("B")).estimable_sums()
    if len(sums) == sum(layout.longest_exposure):
        return []
    return [_sum_in_words(weights) for weights in sums]


def _sum_in_words(weights: Mapping[str, float]) -> str:
    words = []
    for name, weight in weights.items():
        words.append("+" if weight > 0 else "-")
        words.append(name if abs(weight) == 1 else f"{abs(weight):g} × {name}")
    return " ".join(words).removeprefix("+ ")


def confounding_frame(scenario: Scenario) -> pd.DataFrame:
    """Return the effects that others span: in the file's models, and in one for each time scale."""
    standard = [
        Model.of("B"),
        Model.of("calendar"),
        Model.of("A", anticipation=1),
        Model.of("A", carryover=1),
    ]
    models = {model.label: model for model in standard} | dict(scenario.models)
    records = [
        (label, effect, listing(others, 6))
        for label, model in models.items()
        for effect, others in terms_of(scenario.layout, model).confounded().items()
    ]
    return pd.DataFrame(records, columns=["model", "effect", "confounded with"])


def implied_means(scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """Return the risks or rates under control and each intervention. A normal outcome has none."""
    records = []
    for scenario in scenarios:
        mechanism = scenario.mechanism
        if not mechanism.family.is_binary_or_count:
            continue
        for number, effect in enumerate([0.0, *mean_effects(mechanism)]):
            stated = np.array([mechanism.intercept + effect])
            treated = np.arange(mechanism.layout.interventions)[None] == number - 1
            in_cells = mechanism.in_cells(stated, np.array([mechanism.intercept]), treated)
            typical = in_cells.predictor(stated, treated)
            records.append(
                {
                    "scenario": scenario.number,
                    "arm": f"intervention {number}" if number else "control",
                    "effect": np.exp(effect) if mechanism.scale.link.gives_ratios else effect,
                    "typical": mechanism.family.link.mean(typical).item(),
                    "population": mechanism.population_mean(stated, treated).item(),
                }
            )
    return pd.DataFrame(records)


def mean_effects(mechanism: Mechanism) -> list[float]:
    """Return each intervention's `average`, on the scale on which it is stated."""
    interventions = range(mechanism.layout.interventions)
    return [true_value(Target((index,), Estimand()), mechanism) for index in interventions]
