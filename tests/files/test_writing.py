"""Results go where the user pointed, or the user is told why not."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from swsim.files.atomic import write_output
from tests.support import CASES, cli, quick_run, write_scenario

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


def test_a_link_is_followed_and_the_mode_kept():
    Path("real").write_text("old")
    Path("real").chmod(0o640)
    Path("link").symlink_to("real")
    write_output(Path("link"), b"new")
    assert Path("link").is_symlink()
    assert Path("real").read_text() == "new"
    assert stat.S_IMODE(Path("real").stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_not_replaced():
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_output(Path("pipe"), b"page")
    assert os.read(reader, 10) == b"page"
    assert Path("pipe").is_fifo()
    os.close(reader)


@pytest.mark.parametrize("out", ["results", "study.yaml/page.html"])
def test_a_place_that_cannot_hold_the_file(out):
    quick_run(write_scenario(intervals="wald", models="A"))
    assert f"cannot write {out} " in cli("report", "results", "--out", out, status=2).stderr


@pytest.mark.parametrize(("code", "status"), [(errno.EROFS, 2), (errno.ENOSPC, 1)])
def test_a_failed_init_leaves_nothing(code, status, monkeypatch):
    def fsync(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    assert "cannot write plan.yaml" in cli("init", "plan", status=status).stderr
    assert not list(Path().iterdir())


def test_csv_is_utf_8_under_any_code_page():
    label = ["--set", "models=[{name: A, label: Δé}]", "--format", "csv"]
    command = [sys.executable, "-m", "swsim", "power", CASES / "cac.yaml", *label]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert ",Δé,".encode() in subprocess.run(command, env=environment, capture_output=True).stdout
