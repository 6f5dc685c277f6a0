"""The Python interface. Each function returns the table that its command prints as CSV.

A `scenario` is the path of a scenario file, or a mapping with the same keys. `overrides` maps
dotted keys to values, as `--set` does. Bad input raises `InputError`. Notes go to the logger
named "swsim".
"""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from swsim import parsers
from swsim.analysis.options import (
    Names,
    Reading,
    listed,
)
from swsim.analysis.tables import Analysis
from swsim.api_analysis import analyze
from swsim.arguments import gathered, report_path
from swsim.errors import InputError
from swsim.messages import collected_warnings
from swsim.planning.bias import biases_of, unfit_for_bias, weights_frame
from swsim.planning.grids import Pace
from swsim.planning.power import Testing
from swsim.planning.rollout.feasibility import Limits
from swsim.planning.rollout.search import optimized
from swsim.planning.sizing import Question, sizing_of
from swsim.scenario.loading import Source, load, pick
from swsim.scenario.user_code import Methods
from swsim.study.folder import find_runs
from swsim.study.preflight import with_code
from swsim.study.published import compare_all
from swsim.study.results import all_failures, open_run, side_by_side
from swsim.study.runner import Arrangement, run_file
from swsim.study.trials import Simulated

__all__ = [
    "Analysis",
    "Reading",
    "analyze",
    "bias",
    "optimize",
    "power",
    "run",
    "simulate",
    "summarize",
]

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


def bias(
    scenario: Source, *, weights: bool = False, overrides: Overrides = None, jobs: int | None = None
) -> pd.DataFrame:
    """Return the bias of the scenario's models by cause or, with `weights`, the weights behind it.

    Examples
    --------
    >>> swsim.bias("concurrent_T5.yaml")[["pattern", "truth", "expected", "bias"]]
    """
    scenarios = load(scenario, overrides, unfit_for_bias)
    return weights_frame(scenarios) if weights else biases_of(scenarios, Pace.of(jobs))[0]


def power(
    scenario: Source,
    *,
    solve: str | None = None,
    target: float = 0.8,
    ideal: bool = False,
    confirm: bool = False,
    simulated: str | PathLike[str] | None = None,
    reference: str = "normal",
    df: float | None = None,
    bonferroni: bool = False,
    contrasts: Names = (),
    overrides: Overrides = None,
    report: str | PathLike[str] | None = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Two-sided power: `power_analysed` for the scenario's analysis, and the ideal `power`.

    Parameters
    ----------
    solve, target
        "n", "clusters" or "effect": give the power at the smallest that reaches `target`.
    ideal
        Solve for the ideal power, even if the scenario names an interval with a formula.
    confirm, simulated
        Add the simulated power as `rejection`: simulated now, or from the run in this folder.
    reference, df
        Of the ideal power: "normal" or "t", and the t's df (clusters - interventions - 1).
    bonferroni
        Divide alpha by the number of interventions.
    contrasts
        Differences between interventions to test too, such as "1-2".
    report
        Where to write an HTML page, which starts with the answer and a paragraph for the protocol.
    jobs
        The most processes for a grid or a simulation. By default one per core.

    Examples
    --------
    >>> swsim.power("concurrent_T5.yaml", solve="clusters", overrides={"models": "B"})
    """
    testing = Testing.of(reference, df, bonferroni, listed(contrasts))
    run = None if simulated is None else Path(simulated)
    question = Question(testing, solve, target, ideal, confirm, run)
    page = report_path(report)
    with collected_warnings() as warnings:
        sizing = sizing_of(scenario, overrides, question, Pace.of(jobs))
    if page:
        from swsim.report.planning_page import write_planning_page  # it loads Matplotlib

        write_planning_page(page, sizing, warnings)
    return sizing.frame


def optimize(
    scenario: Source,
    out: str | PathLike[str] | None = None,
    *,
    number: int | None = None,
    max_per_period: int | None = None,
    earliest: int = Limits.earliest,
    latest: int | None = None,
    transition: int | None = None,
    order: str | Sequence[int] | None = None,
    gap: int = Limits.gap,
    budget: float | None = None,
    cluster_cost: float | None = None,
    person_cost: float | None = None,
    overrides: Overrides = None,
) -> pd.DataFrame:
    """Return the scenario's roll-out beside the one that gives its first model the smallest
    worst SE.

    Parameters
    ----------
    out
        Where to write the best as a scenario file.
    number
        Which scenario of a grid. By default the first.
    max_per_period, earliest, latest
        The most clusters that can start in one period, and the periods in which they can.
    transition
        Unobserved periods before each start. By default, as in the scenario.
    order, gap
        The order of a cluster's interventions, as in [1, 2], and the fewest periods between them.
    budget, cluster_cost, person_cost
        With all three, the number of clusters and n are chosen too.

    Examples
    --------
    >>> swsim.optimize("plan.yaml", "best.yaml", max_per_period=6).query("icc_factor == 1")
    """
    limits = gathered(Limits, locals())
    return optimized(scenario, overrides, number, limits, None if out is None else Path(out)).frame
