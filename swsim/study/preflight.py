"""Giving scenarios their users' functions, and trying each before a run starts."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from swsim.errors import InputError, ModelWarning, listing
from swsim.messages import warn
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Call, Methods, UserCode
from swsim.study.trials import Simulated
from swsim.study.user_methods import FunctionError, own_targets, read_answer

_TRIES = 5  # replicates: a function that fails on some trials may fail on the first


def with_code(scenarios: Sequence[Scenario], methods: Methods | None) -> list[Scenario]:
    calls = [call for scenario in scenarios for call in scenario.calls]
    if not calls:
        return list(scenarios)
    names = dict.fromkeys(call.name for call in calls)
    if methods is None:
        raise InputError(
            f"the scenario names {listing(names)}, and a scenario file never runs code by itself; "
            "give the Python file that defines that with --methods FILE.py"
        )
    code = UserCode.of(methods, names)
    return [replace(scenario, code=code) for scenario in scenarios]


def rehearsed(scenarios: Sequence[Scenario], known: Mapping[str, float]) -> list[Scenario]:
    """With the time that each function takes. Those in `known` were tried by an earlier run."""
    if (code := scenarios[0].code) is None:
        return list(scenarios)
    calls = [call for scenario in scenarios for call in scenario.calls]
    taken = {key.casefold() for call in calls for key in call.keywords(code[call.name])}
    if unused := [key for call in calls for key in call.shared if key not in taken]:
        raise InputError(f"arguments.{unused[0]}: none of {listing(code.hashes)} takes it")
    seconds, tried = dict(known), set[object]()
    for scenario in scenarios:
        covariates = tuple({model.covariates: None for model in scenario.models.values()})
        for call in scenario.calls:
            is_transform = call is scenario.transform
            key = call.name, tuple(call.arguments), is_transform and covariates
            if key not in tried and (is_transform or call.name not in known):
                tried.add(key)
                attempt = (
                    partial(_transform, covariates) if is_transform else partial(_method, call)
                )
                seconds[call.name] = _timed(call, scenario, attempt)
    code = replace(code, seconds=seconds)
    return [replace(scenario, code=code) for scenario in scenarios]


def _timed(call: Call, scenario: Scenario, attempt: Callable[[Simulated], None]) -> float:
    errors, times = list[str](), list[float]()
    for replicate in range(1, _TRIES + 1):
        started = time.perf_counter()
        try:
            attempt(Simulated(scenario, replicate))
        except FunctionError as error:
            errors.append(str(error))
            continue
        except InputError as error:
            raise InputError(f"{call.name}, tried on scenario {scenario.number}: {error}") from None
        times.append(time.perf_counter() - started)
        # A first call that was slow may have been importing a library.
        if len(times) > 1 or not 0.05 < times[0] < 5:
            break
    if not times:
        raise InputError(
            f"{errors[0]}, on each of the first {_TRIES} trials of scenario {scenario.number}. "
            "`swsim simulate` gives a trial to try it on"
        )
    return min(times)


def _transform(covariates: Sequence[tuple[str, ...]], simulated: Simulated) -> None:
    simulated.frame  # noqa: B018
    for names in covariates:
        simulated.trial(names)


def _method(call: Call, simulated: Simulated) -> None:
    scenario, targets = simulated.scenario, own_targets(simulated.scenario)
    answer = simulated.answer_of(call)
    estimates = read_answer(answer, targets, scenario.settings.alpha)[:, 0]
    if lacking := [t.in_words for t, e in zip(targets, estimates, strict=True) if e != e]:
        warn(f"{call.name} gave no estimate of {listing(lacking)} when tried.", ModelWarning)
