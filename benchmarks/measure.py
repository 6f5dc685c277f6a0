"""Timing a function, and timing a whole command with its memory."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from swsim.arrays import Floats
from swsim.report.table import Column, Table

CONFIGS = Path(__file__).parents[1] / "configs"


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak resident memory of the largest single process
    cpu: float


def best_time(function: Callable[[], object], repeats: int) -> float:
    """Return the least time in seconds, since interference only ever adds to it."""
    return min(timeit.repeat(function, "gc.enable()", repeat=repeats, number=1))


def cpu_time(function: Callable[[], object]) -> float:
    started = time.process_time()
    function()
    return time.process_time() - started


def in_turns(functions: Sequence[Callable[[], object]], rounds: int) -> Floats:
    """Return CPU times, (rounds, functions). They take turns, so that all meet the same load."""
    return np.array([[cpu_time(function) for function in functions] for _ in range(rounds)])


def in_r(script: str, *arguments: object) -> list[float]:
    """The numbers that a script prints. Empty unless R and the script's packages are installed."""
    command = ["Rscript", Path(__file__).with_name(script), *map(str, arguments)]
    with suppress(FileNotFoundError, subprocess.CalledProcessError):
        return [
            *map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())
        ]
    return []


def against(theirs: float | list[float] | None, ours: float) -> list[str]:
    """A peer's milliseconds, and how many times ours they are."""
    return (
        [f"{1e3 * theirs:,.0f}", f"{theirs / ours:,.0f}"]
        if isinstance(theirs, float)
        else ["-", "-"]
    )


def swsim(*arguments: object, **environment: str) -> Usage:
    command = [sys.executable, "-m", "swsim", *map(str, arguments)]
    peak = 0
    with tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        before = sum(os.times()[2:4])
        process = psutil.Popen(
            command, stdout=subprocess.DEVNULL, stderr=log, env=os.environ | environment
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *map(_peak_bytes, [process, *process.children()]))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - started
        if process.returncode:
            log.seek(0)
            raise RuntimeError(log.read().decode())
    return Usage(seconds, peak / 1e6, sum(os.times()[2:4]) - before)


def _peak_bytes(process: psutil.Process) -> int:
    """Linux records the peak itself; elsewhere it is sampled."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return int(process.memory_info().rss)


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], *notes: str) -> Table:
    columns = [
        Column(name, [row[index] for row in rows], numeric=index > 0)
        for index, name in enumerate(header)
    ]
    return Table(title, columns, notes)
