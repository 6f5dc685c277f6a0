"""`analyze` of the Python interface. Its command need not load what simulates and plans."""

import inspect
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from swsim.analysis.options import TABLES, Options
from swsim.analysis.request import Request, request_of
from swsim.analysis.results import Results
from swsim.analysis.sap.reading import has_analysis_plan, read_sap, single_analysis
from swsim.analysis.sap.results import compute_tables, run_sap
from swsim.analysis.tables import Analysis, checked_table, table_applies, table_named
from swsim.arguments import gathered, report_path
from swsim.data.options import Reading, Roles
from swsim.data.source import Data, DataSource
from swsim.errors import InputError
from swsim.messages import collected_warnings, held_warnings, option, warn, without_repeats
from swsim.options import declared_in, documented, optional, spell_out
from swsim.report.analysis.tables import note_understanding


def analyze(
    data: Data,
    *,
    reading: Reading | None = None,
    table: str = "estimates",
    report: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    **options: Any,
) -> pd.DataFrame | Analysis:
    """Fit a real trial, given as a DataFrame or as the path of a file.

    An option that the command lets you repeat takes one value or a list.

    Parameters
    ----------
    {options}
    reading
        How to read ambiguous data.
    table
        The name of one of the tables of an `Analysis`, or "all" for the `Analysis` itself.
    report
        Where to write a report of the analysis, as .html or .docx.
    out
        A folder for a paper's report, tables and figures.
    jobs
        The most processes among which a plan's analyses are shared. By default, all cores.

    Examples
    --------
    >>> trial = swsim.simulate("concurrent_T5.yaml")
    >>> swsim.analyze(trial, outcome="y", cluster="cluster", period="period",
    ...               treatments=["x1", "x2"], intervals="robust")
    """
    inspect.signature(analyze).bind(data, **options)  # raises TypeError, as for any function
    outputs = Outputs(None if table == "all" else table, report, out)
    analysis = analysis_of(data, reading or Reading(), options, outputs, jobs)
    return analysis if table == "all" else table_named(analysis, table)


class Outputs(NamedTuple):
    table: str | None = None  # the one that is wanted, if it is only one
    report: str | PathLike[str] | None = None
    out: str | PathLike[str] | None = None


def analysis_of(
    data: Data, reading: Reading, options: Mapping[str, Any], outputs: Outputs, jobs: int | None
) -> Analysis:
    """Return the analysis, once its files are written. All is checked before anything is fitted."""
    if outputs.table is not None:
        checked_table(outputs.table)
    page = report_path(outputs.report)
    given = {
        name: value for name, value in options.items() if value is not None and value is not False
    }
    is_planned = has_analysis_plan(given.get("plan"))
    if is_planned or outputs.out is not None:
        return _as_a_paper(data, reading, given, outputs, jobs, is_planned)
    with collected_warnings() as warnings, without_repeats():
        request = _request(reading, given)
        _check_table(outputs.table, [request])
        source = DataSource(data, reading)
        results = Results(source, request, note_understanding)
        if page:
            from swsim.report.analysis.page import write_analysis_page  # it loads Matplotlib

            write_analysis_page(page, results, source.name, warnings)
    return Analysis(results)


def _request(reading: Reading, given: Mapping[str, Any]) -> Request:
    for name in ("outcome", "cluster"):
        if name not in given:
            raise InputError(
                f"{option(name)} is required, unless a {option('plan')} has an analysis"
            )
    return request_of(gathered(Options, given), gathered(Roles, given), reading, given)


def _check_table(name: str | None, requests: Iterable[Request]) -> None:
    if name and not any(table_applies(name, request) for request in requests):
        raise InputError(f"{option('table', name)} needs {TABLES[name]}")


def _as_a_paper(
    data: Data,
    reading: Reading,
    given: Mapping[str, Any],
    outputs: Outputs,
    jobs: int | None,
    is_planned: bool,
) -> Analysis:
    """Return the results of an analysis plan, or of one command as if it were a plan."""
    page = report_path(outputs.report)
    folder = None if outputs.out is None else Path(outputs.out)
    from swsim.study.execution.workers import checked_jobs  # it loads joblib

    workers = checked_jobs(jobs)
    if page or folder:  # these load Matplotlib
        from swsim.report.paper.document import Paper
        from swsim.report.paper.folder import check_folder, write_folder
        from swsim.report.writing import write_report
    if folder:
        check_folder(folder)
    with held_warnings() as departures:
        if is_planned:
            stated = {k: v for k, v in vars(reading).items() if v} | dict(given)
            sap, source = read_sap(stated.pop("plan"), data, stated)
        else:
            sap, source = single_analysis(_request(reading, given), data)
    for warning in departures:
        warn(*warning)
    _check_table(outputs.table, (entry.request for entry in sap.entries))
    prepare = partial(compute_tables, outputs.table, bool(page or folder))
    results = run_sap(sap, source, workers, prepare, note_understanding, departures)
    if page or folder:
        paper = Paper(results)
        if folder:
            write_folder(folder, results, paper, data)
        if page:
            write_report(page, paper.document)
    if is_planned:
        return Analysis(results)
    (part,) = results.parts
    if part.results is None:
        raise InputError(part.error)
    return Analysis(part.results)


spell_out(analyze, optional(declared_in(Roles, Options)))
analyze.__doc__ = str(analyze.__doc__).replace("    {options}\n", documented(Roles, Options))
