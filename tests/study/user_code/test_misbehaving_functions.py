"""Users' functions that draw their own random numbers, are edited, print, crash or hang."""

import logging
import random
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swsim
from swsim import InputError
from tests.support import REFERENCE, cli, csv_files, quick_run

MORE = """
import random
import numpy as np

python_generator, legacy = random.Random(), np.random.RandomState()

def every_draw(trial):
    from draws import generator
    draws = generator.normal() + python_generator.random() + legacy.normal() + random.random()
    return [{"intervention": 1, "estimate": draws, "se": 1.0}]

def unseeded(trial):
    return [{"intervention": 1, "estimate": np.random.default_rng().normal(), "se": 1.0}]
"""


@pytest.fixture(autouse=True)
def _with_the_cases(_in_a_scratch_folder):
    shutil.copytree(REFERENCE / "running", ".", dirs_exist_ok=True)
    Path("more.py").write_text(MORE)


def using(file, *functions, replicates=40):
    models = ", ".join(f"{{function: {name}}}" for name in functions)
    settings = ["--set", f"models=[{models}]", "--set", f"replicates={replicates}"]
    return ["study.yaml", "--methods", file, *settings]


def estimates(folder):
    return pd.read_csv(f"{folder}/replicates.csv")["estimate"]


@pytest.mark.slow
@pytest.mark.real_workers
@pytest.mark.parametrize(("file", "name"), [("draws.py", "module_draw"), ("more.py", "every_draw")])
def test_a_generator_of_the_users_gives_the_same_distinct_draws_on_any_jobs(file, name):
    for jobs in (1, 2):
        said = cli("run", *using(file, name, replicates=12), "--jobs", jobs, "--out", jobs).stderr
        assert "two answers" not in said
    assert estimates("1").nunique() == 12
    assert csv_files("1") == csv_files("2")


@pytest.mark.slow
@pytest.mark.real_workers
def test_scipys_draws_are_the_same_from_python_as_from_a_file(monkeypatch):
    monkeypatch.syspath_prepend(".")
    for module in ("draws", "scipy_draws"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    from scipy_draws import scipy_draw

    settings = {"models": [{"function": "scipy_draw"}], "replicates": 12}
    swsim.run("study.yaml", "a", overrides=settings, methods={"scipy_draw": scipy_draw}, jobs=2)
    swsim.run("study.yaml", "b", overrides=settings, methods="scipy_draws.py", jobs=1)
    assert estimates("a").nunique() == 12
    assert csv_files("a") == csv_files("b")


@pytest.mark.parametrize(
    ("name", "edited"),
    [
        ("inner_import", "constants.py"),
        ("second_import", "constants.py"),
        ("cached_method", "edits.py"),
        ("data_file", "scale.txt"),
    ],
)
def test_an_edit_anywhere_is_refused(name, edited):
    quick_run(*using("edits.py", name, replicates=4))
    Path(edited).write_text(Path(edited).read_text().replace("1.0", "100.0"))
    said = quick_run(*using("edits.py", name, replicates=8), status=2).stderr
    assert f"{name}, or something that it uses, was edited" in said
    assert len(estimates("results/study")) == 4


@pytest.mark.real_workers
def test_an_unedited_function_resumes():
    quick_run(*using("unedited.py", "crude", replicates=4))
    assert "4 are already saved" in quick_run(*using("unedited.py", "crude", replicates=8)).stderr


def test_a_function_that_does_not_repeat_itself_is_judged_by_its_file():
    assert "parameter `rng`" in quick_run(*using("more.py", "unseeded", replicates=2)).stderr
    quick_run(*using("more.py", "unseeded", replicates=3))
    Path("more.py").write_text(MORE + "# edited")
    assert "was edited" in quick_run(*using("more.py", "unseeded", replicates=4), status=2).stderr


def test_what_a_function_prints_goes_to_standard_error():
    result = cli("simulate", "study.yaml", "--methods", "unruly.py", "--set", "transform=chatty")
    assert result.stdout.startswith("cluster,")
    assert "dropping the first row" in result.stderr


def is_odd(replicate):
    return swsim.simulate("study.yaml", replicate=int(replicate))["y"][0] > 1.2


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.real_workers
def test_a_crash_is_named_with_its_replicate(jobs):
    said = cli("run", *using("unruly.py", "crashes"), "--jobs", jobs, status=1).stderr
    assert is_odd(re.search(r"died in crashes, on replicate (\d+) of scenario 1", said)[1])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_hang_is_named_with_its_replicate():
    impatient = "import swsim.study.user_code.call_log as log\nlog.PATIENCE = 0.5\n"
    Path("unruly.py").write_text(Path("unruly.py").read_text() + impatient)
    command = [sys.executable, "-m", "swsim", "run", *using("unruly.py", "hangs"), "--jobs", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            note = next(line for line in run.stderr if "Still waiting" in line)
            run.send_signal(signal.SIGINT)
            assert "Interrupted in hangs" in run.stderr.read()
        finally:
            run.kill()  # or a test that has timed out would go on waiting for it
    assert is_odd(re.search(r"hangs, on replicate (\d+)", note)[1])


def test_non_adherence_is_analysed_as_scheduled():
    settings = {"transform": "non_adherence", "replicates": 400, "design.n": 40}
    found = swsim.run("study.yaml", overrides=settings, methods="transforms.py", check=False).iloc[
        0
    ]
    assert found["n_failed"] == 0
    assert found["truth"] + found["bias"] == pytest.approx(0.8 * 0.4, abs=4 * found["bias_mcse"])
    assert found["bias_mcse"] < 0.006


def test_power_is_not_set_beside_a_run_with_another_transform():
    transform = ["--set", "transform=keep_a_quarter", "--set", "replicates=2"]
    quick_run("study.yaml", "--methods", "transforms.py", *transform, "--out", "q")
    assert "another transform" in cli("power", "study.yaml", "--simulated", "q", status=2).stderr
    cli("power", "study.yaml", "--simulated", "q", *transform)


def test_a_function_is_not_asked_for_an_exposure_time_that_nobody_reaches():
    result = quick_run(*using("unedited.py", "crude"), "--set", "estimands=exposure_9", status=2)
    assert "longest observed exposure time is 4" in result.stderr


def test_a_report_keeps_its_warnings_whatever_the_loggers_level(caplog):
    caplog.set_level(logging.ERROR, "swsim")
    trial = swsim.simulate("study.yaml", overrides={"variance.icc": 0}, replicate=2)
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
    swsim.analyze(trial, **roles, models="A", report="trial.html")
    assert "boundary fit" in Path("trial.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match=re.escape("Reading(missing=...)")):
        swsim.analyze(trial.assign(y="died"), **roles)


def test_errors_name_arguments_in_python():
    with pytest.raises(InputError, match=r"^jobs=0: "):
        swsim.run("study.yaml", "unused", jobs=0)
    with pytest.raises(InputError, match=r"with methods='FILE\.py'"):
        swsim.run("study.yaml", "unused", overrides={"transform": "unchanged"})


def test_a_neighbour_that_is_edited_within_a_session_is_read_afresh():
    Path("shifted.py").write_text("import shift\ndef f(trial): return trial.assign(y=shift.BY)")
    for by in (1, 200):
        Path("shift.py").write_text(f"BY = {by}")
        trial = swsim.simulate("study.yaml", overrides={"transform": "f"}, methods="shifted.py")
        assert set(trial["y"]) == {by}


def test_a_function_that_runs_in_the_callers_process_leaves_its_generators_as_they_were():
    def noisy(trial):
        return trial.assign(y=legacy.normal() + random.random())

    legacy = np.random.mtrand._rand
    before = legacy.get_state(), random.getstate()
    swsim.simulate("study.yaml", overrides={"transform": "noisy"}, methods={"noisy": noisy})
    np.testing.assert_equal((legacy.get_state(), random.getstate()), before)
