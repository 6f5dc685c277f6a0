"""Methods and transforms that are written in R."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import swsim
from swsim.scenario.r_functions import functions_in_r, stop_r
from tests.support import ROOT, cli, csv_files, quick_run, write_scenario

FILE = """
shift <- rnorm(1)
noisy <- function(trial, noise.sd = 1) {
  cat("no newline")
  if (trial$y[1] > 1) stop("too\\nhigh")
  data.frame(intervention = 1:2, estimate = mean(trial$y) + rnorm(2, shift, noise.sd), se = 1)
}
thin <- function(trial) trial[runif(nrow(trial)) < 0.9, ]
same <- function(trial, text = NULL) { if (!is.null(text)) trial$text <- text; trial }
"""


def needs_r(test):
    return pytest.mark.slow(pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")(test))


def test_without_r_the_message_says_how_to_get_it(monkeypatch):
    Path("m.R").write_text(FILE)
    monkeypatch.setenv("PATH", "")
    file = write_scenario(models=[{"function": "noisy"}])
    assert "install R from" in quick_run(file, "--methods", "m.R", status=2).stderr
    quick_run(write_scenario(models=["A"], intervals=["wald"]), "--methods", "m.R")


def test_a_function_may_be_defined_only_once():
    for name in ("a.py", "b.py"):
        Path(name).write_text("def f(trial): pass")
    file = write_scenario(models=[{"function": "f"}])
    result = quick_run(file, "--methods", "a.py", "--methods", "b.py", status=2)
    assert "a.py and b.py each define 'f'" in result.stderr


@needs_r
def test_a_table_comes_back_as_it_went():
    frame = pd.DataFrame(
        {
            "y": [1 / 3, np.nan, -np.inf],
            "count": [1, 2, 3],
            "is it": [True, False, True],
            "âge": ["é", None, ""],
        }
    )
    same = functions_in_r(FILE.encode(), str(Path("m.R").absolute()))["same"]
    rng = np.random.default_rng(1)
    text = 'ü"); stop("\\\n'
    pd.testing.assert_frame_equal(same(frame, rng, text=text), frame.assign(text=text))
    pd.testing.assert_frame_equal(same(frame[["y"]], rng), frame[["y"]], check_exact=True)
    stop_r()


@needs_r
def test_languages_mix_and_results_do_not_depend_on_jobs_or_resuming():
    Path("m.R").write_text(FILE)
    Path("m.py").write_text(
        "def size(trial):\n"
        "    return [dict(intervention=k, estimate=len(trial), se=1) for k in (1, 2)]"
    )
    models = ["A", {"function": "noisy"}, {"function": "size"}]
    settings = {"transform": "thin", "intervals": "wald", "arguments": {"noise_sd": 2}}
    command = [write_scenario(models=models, replicates=12, **settings)]
    command += ["--methods", "m.R", "--methods", "m.py"]
    quick_run(*command, "--out", "one", "--set", "replicates=5")
    quick_run(*command, "--out", "one")
    cli("run", *command, "--out", "two", "--jobs", 2, "--no-check")
    assert csv_files("one") == csv_files("two")
    assert "noisy raised an error in R: too high" in cli("summarize", "one").stdout
    sizes = pd.read_csv("one/replicates.csv").query("model == 'size'")["estimate"]
    assert len(swsim.simulate("study.yaml", methods="m.R")) == sizes.iloc[0] < 120
    stop_r()


@needs_r
@pytest.mark.parametrize(
    ("code", "status", "message"),
    [
        ("f <- function(trial) quit()", 1, "R died in f, on replicate 1 of scenario 1"),
        ("f <- function(trial) 3", 2, "return a data frame"),
        ("f <- function(trial) {", 2, "could not be run"),
        ("library(notapackage)", 2, "no package called"),
        ("g <- function(trial) 3", 2, "has no function 'f'"),
    ],
)
def test_a_fault_is_named(code, status, message):
    Path("m.R").write_text(code)
    file = write_scenario(models=[{"function": "f"}])
    assert message in quick_run(file, "--methods", "m.R", status=status).stderr
    stop_r()


@needs_r
@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_an_r_that_hangs_ends_with_the_run(end):
    Path("m.R").write_text(
        'f <- function(trial) { cat(Sys.getpid(), file = "p"); file.rename("p", "pid"); repeat {} }'
    )
    file = write_scenario(models=[{"function": "f"}])
    command = [sys.executable, "-m", "swsim", "run", file, "--methods", "m.R", "--jobs", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        while not Path("pid").exists():
            assert run.poll() is None
            time.sleep(0.05)
        r = psutil.Process(int(Path("pid").read_text()))
        getattr(run, end)()
        try:
            printed = run.communicate(timeout=30)[1]  # R holds this pipe for as long as it lives
        finally:
            if r.is_running():
                r.kill()
    assert end == "kill" or "Interrupted in f, on replicate 1" in printed


@needs_r
def test_the_example_agrees_with_model_a():
    examples = ROOT / "examples"
    methods = examples / "methods.R"
    swsim.run(examples / "lme4.yaml", "run", overrides={"replicates": 20}, jobs=1, methods=methods)
    rows = pd.read_csv("run/replicates.csv").set_index("model")[["estimate", "se", "p_value"]]
    np.testing.assert_allclose(rows.loc["A"], rows.loc["lme4"], atol=1e-4, rtol=0)
