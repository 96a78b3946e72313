"""A PDF, from its pages to blocks."""

import logging
import threading
from contextlib import closing
from typing import Any, NamedTuple

from muss_rag.errors import InputError, require
from muss_rag.sources import limits
from muss_rag.sources.documents import pdf_drawing, pdf_forms, pdf_overlays, pdf_text
from muss_rag.sources.documents.pdf_drawing import Rules
from muss_rag.sources.documents.pdf_layout import Fragment, Grid, in_one_line, lay_out
from muss_rag.sources.documents.pdf_margins import running_lines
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
    shades: Rules
    sheet: pdf_overlays.Sheet

    @property
    def filled(self) -> list[Fragment]:
        return [field for field in self.fields if field.text]


def read_pdf(document: Document) -> None:
    path, pages = document.path, _read_pages(document)
    texts, sheets = [page.text for page in pages], [page.sheet for page in pages]
    _leave_out(document, "watermarks", pdf_overlays.watermarks(texts, sheets), texts)
    if not any(page.text or page.filled for page in pages):
        raise InputError(f"{path} has no text: it may be a scan. Run OCR on it first.")
    scans = [n for n, p in enumerate(pages, start=1) if pdf_overlays.is_scan(p.text + p.filled, p.sheet)]
    if scans:
        but = ", but for a stamp or a few words" if any(texts[number - 1] for number in scans) else ""
        log.warning(
            "%s: no text on %d of its pages, %s%s. A scan needs OCR.", path, len(scans), shown(scans), but
        )
    _leave_out(document, "stamps", pdf_overlays.stamps(texts, sheets, scans), texts)
    ruled = [with_ruled_tables(p.text + p.filled, p.level, p.upright, p.shades) for p in pages]
    running = running_lines(texts)
    gone = {id(fragment) for line in running for fragment in line}
    # A header that a table repeats on every page stays. A table goes only whole, as a letterhead does.
    for grid in (part for page in ruled for part in page if isinstance(part, Grid)):
        if (own := set(map(id, grid.fragments))) <= gone:
            gone.add(id(grid))
        else:
            gone -= own
    if lines := [in_one_line(line).text for line in running if id(line[0]) in gone]:
        document.left_out[f"{RUNNING} such as {shown(lines[0])}"] = len(lines)
    parts: list[Fragment | Grid] = []
    for page, own_parts in zip(pages, ruled, strict=True):
        kept = [part for part in own_parts if id(part) not in gone]
        parts += lay_out(pdf_forms.beside_their_labels(kept + [f for f in page.fields if not f.text]))
    body = [[fragment for fragment in text if id(fragment) not in gone] for text in texts]
    document.blocks = pdf_blocks(document, body, parts)


def _leave_out(document: Document, kind: str, fragments: list[Fragment], pages: list[list[Fragment]]) -> None:
    if gone := set(map(id, fragments)):
        document.left_out[f"{kind} such as {shown(fragments[0].text)}"] = len(fragments)
        for page in pages:
            page[:] = [fragment for fragment in page if id(fragment) not in gone]


def _read_pages(document: Document) -> list[_Page]:
    path, pdfium, pages = document.path, require("pypdfium2", "files"), []
    with limits.named_failures(path, "a PDF"):
        limits.check_file(path)
        with path.open("rb") as file:
            fields = pdf_forms.read_fields(document, checked_pdf(path, file))
        with _ONE_AT_A_TIME, path.open("rb") as file, closing(pdfium.PdfDocument(file)) as pdf:
            document.title = pdf.get_metadata_value("Title")
            for at in range(len(pdf)):
                with closing(pdf[at]) as page, closing(page.get_textpage()) as text:
                    # The two libraries may disagree on the pages of a damaged file.
                    own_fields = fields[at] if at < len(fields) else []
                    pages.append(_read_page(document, pdfium, page, text.raw, own_fields, at + 1))
    return pages


def _read_page(
    document: Document, pdfium: Any, page: Any, text: Any, fields: list[pdf_forms.Field], number: int
) -> _Page:
    characters = pdf_text.read_characters(pdfium.raw, text)
    turn = pdf_text.usual_turn(characters)
    strokes, shades, picture_share = pdf_drawing.read_drawing(pdfium, page)
    level, upright = pdf_drawing.level(strokes, turn), Rules(pdf_drawing.upright(strokes, turn))
    document.left_out[STRUCK] += pdf_text.blank_struck_out(characters, level)
    if fields:
        characters = pdf_text.without_blanks(characters)
    fragments = list(pdf_text.fragments(pdfium.raw, text, characters, upright, turn, number))
    left, bottom, right, top = page.get_bbox()
    sheet = pdf_overlays.Sheet(complex(left, bottom) / turn, complex(right, top) / turn, picture_share)
    filled = list(pdf_forms.as_fragments(fields, fragments, turn, number))
    return _Page(fragments, filled, Rules(level), upright, Rules(pdf_drawing.level(shades, turn)), sheet)
