import docx
import pytest

from muss_rag.errors import InputError
from tests.sources.support import passages, pdf, texts

FIRST = "The ferry leaves the north quay at six, and at nine on Sundays."
SECOND = "Bicycles travel free when there is room on the deck."


def test_html_gives_the_text_that_a_browser_shows(tmp_path):
    page = f"""<!doctype html><title>Ferry &amp; bus</title><style>p {{color: red}}</style>
        <script>if (a < b) alert("<p>no</p>")</script><!-- no --><h1>Times</h1>
        <p>The <b>fer</b>ry leaves the north quay at six,
           and at <i>nine</i> on&nbsp;Sundays.<p>{SECOND}<br>
        <br>Dogs &lt; 10&#160;kg ride free with their owners.
        <ul><li>Adults pay four euros<li>Children pay two</ul>
        <table><tr><th>Port<th>Minutes from here<tr><td>Holm<td>25</table>
        <pre>def fare(age):\n    return 2 if age &lt; 16 else 4</pre></html>"""
    found = passages(tmp_path / "a.HTML", page)
    assert [passage.text for passage in found] == [
        f"Times\n\n{FIRST}",
        SECOND,
        "Dogs < 10 kg ride free with their owners.",
        "Adults pay four euros\nChildren pay two",
        "Port | Minutes from here\nHolm | 25",
        "def fare(age):\n    return 2 if age < 16 else 4",
    ]
    assert found[0].metadata == {"source": "s", "title": "Ferry & bus"}


def test_html_after_the_closing_tag_or_under_many_open_ones_is_kept(tmp_path):
    page = f"<html><body>{'<font>' * 3000}{FIRST}</body></html><p>{SECOND}"
    assert texts(tmp_path / "a.html", page) == [FIRST, SECOND]


@pytest.mark.parametrize("encoding", ["gb2312", "utf-8", "utf-16"])
def test_a_declared_encoding_counts_unless_the_page_was_saved_again(tmp_path, encoding):
    page = '<meta charset="gb2312"><p>渡轮六点出发'.encode(encoding)
    assert texts(tmp_path / "a.html", page) == ["渡轮六点出发"]


def test_word_gives_paragraphs_tables_and_tracked_insertions_in_order(tmp_path):
    document = docx.Document()
    document.add_heading("Times")
    document.add_paragraph(FIRST)
    rows = [["Port", "Minutes from here"], ["Holm", "25"]]
    for row, values in zip(document.add_table(2, 2).rows, rows, strict=True):
        row.cells[0].text, row.cells[1].text = values
    document.add_paragraph()._p.append(
        docx.oxml.parse_xml(f"<w:ins {docx.oxml.ns.nsdecls('w')}><w:r><w:t>{SECOND}</w:t></w:r></w:ins>")
    )
    document.sections[0].footer.paragraphs[0].text = "Harbour office"
    document.save(tmp_path / "a.docx")
    assert texts(tmp_path / "a.docx") == [
        f"Times\n\n{FIRST}",
        "Port | Minutes from here\nHolm | 25",
        SECOND,
        "Harbour office",
    ]


def test_pdf_gives_paragraphs_with_their_pages_and_names_pages_with_no_text(tmp_path, caplog):
    pdf([FIRST[:-1], "and holidays.", SECOND], [], [FIRST]).write(tmp_path / "a.pdf")
    assert [(p.text, p.metadata["page"]) for p in passages(tmp_path / "a.pdf")] == [
        (f"{FIRST[:-1]}\nand holidays.", 1),
        (SECOND, 1),
        (FIRST, 3),
    ]
    assert "no text on 1 of its pages, [2]" in caplog.text


def test_page_numbers_go_and_other_numbers_stay(tmp_path):
    pdf([FIRST, "11"], [SECOND, "12"], ["Seats on board:", "250"]).write(tmp_path / "a.pdf")
    assert texts(tmp_path / "a.pdf") == [FIRST, SECOND, "Seats on board:\n250"]


def test_a_pdf_with_no_text_is_called_a_scan(tmp_path):
    pdf([], []).write(tmp_path / "a.pdf")
    with pytest.raises(InputError, match=r"a\.pdf has no text.*OCR"):
        passages(tmp_path / "a.pdf")


def test_an_encrypted_pdf_is_read_only_if_it_opens_with_no_password(tmp_path):
    for name, password in [("open.pdf", ""), ("locked.pdf", "secret")]:
        writer = pdf([FIRST])
        writer.encrypt(password, "owner", algorithm="AES-128")
        writer.write(tmp_path / name)
    assert texts(tmp_path / "open.pdf") == [FIRST]
    with pytest.raises(InputError, match=r"locked\.pdf is encrypted"):
        passages(tmp_path / "locked.pdf")


@pytest.mark.parametrize("name", ["a.docx", "a.xlsx"])
def test_an_office_file_with_a_password_is_named(tmp_path, name):
    with pytest.raises(InputError, match=f"{name} is encrypted"):
        passages(tmp_path / name, b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500))


@pytest.mark.parametrize("content", [b"", bytes(range(256))], ids=["empty", "binary"])
@pytest.mark.parametrize(
    "suffix", ["txt", "md", "html", "csv", "json", "jsonl", "docx", "xlsx", "pdf", "parquet", "npy", "png"]
)
def test_a_file_that_gives_nothing_is_an_error_that_names_it(tmp_path, suffix, content):
    with pytest.raises(InputError, match=rf"a\.{suffix}"):
        passages(tmp_path / f"a.{suffix}", content)
