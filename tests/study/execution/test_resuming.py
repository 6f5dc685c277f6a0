"""A run that is interrupted, killed and resumed, in ways that every platform has."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import csv_files, quick_run, write_scenario

# Runs swsim, which stops itself as soon as it has saved some work.
STOPPING = """
import os, signal, sys
sys.modules["psutil"] = None  # as for users, whose workers are then killed by the system's tools

import swsim.cli
from swsim.study.storage.checkpoints import Checkpoints

save, mishap = Checkpoints.save, sys.argv.pop(1)

def save_and_stop(*arguments):
    save(*arguments)
    if mishap == "ctrl-c":
        signal.raise_signal(signal.SIGINT)
    elif mishap == "kill":
        os._exit(9)

Checkpoints.save = save_and_stop
swsim.cli.main()
"""


def run(file, mishap):
    command = [sys.executable, "-c", STOPPING, mishap, "run", file, "--out", "out", "--jobs", "2"]
    ended = subprocess.run([*command, "--no-check"], capture_output=True, text=True)
    assert "Traceback" not in ended.stderr, ended.stderr
    return ended.returncode, " ".join(ended.stderr.split())


@pytest.mark.slow
def test_a_run_that_is_stopped_twice_ends_as_an_unbroken_one():
    file = write_scenario(replicates=300, bootstrap_samples=600)
    quick_run(file, "--out", "unbroken")

    status, said = run(file, "ctrl-c")
    assert status == 1
    assert "repeat the same command to resume" in said
    status, said = run(file, "kill")
    assert status == 9
    assert "already saved" in said
    assert not Path("out/performance.csv").exists()
    status, said = run(file, "none")
    assert status == 0
    assert "already saved" in said
    assert csv_files("out") == csv_files("unbroken")
