"""Workers, apart from any run."""

import atexit
import os
import threading
import warnings
from pathlib import Path

import psutil
import pytest
from joblib.externals.loky import process_executor

from swsim.study.execution.workers import Workers


class Growing:
    """A task after which loky takes its worker to have grown too large."""

    def run(self):
        process_executor._MAX_MEMORY_LEAK_SIZE = -(2**40)
        process_executor._MEMORY_LEAK_CHECK_DELAY = 0
        return os.getpid()


def test_a_worker_that_has_grown_is_replaced_without_a_word():
    with (
        warnings.catch_warnings(record=True, action="always") as said,
        Workers(1, isolated=True) as workers,
    ):
        processes = [process for _, process in workers.results([Growing() for _ in range(4)])]
    assert len(processes) == 4
    assert len(set(processes)) == 2
    assert not said


class Registering:
    """A task that asks its worker to leave a file as it exits, which a killed one cannot."""

    def run(self):
        atexit.register(Path("exited").resolve().touch)


@pytest.mark.real_workers
def test_a_finished_run_lets_its_workers_exit():
    with Workers(1, isolated=True) as workers:
        list(workers.results([Registering()]))
    assert Path("exited").exists()


class Lingering:
    def run(self):
        threading.Thread(target=threading.Event().wait, daemon=False).start()
        return os.getpid()


def test_a_worker_that_will_not_exit_is_ended(monkeypatch):
    monkeypatch.setattr("swsim.study.execution.pool._LONGEST_EXIT", 0.1)
    with Workers(1, isolated=True) as workers:
        ((_, process),) = workers.results([Lingering()])
    assert not psutil.pid_exists(process)
