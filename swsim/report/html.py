"""A document as one self-contained HTML page."""

import base64
from collections.abc import Iterator, Sequence
from pathlib import Path

from swsim.report.document import Block, Document, Facts, Folded, Heading, Paragraph, Picture
from swsim.report.table import Column, Table

_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&#34;", "'": "&#39;"})


def escape(text: str) -> str:
    return text.translate(_ENTITIES)


def as_html(document: Document) -> bytes:
    title = escape(document.title)
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{title}</h1>",
    ]
    if document.has_contents:
        lines += _contents(document.blocks)
    for number, block in enumerate(document.blocks):
        lines += _lines(block, f"section-{number}", document.dpi)
    return "\n".join([*lines, "</body>\n</html>\n"]).encode(errors="replace")


def _contents(blocks: Sequence[Block]) -> Iterator[str]:
    headings = {k: block for k, block in enumerate(blocks) if isinstance(block, Heading)}
    top = min(heading.level for heading in headings.values())
    yield "<nav>"
    for number, heading in headings.items():
        if heading.level == top:
            yield f'<a href="#section-{number}">{escape(heading.text)}</a>'
    yield "</nav>"


def _lines(block: Block, anchor: str, dpi: int | None) -> Iterator[str]:
    match block:
        case Heading(text, level):
            yield f'<h{level} id="{anchor}">{escape(text)}</h{level}>'
        case Paragraph(text, "code"):
            yield f"<pre><code>{escape(text)}</code></pre>"
        case Paragraph(text, "quote"):
            yield f"<blockquote><p>{escape(text)}</p></blockquote>"
        case Paragraph(text, ""):
            yield f"<p>{escape(text)}</p>"
        case Paragraph(text, style):
            yield f'<p class="{style}">{escape(text)}</p>'
        case Facts(items):
            yield "<dl>"
            yield from (f"<dt>{escape(k)}</dt><dd>{escape(text)}</dd>" for k, text in items.items())
            yield "</dl>"
        case Picture():
            data = base64.b64encode(block.png(dpi)).decode()
            caption = escape(block.caption)
            yield f'<figure><img src="data:image/png;base64,{data}" alt="{caption}">'
            yield f"<figcaption>{caption}</figcaption></figure>"
        case Folded(summary, blocks, is_open):
            yield f"<details{' open' if is_open else ''}><summary>{escape(summary)}</summary>"
            for number, inner in enumerate(blocks):
                yield from _lines(inner, f"{anchor}-{number}", dpi)
            yield "</details>"
        case Table():
            yield from _table(block)


def _table(table: Table) -> Iterator[str]:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(map(_cell, [tag] * len(cells), cells, table.columns))}</tr>"

    if table.title:
        yield f'<h3 class="caption">{escape(table.title)}</h3>'
    yield '<div class="scroll"><table>\n<thead>'
    if table.groups:
        spans = (
            f'<th class="group" colspan="{len(run)}">{escape(k)}</th>' for k, run in table.groups
        )
        yield f"<tr>{''.join(spans)}</tr>"
    yield row("th", [column.header for column in table.columns])
    yield "</thead>\n<tbody>"
    yield from (row("td", cells) for cells in table.rows)
    yield "</tbody>\n</table></div>"
    yield from (f'<p class="note">{escape(footnote)}</p>' for footnote in table.footnotes)


def _cell(tag: str, text: str, column: Column) -> str:
    opening = f'{tag} class="number"' if column.numeric else tag
    return f"<{opening}>{escape(text)}</{tag}>"
