"""EPUB, e-mail and notebooks, and what holds for files of every kind."""

import base64
import json
import random
from email.message import EmailMessage

import pytest

from muss_rag.errors import InputError
from tests.sources.support import FIRST, SECOND, epub, passages, texts

NOISE = random.Random(0).randbytes(3000)
NOTEBOOK = {
    "cells": [
        {"cell_type": "markdown", "source": ["# Fähre\n", "\n", FIRST]},
        {
            "cell_type": "code",
            "source": "draw(fares)",
            "outputs": [
                {"data": {"image/png": base64.b64encode(NOISE).decode(), "text/plain": ["<Figure>"]}},
                {"text": ["\x1b[1m12 fares\x1b[0m\n"]},
                {"data": {"text/html": "<table><tr><th><th>fare<tr><th>0<td>4</table>", "text/plain": "x"}},
            ],
        },
    ]
}


def test_a_book_is_read_in_the_order_of_its_spine(tmp_path):
    first = (
        f'<?xml version="1.0"?><html><head><title/><script src="a"/></head><body><h1>Été</h1><p>{FIRST}</p>'
    )
    path = epub(tmp_path / "a.epub", first, f"<h1>Winter</h1>{SECOND}".encode("utf-16"), title="Ferry")
    assert texts(path) == [f"# Ferry > Été\n{FIRST}", f"# Ferry > Winter\n{SECOND}"]


def test_a_book_is_refused_if_its_text_is_encrypted_but_not_for_its_fonts(tmp_path):
    def book(name):
        return epub(
            tmp_path / "a.epub",
            FIRST,
            **{"META-INF/encryption.xml": f'<e><CipherReference URI="{name}"/></e>'},
        )

    assert texts(book("book/font.otf")) == [FIRST]
    with pytest.raises(InputError, match=r"encrypted.*DRM"):
        passages(book("book/99%20c.xhtml"))


def mail(body, **options):
    message = EmailMessage()
    message["Subject"], message["From"] = "Fähre", "Ann <ann@example.org>"
    message["Date"] = "Tue, 02 Jan 2024 10:00:00 +0100"
    message.set_content(body, **options)
    return message


@pytest.mark.parametrize("name", ["a.eml", "1704186000.host"])
@pytest.mark.parametrize(
    ("charset", "cte"), [("utf-8", "base64"), ("koi8-r", "quoted-printable"), ("cp1251", "8bit")]
)
def test_a_mail_gives_its_subject_and_body_and_names_its_attachments(tmp_path, caplog, name, charset, cte):
    message = mail("Паром уходит в шесть.", charset=charset, cte=cte)
    message.add_attachment(NOISE, maintype="application", subtype="pdf", filename="fares.pdf")
    (found,) = passages(tmp_path / name, message.as_bytes())
    assert found.text == "# Fähre\nПаром уходит в шесть."
    sent = {"from": "Ann <ann@example.org>", "date": "2024-01-02T10:00:00+01:00"}
    assert found.metadata == {"source": "s", "title": "Fähre", **sent}
    assert "'fares.pdf'" in caplog.text


def test_of_a_mail_in_two_versions_one_is_read_and_a_forwarded_one_too(tmp_path):
    message = mail("It holds 109 litres.")
    message.add_alternative("<p>It holds 10<sup>9</sup> litres.", subtype="html")
    message.add_attachment(mail(SECOND))
    assert texts(tmp_path / "a.eml", message.as_bytes()) == [
        "# Fähre\nIt holds 10^9 litres.",
        f"# Fähre\n{SECOND}",
    ]


def test_a_mail_of_only_a_subject_gives_that(tmp_path):
    assert texts(tmp_path / "a.eml", "Subject: No ferry today\n\n") == ["# No ferry today\nNo ferry today"]


@pytest.mark.parametrize("name", ["a.ipynb", "a.json", "a.ipynb.txt"])
def test_a_notebook_gives_its_cells_and_what_they_printed(tmp_path, caplog, name):
    found = passages(tmp_path / name, json.dumps(NOTEBOOK, indent=1), least_size=250)
    assert [(p.text, p.metadata) for p in found] == [
        (
            f"# Fähre\n{FIRST}\n\ndraw(fares)\n\n12 fares\n\n| | fare |\n| 0 | 4 |",
            {"source": "s", "title": "Fähre", "headings": "Fähre", "cell": 1, "last_cell": 2},
        )
    ]
    assert "pictures, charts and embedded objects (1)" in caplog.text


@pytest.mark.parametrize("suffix", ["txt", "md"])
@pytest.mark.parametrize("encode", [base64.b64encode, base64.encodebytes])
def test_base64_is_left_out_and_a_gene_is_not(tmp_path, caplog, suffix, encode):
    gene = "GATTACA" * 40
    found = texts(tmp_path / f"a.{suffix}", f"{FIRST}\n\n{encode(NOISE).decode()}\n\n{gene}")
    assert found == [FIRST, gene]
    assert "stretches of base64 (1)" in caplog.text


def test_a_page_is_read_as_one_under_any_name(tmp_path):
    assert texts(tmp_path / "a.php", f"<!DOCTYPE html><script>x()</script><p>{FIRST}") == [FIRST]


@pytest.mark.parametrize(
    ("content", "cure"),
    [
        ("From ann@example.org Tue Jan  2 10:00:00 2024\nSubject: a\n\nb", r"\.eml"),
        ('<?xml version="1.0"?>\n<svg><text>a</text></svg>', "drawing"),
        ('<?xml version="1.0"?><office:document xmlns:office="o"/>', r"\.odt"),
        ("%!PS-Adobe-3.0\n", r"\.pdf"),
        (r"{\rtf1 a}", r"\.docx"),
    ],
)
def test_a_known_kind_with_no_reader_is_refused_and_not_indexed_as_its_source(tmp_path, content, cure):
    with pytest.raises(InputError, match=cure):
        passages(tmp_path / "a.dat", content)


@pytest.mark.parametrize("name", ["a.docx", "a.xlsx", "a.pptx"])
def test_an_office_file_with_a_password_is_named(tmp_path, name):
    with pytest.raises(InputError, match=f"{name} is encrypted"):
        passages(tmp_path / name, b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500))


@pytest.mark.parametrize("content", [b"", bytes(range(256))], ids=["empty", "binary"])
@pytest.mark.parametrize(
    "suffix",
    [
        "txt",
        "md",
        "html",
        "csv",
        "json",
        "jsonl",
        "docx",
        "xlsx",
        "pdf",
        "parquet",
        "npy",
        "png",
        "pptx",
        "odt",
        "epub",
        "eml",
        "ipynb",
    ],
)
def test_a_file_that_gives_nothing_is_an_error_that_names_it(tmp_path, suffix, content):
    with pytest.raises(InputError, match=rf"a\.{suffix}"):
        passages(tmp_path / f"a.{suffix}", content)


def test_a_book_raises_numbers_by_its_style_sheet(tmp_path):
    sheet = {"book/a.css": "span.up { vertical-align: super }"}
    text = "<p>10<span class='up'>9</span>"
    book = epub(tmp_path / "a.epub", f"<link rel='stylesheet' href='a.css'/>{text}", text, **sheet)
    assert texts(book) == ["10^9\n\n109"]


def test_an_output_whose_html_is_only_a_script_gives_its_plain_text(tmp_path):
    output = {"data": {"text/html": "<script>draw()</script>", "text/plain": FIRST}}
    notebook = {"cells": [{"cell_type": "code", "source": "", "outputs": [output]}]}
    assert texts(tmp_path / "a.ipynb", json.dumps(notebook)) == [FIRST]
