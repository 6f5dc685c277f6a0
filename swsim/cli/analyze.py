"""The command that analyses a real trial. Its options are declared in `data/options.py`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from swsim.analysis.options import TABLES, Options
from swsim.cli.console import show
from swsim.cli.declared import offer, reading_of, reading_options
from swsim.cli.options import OUTPUT, Format, Jobs, Plot, Report, Save, Style, flag
from swsim.data.options import Reading, Roles
from swsim.messages import notes
from swsim.options import declared_in, optional


def analyze(
    data: Annotated[
        Path,
        typer.Argument(metavar="DATA", help="Text, a workbook, or Stata, SPSS, SAS or R data."),
    ],
    *,
    table: Annotated[str | None, flag(OUTPUT, "NAME", f"Only one of {', '.join(TABLES)}.")] = None,
    style: Style = Format.TABLE,
    save: Save = None,
    plot: Plot = None,
    report: Report = None,
    out: Annotated[
        Path | None, flag(OUTPUT, "FOLDER", "Write a paper's report, tables and figures here.")
    ] = None,
    jobs: Jobs = None,
    **options: Any,
) -> None:
    """Analyse a real trial: one outcome, or a whole analysis plan.

    Example: swsim analyze trial.csv --outcome y --cluster site --period month --treatment arm
    """
    from swsim.analysis.results import Results
    from swsim.analysis.sap.reading import has_analysis_plan
    from swsim.analysis.tables import check_success, results_of, table_named
    from swsim.api import analysis as api
    from swsim.report.analysis.tables import analysis_tables, notes_for_csv

    # An option that is not given keeps its Python default.
    names = [each.name for each in declared_in(Roles, Options)]
    given = {name: options[name] for name in names if options[name] is not None}
    reading = Reading()
    if has_analysis_plan(options["plan"]):  # whose own options may complete these
        given |= reading_options(options)
    else:
        reading = reading_of(options)
    analysis = api.analysis_of(data, reading, given, api.Outputs(table, report, out), jobs)
    frame = table_named(analysis, table or "estimates")
    results = results_of(analysis)
    if isinstance(results, Results):
        if style == Format.CSV:
            for note in notes_for_csv(results, table or "estimates"):
                notes.info(note)
        show(style, frame, lambda: analysis_tables(results, table), save)
        drawn: Results | None = results
    else:
        from swsim.report.paper.console import plan_tables

        show(style, frame, lambda: plan_tables(results, table), save)
        drawn = next(part.results for part in results.parts if part.entry.is_primary)
    if plot and drawn:
        from swsim.report import figures
        from swsim.report.analysis.plots import analysis_figure
        from swsim.report.analysis.tipping import tipping_figure

        draw = tipping_figure if table == "tipping" else analysis_figure
        figures.save(lambda: draw(drawn), plot)
    check_success(analysis)


offer(analyze, optional(declared_in(Roles, Options, Reading)))
