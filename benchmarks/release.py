"""Every path that the last release has, side by side with it. It needs git and the history."""

import io
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.cases import AGAINST_PEERS, every_model
from benchmarks.commands import timed_commands
from benchmarks.measure import swsim, table
from swsim.report.table import Table

RELEASE = "b7d9dc5"
_HERE = Path(__file__).parents[1]
_RESAMPLES = [f"resample, concurrent_T{t}, {third}" for t in (5, 11) for third in ("C", "C-cell")]
_TURN_SECONDS = 0.3


def _released_tree() -> Path:
    """Return a release's files. They are kept, with the code that they have compiled."""
    tree = _HERE / "build" / RELEASE
    if not tree.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_HERE)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
    return tree


def _importing(tree: Path) -> dict[str, str]:
    return {"PYTHONPATH": str(tree), "PYTHONSAFEPATH": "1"}


@contextmanager
def _stopwatch(tree: Path) -> Iterator[Callable[[str, int], float]]:
    command = [sys.executable, Path(__file__).with_name("stopwatch.py")]
    environment = os.environ | _importing(tree)
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def seconds(label: str, count: int) -> float:
            assert process.stdout
            print(label, count, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def _row(label: str, timers: Sequence[Callable[[], float]], rounds: int) -> list[str]:
    """The two take turns. The median of the turns' ratios is little moved by a changing load."""
    old, new = np.array([[timer() for timer in timers] for _ in range(rounds)]).T
    milliseconds = [f"{1e3 * seconds.min():,.3f}" for seconds in (old, new)]
    return [label, *milliseconds, f"{np.median(new / old):.2f}"]


def _command_seconds(tree: Path, arguments: Sequence[object]) -> float:
    return swsim(*arguments, **_importing(tree)).cpu


def against_the_release() -> Table:
    trees = [_released_tree(), _HERE]
    rows = []
    with _stopwatch(trees[0]) as old, _stopwatch(trees[1]) as new:
        for label in [*(AGAINST_PEERS | every_model()), *_RESAMPLES]:
            for timer in (old, new):
                timer(label, 16)  # compiles
            count = 16 * max(int(_TURN_SECONDS / (16 * old(label, 16))), 1)
            rows.append(_row(label, [partial(timer, label, count) for timer in (old, new)], 5))
    with timed_commands() as commands:
        for label, arguments in commands.items():
            rows.append(_row(label, [partial(_command_seconds, t, arguments) for t in trees], 3))
    header = ["path", f"{RELEASE}, ms", "now, ms", "ratio"]
    return table("CPU time, side by side with the last release", header, rows)
