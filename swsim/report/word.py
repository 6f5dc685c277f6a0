"""A document as a Word file, with real headings, tables and captions."""

import io
import math
from collections.abc import Sequence
from typing import Any

import docx
from docx.enum.section import WD_ORIENT, WD_SECTION
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from swsim.report.document import Block, Document, Facts, Folded, Heading, Paragraph, Picture
from swsim.report.table import Column, Table, printable

# An A4 page, in centimetres
_SHORT_SIDE = 21.0
_LONG_SIDE = 29.7
_MARGIN = 2.0
_CAPTION_ROOM = 3.0
_CELL_PADDING = 0.4
_ROOM_FOR_LABELS = 24  # characters
_CHARACTER = 0.0185  # centimetres of width for each point of the font's size
_BOLD = 1.3  # times as wide, with room for a machine that puts a wider font in Calibri's place
_FONT_SIZES = (9, 8, 7, 6)  # of a table: the largest at which it fits
_WRAPS_BEYOND = 22  # characters, in a column of numbers
_KEPT_ON_A_PAGE = 30  # rows
_DPI = 200
_STYLES = {"quote": "Quote", "note": "Note", "warning": "Warning", "code": "Code"}


def as_word(document: Document) -> bytes:
    writer = _Writer(document.dpi or _DPI)
    writer.file.core_properties.title = _as_text(document.title)[:255]
    if document.title:
        writer.file.add_heading(_as_text(document.title), 0)
    writer.add(document.blocks)
    buffer = io.BytesIO()
    writer.file.save(buffer)
    return buffer.getvalue()


class _Writer:
    def __init__(self, dpi: int) -> None:
        self.file: Any = docx.Document()
        self._dpi = dpi
        self._is_landscape = False
        self._is_empty = True
        properties = self.file.core_properties
        properties.author = properties.comments = ""
        _set_styles(self.file.styles)
        self._set_page(self.file.sections[0])
        _number_the_pages(self.file.sections[0])

    def add(self, blocks: Sequence[Block]) -> None:
        for index, block in enumerate(blocks):
            # A heading turns the page with the table that it introduces.
            leading = next((each for each in blocks[index:] if not _introduces(each)), block)
            self._turn(isinstance(leading, Table) and _needs_landscape(leading.columns))
            self._is_empty = False
            match block:
                case Heading(text, level):
                    self.file.add_heading(_as_text(text), level - 1)
                case Paragraph(text, style):
                    self.file.add_paragraph(_as_text(text), _STYLES.get(style))
                case Facts(items):
                    for name, text in items.items():
                        paragraph = self.file.add_paragraph()
                        paragraph.add_run(f"{_as_text(name)}: ").bold = True
                        paragraph.add_run(_as_text(text))
                case Picture():
                    self._add_picture(block)
                case Folded(summary, inner):
                    self.file.add_heading(_as_text(summary), 2)
                    self.add(inner)
                case Table():
                    self._add_table(block)

    @property
    def _width(self) -> float:
        return (_LONG_SIDE if self._is_landscape else _SHORT_SIDE) - 2 * _MARGIN

    def _turn(self, is_landscape: bool) -> None:
        if is_landscape != self._is_landscape:
            self._is_landscape = is_landscape
            if not self._is_empty:
                self.file.add_section(WD_SECTION.NEW_PAGE)
            self._set_page(self.file.sections[-1])

    def _set_page(self, section: Any) -> None:
        sides = (_LONG_SIDE, _SHORT_SIDE) if self._is_landscape else (_SHORT_SIDE, _LONG_SIDE)
        section.orientation = WD_ORIENT.LANDSCAPE if self._is_landscape else WD_ORIENT.PORTRAIT
        section.page_width, section.page_height = map(Cm, sides)
        section.left_margin = section.right_margin = Cm(_MARGIN)
        section.top_margin = section.bottom_margin = Cm(_MARGIN)

    def _add_picture(self, picture: Picture) -> None:
        paragraph = self.file.add_paragraph()
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_before = Pt(14)
        shape = paragraph.add_run().add_picture(io.BytesIO(picture.png(self._dpi)))
        tallest = _LONG_SIDE - 2 * _MARGIN - _CAPTION_ROOM
        scale = min(1.0, Cm(self._width) / shape.width, Cm(tallest) / shape.height)
        shape.width, shape.height = int(scale * shape.width), int(scale * shape.height)
        self.file.add_paragraph(_as_text(picture.caption), "Caption")

    def _add_table(self, table: Table) -> None:
        if table.title:
            caption = self.file.add_paragraph(_as_text(table.title), "Caption")
            caption.paragraph_format.keep_with_next = True
        if table.columns:
            self._add_grid(table)
        for footnote in table.footnotes or [""]:  # without a paragraph, two tables would merge
            self.file.add_paragraph(_as_text(footnote), "Note")

    def _add_grid(self, table: Table) -> None:
        size, widths = _fitted(table.columns, self._width)
        grid = self.file.add_table(0, len(table.columns))
        grid.autofit = False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = Cm(width)
        headers = [[column.header for column in table.columns]]
        if table.groups:
            names = ([name, *[""] * (len(run) - 1)] for name, run in table.groups)
            headers.insert(0, [text for texts in names for text in texts])
        lines = [*headers, *table.rows]
        style = self.file.styles[f"Table {size}"].style_id
        for number, texts in enumerate(lines):
            row = grid.add_row()
            is_header = number < len(headers)
            row._tr.get_or_add_trPr().append(_element("tblHeader" if is_header else "cantSplit"))
            rules = ["top"] * (number == 0)
            rules += ["bottom"] * (number in (len(headers) - 1, len(lines) - 1))
            for cell, text, column in zip(row.cells, texts, table.columns, strict=True):
                paragraph = cell.paragraphs[0]
                paragraph._p.style = style  # by name, python-docx would search the styles each time
                paragraph.add_run(_as_text(text)).bold = is_header or None
                paragraph.paragraph_format.keep_with_next = (
                    is_header or len(lines) <= _KEPT_ON_A_PAGE
                )
                if column.numeric:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                _rule(cell, rules)
        _merge_groups(grid.rows[0].cells, table)


def _number_the_pages(section: Any) -> None:
    """Put the page's number in a section's footer, which later sections inherit."""
    paragraph = section.footer.paragraphs[0]
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    field = _element("fldSimple", instr="PAGE")
    field.append(paragraph.add_run("1")._r)
    paragraph._p.append(field)


def _introduces(block: Block) -> bool:
    """Whether a block is a heading, or a table that is only a title and its notes."""
    return isinstance(block, Heading) or (isinstance(block, Table) and not block.columns)


def _merge_groups(cells: Sequence[Any], table: Table) -> None:
    first = 0
    for _, run in table.groups:
        merged = cells[first].merge(cells[first + len(run) - 1])
        for spare in merged.paragraphs[1:]:
            spare._p.getparent().remove(spare._p)
        merged.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER
        first += len(run)


def _rule(cell: Any, sides: Sequence[str]) -> None:
    """Draw the horizontal rules of a journal's table."""
    if sides:
        borders = _element("tcBorders")
        borders.extend(_element(side, val="single", sz="6", color="000000") for side in sides)
        cell._tc.get_or_add_tcPr().append(borders)


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _least_characters(column: Column) -> int:
    """Return how narrow a column can be, if its header and its longer texts wrap."""
    words = [len(word) for text in column.cells for word in text.split()]
    words += [math.ceil(_BOLD * len(word)) for word in column.header.split(" ")]
    cells = max(map(len, column.cells), default=0)
    longest_word = min(max(words), 2 * _WRAPS_BEYOND)
    return max(longest_word + 1, min(cells, _WRAPS_BEYOND if column.numeric else 14))


def _widths(characters: Sequence[int], size: int) -> list[float]:
    return [count * size * _CHARACTER + _CELL_PADDING for count in characters]


def _needs_landscape(columns: Sequence[Column]) -> bool:
    narrowest = _widths([_least_characters(column) for column in columns], _FONT_SIZES[1])
    return sum(narrowest) > _SHORT_SIDE - 2 * _MARGIN


def _fitted(columns: Sequence[Column], room: float) -> tuple[int, list[float]]:
    """Return a table's font size, and its columns' widths in centimetres."""
    least = [_least_characters(column) for column in columns]
    least[0] = max(least[0], min(columns[0].width, _ROOM_FOR_LABELS))
    size = next((k for k in _FONT_SIZES if sum(_widths(least, k)) <= room), _FONT_SIZES[-1])
    narrow = _widths(least, size)
    if sum(narrow) >= room:
        return size, [width * room / sum(narrow) for width in narrow]
    unwrapped = _widths([column.width + 1 for column in columns], size)
    if sum(unwrapped) > room:  # a long header is the first to wrap
        cells = [max(map(len, column.cells), default=0) + 1 for column in columns]
        unwrapped = _widths(
            [max(k, len(c.header) // 2) for k, c in zip(cells, columns, strict=True)], size
        )
    wanted = [max(wide - tight, 0.0) for wide, tight in zip(unwrapped, narrow, strict=True)]
    share = min(1.0, (room - sum(narrow)) / max(sum(wanted), 1e-9))
    return size, [tight + share * more for tight, more in zip(narrow, wanted, strict=True)]


def _set_styles(styles: Any) -> None:
    def styled(name: str, size: float, after: float) -> Any:
        if name not in styles:
            styles.add_style(name, 1).base_style = styles["Normal"]
        style = styles[name]
        style.font.size = Pt(size)
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.paragraph_format.space_after = Pt(after)
        return style

    styled("Normal", 10.5, 6).font.name = "Calibri"
    for name, size in (("Title", 20), ("Heading 1", 14), ("Heading 2", 11.5), ("Caption", 9.5)):
        styled(name, size, 4)
    styles["Caption"].paragraph_format.space_before = Pt(8)
    styled("Note", 8.5, 3).paragraph_format.space_before = Pt(2)
    styled("Warning", 10, 4).paragraph_format.left_indent = Cm(0.5)
    styled("Quote", 10.5, 6).paragraph_format.left_indent = Cm(0.5)
    styles["Quote"].font.italic = False
    styled("Code", 7.5, 6).font.name = "Courier New"
    for size in _FONT_SIZES:
        spacing = styled(f"Table {size}", size, 0.5).paragraph_format
        spacing.space_before = Pt(0.5)
        spacing.line_spacing = 1


def _as_text(text: str) -> str:
    """Return the text without the characters that XML cannot hold."""
    return printable(text).encode(errors="replace").decode().translate({0xFFFE: None, 0xFFFF: None})
