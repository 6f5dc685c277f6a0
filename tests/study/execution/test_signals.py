"""Stopping at the worst moment. Each test forces an order of events that is otherwise rare."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from joblib.externals.loky import process_executor

from swsim.study.execution.pool import Pool
from swsim.study.execution.signals import uninterrupted

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals"),
    pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning"),
]


@pytest.fixture(params=[signal.SIGINT, signal.SIGTERM])
def stop(request):
    """A signal that raises KeyboardInterrupt, as both do in `swsim run`."""
    usual = signal.signal(request.param, signal.default_int_handler)
    yield request.param
    signal.signal(request.param, usual)


def test_a_signal_waits_for_the_end_of_a_step(stop):
    steps = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        with uninterrupted():
            signal.raise_signal(stop)
            steps.append("inner")
        steps.append("outer")
    assert steps == ["inner", "outer"]
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(stop)


def test_a_step_may_be_taken_on_any_thread():
    def blocked():
        with uninterrupted():
            return signal.pthread_sigmask(signal.SIG_BLOCK, [])

    with ThreadPoolExecutor(1) as thread:
        assert signal.SIGINT in thread.submit(blocked).result()


def test_a_pool_stops_cleanly_just_after_it_was_given_a_task(monkeypatch):
    manager = process_executor._ExecutorManagerThread
    is_shutting_down = manager.is_shutting_down

    def late(thread):
        time.sleep(0.1)
        return is_shutting_down(thread)

    monkeypatch.setattr(manager, "is_shutting_down", late)
    pool = Pool(1, None)
    worker = pool.submit(os.getpid).result()
    task = pool.submit(partial(time.sleep, 60))
    pool.stop()
    assert isinstance(task.exception(), process_executor.ShutdownExecutorError)
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)
