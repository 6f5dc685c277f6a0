"""The bias of a model that cannot follow the true effects, and the weights behind it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from swsim.arrays import Floats
from swsim.design.estimands import Estimand, Target
from swsim.design.time_scales import TimeScale
from swsim.errors import InputError
from swsim.models.model import Model
from swsim.models.rules import takes_interaction
from swsim.planning.bias_by_time_scale import bias_by_time_scale, weights_on
from swsim.planning.formula.equivalent import for_planned_analysis
from swsim.planning.formula.known_variances import KnownVariances, without_noise
from swsim.planning.formula.predicted import PredictedPerformance, predicted_performance
from swsim.planning.grids import Execution, for_each
from swsim.planning.plan import Plan, answerable, may_simulate
from swsim.planning.simulable import why_not_simulable
from swsim.planning.testing import Testing
from swsim.scenario.checks import inestimable
from swsim.scenario.mistakes import Mistake
from swsim.scenario.scenario import Scenario
from swsim.simulation.effects import Effects
from swsim.simulation.truth import true_value

REVERSED = "sign reversed"
NEGATIVE = "negative weights"
INTERACTION = "omitted interaction"
Record = dict[str, Any]


def time_scales_of(scenario: Scenario) -> list[TimeScale]:
    """Return the time scales of a scenario's true effects, models and estimands."""
    used = set(scenario.mechanism.effects.by_time_scale)
    for label, model in scenario.models.items():
        used |= {model.effect.time_scale, *model.windows}
        used |= {estimand.time_scale for estimand in scenario.estimands_of(label)}
    return [time_scale for time_scale in TimeScale if time_scale in used]


def _is_the_papers_setting(scenario: Scenario) -> bool:
    """Whether a scenario has only exposure time, one set of period effects and plain mixed
    models."""
    plain_models = all(model.label == model.name for model in scenario.models.values())
    plain_truth = not scenario.mechanism.marginal_link and scenario.layout.stratum_count == 1
    plain_truth &= not any(may_simulate(scenario, model) for model in scenario.models.values())
    return plain_models and plain_truth and time_scales_of(scenario) == [TimeScale.EXPOSURE]


def models_of(scenario: Scenario) -> dict[str, Model]:
    """Return a model with a constant effect, then the file's others that have a formula.

    In the paper's setting Model B has no bias to show, so the others are those that smooth.
    """
    label, constant = _constant_model(scenario)
    has_formula = for_planned_analysis(scenario.mechanism, constant) is not None
    models = {label: constant} if has_formula or scenario.models.get(label) == constant else {}
    shows_all = not _is_the_papers_setting(scenario)
    for label, model in answerable(scenario).items():
        smooths = model.effect.varies and not model.effect.any_curve
        if shows_all or smooths:
            models[label] = model
    return models


def _constant_model(scenario: Scenario) -> tuple[str, Model]:
    """Return the file's first Model A. Failing that, make one like the file's first model."""
    for label, model in answerable(scenario).items():
        if takes_interaction(model.effect):
            return label, model
    default = Model.of("A", family=scenario.mechanism.family)
    first = next(iter(scenario.models.values()), default)
    return "A", replace(first, effect=default.effect)


def unfit_for_bias(scenario: Scenario) -> Iterator[Mistake]:
    for label, model in models_of(scenario).items():
        if _has_formula(scenario, model):
            yield from inestimable(scenario, {label: model})
        else:
            yield from why_not_simulable(Plan.of(scenario, label, Testing()))


def biases_of(
    scenarios: Sequence[Scenario], execution: Execution
) -> tuple[pd.DataFrame, list[list[str]]]:
    """Return the table, and for each of its rows what a reader should be wary of."""
    if all(_has_formula(s, model) for s in scenarios for model in models_of(s).values()):
        by_scenario = for_each(partial(_bias_rows, Execution()), scenarios, execution)
    else:  # each simulation has the cores, and the progress bar, to itself
        by_scenario = [_bias_rows(execution, scenario) for scenario in scenarios]
    rows = [row for each in by_scenario for row in each]
    return pd.DataFrame([record for record, _ in rows]), [warnings for _, warnings in rows]


def _has_formula(scenario: Scenario, model: Model) -> bool:
    return model.has_formula and for_planned_analysis(scenario.mechanism, model) is not None


def _bias_rows(execution: Execution, scenario: Scenario) -> list[tuple[Record, list[str]]]:
    rows: list[tuple[Record, list[str]]] = []
    for label, model in models_of(scenario).items():
        if _has_formula(scenario, model):
            rows += _Estimates.of(scenario, label, model, scenario.estimands_of(label)).bias_rows()
        else:
            rows += _simulated_rows(Plan.of(scenario, label, Testing()), execution)
    return rows


def _simulated_rows(plan: Plan, execution: Execution) -> Iterator[tuple[Record, list[str]]]:
    """Yield rows that have only the planned analysis's bias, with its Monte Carlo SE."""
    from swsim.planning.confirm import Simulation  # it loads a run's machinery

    simulation = Simulation(plan, execution)
    simulation.warn_of_failures()
    for row in simulation.rows:
        expected = row["truth"] + row["bias"]
        record = plan.scenario.columns | {
            key: row[key] for key in ("intervention", "estimand", "truth")
        }
        record |= {
            "expected": np.nan,
            "bias": np.nan,
            "expected_analysed": expected,
            "bias_analysed": row["bias"],
        }
        record |= {"model": plan.label, "scale": row["scale"]}
        record |= {f"bias_{cause}": np.nan for cause in [*TimeScale, "other"]}
        record |= {"subgroup": row["subgroup"], "bias_mcse": row["bias_mcse"]}
        is_reversed = row["truth"] * expected < 0 and abs(expected) > 3 * row["bias_mcse"]
        yield record, [REVERSED] if is_reversed else []


def weights_frame(scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """Return the weight in `intervention`'s estimate of `effect_of` at each `time` of a scale.

    In the paper's setting, that is H: the weights of Model A on exposure time.
    """
    records: list[Record] = []
    for scenario in scenarios:
        if _is_the_papers_setting(scenario):
            shown = [_Estimates.of(scenario, *_constant_model(scenario), (Estimand(),))]
        else:
            shown = _estimates_of(scenario)
        for estimates in shown:
            for time_scale in time_scales_of(scenario):
                records += estimates.weight_records(time_scale)
    if not records:
        raise InputError(
            "no model here has a formula, and so none has weights; ask for the bias alone"
        )
    return pd.DataFrame(records)


def _estimates_of(scenario: Scenario) -> list["_Estimates"]:
    return [
        _Estimates.of(scenario, label, model, scenario.estimands_of(label))
        for label, model in models_of(scenario).items()
        if _has_formula(scenario, model)
    ]


@dataclass(frozen=True, eq=False)
class _Estimates:
    """One model's estimates under one scenario. Arrays run over its targets."""

    scenario: Scenario
    label: str
    model: Model
    estimands: tuple[Estimand, ...]

    @classmethod
    def of(
        cls, scenario: Scenario, label: str, model: Model, estimands: tuple[Estimand, ...]
    ) -> Self:
        """Return the estimates for the trial of cell means that stands for the scenario's."""
        equivalent = for_planned_analysis(scenario.mechanism, model)
        assert equivalent is not None
        if equivalent.mechanism is not scenario.mechanism:
            scenario = replace(scenario, mechanism=equivalent.mechanism)
        return cls(scenario, label, equivalent.model, estimands)

    def bias_rows(self) -> Iterator[tuple[Record, list[str]]]:
        figures = self._figures
        shares = self._shares
        for row, target in enumerate(self._targets):
            record = self.scenario.columns | {"intervention": target.label}
            record["estimand"] = target.estimand.name
            record |= {name: column[row] for name, column in figures.items()}
            record |= {"model": self.label, "scale": self.model.scale.name}
            record |= {name: column[row] for name, column in shares.items()}
            record["subgroup"] = target.subgroup()
            yield record, list(self._warnings(row, target))

    def weight_records(self, time_scale: TimeScale) -> Iterator[Record]:
        layout = self.scenario.layout
        sources = range(layout.interventions)
        gls = [weights_on(time_scale, k, layout, self._gls_weights) for k in sources]
        analysed = [weights_on(time_scale, k, layout, self._analysed.cell_weights) for k in sources]
        for row, target in enumerate(self._targets):
            for source in sources:
                pairs = without_noise(
                    np.column_stack([gls[source][row], analysed[source][row]]), 1.0
                )
                for time, (weight, weight_analysed) in enumerate(pairs, start=1):
                    yield self.scenario.columns | {
                        "intervention": target.label,
                        "effect_of": str(source + 1),
                        "exposure": time if time_scale == TimeScale.EXPOSURE else np.nan,
                        "weight": weight,
                        "model": self.label,
                        "estimand": target.estimand.name,
                        "clock": time_scale.value,
                        "time": time,
                        "weight_analysed": weight_analysed,
                    }

    @cached_property
    def _figures(self) -> dict[str, Floats]:
        mechanism = self.scenario.mechanism
        truths = np.array([true_value(each, mechanism, self.model.scale) for each in self._targets])
        means = {"": self._gls.expected(self._contrasts), "_analysed": self._analysed.expected}
        figures = {"truth": truths}
        for suffix, mean in means.items():
            bias = without_noise(mean - truths, self._size)
            figures[f"expected{suffix}"] = without_noise(truths + bias, self._size)
            figures[f"bias{suffix}"] = bias
        return figures

    @cached_property
    def _shares(self) -> dict[str, Floats]:
        """Columns that add up to `bias_analysed`."""
        mechanism = self.scenario.mechanism
        weights = self._analysed.cell_weights
        by_time_scale = bias_by_time_scale(mechanism, self.model.scale, self._targets, weights)
        shares = {f"bias_{time_scale}": share for time_scale, share in by_time_scale.items()}
        shares["bias_other"] = self._figures["bias_analysed"] - sum(by_time_scale.values())
        return {name: without_noise(share, self._size) for name, share in shares.items()}

    def _warnings(self, row: int, target: Target) -> Iterator[str]:
        effects = self.scenario.mechanism.effects
        layout = self.scenario.layout
        means = [self._figures["expected_analysed"][row]]
        if self.model.is_mixed:  # GLS with known variances is one that it might well be given
            means.append(self._figures["expected"][row])
        if any(self._figures["truth"][row] * mean < 0 for mean in means):
            yield REVERSED
        if self._weights_a_changing_effect_negatively(row, target):
            yield NEGATIVE
        if effects.interaction and not self.model.interaction:
            interaction_alone = Effects(effects.scaled(0).curves, effects.interaction)
            leaked = self._gls_weights[row] @ interaction_alone.total(layout.cells)
            if abs(leaked) > 1e-9 * self._size:
                yield INTERACTION

    def _weights_a_changing_effect_negatively(self, row: int, target: Target) -> bool:
        if target.is_interaction or not target.estimand.time_scale.runs_while_treated:
            return False
        own = target.interventions[0]
        of_cells = self._gls_weights if self.model.is_mixed else self._analysed.cell_weights
        for time_scale, curves in self.scenario.mechanism.effects.by_time_scale.items():
            if time_scale.runs_while_treated and np.ptp(curves[own]) > 1e-9 * self._size:
                weights = weights_on(time_scale, own, self.scenario.layout, of_cells)
                if weights[row].min() < -1e-11:
                    return True
        return False

    @property
    def _size(self) -> float:
        """The size of the effects, against which rounding error is judged."""
        return self.scenario.mechanism.effects.largest or 1.0

    @cached_property
    def _gls(self) -> KnownVariances:
        return KnownVariances(self.scenario.mechanism, self.model)

    @cached_property
    def _targets(self) -> tuple[Target, ...]:
        return self._gls.terms.targets(self.estimands)

    @cached_property
    def _contrasts(self) -> Floats:
        return self._gls.terms.contrasts(self._targets)

    @cached_property
    def _gls_weights(self) -> Floats:
        return self._gls.cell_weights(self._contrasts)

    @cached_property
    def _analysed(self) -> PredictedPerformance:
        return predicted_performance(self.scenario.mechanism, self.model, self._contrasts)
