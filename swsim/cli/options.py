"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"


def _drawable(path: Path | None) -> Path | None:
    if path and (path.suffix.casefold() not in (".png", ".pdf", ".svg") or path.is_dir()):
        raise typer.BadParameter("give a file that ends in .png, .pdf or .svg")
    return path


ScenarioFile = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario file.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a setting, as in design.n=50. Repeatable."
    ),
]
Style = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="How to print tables.")
]
Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_drawable, help="Draw to a .png, .pdf or .svg file."),
]
MethodsFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE.py", help="Defines the functions that the scenario file names."),
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Also write one page to hand on.")
]
