"""The command that analyses a real trial."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from swsim.cli.console import show
from swsim.cli.options import Format, Plot, Style
from swsim.report.table import Table

Many = list[str] | None


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def analyze(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="CSV, TSV or xlsx, a row per person.")
    ],
    outcome: Annotated[str, _option("COLUMN", "Numbers, or yes and no.")],
    cluster: Annotated[str, _option("COLUMN", "Any labels.")],
    period: Annotated[str, _option("COLUMN", "Numbers, P1, quarters, months or dates.")],
    treatment: Annotated[Many, _option("COLUMN", "One per intervention, or one of arms.")] = None,
    start: Annotated[Many, _option("COLUMN", "The period of a cluster's scheduled start.")] = None,
    exposure: Annotated[Many, _option("COLUMN", "The exposure time, 0 if untreated.")] = None,
    treated: Annotated[Many, _option("LABEL", "Counts as treated. Repeatable.")] = None,
    transition: Annotated[Many, _option("LABEL", "Its rows are left out. Repeatable.")] = None,
    covariate: Annotated[Many, _option("COLUMN", "Numeric or categorical. Repeatable.")] = None,
    person: Annotated[str | None, _option("COLUMN", "Fit a person effect.")] = None,
    model: Annotated[Many, _option("A|B|C|C-cell", "Repeatable. Default: A, B and C.")] = None,
    interval: Annotated[
        Many, _option("NAME", "satterthwaite (default), wald, robust or bootstrap. Repeatable.")
    ] = None,
    estimand: Annotated[
        Many, _option("NAME", "average (default), exposure_4 or exposure_3_6. Repeatable.")
    ] = None,
    likelihood: Annotated[str, _option("reml|ml", "For every model.")] = "reml",
    random: Annotated[str, _option("NAMES", "cluster, or cluster,cluster_period.")] = "cluster",
    interaction: Annotated[bool, typer.Option("--interaction", help="Fit one in Model A.")] = False,
    engine: Annotated[str, _option("fast|statsmodels", "Covariates need statsmodels.")] = "fast",
    bootstrap_samples: Annotated[int, _option("N", "Resamples.")] = 500,
    alpha: Annotated[float, typer.Option(help="One minus the confidence level.")] = 0.05,
    seed: Annotated[int, _option("N", "For the bootstrap.")] = 1,
    sheet: Annotated[str | None, _option("NAME", "Of a workbook.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Of a text file, such as cp1251.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark, if ambiguous.")] = None,
    date_order: Annotated[str | None, _option("dmy|mdy|ymd", "If dates are ambiguous.")] = None,
    period_order: Annotated[str | None, _option("A,B,...", "Every period, earliest first.")] = None,
    control: Annotated[str | None, _option("LABEL", "The label of the untreated.")] = None,
    missing: Annotated[Many, _option("TEXT", "Also means missing, as -99 may. Repeatable.")] = None,
    categorical: Annotated[
        Many, _option("COLUMN", "A covariate whose numbers are categories.")
    ] = None,
    table: Annotated[
        str | None, _option("NAME", "Print only estimates (CSV's default), variances or exposure.")
    ] = None,
    style: Style = Format.TABLE,
    plot: Plot = None,
) -> None:
    """Fit Models A, B and C to a real trial."""
    from swsim.analysis.dataset import read_dataset
    from swsim.analysis.fitting import analyse, table_named
    from swsim.analysis.request import Request
    from swsim.analysis.roles import Reading, Roles
    from swsim.report.analysis_tables import estimates_table, note_understanding, variances_table

    request = Request.of(
        model=model or ["A", "B", "C"],
        interval=interval or "satterthwaite",
        estimand=estimand or "average",
        likelihood=likelihood,
        random=random,
        interaction=interaction,
        engine=engine,
        bootstrap_samples=bootstrap_samples,
        alpha=alpha,
        seed=seed,
    )
    reading = Reading(
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        period_order=period_order.split(",") if period_order else (),
        control=control,
        missing=missing or (),
        categorical=categorical or (),
    )
    roles = Roles(
        outcome,
        cluster,
        period,
        treatment or (),
        covariate or (),
        person,
        start or (),
        exposure or (),
        treated or (),
        transition or (),
    )
    dataset = read_dataset(data, roles, reading)
    note_understanding(dataset)
    analysis = analyse(dataset, request)

    def tables() -> Iterator[Table]:
        if table in (None, "estimates"):
            yield estimates_table(f"Effects on {dataset.outcome}", analysis.estimates, alpha)
        if table in (None, "variances"):
            yield variances_table(analysis.variances)
        if table in (None, "exposure") and not analysis.exposure.empty:
            yield estimates_table("Effect at each exposure time", analysis.exposure, alpha)

    show(style, table_named(analysis, table or "estimates"), tables)
    if plot:
        from swsim.report.analysis_plots import analysis_figure
        from swsim.report.figures import save

        save(lambda: analysis_figure(dataset, analysis, alpha), plot)
