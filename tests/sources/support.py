import openpyxl
import pypdf
from pypdf.generic import DecodedStreamObject, DictionaryObject, NameObject

from muss_rag.sources import read_passages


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


def passages(path, content=None, **options):
    if content is not None:
        saved(path, content)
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
    """A writer that holds a page for each list of lines."""
    writer = pypdf.PdfWriter()

    def names(**entries):
        return DictionaryObject(
            {
                NameObject(f"/{k}"): NameObject(f"/{v}") if isinstance(v, str) else v
                for k, v in entries.items()
            }
        )

    for lines in pages:
        page = writer.add_blank_page(600, 800)
        font = names(Type="Font", Subtype="Type1", BaseFont="Helvetica")
        page[NameObject("/Resources")] = names(Font=names(F1=font))
        stream = DecodedStreamObject()
        shown = "".join(f"({line}) Tj 0 -14 Td " for line in lines)
        stream.set_data(f"BT /F1 11 Tf 50 750 Td {shown}ET".encode())
        page.replace_contents(stream)
    return writer
