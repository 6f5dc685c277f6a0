"""The scenario files that ship with swsim."""

import os
from pathlib import Path

from swsim.errors import InputError, suggest
from swsim.files.atomic import atomic_write, naming

# What `swsim init` lists. The other files only draw the manual's figures.
BY_JOB = {
    "Run a simulation study: the paper's": [
        *("table1", "table2", "table3", "table4", "power_comparison"),
        *("concurrent_T5", "concurrent_T11", "factorial_T5", "factorial_T11"),
    ],
    "Run a simulation study: others": [
        *("model_choice", "intervals", "adjustment", "outcome_intervals", "incomplete_trial"),
        *("binary_models", "binary_clocks", "which_clock", "power_check"),
        *("choosing_by_test", "design_power", "imputation"),
        *("kenny_delay", "kenny_power", "lee_calendar_time", "maleyeff_heterogeneity"),
    ],
    "Plan a trial": [
        *("mortality_plan", "cohort_plan", "stay_plan"),
        *("plan", "binary_plan", "people_plan"),
    ],
    "Analyse a trial": ["icu_analysis", "simulated_icu_trial"],
}


def bundled_files() -> dict[str, Path]:
    """Return the bundled files by name. A wheel has configs/ inside the package, and a checkout
    beside it."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def description(path: Path) -> str:
    """Return the comment on the file's first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("#").strip()


def copy_here(name: str) -> Path:
    files = bundled_files()
    name = name.removesuffix(".yaml")
    matches = [known for known in files if known.casefold() == name.casefold()]
    if not matches:
        raise InputError(f"no bundled file is called '{name}'; {suggest(name, files)}")
    target = Path(f"{matches[0]}.yaml")
    if os.path.lexists(target):
        raise InputError(f"{target} already exists; move or delete it first")
    with naming(target, "change to a folder where you may write"), atomic_write(target) as file:
        file.write(files[matches[0]].read_bytes())
    return target
