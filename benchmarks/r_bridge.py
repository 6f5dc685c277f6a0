"""What it costs to call a method in R, beyond the method's own time."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import best_time, table
from swsim.report.table import Table
from swsim.scenario.loading import load
from swsim.scenario.r_functions import stop_r
from swsim.study.execution.tasks import Batch
from swsim.study.user_code.preflight import with_code

_REPLICATES = 200
_STUDY = {
    "design": {"type": "single", "periods": 5, "clusters_per_sequence": 3, "n": 20},
    "variance": {"total": 1, "icc": 0.05},
    "effect": {"average": 0.3},
    "models": {"function": "nothing"},
}
_IN_PYTHON = {
    "nothing": lambda trial: [{"intervention": 1, "estimate": 0.0, "se": 1.0}],
    "same": lambda trial: trial,
}
_IN_R = """
nothing <- function(trial) data.frame(intervention = 1, estimate = 0, se = 1)
same <- function(trial) trial
"""


def overhead() -> Table:
    """Elapsed time, since R's share is spent in another process."""
    title = "Functions that do nothing, on trials of 1,200 people"
    if not shutil.which("Rscript"):
        return Table(title, [], ["Skipped, since R is not installed."])
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "methods.R")
        file.write_text(_IN_R)
        for label, extra in {"a method": {}, "and a transform": {"transform": "same"}}.items():
            times = []
            for methods in (_IN_PYTHON, file):
                (scenario,) = with_code(load(_STUDY | extra), methods)
                batch = Batch(scenario, np.arange(_REPLICATES) + 1, 0)
                times.append(1e3 * best_time(batch.run, repeats=3) / _REPLICATES)
            rows.append([label, *(f"{ms:.1f}" for ms in (*times, times[1] - times[0]))])
        stop_r()
    return table(title, ["with", "Python, ms", "R, ms", "difference"], rows)
