"""Worker processes, from their start to their end."""

import atexit
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from swsim.models.kernels.importing import FAILED_TO_LOAD
from swsim.study.execution.signals import leave_stopping_to, uninterrupted
from swsim.study.user_code.call_log import keep_log_in

_THREAD_SETTINGS = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip
_LONGEST_HANDOVER = 5.0  # seconds; it takes a millisecond on a quiet machine
_LONGEST_EXIT = 5.0  # seconds


class Pool:
    """New interpreters with one thread each. They log calls of users' code in `logs`, if given."""

    def __init__(self, count: int, logs: Path | None) -> None:
        if os.name == "posix":
            # Left to start with the first worker, it would lift the mask of `uninterrupted`.
            resource_tracker.ensure_running()
        self._latest: Future[Any] | None = None
        self._unfinished: set[Future[Any]] = set()
        self._executor = ProcessPoolExecutor(
            count,
            initializer=_start_worker,
            initargs=(os.getpid(), str(logs) if logs else None),
            env=dict.fromkeys(_THREAD_SETTINGS, "1"),
        )

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        """Return the future result of `work`. The first call starts the workers."""
        with uninterrupted():
            future: Future[Any] = self._executor.submit(work)
            self._latest = future
            self._unfinished.add(future)
            future.add_done_callback(self._unfinished.discard)
        return future

    def stop(self) -> None:
        """End the workers: idle ones exit by themselves, and busy ones are killed."""
        with uninterrupted():
            if any(not future.done() for future in self._unfinished.copy()):
                self._kill_workers()
            else:
                self._dismiss_workers()
            # loky does not wait for this thread, and reports a leak if Python exits as it tidies.
            for thread in threading.enumerate():
                if thread.name == "QueueFeederThread":
                    thread.join(timeout=1)

    def _dismiss_workers(self) -> None:
        # A thread that a user's function left running would keep its worker from exiting.
        impatience = threading.Timer(_LONGEST_EXIT, _kill, [[*self._executor._processes.values()]])
        impatience.start()
        self._executor.shutdown()
        impatience.cancel()

    def _kill_workers(self) -> None:
        self._await_handover()
        with warnings.catch_warnings():
            # Where Windows' taskkill fails, loky kills each worker itself.
            warnings.filterwarnings("ignore", "Failed to kill subprocesses", UserWarning)
            self._executor.shutdown(kill_workers=True)

    def _await_handover(self) -> None:
        """Wait until loky has queued the latest task for the workers, and so all before it.

        Told to kill them any sooner, its thread forgets that task, looks it up, and crashes.
        """
        deadline = time.monotonic() + _LONGEST_HANDOVER
        while self._latest and time.monotonic() < deadline:
            if self._latest.running() or self._latest.done():
                return
            time.sleep(0.001)


def _kill(processes: list[Any]) -> None:
    for process in processes:
        with suppress(OSError):  # it has just exited
            process.terminate()


def _exit_at_once() -> None:
    """Skip taking the interpreter apart, which with numba loaded takes as long as a small run."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):  # it may be closed, or absent
            stream.flush()
    os._exit(0)


def _start_worker(parent: int, logs: str | None) -> None:
    atexit.register(_exit_at_once)  # after any handlers that users' code registers later
    leave_stopping_to(parent)
    warnings.filterwarnings("ignore", FAILED_TO_LOAD)  # the parent says so, once
    if logs:
        keep_log_in(logs)
