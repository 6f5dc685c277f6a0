"""Working through a grid of scenarios quickly."""

import multiprocessing
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

from swsim.scenario.scenario import Scenario

_Result = TypeVar("_Result")
_SHARE = 50  # scenarios that are worth sending to another process


def for_each(work: Callable[[Scenario], _Result], scenarios: Sequence[Scenario]) -> list[_Result]:
    """The results in the scenarios' order. A large grid uses several cores, so `work` must give
    no notes.

    Scenarios with one layout and variance share algebra that is cached briefly, so they are taken
    together.
    """
    groups: dict[object, list[int]] = defaultdict(list)
    for index, scenario in enumerate(scenarios):
        groups[scenario.layout, scenario.mechanism.variance].append(index)
    order = [index for group in groups.values() for index in group]
    results = dict(zip(order, _mapped(work, [scenarios[index] for index in order]), strict=True))
    return [results[index] for index in range(len(scenarios))]


def _mapped(work: Callable[[Scenario], _Result], scenarios: Sequence[Scenario]) -> list[_Result]:
    # A run's workers would take longer to start than they save. Forking costs nothing, but is safe
    # only without threads.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    jobs = min(len(os.sched_getaffinity(0)), len(scenarios) // (2 * _SHARE)) if can_fork else 1
    if jobs < 2 or multiprocessing.current_process().daemon:
        return [*map(work, scenarios)]
    from swsim.study.workers import start_worker  # slow to import

    fork = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(jobs, fork, start_worker, (os.getpid(),))
    with threadpool_limits(1), pool:
        return [*pool.map(work, scenarios, chunksize=_SHARE)]
