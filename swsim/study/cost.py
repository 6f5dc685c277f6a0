"""Guesses at computing time, good to a factor of a few. They size tasks and pace progress."""

from collections.abc import Iterable

from swsim.models.engines import FAST
from swsim.models.intervals import BOOTSTRAP
from swsim.models.model import Model
from swsim.scenario.scenario import Scenario
from swsim.trial.layout import Layout


def seconds_per_sample(layout: Layout, models: Iterable[Model], engine: str) -> float:
    effort = sum(1 + 5 * model.cluster_period + 15 * (model.name[0] == "C") for model in models)
    if engine == FAST:
        return 1e-9 * layout.observations + 8e-9 * len(layout.cell_sizes) * effort
    return 1.5e-5 * (layout.observations + 1000) * effort


def seconds_per_replicate(scenario: Scenario) -> float:
    layout, settings = scenario.layout, scenario.settings
    formulas = sum(name != BOOTSTRAP for name in settings.intervals) * len(scenario.models)
    once = 3e-4 + 3e-8 * layout.observations + formulas * (2e-4 + 2e-6 * len(layout.cell_sizes))
    each = seconds_per_sample(layout, scenario.models.values(), settings.engine)
    return once + each * (1 + scenario.resamples)
