"""Which user's function each worker is in, so that one that crashes or hangs can be named."""

import faulthandler
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

from swsim.messages import warn

PATIENCE = 10.0  # seconds before a call is noted as slow, unless its function always is
_RECORD = 512  # characters
_MOST_NOTES = 5


class Running(NamedTuple):
    what: str  # as in "my_method, on replicate 7 of scenario 2"
    overdue_at: float  # by time.time()


class _ThisProcess:
    running: Running | None = None
    log: TextIO | None = None  # in a local worker


def keep_log_in(folder: str) -> None:
    """Start this worker's log. After the record of its call, it gets any dump of a crash."""
    _ThisProcess.log = log = Path(folder, str(os.getpid())).open("w")  # noqa: SIM115
    _record(None)
    faulthandler.enable(log)


@contextmanager
def logged(what: str, usual_seconds: float) -> Iterator[None]:
    _record(Running(what, time.time() + max(PATIENCE, 20 * usual_seconds)))
    try:
        yield
    finally:
        _record(None)


def in_local_worker() -> bool:
    """Whether a run started this process, so that no program of the user's shares it."""
    return _ThisProcess.log is not None


def running_here() -> Running | None:
    """Return the call that this process is in. A cluster's client asks each worker."""
    return _ThisProcess.running


def running_in(folder: Path) -> Iterator[tuple[Running, bool]]:
    """Yield each local worker's call, and whether the worker crashed in it."""
    for path in sorted(folder.iterdir()):
        text = path.read_text(errors="replace")
        overdue_at, _, what = text[:_RECORD].strip().partition(" ")
        if what:
            yield Running(what, float(overdue_at)), len(text) > _RECORD


def _record(running: Running | None) -> None:
    _ThisProcess.running = running
    if log := _ThisProcess.log:
        text = f"{running.overdue_at} {running.what}" if running else ""
        log.seek(0)
        log.write(text.encode("ascii", "replace").decode().ljust(_RECORD)[:_RECORD])
        log.flush()


class SlowCalls:
    """Notes each overdue call once."""

    def __init__(self) -> None:
        self._noted: set[str] = set()

    def note(self, calls: Iterable[Running]) -> None:
        for call in calls:
            is_new = call.what not in self._noted and len(self._noted) < _MOST_NOTES
            if is_new and time.time() > call.overdue_at:
                self._noted.add(call.what)
                warn(
                    f"Still waiting for {call.what}. If it never returns, interrupt the run: "
                    "`swsim simulate FILE --scenario S --replicate R` gives that trial to try."
                )
