"""Writing a report, in the format that its file's name asks for."""

from pathlib import Path

from swsim.files.atomic import write_output
from swsim.report.document import Document
from swsim.report.html import as_html


def write_report(path: Path, document: Document) -> None:
    if path.suffix.casefold() == ".docx":
        from swsim.report.word import as_word  # it is slow to load

        write_output(path, as_word(document))
    else:
        write_output(path, as_html(document))
