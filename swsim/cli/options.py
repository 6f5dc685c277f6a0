"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

OUTPUT = "Output"  # the panels of --help that several commands have
SCENARIO = "Scenario"
WORK = "How the work is done"


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"


def _drawable(path: Path | None) -> Path | None:
    if path and (path.suffix.casefold() not in (".png", ".pdf", ".svg") or path.is_dir()):
        raise typer.BadParameter("give a file that ends in .png, .pdf or .svg")
    return path


def flag(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    """Return an option in one panel of --help. A switch has no `metavar`, and must be named."""
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **more)


ScenarioFile = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario file.")]
Set = Annotated[
    list[str] | None,
    flag(SCENARIO, "KEY=VALUE", "Override a setting, as in design.n=50. Repeatable.", "--set"),
]
MethodsFile = Annotated[
    list[Path] | None,
    flag(SCENARIO, "FILE", "A .py or .R file of functions that the scenario names. Repeatable."),
]
Jobs = Annotated[int | None, flag(WORK, "N", "Worker processes. Default: all cores.")]
Style = Annotated[
    Format, flag(OUTPUT, None, "How to print tables.", "--format", case_sensitive=False)
]
Plot = Annotated[
    Path | None, flag(OUTPUT, "FILE", "Draw to a .png, .pdf or .svg file.", callback=_drawable)
]
Save = Annotated[  # `Command` checks the path
    Path | None, flag(OUTPUT, "FILE", "Also write the tables: .docx, .xlsx, .tex, .md or .csv.")
]
Report = Annotated[
    Path | None, flag(OUTPUT, "FILE", "Also write a report: .html, or .docx for Word.")
]
