"""How whole runs scale with their size and with cores."""

import tempfile
from pathlib import Path

from benchmarks.measure import CONFIGS, Usage, swsim, table
from swsim.report.table import Table


def _run(name: str, jobs: int, *options: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        return swsim(
            "run", CONFIGS / f"{name}.yaml", "--out", Path(folder), "--jobs", jobs, *options
        )


def tenfold() -> Table:
    def one_scenario(setting: str) -> Usage:
        options = ["--no-check", "--set", "effect.pattern=B2", "--set", setting]
        return _run("concurrent_T11", 2, *options)

    one_scenario("replicates=2")  # so that compiling is not timed
    cases = {
        "usual": "replicates=500",
        "10 × replicates": "replicates=5000",
        "10 × resamples": "bootstrap_samples=5000",
        "10 × n": "design.n=300",
        "10 × clusters": "design.clusters_per_sequence=10",
    }
    usage = {label: one_scenario(setting) for label, setting in cases.items()}
    rows = [
        [label, f"{seconds:.1f}", f"{seconds / usage['usual'].seconds:.1f}", f"{megabytes:.0f}"]
        for label, (seconds, megabytes) in usage.items()
    ]
    title = "One scenario of concurrent_T11 (500 × 500), two jobs, start-up included"
    return table(title, ["size", "seconds", "ratio", "largest process MB"], rows)


def two_cores() -> Table:
    rows = []
    for name in ("table4", "concurrent_T11"):
        alternating = [(_run(name, 1), _run(name, 2)) for _ in range(3)]
        one, two = map(min, zip(*alternating, strict=True))
        times = [f"{one.seconds:.1f}", f"{two.seconds:.1f}", f"{one.seconds / two.seconds:.2f}"]
        rows.append([name, *times, f"{two.megabytes:.0f}"])
    header = ["run", "1 job, s", "2 jobs, s", "ratio", "largest process MB"]
    return table("Whole runs, with start-up and the MixedLM check, best of three", header, rows)
