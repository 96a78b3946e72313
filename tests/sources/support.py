import zipfile
from unittest.mock import patch

import openpyxl
import pypdf
from pypdf.generic import DecodedStreamObject, DictionaryObject, NameObject

from muss_rag.sources import read_passages
from muss_rag.sources.documents import joining

FIRST = "The ferry leaves the north quay at six, and at nine on Sundays."
SECOND = "Bicycles travel free when there is room on the deck."


class WordCounter:
    """The part of an embedder that reading needs, with a word for a token."""

    def __init__(self, window=60):
        self.window = window
        self.characters_counted = 0

    def count_tokens(self, text):
        self.characters_counted += len(text)
        return len(text.split())


def saved(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def passages(path, content=None, least_size=0, **options):
    """Short paragraphs stay apart unless a size is given, so that a reader's tests see where each ends."""
    if content is not None:
        saved(path, content)
    with patch.object(joining, "LEAST_SIZE", least_size):
        return read_passages(path, WordCounter(), **{"source": "s", **options})


def texts(path, content=None, **options):
    return [passage.text for passage in passages(path, content, **options)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def pdf(*pages):
    """A writer that holds a page for each list of lines.

    A line is a text, which goes under the one before, or `(x, y, text)`, perhaps with a size after it.
    Bytes are drawing commands.
    """
    writer = pypdf.PdfWriter()
    for lines in pages:
        page = writer.add_blank_page(600, 800)
        font = pdf_names(Type="Font", Subtype="Type1", BaseFont="Helvetica")
        bold = pdf_names(Type="Font", Subtype="Type1", BaseFont="Helvetica-Bold")
        page[NameObject("/Resources")] = pdf_names(Font=pdf_names(F1=font, F2=bold))
        commands = []
        for at, line in enumerate(lines):
            if not isinstance(line, bytes):
                x, y, text, size = ((50, 750 - 14 * at, line, 11) if isinstance(line, str) else (*line, 11))[
                    :4
                ]
                line = f"BT /F1 {size} Tf {x} {y} Td ({text}) Tj ET".encode()
            commands.append(line)
        stream = DecodedStreamObject()
        stream.set_data(b"\n".join(commands))
        page.replace_contents(stream)
    return writer


def pdf_names(**entries):
    return DictionaryObject(
        {NameObject(f"/{k}"): NameObject(f"/{v}") if type(v) is str else v for k, v in entries.items()}
    )


def zipped(path, parts, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def links(**targets):
    listed = (f'<Relationship Id="{kind}" Type="t/{kind}" Target="{to}"/>' for kind, to in targets.items())
    return f"<Relationships>{''.join(listed)}</Relationships>"


def word(path, body, namespace="http://schemas.openxmlformats.org/wordprocessingml/2006/main", **others):
    """A Word file with this XML for its body. `others` are its styles, footnotes and so on."""
    spaces = f'xmlns="{namespace}" xmlns:w="{namespace}" xmlns:m="math"'
    parts = {f"word/{kind}.xml": f"<{kind} {spaces}>{xml}</{kind}>" for kind, xml in others.items()}
    parts["word/document.xml"] = f"<document {spaces}><body>{body}</body></document>"
    parts["word/_rels/document.xml.rels"] = links(**{kind: f"{kind}.xml" for kind in others})
    return zipped(path, parts | {"_rels/.rels": links(officeDocument="word/document.xml")})


def run(text, settings=""):
    return f"<r><rPr>{settings}</rPr><t>{text}</t></r>"


def paragraph(text, settings=""):
    """In Word's XML. `text` may be runs."""
    return f"<p><pPr>{settings}</pPr>{text if text.startswith('<') else run(text)}</p>"


def opendocument(path, body, styles="", **parts):
    spaces = " ".join(
        f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for short, name in {"o": "office", "t": "text", "b": "table", "s": "style", "d": "drawing"}.items()
    )
    content = f"<o:automatic-styles>{styles}</o:automatic-styles><o:body><o:text>{body}</o:text></o:body>"
    return zipped(
        path, {"content.xml": f"<o:document-content {spaces}>{content}</o:document-content>", **parts}
    )


def epub(path, *chapters, title="", **parts):
    """The chapters are stored under names that sort the other way."""
    names = [f"{99 - at} c.xhtml" for at in range(len(chapters))]
    items = (f'<item id="{n}" href="{n.replace(" ", "%20")}" media-type="text/html"/>' for n in sorted(names))
    spine = "".join(f'<itemref idref="{name}"/>' for name in names)
    package = f"<metadata><title>{title}</title></metadata><manifest>{''.join(items)}</manifest>"
    parts["META-INF/container.xml"] = '<container><rootfile full-path="book/all.opf"/></container>'
    parts["book/all.opf"] = f"<package>{package}<spine>{spine}</spine></package>"
    return zipped(path, parts | {f"book/{name}": text for name, text in zip(names, chapters, strict=True)})
