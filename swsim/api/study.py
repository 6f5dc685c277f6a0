"""The functions that simulate."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from swsim import parsers
from swsim.arguments import report_path
from swsim.errors import InputError
from swsim.options import Names
from swsim.report.labels import plain_table
from swsim.report.saving import save_path, save_tables
from swsim.report.study.summary import Summary
from swsim.scenario.loading import Source, load, pick
from swsim.scenario.user_code import Methods
from swsim.study.execution.runner import Arrangement, run_file
from swsim.study.storage.results import open_run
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
        The functions that the scenario names: a mapping by name, the path of a Python or R file,
        or a list of those.

    Examples
    --------
    >>> performance = swsim.run("concurrent_T5.yaml", overrides={"replicates": 20})
    """
    how = Arrangement(jobs, overwrite, check, shard, scheduler)
    folder = run_file(scenario, overrides, methods, None if out is None else Path(out), how)
    return open_run(folder).performance


def summarize(
    *folders: str | PathLike[str],
    published: bool = False,
    failures: bool = False,
    fits: bool = False,
    rows: Names = (),
    columns: Names = (),
    measure: Names = (),
    mcse: bool = False,
    plot: str | PathLike[str] | None = None,
    x: str | None = None,
    panels: Names = (),
    save: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """Return the performance measures of stored runs; by default, of every run under results/.

    With several runs, a column `run` names each.

    Parameters
    ----------
    published
        Keep the rows that the paper also has, and add its figures and a `verdict`.
    failures
        Give instead why fits failed.
    fits
        Give instead the fits' variances and likelihoods, and how often each model was chosen.
    rows, columns
        Make one wide table. Each key is a varied one, or model, interval, intervention, estimand,
        subgroup or measure.
    measure, mcse
        The measures of a wide table, a saved one or a plot; and whether with Monte Carlo SEs.
    plot, x, panels
        A .png, .pdf or .svg file; the key on its horizontal axis; and up to two keys for panels.
    save
        Also write the tables to a .docx, .xlsx, .tex, .md or .csv file.
    report
        Also write what `swsim report` does, to an .html or .docx file.

    Examples
    --------
    >>> swsim.summarize("results/concurrent_T5")[["pattern", "model", "bias", "coverage"]]
    """
    saved = None if save is None else save_path(save)
    page = report_path(report)
    if plot is not None and Path(plot).suffix.casefold() not in (".png", ".pdf", ".svg"):
        raise InputError(f"plot={str(plot)!r}: give a file that ends in .png, .pdf or .svg")
    summary = Summary(
        [Path(folder) for folder in folders],
        published=published,
        failures=failures,
        fits=fits,
        measure=_listed(measure),
        mcse=mcse,
        rows=_listed(rows),
        columns=_listed(columns),
        plot=None if plot is None else Path(plot),
        x=x,
        panels=_listed(panels),
    )
    summary.check()
    summary.write(saved)
    if page:
        from swsim.report.study.page import write_study_page  # it loads Matplotlib

        write_study_page(page, summary.runs)
    return summary.frame


def save(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write any function's table to a .docx, .xlsx, .tex, .md or .csv file.

    A workbook or a CSV file keeps every digit. The others show four.
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{type(table).__name__} is not a table; give a DataFrame")
    save_tables(save_path(path), table, lambda: [plain_table("", table)])


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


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
    chosen = pick(load(scenario, overrides, is_study=True), number)
    if chosen.transform:
        (chosen,) = with_code([chosen.only([])], methods)
    return Simulated(chosen, replicate).frame
