"""`analyze` of the Python interface. Its command need not load what simulates and plans."""

import inspect
from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from swsim.analysis.options import Options
from swsim.analysis.request import request_of
from swsim.analysis.results import Results
from swsim.analysis.tables import Analysis, check_table_applies, checked_table, table_named
from swsim.arguments import gathered, report_path
from swsim.data.options import Reading, Roles
from swsim.data.source import Data, DataSource
from swsim.messages import collected_warnings, without_repeats
from swsim.options import declared_in, documented, spell_out
from swsim.report.analysis.tables import note_understanding


def analyze(
    data: Data,
    *,
    reading: Reading | None = None,
    table: str = "estimates",
    report: str | PathLike[str] | None = None,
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
        Where to write an HTML page about the analysis.

    Examples
    --------
    >>> trial = swsim.simulate("concurrent_T5.yaml")
    >>> swsim.analyze(trial, outcome="y", cluster="cluster", period="period",
    ...               treatments=["x1", "x2"], intervals="robust")
    """
    inspect.signature(analyze).bind(data, **options)  # raises TypeError, as for any function
    if table == "all":
        return analysis_of(data, reading, None, report, options)
    return table_named(analysis_of(data, reading, table, report, options), table)


def analysis_of(
    data: Data,
    reading: Reading | None,
    table: str | None,
    report: str | PathLike[str] | None,
    options: Mapping[str, Any],
) -> Analysis:
    """Return the analysis, once any report is written. `table` is the one that is wanted."""
    if table is not None:
        checked_table(table)
    roles = gathered(Roles, options)
    stated = [name for name, value in options.items() if value is not None and value is not False]
    page = report_path(report)
    with collected_warnings() as warnings, without_repeats():
        request = request_of(gathered(Options, options), roles, reading or Reading(), stated)
        check_table_applies(table or "", request)
        source = DataSource(data, request.reading)
        results = Results(source, request, note_understanding)
        if page:
            from swsim.report.analysis.page import write_analysis_page  # it loads Matplotlib

            write_analysis_page(page, results, source.name, warnings)
    return Analysis(results)


spell_out(analyze, declared_in(Roles, Options))
analyze.__doc__ = str(analyze.__doc__).replace("    {options}\n", documented(Roles, Options))
