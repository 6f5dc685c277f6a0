"""Continuing a run under other versions of the libraries, whose random draws may differ."""

import json
from pathlib import Path

import pytest

import swsim
from swsim.report.study.ademp import provenance
from swsim.streams import Stream
from swsim.study.execution.dask_cluster import _remote_runner
from swsim.study.storage import manifest
from swsim.study.storage.folder import RunFolder
from swsim.study.storage.results import open_run
from tests.support import csv_files, quick_run, write_scenario

OUT = Path("results/study")
WITH_B = ["--set", "models=[A, B]"]


@pytest.fixture(params=["wald", "bootstrap"])
def file(request):
    path = write_scenario(models=["A"], intervals=request.param, replicates=30)
    quick_run(path)
    return path


@pytest.fixture
def upgrade():
    """Pretends that NumPy is another version, which may draw replicate 17 differently."""
    monkeypatch = pytest.MonkeyPatch()

    def install(same_draws):
        versions = manifest.current_versions() | {"numpy": "9.9"}
        monkeypatch.setattr(manifest, "_installed_versions", lambda: versions)
        if not same_draws:
            draw = Stream.for_trials
            monkeypatch.setattr(
                Stream,
                "for_trials",
                lambda self, numbers: draw(self, [999 if n == 17 else n for n in numbers]),
            )
        return monkeypatch

    yield install
    monkeypatch.undo()


def numpy_of_parts():
    parts = RunFolder(OUT).manifest().parts
    return [[versions["numpy"] for versions in part["versions"]] for part in parts]


def contents():
    return {path: path.read_bytes() for path in OUT.rglob("*.*") if path.suffix != ".lock"}


@pytest.mark.parametrize("shard", [[], ["--shard", "1/2"]])
def test_a_model_is_refused_if_one_trial_would_differ(file, upgrade, shard):
    before = contents()
    upgrade(same_draws=False)
    said = " ".join(quick_run(file, *WITH_B, *shard, status=2).stderr.split())
    assert "1 saved trial would now give other estimates" in said
    assert "(now 9.9)" in said
    assert contents() == before
    quick_run(file, *WITH_B, "--overwrite")
    assert numpy_of_parts() == [["9.9"]]


def test_a_model_is_added_if_the_trials_repeat_and_each_part_has_its_versions(file, upgrade):
    [[original]] = numpy_of_parts()
    quick_run(file, *WITH_B, "--out", "whole")
    upgrade(same_draws=True)
    quick_run(file, *WITH_B)
    assert csv_files(OUT) == csv_files("whole")
    assert numpy_of_parts() == [[original], ["9.9"]]
    assert f"numpy {original} and 9.9" in provenance(open_run(RunFolder(OUT)))["Versions"]


def test_a_run_that_spans_two_versions_is_checked_under_either(file, upgrade):
    quick_run(file, "--set", "replicates=10", "--overwrite")
    [[original]] = numpy_of_parts()
    later = upgrade(same_draws=False)
    assert "other library versions" in quick_run(file).stderr  # more replicates are always sound
    assert numpy_of_parts() == [[original, "9.9"]]
    later.undo()
    assert "other estimates" in " ".join(quick_run(file, *WITH_B, status=2).stderr.split())


def test_added_models_that_were_interrupted_are_checked_when_resumed(file, upgrade):
    quick_run(file, *WITH_B, "--shard", "2/2")
    upgrade(same_draws=False)
    assert "other estimates" in " ".join(quick_run(file, *WITH_B, status=2).stderr.split())


def test_a_run_from_before_parts_had_versions(file, upgrade):
    stored = json.loads((OUT / "manifest.json").read_text())
    del stored["parts"][0]["versions"]
    (OUT / "manifest.json").write_text(json.dumps(stored))
    upgrade(same_draws=False)
    assert "other estimates" in " ".join(quick_run(file, *WITH_B, status=2).stderr.split())


def test_a_dask_worker_with_another_numpy_refuses_its_task():
    with pytest.raises(RuntimeError, match=r"install NumPy 1\.26\.4 on every worker"):
        _remote_runner()(swsim.__version__, "1.26.4", b"")
