"""A PDF, from its pages to blocks."""

import logging
import threading
from contextlib import closing
from typing import Any, NamedTuple

from muss_rag.errors import InputError, require
from muss_rag.sources import limits
from muss_rag.sources.documents import pdf_drawing, pdf_forms, pdf_overlays, pdf_text
from muss_rag.sources.documents.pdf_drawing import Rules
from muss_rag.sources.documents.pdf_layout import Fragment, Grid, lay_out
from muss_rag.sources.documents.pdf_margins import without_running_lines
from muss_rag.sources.documents.pdf_paragraphs import pdf_blocks
from muss_rag.sources.documents.pdf_ruled import with_ruled_tables
from muss_rag.sources.documents.pdf_sizes import checked_pdf
from muss_rag.sources.documents.structure import RUNNING, STRUCK, Document
from muss_rag.sources.tables.cells import shown

log = logging.getLogger(__name__)

# PDFium must not be called from two threads at once, even for two files.
_ONE_AT_A_TIME = threading.Lock()


class _Page(NamedTuple):
    text: list[Fragment]
    fields: list[Fragment]
    level: Rules
    upright: Rules
    sheet: pdf_overlays.Sheet


def read_pdf(document: Document) -> None:
    path, pages = document.path, _read_pages(document)
    texts, sheets = [page.text for page in pages], [page.sheet for page in pages]
    _count(document, "watermarks", pdf_overlays.without_watermarks(texts, sheets))
    if not any(page.text or page.fields for page in pages):
        raise InputError(f"{path} has no text: it may be a scan. Run OCR on it first.")
    scans = [n for n, p in enumerate(pages, start=1) if pdf_overlays.is_scan(p.text + p.fields, p.sheet)]
    if scans:
        but = ", but for a stamp or a few words" if any(texts[number - 1] for number in scans) else ""
        log.warning(
            "%s: no text on %d of its pages, %s%s. A scan needs OCR.", path, len(scans), shown(scans), but
        )
    _count(document, "stamps", pdf_overlays.without_stamps(texts, scans))
    texts, removed = without_running_lines(texts)
    _count(document, RUNNING, removed)
    parts: list[Fragment | Grid] = []
    for text, page in zip(texts, pages, strict=True):
        ruled = with_ruled_tables(text + page.fields, page.level, page.upright)
        parts += lay_out(pdf_forms.beside_their_labels(ruled))
    document.blocks = pdf_blocks(document, texts, parts)


def _count(document: Document, kind: str, removed: list[str]) -> None:
    if removed:
        document.left_out[f"{kind} such as {shown(removed[0])}"] = len(removed)


def _read_pages(document: Document) -> list[_Page]:
    path, pdfium, pages = document.path, require("pypdfium2", "files"), []
    with limits.named_failures(path, "a PDF"):
        limits.check_file(path)
        with path.open("rb") as file:
            fields = [list(pdf_forms.filled_in(document, page)) for page in checked_pdf(path, file).pages]
        with _ONE_AT_A_TIME, path.open("rb") as file, closing(pdfium.PdfDocument(file)) as pdf:
            document.title = pdf.get_metadata_value("Title")
            for at in range(len(pdf)):
                with closing(pdf[at]) as page, closing(page.get_textpage()) as text:
                    # The two libraries may disagree on the pages of a damaged file.
                    own_fields = fields[at] if at < len(fields) else []
                    pages.append(_read_page(document, pdfium, page, text.raw, own_fields, at + 1))
    return pages


def _read_page(document: Document, pdfium: Any, page: Any, text: Any, fields: list, number: int) -> _Page:
    characters = pdf_text.read_characters(pdfium.raw, text)
    turn = pdf_text.usual_turn(characters)
    strokes, picture_share = pdf_drawing.read_drawing(pdfium, page)
    level, upright = pdf_drawing.level(strokes, turn), Rules(pdf_drawing.upright(strokes, turn))
    document.left_out[STRUCK] += pdf_text.blank_struck_out(characters, level)
    if fields:
        characters = pdf_text.without_blanks(characters)
    fragments = list(pdf_text.fragments(pdfium.raw, text, characters, upright, turn, number))
    left, bottom, right, top = page.get_bbox()
    sheet = pdf_overlays.Sheet(complex(left, bottom) / turn, complex(right, top) / turn, picture_share)
    filled = list(pdf_forms.as_fragments(fields, fragments, turn, number))
    return _Page(fragments, filled, Rules(level), upright, sheet)
