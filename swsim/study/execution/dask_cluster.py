"""Running tasks on a Dask cluster, and ending promptly when it cannot do them."""

import logging
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from swsim._version import __version__
from swsim.errors import InputError, SwsimError, listing
from swsim.messages import notes, option
from swsim.study.user_code.call_log import Running, SlowCalls, running_here

# Seconds to wait
_ANSWER = 10  # for the scheduler
_FIRST_WORKER = 600
_RETURN = 20  # for lost workers


class DaskCluster:
    """A context manager around a Dask client. It offers what `Workers` does."""

    def __init__(self, address: str) -> None:
        self._address = address
        self.count = 1
        self._slow_calls = SlowCalls()

    def __enter__(self) -> "DaskCluster":
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                f"{option('scheduler')} needs Dask; install swsim's extra: swsim[dask]"
            ) from None
        try:
            self._client = Client(self._address, timeout=_ANSWER, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"{option('scheduler', self._address)}: cannot connect ({error}); give the address "
                "that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
            ) from None
        # We report the cause of a failure. The client would add tracebacks of its consequences.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self.count = max(self._threads(), 1)
        return self

    def __exit__(self, *exception: Any) -> None:
        with suppress(OSError, TimeoutError):
            self._client.close(timeout=1)

    def results(self, tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Yield each task with its result, as they finish."""
        from distributed import wait

        waiting = iter(tasks)
        run = _remote_runner()
        pending: dict[Any, Any] = {}
        threads = 0
        asked = 0.0  # when the scheduler last said how many threads it has
        staffed = time.monotonic()  # when it last had any
        patience = _FIRST_WORKER
        while True:
            if (now := time.monotonic()) > asked + 1:
                if threads := self._threads():
                    staffed = now
                    patience = _RETURN
                elif not asked:
                    notes.info(f"Waiting up to {patience} s for a worker to join {self._address}.")
                elif now > staffed + patience:
                    raise SwsimError(
                        f"the cluster has had no worker for {patience} s: they died or never "
                        "started; see their logs, and start workers"
                    )
                asked = now
                self._watch(pending.values())
            for task in islice(waiting, max(2 * threads + 2 - len(pending), 0)):
                # As bytes, so that the scheduler need not have swsim.
                arguments = (run, __version__, np.__version__, pickle.dumps(task))
                pending[self._ask(self._client.submit, *arguments, pure=False)] = task
            if not pending:
                return
            with suppress(TimeoutError, CancelledError):
                self._ask(wait, list(pending), timeout=0.5, return_when="FIRST_COMPLETED")
            for future in [future for future in pending if future.done()]:
                if (result := self._result(future, pending[future])) is not None:
                    yield pending.pop(future), pickle.loads(result)

    def _watch(self, tasks: Iterable[Any]) -> None:
        """Note any user's function that is taking too long."""
        if any(task.scenario.code for task in tasks):
            answers = self._ask(self._client.run, running_here, on_error="ignore")
            self._slow_calls.note(call for call in answers.values() if isinstance(call, Running))

    def _threads(self) -> int:
        client = self._client
        threads = self._ask(lambda: client.sync(client.scheduler.ncores, callback_timeout=_ANSWER))
        return int(sum(threads.values()))

    def _ask(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            with self._client.as_current():
                return call(*arguments, **options)
        except Exception as error:  # which one depends on how far the client is in closing
            if "timeout" in options and isinstance(error, TimeoutError | CancelledError):
                raise
            raise self._lost() from None

    def _result(self, future: Any, task: Any) -> bytes | None:
        """Return a task's result, or None if that was lost with its worker. Dask then redoes it."""
        from distributed import KilledWorker

        try:
            result: bytes = future.result(timeout=_ANSWER)
        except TimeoutError:
            return None
        except KilledWorker:
            raise SwsimError(f"workers keep dying on {_described(task)}; see their logs") from None
        except Exception as error:
            if future.status != "error":
                raise self._lost() from None
            raise SwsimError(f"a Dask worker failed: {error}") from None
        return result

    def _lost(self) -> SwsimError:
        return SwsimError(f"lost the Dask scheduler at {self._address}; start it again")


def _described(task: Any) -> str:
    if names := dict.fromkeys(call.name for call in task.scenario.calls):
        replicates = getattr(task, "replicates", [getattr(task, "replicate", 1)])
        return (
            f"a task that calls {listing(names)} on replicate {listing(replicates, 50)} of "
            f"scenario {task.scenario.number}"
        )
    return "one task, perhaps for want of memory"


def _remote_runner() -> Callable[[str, str, bytes], bytes]:
    """Return the function that runs a task on a Dask worker.

    A nested function travels by value, so it runs even where swsim is missing or different.
    """

    def run(version: str, numpy_version: str, task: bytes) -> bytes:
        import pickle

        remedy = f"install swsim {version} on every worker"
        try:
            import numpy
            from threadpoolctl import threadpool_limits

            from swsim._version import __version__ as found
        except ImportError as error:
            raise RuntimeError(f"it cannot import swsim ({error}); {remedy}") from None
        if found != version:
            raise RuntimeError(f"it has another version, swsim {found}; {remedy}")
        if numpy.__version__.split(".")[:2] != numpy_version.split(".")[:2]:
            raise RuntimeError(
                f"it has NumPy {numpy.__version__}, which may draw other trials; install NumPy "
                f"{numpy_version} on every worker"
            )
        loaded = pickle.loads(task)
        threadpool_limits(1)
        return pickle.dumps(loaded.run())

    return run
