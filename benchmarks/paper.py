"""The reference analysis plan, with its report, against R's fits of the same models alone."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.measure import swsim, table
from swsim.report.table import Table

_FOLDER = Path(__file__).parents[1] / "tests" / "reference" / "paper"


def against_r() -> Table:
    """Elapsed time, since the analyses share the cores."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trial = pd.read_csv(_FOLDER / "trial.csv")
        pd.concat([trial] * 10).to_csv(folder / "tenfold.csv", index=False)
        plan = "--plan", _FOLDER / "plan.yaml"
        usual = swsim("analyze", _FOLDER / "trial.csv", *plan, "--out", folder / "usual")
        tenfold = swsim("analyze", folder / "tenfold.csv", *plan, "--out", folder / "tenfold")
        swsim(
            "analyze",
            _FOLDER / "trial.csv",
            *plan,
            "--table",
            "data",
            "--save",
            folder / "rows.csv",
        )
        in_r = _seconds_of_fits(folder)
    rows = [
        ["swsim, with its report", f"{usual.seconds:.1f}", "1", f"{usual.megabytes:.0f}"],
        [
            "swsim, on ten times the rows",
            f"{tenfold.seconds:.1f}",
            f"{tenfold.seconds / usual.seconds:.1f}",
            f"{tenfold.megabytes:.0f}",
        ],
    ]
    if in_r:
        rows.append(
            ["R, the fits and intervals", f"{in_r:.1f}", f"{in_r / usual.seconds:.1f}", "-"]
        )
    return table("A plan of 15 analyses", ["who", "seconds", "ratio", "peak MB"], rows)


def _seconds_of_fits(folder: Path) -> float | None:
    """Return the time of check.R, which makes each fit and interval once, and writes no report."""
    if not shutil.which("Rscript"):
        return None
    started = time.perf_counter()
    done = subprocess.run(
        ["Rscript", "usual/check.R"], cwd=folder, capture_output=True, check=False
    )
    return None if done.returncode else time.perf_counter() - started
