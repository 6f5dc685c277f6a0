"""What the HTML pages share. Each is one self-contained file, in which users' text stays text."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import jinja2
from matplotlib.figure import Figure

from swsim.files.atomic import write_output
from swsim.report.figures import rendered


@dataclass(frozen=True)
class Picture:
    caption: str
    data: str  # a PNG in base 64

    @classmethod
    def of(cls, draw: Callable[[], Figure], caption: str) -> Self:
        return cls(caption, base64.b64encode(rendered(draw, "png")).decode())


def write_page(path: Path, template: str, title: str, **context: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    text = environment.get_template(f"{template}.html.jinja").render(title=title, **context)
    write_output(path, text.encode(errors="replace"))
