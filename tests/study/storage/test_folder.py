"""Resuming, extending, sharding and opening stored runs."""

import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import swsim
from swsim.scenario.loading import load
from swsim.study.execution.tasks import Batch, Shard
from swsim.study.storage.folder import Replays, RunFolder
from tests.support import REFERENCE, cli, csv_files, quick_run, write_scenario

NO_REPLAYS = Replays(lambda *_: [], lambda *_: None)
OUT = Path("results/study")


@pytest.fixture
def file():
    return write_scenario(vary={"effect.pattern": ["A", "B2"]})


@pytest.fixture
def unbroken(file):
    quick_run(file, "--out", "unbroken")
    return csv_files("unbroken")


@pytest.fixture
def computed(monkeypatch):
    """The replicates that get computed from here on."""
    numbers, run = [], Batch.run
    monkeypatch.setattr(Batch, "run", lambda task: numbers.extend(task.replicates) or run(task))
    return numbers


def test_raising_replicates_extends_a_run(file, unbroken, computed):
    quick_run(file, "--set", "replicates=4")
    quick_run(file, "--set", "aim=Changed")
    assert computed == [1, 2, 3, 4] * 2 + [5, 6] * 2
    assert csv_files(OUT) == unbroken


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:600] + b"\xff\x00" + b[602:]]
)
def test_a_damaged_piece_alone_is_recomputed(file, unbroken, damage, computed):
    quick_run(file)
    piece = min(OUT.glob("pieces/*"))
    piece.write_bytes(damage(piece.read_bytes()))
    computed.clear()
    assert "is damaged" in quick_run(file).stderr
    assert len(computed) == 6
    assert csv_files(OUT) == unbroken


def test_a_damaged_manifest_is_rebuilt_only_for_the_same_settings(file, unbroken):
    quick_run(file)
    (OUT / "manifest.json").write_text('{"format_v')
    assert "--overwrite" in quick_run(file, "--set", "seed=2", status=2).stderr
    assert "12 are already saved" in quick_run(file).stderr
    assert csv_files(OUT) == unbroken


@pytest.mark.parametrize("writes", range(7))
def test_a_full_disk_at_any_write(file, unbroken, writes, monkeypatch):
    budget = iter(range(writes))

    def fsync(descriptor):
        if next(budget, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        message = quick_run(file, status=1).stderr
    assert "No space left" in message
    assert "to resume" in message
    quick_run(file)
    assert csv_files(OUT) == unbroken


@pytest.mark.parametrize(
    "change",
    [
        "seed=2",
        "design.n=6",
        "replicates=5",
        "alpha=0.1",
        "effect.pattern=A",
        "models=[A, B]",
        "variance.treatment=1",
    ],
)
def test_other_changes_are_refused_by_name(file, unbroken, change):
    message = quick_run(file, "--out", "unbroken", "--set", change, status=2).stderr
    assert f"{change.split('=')[0]} was " in message
    assert "--overwrite" in message
    assert "--out" in message
    assert csv_files("unbroken") == unbroken


def test_overwrite_removes_only_what_swsim_wrote(file, unbroken):
    quick_run(file, "--set", "seed=2")
    ours = set(OUT.glob("pieces/*"))
    theirs = [OUT / "notes.txt", OUT / "pieces" / "mine.npz", OUT / "analysis.csv"]
    for path in theirs:
        path.write_text("mine")
    quick_run(file, "--overwrite")
    assert not any(path.exists() for path in ours)
    assert all(path.read_text() == "mine" for path in theirs)
    assert csv_files(OUT) == unbroken


@pytest.mark.parametrize("name", ["manifest.json", "performance.csv"])
def test_someone_elses_file_is_never_replaced(file, name):
    OUT.mkdir(parents=True)
    (OUT / name).write_text('{"mine": 1}')
    assert "--out" in quick_run(file, "--overwrite", status=2).stderr
    assert (OUT / name).read_text() == '{"mine": 1}'


def test_a_folder_in_use_is_left_alone(file):
    with RunFolder(OUT).claimed(load(file), Shard(1, 2), overwrite=False, replays=NO_REPLAYS):
        assert "another run" in quick_run(file, "--shard", "1/2", status=2).stderr
        assert "another run" in quick_run(file, "--overwrite", status=2).stderr
        assert "another run" in quick_run(file, status=2).stderr
        quick_run(file, "--shard", "2/2", "--set", "seed=2", status=2)
        quick_run(file, "--shard", "2/2")


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks(file, unbroken, code, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    assert "has no file locks" in quick_run(file).stderr
    assert csv_files(OUT) == unbroken
    with RunFolder(OUT).claimed(load(file), Shard(), overwrite=False, replays=NO_REPLAYS):
        assert f"stale lock file {OUT}/locks/shard-1-of-1.held" in quick_run(file, status=2).stderr


def test_shards_merge_in_any_order_and_the_missing_are_named(file, unbroken):
    for shard in ("4/4", "2/4"):
        quick_run(file, "--shard", shard, "--overwrite")
    result = cli("summarize", OUT)
    assert "PARTIAL: 6 of 12 replicates; missing or unfinished shards: 1/4, 3/4" in result.stdout
    for shard in ("1/4", "3/4"):
        quick_run(file, "--shard", shard, "--overwrite")
    assert "PARTIAL" not in cli("summarize", OUT).output
    assert csv_files(OUT) == unbroken


def test_a_shard_that_leaves_a_scenario_empty_can_be_shown(file):
    quick_run(file, "--shard", "1/20")
    assert "PARTIAL: 1 of 12" in cli("summarize").stdout
    cli("report", OUT)
    assert "PARTIAL" in (OUT / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("shard", ["0/2", "3/2", "2", "a/b"])
def test_a_malformed_shard(file, shard):
    assert "write I/N" in quick_run(file, "--shard", shard, status=2).stderr


def test_a_folder_with_only_a_summary_is_shown_and_then_really_recomputed(file, unbroken, computed):
    OUT.mkdir(parents=True)
    for name in ("manifest.json", "performance.csv"):
        shutil.copy(Path("unbroken", name), OUT)
    pd.testing.assert_frame_equal(swsim.summarize(OUT), swsim.summarize("unbroken"))
    quick_run(file)
    assert len(computed) == 12


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("removed", ["*.csv", "pieces/*"])
def test_each_format_version_opens_whole(version, removed):
    stored = REFERENCE / f"stored_run_v{version}"
    shutil.copytree(stored, "run")
    for path in Path("run").glob(removed):
        path.unlink()
    expected = pd.read_csv(stored / "performance.csv", dtype={"intervention": str}).replace(
        "'=A", "=A"
    )
    pd.testing.assert_frame_equal(swsim.summarize("run")[expected.columns], expected)
    ours, theirs = (pd.read_csv(Path(folder, "replicates.csv")) for folder in ("run", stored))
    pd.testing.assert_frame_equal(ours.iloc[:, : theirs.shape[1]], theirs)
    cli("report", "run")


def assert_extended_is_as_fresh():
    """Versions 1 and 2 kept no df or p-value, so those are empty in what they stored."""
    old, new = (pd.read_csv(Path(folder, "replicates.csv")) for folder in ("extended", "fresh"))
    was_stored = old["df"].isna()
    assert 0 < was_stored.mean() < 1
    new.loc[was_stored, ["df", "p_value"]] = float("nan")
    pd.testing.assert_frame_equal(old, new, rtol=0, atol=1e-4)


def test_format_version_3_keeps_its_fits_and_can_be_extended():
    stored, source = REFERENCE / "stored_run_v3", REFERENCE / "stored_run_v3.yaml"
    shutil.copytree(stored, "extended")
    Path("extended/fits.csv").unlink()
    swsim.summarize("extended", fits=True)
    pd.testing.assert_frame_equal(*map(pd.read_csv, ("extended/fits.csv", stored / "fits.csv")))
    for folder in ("extended", "fresh"):
        quick_run(source, "--out", folder, "--set", "replicates=5")
    for name in ("replicates.csv", "fits.csv"):
        frames = [pd.read_csv(Path(folder, name)) for folder in ("extended", "fresh")]
        pd.testing.assert_frame_equal(*frames, rtol=1e-3, atol=1e-4)


def test_format_version_1_can_be_extended_and_its_streams_have_not_changed():
    stored, source = REFERENCE / "stored_run_v1", REFERENCE / "stored_run_v1.yaml"
    shutil.copytree(stored, "extended")
    for folder in ("extended", "fresh"):
        quick_run(source, "--out", folder, "--set", "replicates=5")
    assert_extended_is_as_fresh()


def test_a_model_can_be_added_to_format_version_1(computed):
    source = REFERENCE / "stored_run_v1.yaml"
    shutil.copytree(REFERENCE / "stored_run_v1", "extended")
    models = "models=[{name: A, interaction: true, label: =A}, spline_2, B, C]"
    for folder in ("extended", "fresh"):
        quick_run(source, "--out", folder, "--set", models)
    assert len(computed) == 16 + 8  # the saved trials are drawn again, since versions differ
    assert_extended_is_as_fresh()


def test_format_version_2_keeps_its_reasons_for_failure():
    shutil.copytree(REFERENCE / "stored_run_v2", "run")
    failures = swsim.summarize("run", failures=True)
    assert failures["reason"].str.contains("a multiple of three").any()


def test_format_version_2_can_be_extended():
    shutil.copytree(REFERENCE / "stored_run_v2", "extended")
    source = [REFERENCE / "stored_run_v2.yaml", "--methods", REFERENCE / "stored_run_v2.py"]
    Path("edited.py").write_text(source[2].read_text().replace("0.1", "0.2"))
    edited = quick_run(*source[:2], "edited.py", "--out", "extended", status=2)
    assert "was edited" in edited.stderr
    extended = quick_run(*source, "--out", "extended", "--set", "replicates=5")
    assert "10 replicates, of which 8 are already saved" in extended.stderr
    quick_run(*source, "--out", "fresh", "--set", "replicates=5")
    assert_extended_is_as_fresh()


def test_a_newer_format_is_refused(file):
    quick_run(file)
    manifest = json.loads((OUT / "manifest.json").read_text())
    (OUT / "manifest.json").write_text(json.dumps(manifest | {"format_version": 99}))
    assert "upgrade swsim" in cli("summarize", status=2).stderr
