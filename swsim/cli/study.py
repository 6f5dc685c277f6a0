"""Commands for simulation studies."""

import signal
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from swsim.arguments import gathered
from swsim.cli.console import csv_output, path_as_typed, progress_bar, show
from swsim.cli.options import (
    OUTPUT,
    SCENARIO,
    WORK,
    Format,
    Jobs,
    MethodsFile,
    Plot,
    Save,
    ScenarioFile,
    Set,
    Style,
    flag,
)
from swsim.errors import InputError, SwsimError
from swsim.messages import notes

_TABLES = "What to show"
_LAYOUT = "Layout, by a varied key, model, interval, intervention, estimand, subgroup or measure"
_RESUME = "Finished work is saved; repeat the same command{} to resume."


def run(
    file: ScenarioFile,
    out: Annotated[Path | None, flag(OUTPUT, "DIR", "Default: results/<file's stem>.")] = None,
    jobs: Jobs = None,
    overwrite: Annotated[
        bool, flag(OUTPUT, None, "Replace the folder's run.", "--overwrite")
    ] = False,
    no_check: Annotated[
        bool, flag(WORK, None, "Skip the check against MixedLM.", "--no-check")
    ] = False,
    shard: Annotated[str | None, flag(WORK, "I/N", "Compute share I of N.")] = None,
    scheduler: Annotated[str | None, flag(WORK, "ADDRESS", "Use a Dask cluster.")] = None,
    methods: MethodsFile = None,
    set_: Set = None,
) -> None:
    """Simulate and fit. Repeating the command resumes it.

    Example: swsim run study.yaml --set replicates=1000
    """
    resume = _RESUME.format(", without --overwrite," if overwrite else "")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # as Slurm stops a job
    try:
        from swsim.cli.assignments import parse_assignments
        from swsim.study.execution.runner import Arrangement, run_file

        with progress_bar() as progress:
            how = Arrangement(jobs, overwrite, not no_check, shard, scheduler)
            folder = run_file(file, parse_assignments(set_), methods, out, how, progress)
    except KeyboardInterrupt:
        raise SwsimError(f"interrupted. {resume}") from None
    except InputError:
        raise
    except (SwsimError, OSError) as error:
        raise SwsimError(f"{error}. {resume}") from None
    finally:
        signal.signal(signal.SIGTERM, previous)
    when = "When every shard has ended" if shard else "Next"
    notes.info(f"Done. {when}: swsim summarize {path_as_typed(folder.path)}")
    if not shard:
        from swsim.study.storage.results import check_some_fit_succeeded

        check_some_fit_succeeded(folder)


def summarize(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DIR]...", help="Default: every run under results/."),
    ] = None,
    published: Annotated[
        bool, flag(_TABLES, None, "Compare with the paper's tables.", "--published")
    ] = False,
    measure: Annotated[
        list[str] | None,
        flag(_TABLES, "NAME", "A measure to show and plot. Repeatable."),
    ] = None,
    failures: Annotated[
        bool, flag(_TABLES, None, "Print only why fits failed.", "--failures")
    ] = False,
    mcse: Annotated[bool, flag(_TABLES, None, "Show each Monte Carlo SE.", "--mcse")] = False,
    fits: Annotated[
        bool, flag(_TABLES, None, "Summarise the variances and likelihoods instead.", "--fits")
    ] = False,
    rows: Annotated[
        list[str] | None, flag(_LAYOUT, "KEY", "Make one table, with this down it. Repeatable.")
    ] = None,
    columns: Annotated[
        list[str] | None, flag(_LAYOUT, "KEY", "Make one table, with this across it. Repeatable.")
    ] = None,
    x: Annotated[str | None, flag(_LAYOUT, "KEY", "Plot the measures against this.", "--x")] = None,
    panels: Annotated[
        list[str] | None, flag(_LAYOUT, "KEY", "A panel for each value. Twice: rows and columns.")
    ] = None,
    style: Style = Format.TABLE,
    save: Save = None,
    plot: Plot = None,
) -> None:
    """Print the performance tables of stored runs, merging any shards.

    Example: swsim summarize results/study --measure bias --measure coverage
    """
    given = dict(locals())

    from swsim.report.study.summary import Summary
    from swsim.report.study.whole_table import TooWideError

    summary = gathered(Summary, given)
    summary.check()
    tables = partial(summary.tables, for_a_paper=style == Format.LATEX)
    if save and save.suffix.casefold() in (".csv", ".xlsx") and style != Format.CSV:
        try:
            show(style, summary.frame, tables)
        except TooWideError:  # which is no fault in a spreadsheet
            notes.info("The table is too wide to print.")
    else:
        show(style, summary.frame, tables)
    summary.write(save)


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of runs.")],
    out: Annotated[
        Path | None,
        flag(OUTPUT, "FILE", "HTML, or .docx for Word. Default: report.html, in DIR if only one."),
    ] = None,
) -> None:
    """Write a report about stored runs, as one HTML page or a Word file.

    It follows ADEMP: aims, data-generating mechanisms, estimands, methods, performance measures.

    Example: swsim report results/study --out study.html
    """
    from swsim.report.study.page import write_study_page
    from swsim.study.storage.folder import find_runs
    from swsim.study.storage.results import open_run

    runs = [open_run(folder) for folder in find_runs(folders)]
    default = (runs[0].folder.path if len(runs) == 1 else Path()) / "report.html"
    write_study_page(out or default, runs)


def simulate(
    file: ScenarioFile,
    scenario: Annotated[int, flag(SCENARIO, "S", "Counted from 1.")] = 1,
    replicate: Annotated[int, flag(SCENARIO, "R", "Counted from 1.")] = 1,
    methods: MethodsFile = None,
    set_: Set = None,
) -> None:
    """Print, as CSV, exactly the trial that a run uses for one replicate.

    Example: swsim simulate study.yaml --replicate 3 > trial.csv
    """
    from swsim.api import study as api
    from swsim.cli.assignments import parse_assignments

    overrides = parse_assignments(set_)
    trial = api.simulate(
        file, number=scenario, replicate=replicate, overrides=overrides, methods=methods
    )
    trial.to_csv(csv_output(), index=False, lineterminator="\n")
