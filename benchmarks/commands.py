"""Whole commands: start-up, planning, large data files, and the first use after installing."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import swsim as api
from benchmarks.cases import WEDGE
from benchmarks.measure import CONFIGS, in_r, swsim, table
from swsim.report.table import Table

_ROLES = ["--outcome", "y", "--cluster", "cluster", "--period", "period", "--treatment", "x1"]
_BOTH = [*_ROLES, "--treatment", "x2"]
_T11 = CONFIGS / "concurrent_T11.yaml"


def _long_trial(path: Path) -> None:
    """8,000 clusters in 72 periods, a row each. That is beyond a scenario's limit."""
    design = {"sequences": ["0 " * s + "1 " * (72 - s) for s in range(1, 72)], "n": 1}
    scenario = WEDGE | {"design": design, "effect": {"average": 0.3}}
    scenario["variance"] = {"cluster": 0.15, "residual": 2.85}
    with path.open("w") as file:
        for number in range(113):
            part = api.simulate(scenario, replicate=number + 1)
            part["cluster"] += 71 * number
            part.query("cluster <= 8000").to_csv(file, index=False, header=not number)


@contextmanager
def timed_commands() -> Iterator[dict[str, list[object]]]:
    """Yield each command's arguments by its label, while the files that they name exist."""
    grid = [
        *("--set", f"vary.design.n={list(range(10, 210, 10))}"),
        *("--set", f"vary.variance.cluster={[k / 50 for k in range(1, 11)]}"),
    ]
    counts = [3] * 8 + [2] * 3
    wide = [
        CONFIGS / "plan.yaml",
        *("--set", "design.periods=12"),
        *("--set", f"design.clusters_per_sequence={counts * 2}"),
    ]
    factorial = [*wide, "--set", "design.type=factorial"]
    with tempfile.TemporaryDirectory() as folder:
        million = Path(folder, "million.csv")
        long = Path(folder, "long.csv")
        api.simulate(_T11, overrides={"design.n": 4546}).to_csv(million, index=False)
        _long_trial(long)
        yield {
            "--help": ["--help"],
            "power, 1,000 scenarios": ["power", _T11, *grid],
            "bias, 1,000 scenarios": ["bias", _T11, *grid],
            "optimize, 60 clusters × 12 periods, concurrent": ["optimize", *wide],
            "optimize, the same but factorial": ["optimize", *factorial],
            "analyze, 1,000,120 rows": ["analyze", million, *_BOTH],
            "analyze, 8,000 clusters × 72 periods": ["analyze", long, *_ROLES, "--format", "csv"],
        }


def whole_commands() -> Table:
    rows = []
    with timed_commands() as commands:
        for label, arguments in commands.items():
            seconds, megabytes, _ = min(swsim(*arguments) for _ in range(2))
            is_sampled = seconds > 1  # a briefer one's memory is never seen
            rows.append([label, f"{seconds:.2f}", f"{megabytes:.0f}" if is_sampled else "-"])
    return table("Whole commands, best of two", ["swsim", "seconds", "MB"], rows)


def cohorts() -> Table:
    rows = []
    for n, kept in ((228, 1), (285, 0.8), (910, 1)):
        trial = api.simulate(_T11, overrides={"design.n": n, "variance.individual": 1})
        trial = trial.sample(frac=kept, random_state=1)
        with tempfile.TemporaryDirectory() as folder:
            trial.to_csv(data := Path(folder, "cohort.csv"), index=False)
            ours = min(swsim("analyze", data, *_BOTH, "--person", "person").cpu for _ in range(2))
            theirs = in_r("cohorts.R", data)
        label = f"{len(trial):,}"
        if kept < 1:
            label += ", a fifth of visits missed"
        rows.append(
            [
                label,
                f"{ours:.1f}",
                *([f"{theirs[0]:.1f}", f"{ours / theirs[0]:.2f}"] if theirs else "--"),
            ]
        )
    header = ["rows", "swsim, s", "lmerTest, s", "share"]
    return table("analyze --person with Models A to C: CPU time, start-up included", header, rows)


def first_use() -> Table:
    example = CONFIGS.parent / "examples" / "simulated_icu_trial.csv"
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        run = ["run", _T11, "--out", Path(folder, "out"), "--overwrite", "--set", "replicates=2"]
        for label, arguments in {"analyze": ["analyze", example, *_BOTH], "run": run}.items():
            cache = {"NUMBA_CACHE_DIR": str(Path(folder, label))}
            first, later = (swsim(*arguments, **cache).seconds for _ in range(2))
            rows.append([label, f"{first:.1f}", f"{later:.1f}", f"{first - later:.1f}"])
    header = ["swsim", "first, s", "later, s", "difference"]
    return table("With an empty cache of compiled code, and again", header, rows)
