"""A report as a list of headings, paragraphs, tables and figures. Its text is never markup."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Literal, TypeAlias

from swsim.report.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2  # the document's title has level 1


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["", "summary", "note", "warning", "quote", "code"] = ""


@dataclass(frozen=True)
class Facts:
    """Short texts, each beside its name."""

    items: Mapping[str, str]


@dataclass(frozen=True)
class Picture:
    draw: "Callable[[], Figure]"
    caption: str
    _pngs: dict[int | None, bytes] = field(default_factory=dict, repr=False, compare=False)

    def png(self, dpi: int | None = None) -> bytes:
        """Return the figure, which is drawn once however many files show it."""
        from swsim.report.figures import rendered  # it loads Matplotlib

        if dpi not in self._pngs:
            self._pngs[dpi] = rendered(self.draw, "png", dpi)
        return self._pngs[dpi]

    def as_pdf_and_png(self, dpi: int) -> tuple[bytes, bytes]:
        """Return both from one figure, whose layout is then found only once."""
        from swsim.report.figures import rendered

        figure = cache(self.draw)
        self._pngs[dpi] = rendered(figure, "png", dpi)
        figure().set_layout_engine("none")
        return rendered(figure, "pdf"), self._pngs[dpi]


@dataclass(frozen=True)
class Folded:
    """Details that a page may hide until they are asked for. On paper they are always shown."""

    summary: str
    blocks: "Sequence[Block]"
    is_open: bool = False


Block: TypeAlias = Heading | Paragraph | Facts | Table | Picture | Folded


@dataclass(frozen=True)
class Document:
    title: str
    blocks: Sequence[Block]
    has_contents: bool = False  # whether a page opens with links to its sections
    dpi: int | None = None  # of its figures, if not the usual


def warnings_section(warnings: Iterable[str], level: int = 2) -> Iterator[Block]:
    """Yield each warning once, under a heading; or nothing if there is none."""
    if distinct := list(dict.fromkeys(warnings)):
        yield Heading("Warnings", level)
        yield from (Paragraph(text, "warning") for text in distinct)
