"""Worker processes, from their start to their end."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from swsim.study.call_log import keep_log_in
from swsim.study.signals import leave_stopping_to

_THREAD_SETTINGS = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip


class Pool:
    """New interpreters with one thread each. They log calls of users' code in `logs`, if given."""

    def __init__(self, count: int, logs: Path | None) -> None:
        self._executor = ProcessPoolExecutor(
            count,
            initializer=_start_worker,
            initargs=(os.getpid(), str(logs) if logs else None),
            env=dict.fromkeys(_THREAD_SETTINGS, "1"),
        )

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = self._executor.submit(work)
        return future

    def stop(self) -> None:
        """Kill the workers, whatever they are doing."""
        self._executor.shutdown(kill_workers=True)
        # loky does not wait for this thread, and reports a leak if Python exits during its tidying.
        for thread in threading.enumerate():
            if thread.name == "QueueFeederThread":
                thread.join(timeout=1)


def _start_worker(parent: int, logs: str | None) -> None:
    leave_stopping_to(parent)
    if logs:
        keep_log_in(logs)
