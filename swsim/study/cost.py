"""Guesses at computing time, good to a factor of a few. They size tasks and pace progress."""

from swsim.models.cost import effort, fixed_columns, seconds_in_the_core, seconds_per_fit
from swsim.models.engines import FAST
from swsim.models.model import Model
from swsim.scenario.scenario import Scenario


def seconds_per_replicate(scenario: Scenario) -> float:
    layout = scenario.layout
    each = [_per_sample(scenario, model) for model in scenario.models.values()]
    once = 2e-4 + 3e-8 * layout.observations + 3e-4 * len(each) + 10 * sum(each)
    if scenario.settings.engine != FAST:
        once = sum(each)
    if scenario.transform or scenario.design.redraws:  # each trial may have a layout of its own
        once += 4e-3 * len(each) + 150 * sum(each)
    if scenario.code:
        tried = scenario.code.behaviour
        once += sum(tried[call.name].seconds for call in scenario.calls if call.name in tried)
    return once + scenario.resamples * (1e-9 * layout.observations + sum(each))


def longest_wait(scenario: Scenario) -> float:
    """For one fit. A kernel takes as long for one trial as for all its lanes."""
    layout, fast = scenario.layout, scenario.settings.engine == FAST
    return max(
        (
            3e-7 * effort(model) ** 0.5 * fixed_columns(layout, model) ** 2 * layout.clusters
            if fast
            else _per_sample(scenario, model)
            for model in scenario.models.values()
        ),
        default=0.0,
    )


def _per_sample(scenario: Scenario, model: Model) -> float:
    layout = scenario.layout
    if scenario.settings.engine != FAST:
        return seconds_per_fit(layout, model, by_statsmodels=True)
    if model.covariates or not model.is_mixed or (model.follows_people and model.is_laplace):
        return seconds_in_the_core(layout, model) / 10
    return 8e-9 * len(layout.cell_sizes) * effort(model)
