"""Where numba or a kernel cannot be imported, the core does the work, and the user is told."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swsim
from swsim.models import engines
from swsim.models.kernels import importing
from swsim.models.kernels.registry import KERNELS
from swsim.study.execution.cost import seconds_per_replicate
from tests.support import ROOT, SMALL, scenario, write_scenario

STUDY = SMALL | {"replicates": 2, "models": ["A"], "intervals": ["bootstrap", "robust"]}
NUMBERS = ["estimate", "se", "ci_lower", "ci_upper"]


def forget_engines():
    importing.failures.clear()
    engines.engine_for.cache_clear()
    engines._single_kernels.cache_clear()


@pytest.fixture
def break_kernels(monkeypatch):
    def make_unimportable():
        forget_engines()
        for module in {"swsim.models.kernels.warmup", *(entry.module for entry in KERNELS)}:
            monkeypatch.setitem(sys.modules, module, None)

    yield make_unimportable
    forget_engines()


def assert_same_replicates(first, second):
    tables = [pd.read_csv(Path(folder, "replicates.csv"))[NUMBERS] for folder in (first, second)]
    assert_allclose(*tables, atol=1e-4, equal_nan=False)


def test_a_run_goes_on_with_the_core(break_kernels):
    swsim.run(STUDY, "kernels", jobs=1, check=False)
    expected_seconds = seconds_per_replicate(scenario(STUDY))
    break_kernels()
    with pytest.warns(swsim.SwsimWarning, match="compiled code could not be loaded"):
        swsim.run(STUDY, "core", jobs=1, check=False)
    assert_same_replicates("kernels", "core")
    # Tasks are sized by this, and results are saved after each.
    assert seconds_per_replicate(scenario(STUDY)) > 10 * expected_seconds


def test_an_analysis_bootstraps_with_the_core(break_kernels):
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": ["x1", "x2"]}
    settings = roles | {"models": "A", "intervals": "bootstrap", "bootstrap_samples": 20, "seed": 1}
    trial = swsim.simulate(SMALL)
    expected = swsim.analyze(trial, **settings)[NUMBERS]
    break_kernels()
    with pytest.warns(swsim.SwsimWarning, match="compiled code could not be loaded"):
        assert_allclose(swsim.analyze(trial, **settings)[NUMBERS], expected, atol=1e-4)


@pytest.mark.slow
def test_a_broken_numba_is_reported_once_by_a_run_with_workers():
    Path("broken").mkdir()
    Path("broken/numba.py").write_text("raise OSError('no libllvmlite')")
    paths = os.pathsep.join([str(Path("broken").resolve()), str(ROOT)])
    command = [sys.executable, "-m", "swsim", "run", write_scenario(**STUDY), "--jobs", "2"]
    run = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True, check=True
    )
    assert run.stderr.count("no libllvmlite") == 1
    swsim.run(STUDY, "kernels", jobs=1, check=False)
    assert_same_replicates("kernels", "results/study")
