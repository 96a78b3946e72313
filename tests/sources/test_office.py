"""Word, PowerPoint and OpenDocument."""

import docx
import pptx
import pytest

from muss_rag.errors import InputError
from tests.sources.support import FIRST, SECOND, opendocument, paragraph, passages, run, texts, word


def test_word_gives_paragraphs_tables_and_tracked_insertions_in_order(tmp_path):
    document = docx.Document()
    document.add_heading("Ferry", 0)
    document.add_heading("Times")
    document.add_paragraph(FIRST)
    table = document.add_table(4, 3)
    for row, values in zip(table.rows, ["ABC", "x 1", "y2 ", "  3"], strict=True):
        for cell, value in zip(row.cells, values, strict=True):
            cell.text = value.strip()
    table.cell(2, 0).merge(table.cell(3, 1)).text = "both"
    document.add_paragraph()._p.append(
        docx.oxml.parse_xml(f"<w:ins {docx.oxml.ns.nsdecls('w')}><w:r><w:t>{SECOND}</w:t></w:r></w:ins>")
    )
    for step in ["Pay.", "50 cars board."]:
        document.add_paragraph(step, style="List Number")
    document.sections[0].footer.paragraphs[0].text = "Harbour office"
    document.save(tmp_path / "a.docx")
    bodies = [
        f"{FIRST}\n\n| A | B | C |\n| x | | 1 |\n| both | both | |\n| both | both | 3 |",
        f"{SECOND}\n\n1. Pay.\n2. 50 cars board.",
    ]
    assert texts(tmp_path / "a.docx") == [
        *(f"# Ferry > Times\n{body}" for body in bodies),
        "# Ferry\nHarbour office",
    ]


def test_the_strict_format_is_read_too(tmp_path):
    path = word(tmp_path / "a.docx", paragraph(FIRST), "http://purl.oclc.org/ooxml/wordprocessingml/main")
    assert texts(path) == [FIRST]


def test_numbers_in_word_do_not_fuse_and_a_note_follows_its_paragraph(tmp_path):
    def math(text):
        return f"<m:r><m:t>{text}</m:t></m:r>"

    fraction = f"<m:f><m:fPr/><m:num>{math(1)}</m:num><m:den>{math(4)}</m:den></m:f>"
    runs = [
        run("Of 10") + run("1", '<vertAlign w:val="superscript"/>') + run("2", '<rStyle w:val="up"/>'),
        run(" take ") + f"<m:oMath>{math(1)}{math(3)}{fraction}</m:oMath>",
        run(" at ") + run("90", "<strike/>") + run("70", '<strike w:val="0"/>'),
        '<r><footnoteReference w:id="5"/></r>' + run(" each."),
    ]
    path = word(
        tmp_path / "a.docx",
        paragraph("".join(runs)) + paragraph(SECOND),
        styles='<style w:styleId="up"><rPr><vertAlign w:val="superscript"/></rPr></style>',
        footnotes=f'<footnote w:id="5">{paragraph(FIRST)}</footnote>',
    )
    assert texts(path) == ["Of 10^12 take 13 1/4 at 70 [1] each.", f"[1] {FIRST}", SECOND]


def test_word_counts_lists_and_headings_as_it_shows_them(tmp_path):
    def item(text, key, depth=0, more=""):
        return paragraph(text, f'<numPr><ilvl w:val="{depth}"/><numId w:val="{key}"/></numPr>{more}')

    numbering = """<abstractNum w:abstractNumId="0"><lvl w:ilvl="0"><lvlText w:val="%1."/></lvl>
        <lvl w:ilvl="1"><numFmt w:val="lowerLetter"/><lvlText w:val="%1(%2)"/></lvl></abstractNum>
        <num w:numId="1"><abstractNumId w:val="0"/></num><num w:numId="2"><abstractNumId w:val="0"/>
        <lvlOverride w:ilvl="0"><startOverride w:val="7"/></lvlOverride></num>"""
    body = item("Fares", 1, more='<outlineLvl w:val="0"/>') + item("a", 1, 1) + item("b", 1, 1)
    body += item("c", 1) + item("d", 1, 1) + item("e", 2) + item("f", 2)
    assert texts(word(tmp_path / "a.docx", body, numbering=numbering)) == [
        "# 1. Fares\n1(a) a\n  1(b) b\n2. c\n  2(a) d\n7. e\n8. f"
    ]


def test_what_word_hides_is_left_out_and_counted(tmp_path, caplog):
    hidden = run("Draft", "<vanish/>") + "<del><r><delText>Old</delText></r></del><r><commentReference/></r>"
    path = word(
        tmp_path / "a.docx",
        paragraph(run(FIRST) + hidden) + paragraph("Draft", '<pStyle w:val="b"/>'),
        styles='<style w:styleId="a"><rPr><vanish/></rPr></style>'
        '<style w:styleId="b"><basedOn w:val="a"/></style>',
        footer=paragraph("<r><instrText>PAGE</instrText></r>" + run("1")),
    )
    assert texts(path) == [FIRST]
    assert "hidden parts (2), struck-out or deleted stretches (1), comments (1), running" in caplog.text


def test_a_text_box_is_read_once(tmp_path):
    box = f"<txbxContent>{paragraph(SECOND)}</txbxContent>"
    body = paragraph(
        f"{run(FIRST)}<r><Choice><drawing>{box}</drawing></Choice><Fallback>{box}</Fallback></r>"
    )
    assert texts(word(tmp_path / "a.docx", body)) == [FIRST, SECOND]


def test_an_entity_in_xml_reads_no_other_file(tmp_path):
    (tmp_path / "private").write_text("private words")
    document = f'<!DOCTYPE d [<!ENTITY e SYSTEM "{(tmp_path / "private").as_uri()}">]>'
    document += "<d><body><text><p>Public &e;</p></text></body></d>"
    assert texts(opendocument(tmp_path / "a.odt", "", **{"content.xml": document})) == ["Public &e;"]


def test_slides_come_in_their_order_with_tables_and_notes(tmp_path, caplog):
    deck = pptx.Presentation()
    cover, fares, times, hidden = (deck.slides.add_slide(deck.slide_layouts[n]) for n in (0, 5, 1, 1))
    for slide, title in zip(deck.slides, ["Ferry", "Fares", "Times", "Draft"], strict=True):
        slide.shapes.title.text = title
    cover.placeholders[1].text = "Summer"
    table = fares.shapes.add_table(2, 3, 0, 0, 100, 100).table
    for at, text in {(0, 0): "Port", (0, 1): "Day", (0, 2): "Night", (1, 0): "Holm", (1, 1): "4"}.items():
        table.cell(*at).text = text
    table.cell(1, 1).merge(table.cell(1, 2))
    times.placeholders[1].text = "At six\nSeats: 10"
    power = times.placeholders[1].text_frame.paragraphs[1].add_run()
    power.text = "3"
    power.font._element.set("baseline", "30000")
    times.shapes.add_group_shape().shapes.add_textbox(0, 0, 9, 9).text = "Not in winter"
    times.notes_slide.notes_text_frame.text = SECOND
    hidden._element.set("show", "0")
    order = deck.slides._sldIdLst
    order.insert(1, order[2])
    deck.save(tmp_path / "a.pptx")
    assert [(p.text, p.metadata["slide"]) for p in passages(tmp_path / "a.pptx")] == [
        ("# Ferry\nSummer", 1),
        ("# Ferry > Times\n- At six\n- Seats: 10^3\nNot in winter", 2),
        (f"# Ferry > Times\n{SECOND}", 2),
        ("# Ferry > Fares\n| Port | Day | Night |\n| Holm | 4 | 4 |", 3),
    ]
    assert "hidden slides (1)" in caplog.text


def test_opendocument_gives_headings_numbers_lists_and_tables(tmp_path, caplog):
    styles = """<s:style s:name="up"><s:text-properties s:text-position="super 58%"/></s:style>
        <s:style s:name="out"><s:text-properties s:text-line-through-style="solid"/></s:style>
        <t:list-style s:name="steps"><t:list-level-style-number t:level="1" s:num-format="1"
        s:num-suffix="."/></t:list-style>"""
    body = f"""<t:h t:outline-level="1">Fares</t:h>
        <t:p>Of 10<t:span t:style-name="up">9</t:span> at<t:s/><t:span
        t:style-name="out">90</t:span>70<t:note><t:note-citation>1</t:note-citation>
        <t:note-body><t:p>{FIRST}</t:p>
        </t:note-body></t:note> euros a day.<o:annotation><t:p>Sure?</t:p></o:annotation></t:p>
        <t:list t:style-name="steps"><t:list-item><t:p>Pay</t:p></t:list-item></t:list>
        <t:list t:style-name="steps" t:continue-numbering="true">
        <t:list-item><t:p>Board</t:p></t:list-item></t:list>
        <b:table><b:table-row><b:table-cell b:number-columns-spanned="2"><t:p>A</t:p></b:table-cell>
        <b:covered-table-cell/><b:table-cell><t:p>B</t:p></b:table-cell></b:table-row><b:table-row>
        <b:table-cell b:number-columns-repeated="2"/>
        <b:table-cell><t:p>4</t:p></b:table-cell></b:table-row></b:table>"""
    bodies = [
        "Of 10^9 at 70 [1] euros a day.",
        f"[1] {FIRST}\n\n1. Pay\n2. Board\n\n| A | A | B |\n| | | 4 |",
    ]
    assert texts(opendocument(tmp_path / "a.odt", body, styles)) == [f"# Fares\n{text}" for text in bodies]
    assert "struck-out or deleted stretches (1), comments (1)" in caplog.text


def test_opendocument_with_a_password_is_named(tmp_path):
    path = opendocument(tmp_path / "a.odt", "", **{"META-INF/manifest.xml": "<m><encryption-data/></m>"})
    with pytest.raises(InputError, match=r"a\.odt is encrypted"):
        passages(path)


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        (run("5 ") + run("m", '<rFonts w:ascii="Symbol"/>') + run("g", '<rFonts w:ascii="Arial"/>'), "5 µg"),
        (run("\uf0b3", '<rFonts w:ascii="Symbol"/>') + run(" 5"), "≥ 5"),
        (run("10") + run("9", '<position w:val="8"/>'), "10^9"),
        ('<r><checkBox><default w:val="0"/><checked/></checkBox></r>' + run("Yes"), "[x] Yes"),
        ('<r><checkBox><default w:val="0"/></checkBox></r>' + run("No"), "[ ] No"),
    ],
)
def test_word_gives_what_a_font_a_shift_or_a_form_shows(tmp_path, runs, expected):
    assert texts(word(tmp_path / "a.docx", paragraph(runs))) == [expected]


def test_a_hidden_shape_is_left_out_and_counted(tmp_path, caplog):
    deck = pptx.Presentation()
    shapes = deck.slides.add_slide(deck.slide_layouts[6]).shapes
    for text in (FIRST, SECOND):
        shapes.add_textbox(0, 0, 9, 9).text = text
    shapes[1]._element.nvSpPr.cNvPr.set("hidden", "1")
    deck.save(tmp_path / "a.pptx")
    assert texts(tmp_path / "a.pptx") == [FIRST]
    assert "hidden parts (1)" in caplog.text


def test_a_sentence_runs_on_past_a_deleted_end_of_a_paragraph(tmp_path):
    parts = [paragraph(text, "<rPr><del/></rPr>") for text in (FIRST[:20], FIRST[20:40])]
    body = "".join([*parts, paragraph(FIRST[40:]), paragraph(SECOND)])
    assert texts(word(tmp_path / "a.docx", body)) == [FIRST, SECOND]
