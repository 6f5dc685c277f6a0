"""The reference analysis plan, with its report, against R's fits of the same models alone."""

import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.measure import swsim, table
from swsim.report.table import Table

_FOLDER = Path(__file__).parents[1] / "tests" / "reference" / "paper"
_TURNS = 5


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
        script = (folder / "usual" / "check.R").read_text(encoding="utf-8")
        # R evaluates no argument that a function does not use, so this leaves the fits alone.
        nothing = "report <- report_test <- compare <- function(...) NULL"
        fits_alone = script.replace("\nexported <-", f"\n{nothing}\nexported <-")
        ours, theirs = [], []
        for _ in range(_TURNS):  # so that a change in the machine's load falls on both
            again = swsim("analyze", _FOLDER / "trial.csv", *plan, "--out", folder / "usual")
            ours.append(again.seconds)
            theirs.append(_seconds(fits_alone, folder) or 0.0)
        seconds = statistics.median(ours)
        in_r = {
            "R, the fits alone": statistics.median(theirs),
            "R, with the intervals": _seconds(script, folder),
        }
    rows = [
        ["swsim, with its report", f"{seconds:.1f}", "1", f"{usual.megabytes:.0f}"],
        [
            "swsim, on ten times the rows",
            f"{tenfold.seconds:.1f}",
            f"{tenfold.seconds / seconds:.1f}",
            f"{tenfold.megabytes:.0f}",
        ],
    ]
    for who, taken in in_r.items():
        if taken:
            rows.append([who, f"{taken:.1f}", f"{taken / seconds:.1f}", "-"])
    return table("A plan of 15 analyses", ["who", "seconds", "ratio", "peak MB"], rows)


def _seconds(script: str, folder: Path) -> float | None:
    """Return how long R takes over a script, or None without R or its packages."""
    if not shutil.which("Rscript"):
        return None
    (folder / "timed.R").write_text(script, encoding="utf-8")
    started = time.perf_counter()
    done = subprocess.run(["Rscript", "timed.R"], cwd=folder, capture_output=True, check=False)
    return None if done.returncode else time.perf_counter() - started
