"""How whole runs scale with their size and with cores."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import yaml

from benchmarks.cases import AGAINST_PEERS, OF_PEOPLE
from benchmarks.measure import CONFIGS, Usage, in_turns, swsim, table
from benchmarks.replicates import Task
from swsim.report.table import Table

_AT_TEN_TIMES = (
    "normal, closed cohort",
    "normal, churn",
    "normal, decay",
    "binary",
)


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
        for label, (seconds, megabytes, _) in usage.items()
    ]
    title = "One scenario of concurrent_T11 (500 × 500), two jobs, start-up included"
    return table(title, ["size", "seconds", "ratio", "largest process MB"], rows)


def tenfold_models() -> Table:
    """The models that the bootstrap's benchmark does not reach."""
    sizes = {"replicates": 10_000, "design.n": 300, "design.clusters_per_sequence": 10}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "study.yaml")
        options = ["--overwrite", "--no-check", "--jobs", 2]
        for label in _AT_TEN_TIMES:
            file.write_text(yaml.safe_dump(AGAINST_PEERS[label].settings | {"replicates": 1_000}))
            changes = ["replicates=2", "seed=1", *(f"{key}={size}" for key, size in sizes.items())]
            _, usual, *larger = (
                swsim("run", file, "--out", Path(folder, "out"), *options, "--set", c)
                for c in changes
            )
            rows.append(
                [
                    label,
                    f"{usual.seconds:.1f}",
                    *(f"{u.seconds / usual.seconds:.1f}" for u in larger),
                ]
            )
            rows[-1] += [f"{usual.megabytes:.0f}", f"{max(u.megabytes for u in larger):.0f}"]
    header = ["model", "seconds", "× replicates", "× n", "× clusters", "MB", "most MB"]
    return table(
        "1,000 replicates on two jobs, and the time ratio at ten times the size", header, rows
    )


def tenfold_people() -> Table:
    """A replicate's CPU time, and the peak memory of sixteen, in this process."""
    rows = []
    for label, case in OF_PEOPLE.items():
        design = case.settings["design"]
        more_people = {"n": 10 * design["n"]}
        more_clusters = {"clusters_per_sequence": 10 * design.get("clusters_per_sequence", 1)}
        cases = [
            case._replace(changes=case.changes | {"design": design | change})
            for change in ({}, more_people, more_clusters)
        ]
        tasks = [Task(each) for each in cases]
        seconds = in_turns(tasks, rounds=7) / [task.count for task in tasks]
        of_time = np.median(seconds / seconds[:, :1], axis=0)  # little moved by a changing load
        peaks = [_peak_bytes(Task(each, count=16)) for each in cases]
        ratios = [ratio for k in (1, 2) for ratio in (of_time[k], peaks[k] / peaks[0])]
        rows.append([label, *(f"{ratio:.1f}" for ratio in ratios)])
    header = ["model", "× n: time", "memory", "× clusters: time", "memory"]
    return table("Ratios at ten times the size", header, rows)


def _peak_bytes(task: Task) -> int:
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def two_cores() -> Table:
    alternating = [(_run("concurrent_T11", 1), _run("concurrent_T11", 2)) for _ in range(2)]
    one, two = map(min, zip(*alternating, strict=True))
    times = [f"{one.seconds:.1f}", f"{two.seconds:.1f}", f"{one.seconds / two.seconds:.2f}"]
    header = ["run", "1 job, s", "2 jobs, s", "ratio", "largest process MB"]
    title = "A whole run, with start-up and the MixedLM check, best of two"
    return table(title, header, [["concurrent_T11", *times, f"{two.megabytes:.0f}"]])
