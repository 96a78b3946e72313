"""Which reader a document needs."""

import logging
import re
from collections.abc import Callable
from pathlib import Path

from muss_rag.errors import InputError
from muss_rag.sources import limits
from muss_rag.sources.decoding import read_text
from muss_rag.sources.documents.asciidoc import as_markdown
from muss_rag.sources.documents.epub import read_epub
from muss_rag.sources.documents.html import read_html
from muss_rag.sources.documents.mail import read_mail
from muss_rag.sources.documents.markdown import read_markdown, without_front_matter
from muss_rag.sources.documents.notebook import read_notebook
from muss_rag.sources.documents.opendocument import read_opendocument
from muss_rag.sources.documents.pdf import read_pdf
from muss_rag.sources.documents.slides import read_slides
from muss_rag.sources.documents.structure import LINE, Document
from muss_rag.sources.documents.text import read_plain_text, read_source_code
from muss_rag.sources.documents.word import read_word

log = logging.getLogger(__name__)

_BINARY_READERS: dict[str, Callable[[Document], None]] = {
    **dict.fromkeys([".docx", ".docm", ".dotx"], read_word),
    **dict.fromkeys([".pptx", ".pptm", ".ppsx", ".potx"], read_slides),
    **dict.fromkeys([".odt", ".ott"], read_opendocument),
    ".epub": read_epub,
    ".pdf": read_pdf,
}
_MAIL_SUFFIXES = (".eml", ".mht", ".mhtml")
_HTML_SUFFIXES = (".html", ".htm", ".xhtml")
_MARKDOWN_SUFFIXES = (".md", ".markdown", ".mdx", ".qmd", ".rmd")
_ASCIIDOC_SUFFIXES = (".adoc", ".asciidoc")
_PROSE_SUFFIXES = ("", ".txt", ".text", ".rst")

# How a file of a known kind starts, whatever its name.
_HTML = re.compile(r"\s*(?:<\?xml[^>]*>\s*)?(?:<!--[^>]*>\s*)*<(?:!doctype html|html[\s>])", re.IGNORECASE)
_MAIL = re.compile(
    r"(?:[\w-]+:.*\n(?:[ \t].*\n)*)*(?:mime-version|message-id|content-transfer-encoding):", re.I
)
_NOTEBOOK = re.compile(r'\s*\{\s*"cells"\s*:\s*\[\s*\{.*"cell_type"', re.DOTALL)
_UNREAD_KINDS = {
    r"From \S+ .*\n[\w-]+:": "a mailbox. Save its messages as .eml files",
    r"%!PS": "PostScript. Convert it to .pdf",
    r"(?s)\s*(?:<[?!][^>]*>\s*)*<svg\b": "a drawing. Export its text",
    r"(?s)\s*<\?xml.*?<(?:\?mso-application|office:document\b|w:wordDocument)": (
        "an office document in flat XML. Save it as .docx, .odt or .xlsx"
    ),
}
_START = 20_000

# What programs put where the author gave no title.
_NO_TITLE = re.compile(
    r"|untitled.*|unknown|unspecified|\(anonymous\)|"
    r"(?:word |powerpoint )?(?:document|presentation|slide) ?\d*"
    r"|microsoft \w+ - .*|.*\.(?:docx?|pptx?|odt|pdf|dvi|tex|indd|rtf|txt)",
    re.IGNORECASE,
)
_BASE64 = re.compile(
    r"data:[\w/+.-]{0,80};base64,[A-Za-z0-9+/=]*"
    r"|(?<![A-Za-z0-9+/])(?:[A-Za-z0-9+/]{60,}+\n){3,}(?:[A-Za-z0-9+/]++=*$)?|[A-Za-z0-9+/]{200,}+=*",
    re.MULTILINE,
)


def read_document(path: Path, encoding: str | None) -> Document:
    """A file of no known format is read as text, if it is that."""
    document, suffix = Document(path), path.suffix.lower()
    if suffix in _BINARY_READERS:
        _BINARY_READERS[suffix](document)
    elif suffix in _MAIL_SUFFIXES or (suffix not in _MARKDOWN_SUFFIXES and _MAIL.match(_start(path))):
        read_mail(document, encoding)
    else:
        _read_by_content(document, suffix, encoding)
    is_titled_by_its_text = any(block.kind == "heading" and not block.level for block in document.blocks)
    if _NO_TITLE.fullmatch(document.title.strip()[:300]) and not is_titled_by_its_text:
        document.title = ""
    return tidied(document)


def tidied(document: Document) -> Document:
    """The last step of reading any document."""
    document.blocks = [block.rewritten(without_base64(block.text, document)) for block in document.blocks]
    for block in document.blocks:
        block.rows = [[without_base64(cell, document) for cell in row] for row in block.rows]
    warn_of_left_out(document)
    return document


def is_notebook(path: Path) -> bool:
    """One that is named .json would pass for a table of cells."""
    return path.suffix.lower() == ".json" and path.is_file() and bool(_NOTEBOOK.match(_start(path)))


def _start(path: Path) -> str:
    limits.check_file(path)
    with path.open("rb") as file:
        return file.read(_START).decode("utf-8-sig", "replace")


def _read_by_content(document: Document, suffix: str, encoding: str | None) -> None:
    path = document.path
    is_named_notebook = suffix in (".ipynb", ".json")
    text = read_text(path, encoding, html=suffix in _HTML_SUFFIXES, by_line=not is_named_notebook)
    start, document.place_key = text[:_START], LINE
    if suffix in _HTML_SUFFIXES or (_HTML.match(start) and suffix not in _MARKDOWN_SUFFIXES):
        document.blocks, document.title = read_html(document, text, is_file=True)
    elif suffix in _MARKDOWN_SUFFIXES:
        document.blocks = read_markdown(
            document, without_front_matter(document, text), is_mdx=suffix == ".mdx"
        )
    elif suffix in _ASCIIDOC_SUFFIXES:
        document.blocks = read_markdown(document, as_markdown(document, text))
    elif is_named_notebook or _NOTEBOOK.match(start):
        read_notebook(document, text)
    else:
        for pattern, kind_and_cure in _UNREAD_KINDS.items():
            if re.match(pattern, start):
                raise InputError(f"{path} cannot be read, as it is {kind_and_cure}.")
        if suffix in _PROSE_SUFFIXES:
            document.blocks += read_plain_text(document, text, is_rst=".rst" in path.name.lower()[-8:])
        else:
            document.blocks = read_source_code(text)


def without_base64(text: str, document: Document) -> str:
    def replacement(found: re.Match[str]) -> str:
        # A gene, a hash or a long number has fewer kinds of characters.
        if not found[0].startswith("data:") and not all(
            re.search(k, found[0]) for k in ("[a-z]", "[A-Z]", r"\d")
        ):
            return found[0]
        document.left_out["stretches of base64"] += 1
        return " "

    return _BASE64.sub(replacement, text) if len(text) > 40 else text


def warn_of_left_out(document: Document) -> None:
    if counts := [f"{what} ({count:,})" for what, count in document.left_out.items() if count]:
        more = f", and {len(counts) - 12:,} more kinds" if len(counts) > 12 else ""
        log.warning("%s: left out: %s%s.", document.path, ", ".join(counts[:12]), more)
