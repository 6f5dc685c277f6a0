"""Tables of text, and their plain, Markdown and LaTeX forms. Users' text is escaped in each."""

import html
import itertools
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from rich.cells import cell_len

from swsim.report import latex

WIDTH = 100
_LEAST_HEADING = 8  # characters in a line
_EM_PER_CHARACTER = 0.55
_ROWS_ON_A_PAGE = 45
_ACROSS_PAGES = (
    r"% This table is longer than a page. With \usepackage{longtable}, it continues on the next.",
    r"\begingroup\ifdefined\longtable\let\tabular\longtable\let\endtabular\endlongtable\fi",
)
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Column:
    header: str
    cells: Sequence[str]
    numeric: bool = False
    group: str = ""  # a heading shared with neighbouring columns

    @cached_property
    def width(self) -> int:
        return max(map(cell_len, {self.header, *self.cells}))


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    footnotes: Sequence[str] = ()

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def groups(self) -> list[tuple[str, list[Column]]]:
        """Runs of columns under one heading. Empty if no column has one."""
        runs = itertools.groupby(self.columns, key=lambda column: column.group)
        return (
            [(name, list(run)) for name, run in runs] if any(c.group for c in self.columns) else []
        )

    @property
    def width(self) -> int:
        return sum(column.width + 2 for column in self.columns) - 2


def printable(text: str) -> str:
    """Return the text without the characters that would steer a terminal."""
    return _CONTROL.sub("\ufffd", text)


def fixed(values: Iterable[float], decimals: int) -> list[str]:
    return ["" if math.isnan(value) else f"{value:z.{decimals}f}" for value in values]


def decimals_for(scales: Iterable[float], digits: int = 2, least: int = 3) -> int:
    """Return at least `least` decimals, and enough to show `digits` of the smallest scale."""
    smallest = min((abs(scale) for scale in scales if 0 < abs(scale) < math.inf), default=1.0)
    return max(least, digits - 1 - math.floor(math.log10(smallest)))


def as_plain(table: Table) -> str:
    def line(cells: Iterable[str]) -> str:
        gaps = [" " * (width - cell_len(cell)) for width, cell in zip(widths, cells, strict=True)]
        parts = zip(table.columns, cells, gaps, strict=True)
        return "  ".join(gap + cell if c.numeric else cell + gap for c, cell, gap in parts).rstrip()

    widths: list[int] = []
    spans = []
    for name, run in table.groups or [("", list(table.columns))]:
        own = [column.width for column in run]
        span = sum(own) + 2 * (len(own) - 1)
        if name and cell_len(name) > span:  # or the headings would slip from their columns
            own[0] += cell_len(name) + 2 - span
            span = cell_len(name) + 2
        widths += own
        spans.append((name, span))
    lines = textwrap.wrap(table.title, WIDTH)
    if table.groups:
        lines.append(
            "  ".join(f" {n} ".center(w, "-") if n else " " * w for n, w in spans).rstrip()
        )
    if table.columns:
        rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
        lines += [line([column.header for column in table.columns]), rule]
        lines += map(line, table.rows)
    lines += [part for footnote in table.footnotes for part in textwrap.wrap(footnote, WIDTH)]
    return "\n".join(lines)


def as_markdown(table: Table) -> str:
    def escape(text: str) -> str:
        text = re.sub(
            r"[\\`*\[\]|~$!#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split())
        )
        return html.escape(text, quote=False)

    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    blocks = [f"**{escape(table.title)}**"] if table.title else []
    if table.columns:
        headers = []
        for name, run in table.groups or [("", list(table.columns))]:
            first, *others = (escape(column.header) for column in run)
            if name:
                first = f"{escape(name)}<br>{first}"
            headers += [first, *others]
        rules = ["--:" if column.numeric else ":--" for column in table.columns]
        rows = [map(escape, row) for row in table.rows]
        blocks.append("\n".join([line(headers), line(rules), *map(line, rows)]))
    return "\n\n".join([*blocks, *map(escape, table.footnotes)])


def as_latex(table: Table) -> str:
    """Return the table as LaTeX that needs no package."""

    def escape(text: str) -> str:
        return latex.escape(printable(text))

    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    def heading(text: str, columns: Sequence[Column]) -> str:
        """In a wide table, a heading takes several lines to stay within its columns' cells."""
        room = sum(max(map(len, column.cells), default=0) + 2 for column in columns) - 2
        pieces = textwrap.wrap(text, max(room, _LEAST_HEADING), break_long_words=False)
        if table.width <= WIDTH or len(pieces) < 2:
            return escape(text)
        width = _EM_PER_CHARACTER * max(map(len, pieces))
        return rf"\parbox[b]{{{width:.1f}em}}{{\centering\strut {escape(text)}\strut}}"

    blocks = [rf"\noindent\textbf{{{escape(table.title)}}}"] if table.title else []
    if table.columns:
        alignment = "".join("r" if column.numeric else "l" for column in table.columns)
        spans = [
            rf"\multicolumn{{{len(run)}}}{{c}}{{{heading(name, run)}}}"
            for name, run in table.groups
        ]
        lines = [rf"\noindent\begin{{tabular}}{{{alignment}}}", r"\hline"]
        if spans:
            lines.append(line(spans))
        lines += [line(heading(column.header, [column]) for column in table.columns), r"\hline"]
        is_long = len(table.rows) > _ROWS_ON_A_PAGE
        if is_long:
            lines.append(r"\ifdefined\endhead\expandafter\endhead\fi")
        lines += [line(map(escape, row)) for row in table.rows]
        lines += [r"\hline", r"\end{tabular}"]
        if is_long:
            lines = [*_ACROSS_PAGES, *lines, r"\endgroup"]
        if table.width > WIDTH:
            lines = [r"\begingroup\scriptsize\setlength{\tabcolsep}{3pt}", *lines, r"\endgroup"]
        blocks.append("\n".join(lines))
    return "\n\n".join([*blocks, *(rf"\noindent {escape(note)}" for note in table.footnotes)])


RENDERERS: dict[str, Callable[[Table], str]] = {
    "table": as_plain,
    "markdown": as_markdown,
    "latex": as_latex,
}


def render(tables: Iterable[Table], style: str) -> str:
    return printable("\n\n".join(map(RENDERERS[style], tables))) + "\n"
