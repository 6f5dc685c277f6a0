"""What several test files need: small scenarios, reference trials and the command line."""

import io
import shlex
from functools import cache
from pathlib import Path

import pandas as pd
import yaml
from typer import testing
from typer.main import get_command

from swsim.cli import app
from swsim.data.dataset import read_dataset
from swsim.data.options import Reading, Roles
from swsim.scenario.loading import load

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"
REFERENCE = ROOT / "tests" / "reference"
CASES = REFERENCE / "cases"
SMALL = {
    "replicates": 6,
    "design": {"type": "concurrent", "periods": 4, "n": 5},
    "variance": {"cluster": 0.15, "residual": 2.85},
    "effect": {"average": [0.3, 0.5]},
    "bootstrap_samples": 20,
}
ROLES = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": ["x1", "x2"]}

# The runner would build every command anew for each call.
testing._get_command = cache(get_command)


def scenario(overrides=None):
    return load(SMALL, overrides)[0]


def custom(sequences, overrides=None):
    """SMALL with a custom design."""
    design = {"sequences": sequences, "n": 5}
    return {"design": design, "effect.average": 0.3, **(overrides or {})}


def write_scenario(name="study.yaml", **settings):
    Path(name).write_text(yaml.safe_dump(SMALL | settings, sort_keys=False))
    return name


def reference_trial(name):
    frame = pd.read_csv(REFERENCE / "fits" / name)
    treatments = [column for column in frame if column.startswith("x")]
    return read_dataset(frame, Roles("y", "cluster", "period", treatments), Reading()).trial


def cli(*arguments, status=0):
    result = testing.CliRunner().invoke(
        app, [str(part) for part in arguments], catch_exceptions=False
    )
    assert result.exit_code == status, result.output
    return result


def cli_frame(*arguments):
    output = cli(*arguments, "--format", "csv").stdout
    return pd.read_csv(io.StringIO(output), dtype={"intervention": str})


def quick_run(*arguments, status=0):
    return cli("run", "--jobs", 1, "--no-check", *arguments, status=status)


def csv_files(folder):
    return [Path(folder, name).read_bytes() for name in ("replicates.csv", "performance.csv")]


def words_of(command):
    """Split a command as a shell does, but keep the folders of a Windows path apart."""
    return shlex.split(command.replace("\\", "/"))
