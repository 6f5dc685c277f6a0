"""Running tasks on this machine: in this process, or in worker processes."""

import tempfile
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

import joblib
from threadpoolctl import threadpool_limits

from swsim import parsers
from swsim.errors import InputError, SwsimError
from swsim.messages import notes, option
from swsim.study.execution.pool import Pool
from swsim.study.execution.signals import interruptible, uninterrupted
from swsim.study.user_code.call_log import SlowCalls, running_in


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
                    pending[self._pool.submit(task.run)] = task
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
    def _pool(self) -> Pool:
        # loky replaces a worker that grows by 300 MB, as one that compiles may. Nothing is lost.
        self._stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
        with uninterrupted():
            pool = Pool(self.count, self._logs if self._isolated else None)
            self._stack.callback(pool.stop)
        return pool

    def _cause_of_death(self) -> str:
        calls = list(running_in(self._logs)) if self._isolated else []
        crashed = [call.what for call, has_crashed in calls if has_crashed]
        suspects = crashed or [call.what for call, _ in calls]
        if not suspects:
            return f"a worker died, perhaps for want of memory (try fewer {option('jobs')})"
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
        raise InputError(
            f"{option('jobs', jobs)}: give a number from 1 to {cores}, or -1 for all cores"
        )
    return count


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except SwsimError as error:
        raise error from None  # its message is enough, without the worker's traceback
