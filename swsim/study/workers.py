"""Running tasks through joblib: in this process, in worker processes, or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

import joblib
from threadpoolctl import threadpool_limits

from swsim.errors import InputError, SwsimError


class Task(Protocol):
    def run(self) -> Any: ...


class Workers:
    """A context manager. On leaving it, no local worker is left running."""

    def __init__(self, jobs: int | None, scheduler: str | None) -> None:
        cores = int(joblib.cpu_count())
        if jobs is not None and (jobs == 0 or jobs < -1 or jobs > 16 * cores):
            raise InputError(f"--jobs {jobs}: give a number from 1 to {cores}, or -1 for all cores")
        self.count = cores if jobs in (None, -1) else jobs
        self._scheduler, self._stack = scheduler, ExitStack()

    def __enter__(self) -> "Workers":
        # One thread per task everywhere, because threaded BLAS rounds differently.
        self._stack.enter_context(threadpool_limits(1))
        if self._scheduler:
            client = self._stack.enter_context(_dask_client(self._scheduler))
            self.count = max(sum(client.nthreads().values()), 2)
            config = joblib.parallel_config(backend="dask", wait_for_workers_timeout=600)
        else:
            config = joblib.parallel_config(
                backend="loky",
                inner_max_num_threads=1,
                initializer=_start_worker,
                initargs=(os.getpid(),),
            )
            self._stack.callback(_stop_local_workers, self.count)
        self._stack.enter_context(config)
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.close()

    def results(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        """Each task with its result, as they finish."""
        pending: dict[int, Task] = {}

        def calls() -> Iterator[Any]:
            for number, task in enumerate(tasks):
                pending[number] = task
                yield joblib.delayed(_run)(number, task, self._scheduler is not None)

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


def _run(number: int, task: Task, remote: bool) -> tuple[int, Any]:
    if remote:
        threadpool_limits(1)
    return number, task.run()


def _abandon(finished: Any) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that unfinished tasks are dropped, which is the point
        finished.close()


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise each
    # batch's arrays go back to the system, and faulting them in again takes 5% of a run.
    bytes(2**24)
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


@contextmanager
def _dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install swsim's extra: swsim[dask]") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}); give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        yield client
