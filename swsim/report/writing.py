"""Writing a report, in the format that its file's name asks for."""

from pathlib import Path

from swsim.files.atomic import write_output
from swsim.report.document import Document
from swsim.report.html import as_html


def write_report(path: Path, document: Document) -> None:
    write_output(path, as_html(document))
