"""What lies over a PDF's text: a form's values, watermarks and stamps. And writing from right to left."""

import pytest
from pypdf.generic import ArrayObject, DecodedStreamObject, NameObject, NumberObject, TextStringObject

from muss_rag.errors import InputError
from muss_rag.sources import limits
from muss_rag.sources.documents.reading import read_document
from tests.sources.support import FIRST, SECOND, pdf, pdf_names

PICTURE = b"q 600 0 0 800 0 0 cm BI /W 1 /H 1 /BPC 8 /CS /G /F /AHx ID ee> EI Q"


def read(tmp_path, writer):
    writer.write(tmp_path / "a.pdf")
    return [block.rows or block.text for block in read_document(tmp_path / "a.pdf", None).blocks]


def field(x, y, value=None, width=100, **entries):
    entries = {"Subtype": "Widget", "FT": "Tx"} | entries
    if value is not None:
        entries["V"] = TextStringObject(value)
    return pdf_names(Rect=ArrayObject(map(NumberObject, (x, y - 4, x + width, y + 12))), **entries)


def form(lines, *fields):
    writer = pdf(lines)
    writer.pages[0][NameObject("/Annots")] = ArrayObject(map(writer._add_object, fields))
    return writer


def tick(x, y, state):
    return field(x, y, width=12, FT="Btn", AS=state)


FORMS = {
    "beside": ([(50, 700, "Name:")], [field(150, 700, "Åse Berg")], ["Name: Åse Berg"]),
    "below": ([(50, 700, "Name")], [field(50, 682, "Ann")], ["Name Ann"]),
    "on blanks": (
        [(50, 700, "Name: ______________ Date: __________")],
        [field(85, 700, "Ann", 80), field(205, 700, "1 May", 60)],
        ["Name: Ann Date: 1 May"],
    ),
    "tick boxes": (
        [(66, 700, "Car"), (166, 700, "Van")],
        [tick(50, 700, "Off"), tick(150, 700, "Yes")],
        ["[ ] Car [x] Van"],
    ),
    "inherited": (
        [(50, 700, "Port:")],
        [field(150, 700, Parent=pdf_names(V=TextStringObject("Holm")))],
        ["Port: Holm"],
    ),
    "a list": (
        [(50, 700, "Port:")],
        [field(150, 700, "H", Opt=ArrayObject([ArrayObject(map(TextStringObject, ["H", "Holm"]))]))],
        ["Port: Holm"],
    ),
    "no label": ([FIRST], [field(150, 300, "K-7", T=TextStringObject("Berth"))], [FIRST, "Berth: K-7"]),
    "typed on": (
        [(50, 700, "Name:")],
        [field(150, 700, Subtype="FreeText", Contents=TextStringObject("Ann"))],
        ["Name: Ann"],
    ),
    "a password": ([(50, 700, "Code:")], [field(150, 700, "open", Ff=NumberObject(1 << 13))], ["Code:"]),
    "rows": (
        [(150, 700, "Out"), (260, 700, "Back"), (50, 680, "Monday"), (50, 660, "Friday")],
        [field(150, 680, "1"), field(260, 680, "2"), field(150, 660), field(260, 660, "4")],
        [[["", "Out", "Back"], ["Monday", "1", "2"], ["Friday", "", "4"]]],
    ),
    "ruled": (
        [
            *(f"{x} {y} 100 20 re S".encode() for x in (50, 150) for y in (695, 675)),
            (52, 700, "A"),
            (52, 680, "B"),
        ],
        [field(150, 700, "1"), field(150, 680, "2")],
        [[["A", "1"], ["B", "2"]]],
    ),
    "flattened": (
        [(50, 700, "Name:"), (50, 660, "Port:"), (50, 600, FIRST), (150, 701, "Ann"), (150, 661, "Holm")],
        [],
        ["Name: Ann", "Port: Holm", FIRST],
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_forms_values_stand_beside_their_labels(tmp_path, name):
    lines, fields, expected = FORMS[name]
    assert read(tmp_path, form(lines, *fields)) == expected


def test_a_damaged_form_costs_only_its_values(tmp_path, caplog):
    damaged = pdf_names(Subtype="Widget", Rect=ArrayObject([NameObject("/x")] * 4))
    assert read(tmp_path, form([FIRST], damaged)) == [FIRST]
    assert "damaged forms (1)" in caplog.text


def test_an_xfa_form_is_announced(tmp_path, caplog):
    writer = pdf([FIRST])
    writer.root_object.update(pdf_names(AcroForm=pdf_names(XFA=ArrayObject([TextStringObject("data")]))))
    assert read(tmp_path, writer) == [FIRST]
    assert "XFA forms" in caplog.text


def test_a_value_that_many_fields_share_counts_each_time(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_REPEATED_BYTES", 10_000)
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path, form([FIRST], *[field(150, 700, "a" * 1000)] * 20))


def marked(colour, size, matrix, text="DRAFT"):
    return f"q {colour} rg BT /F2 {size} Tf {matrix} Tm ({text}) Tj ET Q".encode()


@pytest.mark.parametrize(
    "mark",
    [
        marked("1 0 0", 60, "0.8 0.6 -0.6 0.8 150 300"),
        marked("0.8 0.8 0.8", 11, "0.8 -0.6 0.6 0.8 150 300"),
        marked("0.8 0.8 0.8", 70, "1 0 0 1 60 730"),
        marked("0 0 0", 70, "1 0 0 1 150 400"),
    ],
    ids=["slanted", "small and pale", "pale on the text", "central"],
)
def test_a_watermark_is_left_out_and_counted(tmp_path, caplog, mark):
    assert read(tmp_path, pdf([mark, FIRST, "Dogs are not"], ["allowed on deck.", mark])) == [
        f"{FIRST} Dogs are not allowed on deck."
    ]
    assert "watermarks such as 'DRAFT' (2)" in caplog.text


@pytest.mark.parametrize(
    "pages",
    [
        [[marked("0.7 0.7 0.7", 50, "1 0 0 1 60 400", "Fares")], [FIRST]],
        [[marked("0.9 0.9 0.9", 50, "1 0 0 1 60 400", "Fares"), b"0.9 g", (50, 300, FIRST)]],
        [[marked("0 0 0", 9, "0.7 0.7 -0.7 0.7 60 400", "Fares"), (50, 300, FIRST)]],
    ],
    ids=["a pale cover", "a dark slide", "a slanted label"],
)
def test_a_title_or_a_label_is_no_watermark(tmp_path, pages):
    assert read(tmp_path, pdf(*pages)) == ["Fares", FIRST]


def test_a_scan_with_only_a_stamp_is_named(tmp_path, caplog):
    stamp = (50, 20, "Filed with the harbour office")
    recognised = [(50, 600 - 40 * at, text) for at, text in enumerate([FIRST, SECOND, FIRST])]
    pages = [FIRST, stamp], [PICTURE, stamp], [PICTURE, *recognised, stamp], [PICTURE, (200, 400, "Paid.")]
    assert read(tmp_path, pdf(*pages)) == [FIRST, FIRST, SECOND, FIRST, "Paid."]
    assert "no text on 2 of its pages, [2, 4], but for a stamp" in caplog.text


def arabic(*lines):
    """In this font a, b, c and d are the glyphs س, لا, م and ب."""
    writer, letters = pdf(lines), DecodedStreamObject()
    letters.set_data(
        b"1 begincodespacerange <00> <FF> endcodespacerange "
        b"4 beginbfchar <61> <0633> <62> <06440627> <63> <0645> <64> <0628> endbfchar"
    )
    writer.pages[0]["/Resources"]["/Font"]["/F1"][NameObject("/ToUnicode")] = writer._add_object(letters)
    return writer


def test_an_arabic_ligature_keeps_its_order(tmp_path):
    assert read(tmp_path, arabic((400, 700, "bd cba"))) == ["سلام بلا"]


def test_arabic_that_is_drawn_as_a_browser_does_keeps_its_order(tmp_path):
    spans = "".join(
        f"/Span <</ActualText <FEFF{code}>>> BDC ({glyph}) Tj EMC "
        for glyph, code in [("b", "06440627"), ("a", "0633")]
    )
    line = f"BT /ReversedChars BMC /F1 11 Tf 400 700 Td (c) Tj {spans} EMC ET"
    assert read(tmp_path, arabic(line.encode())) == ["سلام"]


def test_a_ligature_that_is_a_whole_word_keeps_its_order(tmp_path):
    words = "( ) Tj ".join(
        f"/Span <</ActualText <FEFF{code}>>> BDC ({glyph}) Tj EMC "
        for glyph, code in [("d", "0628"), ("b", "06440627"), ("a", "0633")]
    )
    line = f"BT /ReversedChars BMC /F1 11 Tf 400 700 Td {words} EMC ET"
    assert read(tmp_path, arabic(line.encode())) == ["س لا ب"]
