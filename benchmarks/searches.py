"""A size found by simulation, against the power of that answer alone."""

from functools import partial
from typing import Any

import swsim
from benchmarks.cases import BINARY, WITHOUT_A_FORMULA
from benchmarks.measure import cpu_time, table
from swsim.report.table import Table

_WEDGE = {"type": "single", "periods": 4, "clusters_per_sequence": 3, "n": 10}
_TRIALS: dict[str, dict[str, Any]] = {
    "binary, wards": BINARY
    | {"design": _WEDGE | {"subclusters": 2}, "effect": {"ratio": 1.9}}
    | {"variance": {"cluster": 0.1, "subcluster": 0.05}}
    | {"models": {"name": "A", "random": "cluster,subcluster"}},
    "normal cohort, drop-out": {"design": _WEDGE, "effect": {"average": 0.4}}
    | {"variance": {"cluster": 0.05, "individual": 0.5, "residual": 1}}
    | {"missing": WITHOUT_A_FORMULA["normal cohort, drop-out"].changes["missing"]}
    | {"models": {"name": "A", "random": "cluster,individual"}},
}


def against_one_answer() -> Table:
    """Both simulate the answer twice: with the effect, and without it for the type I error."""
    rows = []
    for label, trial in _TRIALS.items():
        search = partial(swsim.power, trial, solve="n", jobs=1)
        size = int(search()["n"].iloc[0])  # and compiles
        one_answer = partial(swsim.power, trial, overrides={"design.n": size}, jobs=1)
        searched, answered = cpu_time(search), cpu_time(one_answer)
        rows.append([label, f"{searched:.1f}", f"{answered:.1f}", f"{searched / answered:.1f}"])
    header = ["trial", "power --solve n, s", "power at that n, s", "ratio"]
    return table("A sample size found by simulation: CPU time", header, rows)
