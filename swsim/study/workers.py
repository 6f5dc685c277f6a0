"""Running tasks on this machine: in this process, or in worker processes."""

import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack
from contextvars import copy_context
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeVar

import joblib
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from swsim import parsers
from swsim.errors import InputError, SwsimError
from swsim.messages import notes
from swsim.study.call_log import SlowCalls, keep_log_in, running_in

_Result = TypeVar("_Result")
_THREAD_SETTINGS = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip


class Task(Protocol):
    def run(self) -> Any: ...


class Workers:
    """A context manager. On leaving it, no worker is left running.

    One job runs in this process, unless it must be `isolated`.
    """

    def __init__(self, jobs: int | None, isolated: bool = False) -> None:
        self.count = checked_jobs(jobs)
        self._isolated = isolated
        self._stack = ExitStack()
        self._slow_calls = SlowCalls()

    def __enter__(self) -> "Workers":
        # One thread per task everywhere, because threaded BLAS rounds differently.
        self._stack.enter_context(threadpool_limits(1))
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> None:
        with self._stack:
            if kind is KeyboardInterrupt and "_logs" in vars(self):
                for call, _ in running_in(self._logs):
                    notes.info(f"Interrupted in {call.what}.")

    def results(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        """Yield each task with its result, as they finish."""
        if self.count == 1 and not self._isolated:
            yield from ((task, interruptible(task.run)) for task in tasks)
            return
        waiting = iter(tasks)
        pending: dict[Future[Any], Task] = {}
        try:
            while True:
                for task in islice(waiting, 2 * self.count - len(pending)):
                    pending[self._executor.submit(task.run)] = task
                if not pending:
                    return
                finished, _ = wait(pending, timeout=0.5, return_when=FIRST_COMPLETED)
                if self._isolated:
                    self._slow_calls.note(call for call, _ in running_in(self._logs))
                for future in finished:
                    yield pending.pop(future), _result(future)
        except BrokenExecutor:
            raise SwsimError(self._cause_of_death()) from None

    @cached_property
    def _logs(self) -> Path:
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="swsim-")))

    @cached_property
    def _executor(self) -> Any:
        executor = ProcessPoolExecutor(
            self.count,
            initializer=start_worker,
            initargs=(os.getpid(), str(self._logs) if self._isolated else None),
            env=dict.fromkeys(_THREAD_SETTINGS, "1"),
        )
        self._stack.callback(_stop, executor)
        return executor

    def _cause_of_death(self) -> str:
        calls = list(running_in(self._logs)) if self._isolated else []
        crashed = [call.what for call, has_crashed in calls if has_crashed]
        suspects = crashed or [call.what for call, _ in calls]
        if not suspects:
            return "a worker died, perhaps for want of memory (try fewer --jobs)"
        return (
            f"a worker died in {', or in '.join(suspects)}. `swsim simulate FILE --scenario S "
            "--replicate R` gives that trial to try the function on"
        )


def checked_jobs(jobs: int | None) -> int:
    """Return the number of worker processes."""
    cores = int(joblib.cpu_count())
    count = -1 if jobs is None else parsers.option("jobs", jobs, parsers.integer)
    if count == -1:
        return cores
    if not 1 <= count <= 16 * cores:
        raise InputError(f"--jobs {jobs}: give a number from 1 to {cores}, or -1 for all cores")
    return count


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except SwsimError as error:
        raise error from None  # its message is enough, without the worker's traceback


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


def start_worker(parent: int, logs: str | None = None) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if logs:
        keep_log_in(logs)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _stop(executor: Any) -> None:
    executor.shutdown(kill_workers=True)
    # loky does not wait for this thread, and reports a leak if Python exits during its tidying.
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread":
            thread.join(timeout=1)
