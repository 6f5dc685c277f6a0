"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import io
import itertools
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from swsim._version import __version__
from swsim.cli import analyze, before_the_trial, files, planner, planning, rollout, study
from swsim.cli.command import Command

_OBJECTS_BETWEEN_COLLECTIONS = 20_000

# The commands, under the job that each serves
_JOBS: dict[str, list[Callable[..., None]]] = {
    "Start": [files.init, files.schema],
    "Run a simulation study": [study.run, study.summarize, study.report, study.simulate],
    "Plan a trial": [
        planner.planner,
        before_the_trial.calibrate,
        planning.design,
        planning.power,
        planning.bias,
        rollout.optimize,
        before_the_trial.randomize,
    ],
    "Analyse a trial": [analyze.analyze],
}


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, functions in _JOBS.items():
            with formatter.section(job):
                formatter.write_dl([(f"{each.__name__:9}", _summary(each)) for each in functions])


def _summary(function: Callable[..., None]) -> str:
    return " ".join(str(function.__doc__).split("\n\n")[0].split())


app = typer.Typer(
    cls=_ByJob,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # the list of commands is plain: loading Rich would double its time
)
for _command in itertools.chain(*_JOBS.values()):
    app.command(cls=Command, short_help=_summary(_command))(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"swsim {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate, plan and analyse stepped-wedge trials of several interventions whose effects
    change with exposure time. Start with `swsim init`."""


def main() -> None:
    # Matrices here are small, and workers take the cores: BLAS threads would only get in the way.
    # Apple's Accelerate can be held to one thread only in this way, before NumPy loads.
    for name in ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Loading SciPy and pandas makes very many objects and no garbage. Searching them less often,
    # and not at all on the way out, saves a tenth of a short command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        # Typer would expand wildcards in every argument on Windows. `Command` does so in paths.
        app(prog_name="swsim", windows_expand_args=False)
    finally:
        gc.freeze()
