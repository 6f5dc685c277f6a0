"""Giving scenarios their users' functions, and trying each before a run starts."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from swsim.design.estimands import Target
from swsim.errors import InputError, ModelWarning, listing
from swsim.messages import option, warn
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Behaviour, Call, Methods, UserCode
from swsim.study.execution.workers import Workers
from swsim.study.trials import Simulated
from swsim.study.user_code.generators import own_generators
from swsim.study.user_code.methods import FunctionError, read_answer

if TYPE_CHECKING:
    import pandas as pd

_TRIES = 5  # replicates: a function that fails on some trials may fail on the first


def with_code(scenarios: Sequence[Scenario], methods: Methods | None) -> list[Scenario]:
    calls = [call for scenario in scenarios for call in scenario.calls]
    if not calls:
        return list(scenarios)
    names = dict.fromkeys(call.name for call in calls)
    if not methods:
        raise InputError(
            f"the scenario names {listing(names)}, and a scenario file never runs code by itself; "
            f"give the Python or R file that defines that with {option('methods', 'FILE.py')}"
        )
    code = UserCode.of(methods, names)
    return [replace(scenario, code=code) for scenario in scenarios]


def preflight(
    scenarios: Sequence[Scenario], known: Mapping[str, Behaviour], workers: Workers
) -> list[Scenario]:
    """Return the scenarios with what trying each function showed.

    Those in `known` were tried by an earlier run. A worker tries them, as one may crash.
    """
    code = scenarios[0].code
    assert code is not None
    calls = [call for scenario in scenarios for call in scenario.calls]
    taken = {
        key.casefold().replace(".", "_") for call in calls for key in call.keywords(code[call.name])
    }
    if unused := [key for call in calls for key in call.shared if key not in taken]:
        raise InputError(f"arguments.{unused[0]}: none of {listing(code.hashes)} takes it")
    behaviour = dict(known)
    for trial in _trials(scenarios, known):
        ((_, (found, remark)),) = workers.results([trial])
        name = trial.call.name
        repeats = found.repeats and behaviour.get(name, found).repeats
        behaviour[name] = found._replace(repeats=repeats)
        if remark:
            warn(remark, ModelWarning)
    if erratic := [name for name, found in behaviour.items() if not found.repeats]:
        warn(
            f"{listing(erratic)} gave two answers for one trial, so this run cannot be repeated. "
            "Give the function a parameter `rng`, and draw every random number from that.",
            ModelWarning,
        )
    code = replace(code, behaviour=behaviour)
    return [replace(scenario, code=code) for scenario in scenarios]


@dataclass(frozen=True)
class _Trial:
    """A task: call one function twice on the first trial that it does not fail on."""

    scenario: Scenario
    call: Call
    is_transform: bool

    def run(self) -> tuple[Behaviour, str]:
        """Return what it showed, and any warning."""
        errors = []
        for replicate in range(1, _TRIES + 1):
            try:
                return self._twice(replicate)
            except FunctionError as error:
                errors.append(str(error))
            except InputError as error:
                where = f"{self.call.name}, tried on scenario {self.scenario.number}"
                raise InputError(f"{where}: {error}") from None
        raise InputError(
            f"{errors[0]}, on each of the first {_TRIES} trials of scenario "
            f"{self.scenario.number}. `swsim simulate` gives a trial to try it on"
        )

    def _twice(self, replicate: int) -> tuple[Behaviour, str]:
        scenario = self.scenario
        simulated = Simulated(self.scenario, replicate)
        assert scenario.code is not None
        first = self._answer(simulated)
        started = time.perf_counter()  # the first call may have been importing a library
        second = self._answer(Simulated(scenario, replicate) if self.is_transform else simulated)
        seconds = time.perf_counter() - started
        has_generators = bool(own_generators(scenario.code[self.call.name]))
        behaviour = Behaviour(seconds, first.equals(second), has_generators)
        if self.is_transform or first[0].notna().all():
            return behaviour, ""
        lacking = [self._targets[row].in_words for row in first.index[first[0].isna()]]
        return behaviour, f"{self.call.name} gave no estimate of {listing(lacking)} when tried."

    @property
    def _targets(self) -> list[Target]:
        label = next(k for k, call in self.scenario.functions.items() if call == self.call)
        return self.scenario.own_targets(label)

    def _answer(self, simulated: Simulated) -> "pd.DataFrame":
        import pandas as pd  # slow to import

        scenario = self.scenario
        if self.is_transform:
            for model in scenario.models.values():
                simulated.trial(model)
            return simulated.frame
        answer = simulated.answer_of(self.call)
        return pd.DataFrame(read_answer(answer, self._targets, scenario.settings.alpha))


def _trials(scenarios: Sequence[Scenario], known: Mapping[str, Behaviour]) -> list[_Trial]:
    """Return a trial for each way in which a function is called, or its frame is used."""
    trials: dict[object, _Trial] = {}
    for scenario in scenarios:
        if call := scenario.transform:
            covariates = frozenset(model.covariates for model in scenario.models.values())
            trials.setdefault((call.name, covariates), _Trial(scenario, call, True))
        for call in scenario.functions.values():
            if call.name not in known:
                trials.setdefault((call.name, *call.arguments), _Trial(scenario, call, False))
    return list(trials.values())
