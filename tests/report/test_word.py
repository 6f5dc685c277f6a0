"""Reports as Word files."""

import io

import docx

from swsim.report.document import Document, Facts, Folded, Heading, Paragraph
from swsim.report.table import Column, Table
from swsim.report.word import as_word
from tests.cases import SITES, analyze
from tests.report.support import HOSTILE


def opened(*blocks):
    return docx.Document(io.BytesIO(as_word(Document("Title", blocks))))


def test_headings_tables_and_captions_are_words_own():
    columns = [Column("arm", ["A"]), *(Column(name, ["1"], True, "risk") for name in "ab")]
    file = opened(Heading("Results"), Folded("More", [Table("Table 1", columns, ["A note."])]))
    styles = {paragraph.text: paragraph.style.name for paragraph in file.paragraphs}
    assert styles["Results"] == "Heading 1"
    assert styles["Table 1"] == "Caption"
    rows = [[cell.text for cell in row.cells] for row in file.tables[0].rows]
    assert rows == [["", "risk", "risk"], ["arm", "a", "b"], ["A", "1", "1"]]


def test_users_text_stays_text():
    file = opened(Paragraph(HOSTILE), Facts({HOSTILE: "x"}), Table("", [Column("a", [HOSTILE])]))
    shown = HOSTILE.replace("\x1b", "\ufffd")
    assert file.paragraphs[1].text == file.tables[0].cell(1, 0).text == shown


def test_a_wide_table_turns_its_page():
    wide = Table("Wide", [Column(f"column{k}", ["0.123 (0.004)"], True) for k in range(10)])
    file = opened(Paragraph("Before."), wide, Paragraph("After."))
    assert [section.page_width > section.page_height for section in file.sections] == [0, 1, 0]


def test_pages_are_numbered():
    (footer,) = opened().sections[0].footer.paragraphs
    assert footer._p.xpath("w:fldSimple/@w:instr") == ["PAGE"]


def test_an_analysis_is_reported_in_word():
    analyze("combined/deaths.csv", f"{SITES} --outcome dead --gee nested --report r.docx")
    file = docx.Document("r.docx")
    assert "the risk was estimated at" in file.paragraphs[1].text
    assert len(file.tables) > 3
    assert len(file.inline_shapes) == 1
