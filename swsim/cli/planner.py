"""The command that opens the planner."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from swsim.errors import SwsimError


def planner(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A scenario file to start from.")
    ] = None,
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, show_default=False, help="Default: any that is free."
        ),
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
) -> None:
    """Size a trial in the browser.

    Example: swsim planner
    """
    if find_spec("shiny") is None:
        raise SwsimError(
            "the planner needs Shiny; in swsim's folder, run `make planner`, or "
            '`pip install ".[planner]"`'
        )
    from swsim.planner.server import serve

    serve(file, port, opens_browser=not no_browser)
