"""What Windows and macOS do differently, imitated here."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest
from packaging.requirements import Requirement

from swsim import cli as commands
from swsim.cli import command, console
from swsim.study.execution import signals
from tests.support import REFERENCE, ROOT, cli, cli_frame, quick_run, write_scenario

CASES = REFERENCE / "misleading" / "reading"


@pytest.mark.parametrize("style", ["markdown", "latex", "csv"])
def test_output_for_files_is_utf8_under_any_code_page(style):
    options = f"--outcome y --cluster site --period period --size n --model A --format {style}"
    line = ["analyze", CASES / "accents.csv", "--treatment", "β-bloqué", *options.split()]
    printed = subprocess.run(
        [sys.executable, "-m", "swsim", *line],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        check=True,
    ).stdout.decode()
    assert printed.splitlines() == cli(*line).stdout.splitlines()
    assert "bloqu" in printed


@pytest.mark.parametrize(
    ("path", "typed"), [(r"results\plan", "results/plan"), (r"C:\my runs\a", '"C:/my runs/a"')]
)
def test_a_suggested_path_suits_windows_shells(path, typed, monkeypatch):
    monkeypatch.setattr(console, "sys", SimpleNamespace(platform="win32"))
    assert console.path_as_typed(PureWindowsPath(path)) == typed


def test_a_file_that_is_open_elsewhere_is_named(monkeypatch):
    replace_file = Path.replace

    def as_on_windows(source, target):
        if Path(target).name == "performance.csv":
            raise PermissionError(13, "Access is denied", str(source))
        return replace_file(source, target)

    with monkeypatch.context() as patches:
        patches.setattr(Path, "replace", as_on_windows)
        message = quick_run(write_scenario(), status=1).stderr
    assert "performance.csv: another program, such as Excel, may have it open; close it" in message
    assert "unfinished" not in message
    assert "6 are already saved" in quick_run("study.yaml").stderr


def test_main_holds_accelerate_to_one_thread_and_leaves_arguments_path_as_typed(monkeypatch):
    calls = []
    monkeypatch.setattr(commands, "os", SimpleNamespace(environ={}))
    monkeypatch.setattr(commands, "app", lambda **settings: calls.append(settings))
    commands.main()
    assert commands.os.environ["VECLIB_MAXIMUM_THREADS"] == "1"
    assert calls[0]["windows_expand_args"] is False


def test_wildcards_are_expanded_in_paths_on_windows(monkeypatch):
    for folder in ("run_a", "run_b"):
        quick_run(write_scenario(), "--out", folder)
    monkeypatch.setattr(command, "sys", SimpleNamespace(platform="win32"))
    assert set(cli_frame("summarize", "run_*")["run"]) == {"run_a", "run_b"}


def test_a_worker_waits_on_its_parents_handle_on_windows(monkeypatch):
    waited = []
    windows = SimpleNamespace(
        SYNCHRONIZE=1,
        INFINITE=-1,
        OpenProcess=lambda access, inherit, number: f"handle of {number}",
        WaitForSingleObject=lambda handle, timeout: waited.append((handle, timeout)),
    )
    monkeypatch.setitem(sys.modules, "_winapi", windows)
    monkeypatch.setattr(signals, "sys", SimpleNamespace(platform="win32"))
    signals.wait_for_the_end_of(42)
    assert waited == [("handle of 42", -1)]


def test_a_run_is_not_continued_with_other_random_numbers(monkeypatch):
    options = [CASES / "zero_mean.yaml", "--set", "models=A", "--out", "run"]
    quick_run(*options, "--set", "replicates=2")
    logarithm = np.log
    monkeypatch.setattr(np, "log", lambda x: np.nextafter(logarithm(x), np.inf))
    assert (
        "draws other random numbers"
        in quick_run(*options, "--set", "replicates=4", status=2).stderr
    )


@pytest.mark.parametrize(
    ("platform", "without_wheels"),
    [
        ({"python_version": "3.15"}, {"numpy": "2.4.6", "scipy": "1.17.1"}),
        ({"sys_platform": "darwin", "platform_machine": "x86_64"}, {"numba": "0.68.1"}),
    ],
)
def test_no_pin_lacks_a_wheel(platform, without_wheels):
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        if pin.name in without_wheels and (not pin.marker or pin.marker.evaluate(platform)):
            assert without_wheels[pin.name] not in pin.specifier


def test_pip_chooses_a_numba_with_wheels_on_intel_macs():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    mac = {"sys_platform": "darwin", "platform_machine": "x86_64"}
    rules = [r for r in map(Requirement, needed) if r.name == "numba"]
    rules = [r.specifier for r in rules if not r.marker or r.marker.evaluate(mac)]
    assert all("0.62.1" in rule for rule in rules)
    assert not all("0.63.0" in rule for rule in rules)
