"""The commands that come before a trial: from baseline data, and to an allocation."""

from pathlib import Path
from typing import Annotated, Any

import typer

from swsim.cli.console import progress_bar, show
from swsim.cli.declared import offer, reading_of
from swsim.cli.options import OUTPUT, SCENARIO, Format, Save, ScenarioFile, Set, Style, flag
from swsim.data.options import Reading, of_baseline_data
from swsim.options import declared_in

_PATIENCE = 2.0  # seconds of work before its progress is shown
_DRAW = "The draw"
_CORRELATIONS = (
    "icc: intracluster correlation. cac: cluster autocorrelation. iac: individual "
    "autocorrelation, in a cohort."
)
_OF_SITES = ("sheet", "encoding", "decimal", "categorical")  # the options for reading them


def calibrate(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="Routine data, as for analyze.")],
    *,
    family: Annotated[
        str, flag("Columns", "NAME", "The outcome's family, as for analyze.")
    ] = "gaussian",
    out: Annotated[Path | None, flag(OUTPUT, "FILE.yaml", "Write a scenario file.")] = None,
    style: Style = Format.TABLE,
    save: Save = None,
    **options: Any,
) -> None:
    """Estimate the intracluster correlation (ICC) and other assumptions from routine data.

    Example: swsim calibrate routine.csv --outcome y --cluster site --period date --period-length
    month
    """
    from swsim.api.calibration import calibration_of
    from swsim.outcomes.links import Scale
    from swsim.report.labels import plain_table

    with progress_bar(_PATIENCE) as progress:
        calibration = calibration_of(data, family, reading_of(options), out, options, progress)
    note = "Limits are 95%. Those of correlations and variances are from the profile likelihood."
    scale = Scale(calibration.family.link, conditional=False).in_words(calibration.family.measure)
    trend = f"trend is the change in a period, as a {scale}."
    notes = [note, trend] if calibration.has_periods else [note]
    if calibration.trial.covariates:
        notes.append("The correlations and variances are those that the covariates leave.")
    if "icc" in calibration.variance:
        notes.append(_CORRELATIONS)
    title = f"Baseline of {calibration.dataset.outcome}"
    show(style, calibration.frame, lambda: [plain_table(title, calibration.frame, notes)], save)


def randomize(
    file: ScenarioFile,
    sites: Annotated[
        Path, typer.Argument(metavar="SITES", help="A table with a row for each site.")
    ],
    *,
    cluster: Annotated[str, flag(_DRAW, "COLUMN", "The sites' names.")],
    seed: Annotated[int, flag(_DRAW, "N", "Decides the draw. Choose it beforehand.")],
    out: Annotated[Path, flag(OUTPUT, "FILE.csv", "A new file. Its record goes beside it.")],
    stratum: Annotated[
        str | None, flag(_DRAW, "COLUMN", "Allocate within each of its levels.")
    ] = None,
    balance: Annotated[
        list[str] | None,
        flag(_DRAW, "COLUMN", "Draw from the allocations that balance it. Repeatable."),
    ] = None,
    keep: Annotated[
        float | None,
        flag(_DRAW, "SHARE", "The best-balanced share of the allocations. Default: 0.1."),
    ] = None,
    scenario: Annotated[int | None, flag(SCENARIO, "S", "Which of the file's scenarios.")] = None,
    set_: Set = None,
    style: Style = Format.TABLE,
    save: Save = None,
    **options: Any,
) -> None:
    """Allocate the sites to the file's sequences, and record the draw.

    Example: swsim randomize plan.yaml sites.csv --cluster site --seed 2027 --out allocation.csv
    """
    from swsim.api.allocation import drawn
    from swsim.cli.assignments import parse_assignments
    from swsim.report.allocation import allocation_tables

    draw = cluster, seed, out, stratum, balance or (), keep
    allocation = drawn(file, sites, *draw, scenario, parse_assignments(set_), reading_of(options))
    show(style, allocation.frame, lambda: allocation_tables(allocation), save)


offer(calibrate, [*of_baseline_data(), *declared_in(Reading)])
offer(randomize, [each for each in declared_in(Reading) if each.name in _OF_SITES])
