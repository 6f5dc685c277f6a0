"""Whole commands: start-up, a large planning grid, and a large data file."""

import tempfile
from pathlib import Path

import swsim as api
from benchmarks.measure import CONFIGS, swsim, table
from swsim.report.table import Table


def whole_commands() -> Table:
    scenario = CONFIGS / "concurrent_T11.yaml"
    grid = [
        *("--set", f"vary.design.n={list(range(10, 210, 10))}"),
        *("--set", f"vary.variance.cluster={[k / 50 for k in range(1, 11)]}"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "million.csv")
        api.simulate(scenario, overrides={"design.n": 4546}).to_csv(data, index=False)
        roles = "--outcome y --cluster cluster --period period --treatment x1 --treatment x2"
        commands = {
            "--help": ["--help"],
            "power, 1,000 scenarios": ["power", scenario, *grid],
            "bias, 1,000 scenarios": ["bias", scenario, *grid],
            "analyze, 1,000,120 rows": ["analyze", data, *roles.split()],
        }
        usage = {label: min(swsim(*args) for _ in range(3)) for label, args in commands.items()}
    rows = [
        [label, f"{seconds:.2f}", f"{mb:.0f}" if seconds > 1 else "-"]  # else too brief to sample
        for label, (seconds, mb) in usage.items()
    ]
    return table("Whole commands, best of three", ["swsim", "seconds", "MB"], rows)
