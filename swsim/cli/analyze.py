"""The command that analyses a real trial. An option that is not given keeps its Python default."""

from pathlib import Path
from typing import Annotated, Any

import typer

from swsim.arguments import gathered, report_path
from swsim.cli.console import show
from swsim.cli.options import Format, Plot, Report, Style
from swsim.messages import collected_warnings, notes

One = str | None
Many = list[str] | None


def _option(metavar: str, text: str, *flag: str) -> Any:
    return typer.Option(*flag, metavar=metavar, help=text)


def analyze(
    data: Annotated[
        Path,
        typer.Argument(metavar="DATA", help="Text, a workbook, or Stata, SPSS, SAS or R data."),
    ],
    outcome: Annotated[str, _option("COLUMN", "Numbers, or yes and no.")],
    cluster: Annotated[str, _option("COLUMN", "Any labels.")],
    period: Annotated[str, _option("COLUMN", "Numbers, P1, quarters, months or dates.")],
    treatments: Annotated[
        Many, _option("COLUMN", "One per intervention, or one of arms.", "--treatment")
    ] = None,
    start: Annotated[Many, _option("COLUMN", "Each cluster's scheduled first period.")] = None,
    exposure: Annotated[Many, _option("COLUMN", "The exposure time, 0 if untreated.")] = None,
    treated: Annotated[Many, _option("LABEL", "Counts as treated. Repeatable.")] = None,
    transition: Annotated[Many, _option("LABEL", "Its rows are left out. Repeatable.")] = None,
    covariates: Annotated[
        Many, _option("COLUMN", "Numeric or categorical. Repeatable.", "--covariate")
    ] = None,
    person: Annotated[One, _option("COLUMN", "Fit a person effect.")] = None,
    trials: Annotated[One, _option("COLUMN", "The outcome counts events among this many.")] = None,
    person_time: Annotated[One, _option("COLUMN", "The time at risk of a count.")] = None,
    size: Annotated[One, _option("COLUMN", "The outcome is a mean of this many people.")] = None,
    sd: Annotated[One, _option("COLUMN", "The SD among those people.")] = None,
    family: Annotated[One, _option("NAME", "gaussian (default), binomial or poisson.")] = None,
    models: Annotated[
        Many,
        _option("NAME", "A, B, C (the default three), C-cell, spline_3 or delayed_2.", "--model"),
    ] = None,
    time: Annotated[One, _option("NAME", "categorical (default), linear or spline_3.")] = None,
    random: Annotated[
        One, _option("NAMES", "cluster, with any of cluster_period, cluster_decay, treatment.")
    ] = None,
    intervals: Annotated[
        Many, _option("NAME", "satterthwaite, robust, wald or bootstrap. Repeatable.", "--interval")
    ] = None,
    estimands: Annotated[
        Many, _option("NAME", "average (default), exposure_4 or exposure_3_6.", "--estimand")
    ] = None,
    contrasts: Annotated[
        Many, _option("1-2|1+2", "One against another, or both against control.", "--contrast")
    ] = None,
    likelihood: Annotated[One, _option("reml|ml", "For linear models. Default: reml.")] = None,
    interaction: Annotated[bool, typer.Option("--interaction", help="Fit one in Model A.")] = False,
    engine: Annotated[One, _option("fast|statsmodels", "Who fits the models.")] = None,
    bootstrap_samples: Annotated[int | None, _option("N", "Resamples.")] = None,
    alpha: Annotated[float | None, typer.Option(help="One minus the confidence level.")] = None,
    seed: Annotated[int | None, _option("N", "For the bootstrap.")] = None,
    sheet: Annotated[One, _option("NAME", "Of a workbook, or an R workspace's table.")] = None,
    encoding: Annotated[One, _option("NAME", "Of a text file, such as cp1251.")] = None,
    decimal: Annotated[One, _option(".|,", "The decimal mark, if ambiguous.")] = None,
    date_order: Annotated[One, _option("dmy|mdy|ymd", "If dates are ambiguous.")] = None,
    period_order: Annotated[One, _option("A,B,...", "Every period, earliest first.")] = None,
    control: Annotated[One, _option("LABEL", "The label of the untreated.")] = None,
    missing: Annotated[Many, _option("TEXT", "Also means missing, as -99 may. Repeatable.")] = None,
    categorical: Annotated[Many, _option("COLUMN", "A covariate of numbered categories.")] = None,
    table: Annotated[
        One,
        _option("NAME", "Only estimates, variances, exposure, curves, tests, covariates or data."),
    ] = None,
    style: Style = Format.TABLE,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Fit a real trial."""
    given = locals() | {"period_order": period_order and period_order.split(",")}

    from swsim.analysis.dataset import read_dataset
    from swsim.analysis.request import Options, Request
    from swsim.analysis.roles import Reading, Roles
    from swsim.analysis.tables import Analysis, checked_table, table_named
    from swsim.report.analysis_tables import CONSTANCY, analysis_tables, note_understanding

    table, roles = table and checked_table(table), gathered(Roles, given)
    request = Request(gathered(Options, given), roles)
    report = report_path(report)
    with collected_warnings() as warnings:
        dataset = read_dataset(data, roles, gathered(Reading, given), request.family)
        note_understanding(dataset)
        analysis = Analysis(dataset, request)
        if style == Format.CSV and table == "tests":
            notes.info(CONSTANCY)
        frame = table_named(analysis, table or "estimates")
        show(style, frame, lambda: analysis_tables(analysis, table))
        if report:
            from swsim.report.analysis_page import write_analysis_page

            write_analysis_page(report, analysis, data.name, warnings)
    if plot:
        from swsim.report.analysis_plots import analysis_figure
        from swsim.report.figures import save

        save(lambda: analysis_figure(analysis), plot)
