"""The folder that `--out` writes. It holds no person's row, and replaces only swsim's own files."""

import datetime
import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from swsim._version import __version__
from swsim.analysis.options import TABLES
from swsim.analysis.sap.results import SapResults, tables_of_a_paper
from swsim.data.source import Data
from swsim.errors import InputError, counted, listing
from swsim.files.atomic import atomic_write, naming
from swsim.files.csv_output import to_csv
from swsim.files.excel_output import as_workbook
from swsim.messages import notes, option, with_progress
from swsim.report.analysis.r_check import plan_script
from swsim.report.html import as_html
from swsim.report.paper.document import DPI, Paper
from swsim.report.word import as_word

RECORD = "record.json"
_OWN_NAME = re.compile(
    rf"report\.(docx|html)|tables\.xlsx|check\.r|({'|'.join(TABLES.keys() - {'data'})})\.csv"
    r"|figure_a?\d+_\w+\.(pdf|png)",
    re.IGNORECASE,
)


def check_folder(folder: Path) -> list[Path]:
    """Return the files that an earlier analysis left. Raises InputError if any other is in the
    way."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{option('out', str(folder))}: that is a file; give a folder")
    if not folder.is_dir():
        return []
    written = _recorded_files(folder / RECORD)
    named = sorted(path for path in folder.iterdir() if _OWN_NAME.fullmatch(path.name))
    foreign = [
        path.name
        for path in named
        if path.is_symlink()
        or not path.is_file()
        or _checksum(path) != (written or {}).get(path.name)
    ]
    if written is None and os.path.lexists(folder / RECORD):
        foreign.append(RECORD)
    if foreign:
        raise InputError(
            f"{option('out', str(folder))}: swsim did not write {listing(foreign)}, or it has been "
            "edited since, and is never replaced; move it, or choose another folder"
        )
    return named


def write_folder(folder: Path, results: SapResults, paper: Paper, data: Data) -> None:
    files = dict(_files(results, paper))
    earlier = check_folder(folder)
    record = {
        "program": "swsim",
        "version": __version__,
        "libraries": {name: version(name) for name in ("numpy", "scipy", "pandas")},
        "made": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "data": {"name": results.source.name, "sha256": _checksum(data)},
        "plan": results.sap.path
        and {"name": results.sap.path.name, "sha256": _checksum(results.sap.path)},
        "allocation": _allocation(results),
        "failed": {part.entry.title: part.failure for part in results.parts if part.failure},
        "files": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    }
    with naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for path in earlier:
            path.unlink()
        # The record goes first, so that a folder that is cut short can be written again.
        for name, content in {
            RECORD: json.dumps(record, indent=1).encode() + b"\n",
            **files,
        }.items():
            with atomic_write(folder / name) as file:
                file.write(content)
    notes.info(f"Wrote {counted(len(files) + 1, 'file')} in {folder}. Start with report.docx.")


def _allocation(results: SapResults) -> dict[str, int] | None:
    """Return each cluster's allocated sequence, if that decided who was treated."""
    allocation = results.sap.primary.request.allocation
    if allocation is None:
        return None
    return dict(zip(allocation.sites, (allocation.sequence + 1).tolist(), strict=True))


def _files(results: SapResults, paper: Paper) -> Iterator[tuple[str, bytes]]:
    for name, picture in with_progress(paper.figures.items(), len(paper.figures), "Figures"):
        pdf, png = picture.as_pdf_and_png(DPI)
        yield f"{name}.pdf", pdf
        yield f"{name}.png", png
    yield "report.docx", as_word(paper.document)
    yield "report.html", as_html(paper.document)
    tables = {name: frame for name, frame in _tables(results) if len(frame)}
    yield "tables.xlsx", as_workbook(tables)
    yield from ((f"{name}.csv", to_csv(frame).encode()) for name, frame in tables.items())
    yield "check.R", plan_script(results).encode()


def _tables(results: SapResults) -> Iterator[tuple[str, pd.DataFrame]]:
    for name in dict.fromkeys([*tables_of_a_paper(results.sap.primary), "tipping"]):
        parts = [part for part in results.parts if name in tables_of_a_paper(part.entry)]
        yield name, results.joined(name, parts)
    if results.fits:
        yield from ((name, results.table(name)) for name in ("characteristics", "clusters"))


def _recorded_files(path: Path) -> dict[str, str] | None:
    """Return the checksums in a record that swsim wrote, or None if this is no such record."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(path.read_bytes())
        if record["program"] == "swsim":
            return dict(record["files"])
    return None


def _checksum(data: Data) -> str:
    if isinstance(data, pd.DataFrame):
        return hashlib.sha256(data.to_csv(index=False, lineterminator="\n").encode()).hexdigest()
    with Path(data).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
