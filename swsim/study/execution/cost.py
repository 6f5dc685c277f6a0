"""Guesses at computing time, good to a factor of a few. They size tasks and pace progress."""

from swsim.design.random_terms import Treatment
from swsim.models.cost import effort, fixed_columns, seconds_in_the_core, seconds_per_fit
from swsim.models.engines import FAST
from swsim.models.inference.intervals import JACKKNIFE, needs_rows
from swsim.models.kernels.registry import entries_for
from swsim.models.model import Model
from swsim.scenario.scenario import Scenario


def seconds_per_replicate(scenario: Scenario) -> float:
    models = scenario.with_candidates.models.values()
    observations = scenario.layout.observations
    drawing = 2e-4 + 3e-8 * observations
    fitting = sum(_per_trial(scenario, model) for model in models)
    one_resample = 1e-9 * observations + sum(_per_sample(scenario, model) for model in models)
    return drawing + fitting + _in_users_code(scenario) + scenario.resamples * one_resample


def longest_wait(scenario: Scenario) -> float:
    """Return the time for the slowest single fit."""
    layout = scenario.layout
    waits = [0.0]
    for model in scenario.models.values():
        if scenario.settings.engine == FAST:  # a kernel takes as long for one as for all its lanes
            size = fixed_columns(layout, model) ** 2 * layout.clusters
            waits.append(3e-7 * effort(model) ** 0.5 * size)
        else:
            waits.append(_per_sample(scenario, model))
    return max(waits)


def _in_users_code(scenario: Scenario) -> float:
    if not scenario.code:
        return 0.0
    tried = scenario.code.behaviour
    return sum(tried[call.name].seconds for call in scenario.calls if call.name in tried)


def _per_trial(scenario: Scenario, model: Model) -> float:
    """Return the time to fit one model to a trial, with its intervals."""
    if not model.impute:
        return _per_copy(scenario, model)
    return 2 * seconds_in_the_core(scenario.layout, model) + model.impute * _per_copy(
        scenario, model
    )


def _per_copy(scenario: Scenario, model: Model) -> float:
    one_fit = _per_sample(scenario, model)
    intervals = scenario.intervals_of(model)
    is_jackknifed = JACKKNIFE in intervals
    entries = entries_for(model, singly=needs_rows(model, intervals))
    if scenario.settings.engine != FAST or not entries:
        one_fit = max(one_fit, seconds_in_the_core(scenario.layout, model))
        return one_fit * (1 + is_jackknifed * scenario.layout.clusters / 3)
    if not entries[0].in_batches:
        refits = is_jackknifed * scenario.layout.clusters / (20 if entries[0].for_refits else 2)
        return (5e-3 + 1e-6 * scenario.layout.observations) * (1 + refits)
    seconds = 3e-4 + 10 * one_fit
    if model.needs_people:
        seconds += 1e-6 * scenario.layout.observations
    if scenario.transform or scenario.design.redraws:  # each trial may have a layout of its own
        seconds += 4e-3 + 150 * one_fit
    return seconds


def _per_sample(scenario: Scenario, model: Model) -> float:
    """Return the time for one more fit, once all is prepared."""
    layout = scenario.layout
    if scenario.settings.engine != FAST:
        return seconds_per_fit(layout, model, by_statsmodels=True)
    if not entries_for(model):
        return seconds_in_the_core(layout, model)
    seconds = 8e-9 * len(layout.cell_sizes) * effort(model)
    decays = any(kind.decays for kind in model.kinds)
    if decays or Treatment in model.kinds:  # each cluster's block is inverted as it stands
        seconds *= layout.periods
    if decays or model.correlated:  # these need many starts
        seconds *= 15
    return seconds
