"""Working through a grid of scenarios, on several cores if that is worth it."""

import gc
import multiprocessing
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from swsim.arrays import keep_freed_memory
from swsim.messages import HeldWarning, held_warnings, warn
from swsim.scenario.scenario import Scenario
from swsim.study.execution.signals import leave_stopping_to, uninterrupted

_Result = TypeVar("_Result")
_WORTH_FORKING = 1.0  # seconds of work that are left
_SECONDS_A_SHARE = 1.5  # of work that is sent to a process at once
_tasks: list[Callable[[], Any]] = []  # filled only in a forked process


def _ignore(share: float) -> None:
    """Report no progress."""


def go_on() -> None:
    """Stop nothing."""


@dataclass(frozen=True)
class Execution:
    """How long work is done. No result depends on it."""

    jobs: int | None = None  # the most processes; by default, one for each core
    progress: Callable[[float], None] = _ignore  # told the share that is done, starting with 0
    checkpoint: Callable[[], None] = go_on  # called between the tries of a search; it may raise

    @classmethod
    def of(cls, jobs: int | None, progress: Callable[[float], None] = _ignore) -> Self:
        """Return the execution for the `jobs` that a user gave."""
        if jobs is None:
            return cls(None, progress)
        from swsim.study.execution.workers import checked_jobs  # slow to import

        return cls(checked_jobs(jobs), progress)


def for_each(
    work: Callable[[Scenario], _Result], scenarios: Sequence[Scenario], execution: Execution
) -> list[_Result]:
    """Return the results in the scenarios' order, and give their warnings in that order too.

    Scenarios with one layout and variance share algebra that is cached briefly, so they are taken
    together.
    """
    groups: dict[object, list[int]] = defaultdict(list)
    for index, scenario in enumerate(scenarios):
        groups[scenario.layout, scenario.mechanism.variance].append(index)
    order = [index for group in groups.values() for index in group]

    outcomes = {}
    keep_freed_memory()
    execution.progress(0.0)
    with threadpool_limits(1):  # threaded BLAS rounds differently
        mapped = _mapped(
            partial(_held, work), [scenarios[index] for index in order], execution.jobs
        )
        for index, outcome in zip(order, mapped, strict=True):
            outcomes[index] = outcome
            execution.progress(len(outcomes) / len(order))

    results = []
    for index in range(len(scenarios)):
        result, warnings = outcomes[index]
        results.append(result)
        for message, category in warnings:
            warn(message, category)
    return results


def _held(
    work: Callable[[Scenario], _Result], scenario: Scenario
) -> tuple[_Result, list[HeldWarning]]:
    with held_warnings() as warnings:
        return work(scenario), warnings


def _mapped(
    work: Callable[[Scenario], _Result], scenarios: Sequence[Scenario], jobs: int | None
) -> Iterator[_Result]:
    """Yield the results in order. The first ones show whether the rest are worth sharing out."""
    started = time.monotonic()
    for done, scenario in enumerate(scenarios, start=1):
        result = work(scenario)
        each = (time.monotonic() - started) / done
        rest = scenarios[done:]
        processes = min(_most_processes(jobs), len(rest))
        if processes > 1 and each * len(rest) > _WORTH_FORKING:
            fork = multiprocessing.get_context("fork")
            # Large shares keep neighbours together, and several for each even out the end.
            share = max(min(int(_SECONDS_A_SHARE / each), len(rest) // (8 * processes)), 1)
            pool = ProcessPoolExecutor(processes, fork, _inherit, (os.getpid(), work, rest))
            try:
                with uninterrupted():  # this forks
                    later = pool.map(_inherited_work, range(len(rest)), chunksize=share)
                yield result  # only now, since a progress bar has a thread
                yield from later
            finally:
                pool.shutdown(cancel_futures=True)
            return
        yield result


def _inherit(parent: int, work: Callable[[Scenario], Any], scenarios: Sequence[Scenario]) -> None:
    """Start a forked process. It has the scenarios already, so they need not be sent to it."""
    gc.freeze()  # searching the parent's objects for garbage would copy them all
    leave_stopping_to(parent)
    _tasks.extend(partial(work, scenario) for scenario in scenarios)


def _inherited_work(index: int) -> Any:
    return _tasks[index]()


def _most_processes(jobs: int | None) -> int:
    """Return how many processes may share a grid.

    A run's workers would take longer to start than they save. Forking costs nothing, but is
    safe only on Linux, and without threads.
    """
    has_threads = threading.active_count() > 1
    if sys.platform != "linux" or has_threads or multiprocessing.current_process().daemon:
        return 1
    return jobs or len(os.sched_getaffinity(0))
