"""The functions that simulate."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from swsim import parsers
from swsim.errors import InputError
from swsim.scenario.loading import Source, load, pick
from swsim.scenario.user_code import Methods
from swsim.study.execution.runner import Arrangement, run_file
from swsim.study.published import compare_all
from swsim.study.storage.folder import find_runs
from swsim.study.storage.results import all_failures, open_run, side_by_side
from swsim.study.trials import Simulated
from swsim.study.user_code.preflight import with_code

Overrides = Mapping[str, Any] | None


def run(
    scenario: Source,
    out: str | PathLike[str] | None = None,
    *,
    overrides: Overrides = None,
    jobs: int | None = None,
    overwrite: bool = False,
    check: bool = True,
    shard: str | None = None,
    scheduler: str | None = None,
    methods: Methods | None = None,
) -> pd.DataFrame:
    """Run a simulation study, or continue one, and return its performance measures.

    Parameters
    ----------
    out
        The run's folder. By default results/<file's stem>; required with a mapping.
    jobs
        Worker processes. By default one per core.
    overwrite
        Replace a run that the folder already holds.
    check
        Have MixedLM, or else the core, refit the first trial of each design and model.
    shard
        "I/N": compute only this share. The result then covers the replicates saved so far.
    scheduler
        The address of a Dask scheduler.
    methods
        The functions that the scenario names: a mapping by name, or the path of a Python file.

    Examples
    --------
    >>> performance = swsim.run("concurrent_T5.yaml", overrides={"replicates": 20})
    """
    how = Arrangement(jobs, overwrite, check, shard, scheduler)
    folder = run_file(scenario, overrides, methods, None if out is None else Path(out), how)
    return open_run(folder).performance


def summarize(
    *folders: str | PathLike[str], published: bool = False, failures: bool = False
) -> pd.DataFrame:
    """Return the performance measures of stored runs; by default, of every run under results/.

    With several runs, a column `run` names each. `published` keeps the rows that the paper
    also has, and adds its figures and a `verdict`. `failures` gives instead why fits failed.

    Examples
    --------
    >>> swsim.summarize("results/concurrent_T5")[["pattern", "model", "bias", "coverage"]]
    """
    runs = [open_run(folder) for folder in find_runs([Path(folder) for folder in folders])]
    if failures:
        return all_failures(runs)
    return side_by_side(compare_all(runs) if published else {run: run.performance for run in runs})


def simulate(
    scenario: Source,
    *,
    number: int = 1,
    replicate: int = 1,
    overrides: Overrides = None,
    methods: Methods | None = None,
) -> pd.DataFrame:
    """Return the trial that a run uses for one replicate of scenario `number`. Both count from 1.

    `methods` is needed only for a transform, and the trial is then the transformed one.

    Examples
    --------
    >>> trial = swsim.simulate("concurrent_T5.yaml", number=3, replicate=17)
    """
    replicate = parsers.option("replicate", replicate, parsers.integer)
    if replicate < 1:
        raise InputError(f"there is no replicate {replicate}; they count from 1")
    chosen = pick(load(scenario, overrides), number)
    if chosen.transform:
        (chosen,) = with_code([chosen.only([])], methods)
    return Simulated(chosen, replicate).frame
