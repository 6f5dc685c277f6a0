"""Standard output, standard error and the exit status."""

import io
import logging
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import typer

from swsim.cli.options import Format
from swsim.errors import InputError, SwsimError
from swsim.messages import collected_warnings, command_line, notes
from swsim.report.saving import save_tables
from swsim.report.table import Table, printable, render

if TYPE_CHECKING:
    import pandas as pd


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        loud = record.levelno >= logging.ERROR
        text = printable(record.getMessage())
        typer.secho(text, file=sys.stderr, fg="red" if loud else None, bold=loud or None)


@contextmanager
def reporting() -> Iterator[None]:
    """Show a command's notes, and turn the errors that we expect into an exit status."""
    handler = _ToStandardError()
    usual_level = notes.level
    notes.addHandler(handler)
    notes.setLevel(logging.INFO)
    try:
        with command_line(), collected_warnings():
            yield
    except BrokenPipeError:
        raise
    except (SwsimError, OSError) as error:
        notes.error("Error: " + str(error).replace("\n", "\n  "))
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except MemoryError:
        notes.error("Error: out of memory; use a smaller trial or model, or a larger machine")
        raise typer.Exit(1) from None
    finally:
        notes.removeHandler(handler)
        notes.setLevel(usual_level)


def csv_output() -> TextIO:
    """Return standard output, as UTF-8 with plain newlines under any code page."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    return sys.stdout


def output_for(style: Format) -> TextIO:
    """Return standard output. Formats that are meant for files are UTF-8 on every platform."""
    return sys.stdout if style == Format.TABLE else csv_output()


def path_as_typed(path: Path) -> str:
    """Return a path as it can be typed in this platform's shells."""
    if sys.platform != "win32":
        return shlex.quote(str(path))
    text = path.as_posix()
    return text if re.fullmatch(r"[\w./:-]+", text) else f'"{text}"'


def show(
    style: Format,
    frame: "pd.DataFrame",
    tables: Callable[[], Iterable[Table]],
    save: Path | None = None,
) -> None:
    """Print the tidy frame as CSV, or else its readable tables. Also write them to `save`."""
    if style == Format.CSV:
        from swsim.files.csv_output import to_csv

        csv_output().write(to_csv(frame))
    else:
        output_for(style).write(render(tables(), style))
    if save:
        save_tables(save, frame, tables)


@contextmanager
def progress_bar(patience: float = 0.0) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share of the work that is done. A share of 0 starts afresh.

    A terminal gets a bar with the time left, and a log a line at each tenth. Work that takes less
    than `patience` seconds shows nothing.
    """
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        "elapsed,",
        progress.TimeRemainingColumn(),
        "left",
    )
    bar = progress.Progress(*columns, console=console, transient=True)
    task = bar.add_task("", total=1, start=False)

    def update(share: float) -> None:
        state = bar.tasks[0]
        if not share:  # what came before, such as compiling, says nothing of the time left
            bar.reset(task)
        elapsed = state.elapsed or 0.0
        is_new_tenth = int(10 * state.completed) < int(10 * share) < 10
        bar.update(task, completed=share)
        if elapsed < patience:
            return
        if console.is_terminal:
            bar.start()
        elif is_new_tenth:
            notes.info(f"{share:.0%} done, about {elapsed * (1 - share) / share:,.0f} s left")

    try:
        yield update
    finally:
        if console.is_terminal:
            bar.stop()
