"""Guesses at computing time, good to a factor of a few. They size tasks and pace progress."""

from swsim.models.engines import FAST
from swsim.models.model import Model
from swsim.scenario.scenario import Scenario
from swsim.trial.layout import Layout


def seconds_per_fit(layout: Layout, model: Model, by_mixedlm: bool) -> float:
    core = _in_the_core(layout, model)
    return core + by_mixedlm * 2e-6 * (layout.observations + 1000) * _effort(model)


def seconds_per_replicate(scenario: Scenario) -> float:
    layout = scenario.layout
    each = [_per_sample(scenario, model) for model in scenario.models.values()]
    once = 2e-4 + 3e-8 * layout.observations + 3e-4 * len(each) + 10 * sum(each)
    if scenario.settings.engine != FAST:
        once = sum(each)
    if scenario.transform or scenario.design.redraws:  # each trial may have a layout of its own
        once += 4e-3 * len(each) + 150 * sum(each)
    if scenario.code:
        once += sum(scenario.code.seconds.get(call.name, 0.01) for call in scenario.calls)
    return once + scenario.resamples * (1e-9 * layout.observations + sum(each))


def longest_wait(scenario: Scenario) -> float:
    """For one fit. A kernel takes as long for one trial as for all its lanes."""
    layout, fast = scenario.layout, scenario.settings.engine == FAST
    return max(
        (
            3e-7 * _effort(model) ** 0.5 * _columns(layout, model) ** 2 * layout.clusters
            if fast
            else _per_sample(scenario, model)
            for model in scenario.models.values()
        ),
        default=0.0,
    )


def _per_sample(scenario: Scenario, model: Model) -> float:
    layout = scenario.layout
    if scenario.settings.engine != FAST:
        return seconds_per_fit(layout, model, by_mixedlm=True)
    if model.covariates or (model.follows_people and not model.family.linear):
        return _in_the_core(layout, model) / 10
    return 8e-9 * len(layout.cell_sizes) * _effort(model)


def _in_the_core(layout: Layout, model: Model) -> float:
    rows = layout.observations * (model.needs_people and not model.family.linear)
    equations = 2e-9 * layout.clusters * _columns(layout, model) ** 2
    return (0.05 + equations + 1e-4 * rows) * len(model.kinds)


def _effort(model: Model) -> int:
    return 1 + sum(15 if kind.each_intervention else 5 for kind in model.kinds[1:])


def _columns(layout: Layout, model: Model) -> int:
    by_exposure = model.effect.varies or any(kind.shared for kind in model.kinds)
    return layout.periods + (sum(layout.longest_exposure) if by_exposure else layout.interventions)
