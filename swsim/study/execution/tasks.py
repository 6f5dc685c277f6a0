"""Cutting a study into tasks of about a second. No result depends on where the cuts fall."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from swsim.arrays import Ints, keep_freed_memory
from swsim.errors import InputError
from swsim.messages import option
from swsim.models.kernels import WIDTH
from swsim.scenario.scenario import Scenario
from swsim.study.execution.cost import seconds_per_replicate
from swsim.study.replicate import Draws, ReplicateFitter, Results
from swsim.study.trials import Simulated

_LONGEST_SECONDS = 1.0
_SHORTEST_SECONDS = 0.1
_OBSERVATIONS_AT_ONCE = 2**21
_CELLS_AT_ONCE = 2**17
_TRIALS_AT_ONCE = 64  # or more, where they are fitted from a few cells


@dataclass(frozen=True)
class Shard:
    """Share `index` of `count`, from 1. Shards take replicates in turn, so their loads match."""

    index: int = 1
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        index, _, count = (part.strip() for part in text.partition("/"))
        if index.isdecimal() and count.isdecimal() and 1 <= int(index) <= int(count) <= 10**6:
            return cls(int(index), int(count))
        raise InputError(
            f"{option('shard', text)}: write I/N with I from 1 to N, as in "
            f"{option('shard', '3/10')}"
        )

    @property
    def name(self) -> str:
        return f"shard-{self.index}-of-{self.count}"

    def owners(self, scenarios: Sequence[Scenario]) -> Iterator[Ints]:
        """Yield, for each scenario, the index of the shard that computes each replicate."""
        for position, scenario in enumerate(scenarios):
            yield (position + np.arange(scenario.settings.replicates)) % self.count + 1


@dataclass(frozen=True)
class Batch:
    """A task: whole replicates of one scenario."""

    scenario: Scenario
    replicates: Ints
    seconds: float  # a rough guess, for the progress bar
    with_bootstrap: bool = True  # whether to compute any bootstrap intervals too

    def run(self) -> Results:
        keep_freed_memory()
        scenario = self.scenario
        analyses = ReplicateFitter(self.scenario)
        resamples = range(scenario.settings.bootstrap_samples)
        step = _trials_at_once(scenario)
        parts = []
        for first in range(0, len(self.replicates), step):
            numbers = self.replicates[first : first + step].tolist()
            trials = Simulated.together(scenario, numbers)
            parts.append(analyses.fit(trials))
            if analyses.resampled and self.with_bootstrap:
                for index, trial in enumerate(trials):
                    analyses.add_bootstrap(parts[-1], index, analyses.resample(trial, resamples))
        return Results.joined(parts)


def _trials_at_once(scenario: Scenario) -> int:
    """Return enough to share the cost of each call, and few enough to take little memory."""
    layout = scenario.layout
    most = _TRIALS_AT_ONCE
    if not any(model.needs_people for model in scenario.with_candidates.models.values()):
        most = int(np.clip(_CELLS_AT_ONCE // len(layout.cell_sizes), most, 8 * most))
    count = min(max(_OBSERVATIONS_AT_ONCE // layout.observations, 1), most)
    return WIDTH * round(count / WIDTH) if count > WIDTH // 2 else count


@dataclass(frozen=True)
class Slice:
    """A task: some resamples of one replicate. The first slice also fits the trial itself."""

    scenario: Scenario
    replicate: int
    resamples: range
    seconds: float

    def run(self) -> tuple[Results | None, Draws]:
        analyses = ReplicateFitter(self.scenario)
        trial = Simulated(self.scenario, self.replicate)
        results = analyses.fit([trial]) if self.resamples.start == 0 else None
        return results, analyses.resample(trial, self.resamples)


class SliceCollector:
    """Joins slices, which arrive in any order, into whole replicates."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[Scenario, int], list[tuple[range, Results | None, Draws]]] = {}

    def add(self, task: Slice, results: Results | None, draws: Draws) -> Results | None:
        """Return the replicate's results, if this slice was the last one missing."""
        key = (task.scenario, task.replicate)
        parts = self._waiting.setdefault(key, [])
        parts.append((task.resamples, results, draws))
        if sum(len(part[0]) for part in parts) < task.scenario.settings.bootstrap_samples:
            return None
        parts = sorted(self._waiting.pop(key), key=lambda part: part[0].start)
        results = parts[0][1]
        assert results is not None
        joined = {label: np.concatenate([part[2][label] for part in parts]) for label in draws}
        ReplicateFitter(task.scenario).add_bootstrap(results, 0, joined)
        return results


def tasks_for(work: Sequence[tuple[Scenario, Ints]], workers: int) -> Iterator[Batch | Slice]:
    """Yield tasks for these replicates. They shrink towards the end, so no core waits long."""
    left = sum(seconds_per_replicate(scenario) * len(numbers) for scenario, numbers in work)
    for scenario, numbers in work:
        each = seconds_per_replicate(scenario)
        resamples = scenario.resamples
        while len(numbers):
            aim = min(max(left / (4 * workers), _SHORTEST_SECONDS), _LONGEST_SECONDS)
            count = min(max(int(aim / each), 1), len(numbers))
            if resamples and each > 2 * aim:
                size = math.ceil(resamples * aim / each)
                for first in range(0, resamples, size):
                    part = range(resamples)[first : first + size]
                    yield Slice(scenario, int(numbers[0]), part, each * len(part) / resamples)
            else:
                yield Batch(scenario, numbers[:count], each * count)
            numbers = numbers[count:]
            left -= each * count
