"""Running tasks on this machine: in this process, or in worker processes."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import ExitStack
from contextvars import copy_context
from typing import Any, Protocol, TypeVar

import joblib
from threadpoolctl import threadpool_limits

from swsim.errors import InputError, SwsimError

_Result = TypeVar("_Result")


class Task(Protocol):
    def run(self) -> Any: ...


class Workers:
    """A context manager. On leaving it, no local worker is left running."""

    def __init__(self, jobs: int | None) -> None:
        cores = int(joblib.cpu_count())
        if jobs is not None and (jobs == 0 or jobs < -1 or jobs > 16 * cores):
            raise InputError(f"--jobs {jobs}: give a number from 1 to {cores}, or -1 for all cores")
        self.count = cores if jobs in (None, -1) else jobs
        self._stack = ExitStack()

    def __enter__(self) -> "Workers":
        # One thread per task everywhere, because threaded BLAS rounds differently.
        self._stack.enter_context(threadpool_limits(1))
        self._stack.callback(_stop_local_workers, self.count)
        self._stack.enter_context(
            joblib.parallel_config(
                backend="loky",
                inner_max_num_threads=1,
                initializer=start_worker,
                initargs=(os.getpid(),),
            )
        )
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.close()

    def results(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        """Each task with its result, as they finish."""
        if self.count == 1:
            yield from ((task, interruptible(task.run)) for task in tasks)
            return
        pending: dict[int, Task] = {}

        def calls() -> Iterator[Any]:
            for number, task in enumerate(tasks):
                pending[number] = task
                yield joblib.delayed(_run)(number, task)

        parallel = joblib.Parallel(
            self.count, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        finished = parallel(calls())
        self._stack.callback(_abandon, finished)
        try:
            for number, result in finished:
                yield pending.pop(number), result
        except BrokenExecutor:
            raise SwsimError(
                "a worker died, perhaps for want of memory (try fewer --jobs)"
            ) from None


def _run(number: int, task: Task) -> tuple[int, Any]:
    return number, task.run()


def interruptible(work: Callable[[], _Result]) -> _Result:
    """Do `work` on another thread. Python handles no signal while a thread is in compiled code."""
    outcome: Future[_Result] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=copy_context().run, args=[attempt], daemon=True).start()
    while not wait([outcome], timeout=0.2).done:  # the system may give the signal to that thread
        pass
    return outcome.result()


def _abandon(finished: Any) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that unfinished tasks are dropped, which is the point
        finished.close()


def start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _stop_local_workers(count: int) -> None:
    if count > 1:
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown(kill_workers=True)
        # loky does not wait for this thread, and reports a leak if Python exits during its tidying.
        for thread in threading.enumerate():
            if thread.name == "QueueFeederThread":
                thread.join(timeout=1)
