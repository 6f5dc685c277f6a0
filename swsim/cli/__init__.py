"""The command line. Commands import what they need when they run, so that --help is instant."""

import io
import os
import sys
from typing import Annotated

import typer

from swsim._version import __version__
from swsim.cli import analyze, files, planning, rollout, study
from swsim.cli.command import Command

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
)
for _command in (
    files.init,
    study.run,
    study.summarize,
    study.report,
    study.simulate,
    planning.design,
    planning.bias,
    planning.power,
    rollout.optimize,
    analyze.analyze,
    files.schema,
):
    app.command(cls=Command)(_command)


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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="swsim")
