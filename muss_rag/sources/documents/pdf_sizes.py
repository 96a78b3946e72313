"""How large a PDF is unpacked. pypdf tells, since it unpacks within bounds."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from muss_rag.errors import InputError, require
from muss_rag.sources import limits

_FONT_PARTS = ("/DescendantFonts", "/FontDescriptor", "/ToUnicode", "/FontFile", "/FontFile2", "/FontFile3")


def checked_pdf(path: Path, file: BinaryIO) -> Any:
    """pypdf's reader of the file. PDFium has no limits, and ends the process when memory runs out."""
    pypdf = require("pypdf", "files")
    reader = pypdf.PdfReader(file)
    # Many PDFs are encrypted only to restrict printing, and open with an empty password.
    if reader.is_encrypted and not reader.decrypt(""):
        raise InputError(f"{path} is encrypted. Save a copy without the password.")
    try:
        _check_pages(path, reader.pages)
    except pypdf.errors.LimitReachedError as error:
        raise InputError(
            f"A part of {path}, unpacked, is over the limit ({error}) Print it to a new PDF."
        ) from error
    return reader


def _check_pages(path: Path, pages: Any) -> None:
    sizes: dict[int, int] = {}
    unpacked = 0
    for number, page in enumerate(pages, start=1):
        contents, resources, size = _entry(page, "/Contents"), _entry(page, "/Resources"), 0
        for stream in [part.get_object() for part in contents] if isinstance(contents, list) else [contents]:
            size += _drawn_size(stream, resources, sizes)
            cure = "Print it to a new PDF without that page."
            limits.check_size(f"Page {number} of {path}, unpacked,", size, limits.MAX_PAGE_BYTES, cure)
        fonts = _entry(resources, "/Font")
        for stream in (stream for name in fonts for stream in _font_streams(fonts[name], depth=4)):
            size += 0 if id(stream) in sizes else _drawn_size(stream, {}, sizes)
            limits.check_size(f"{path}, unpacked,", unpacked + size, limits.MAX_UNPACKED_BYTES)
        unpacked += size
        limits.check_size(f"{path}, unpacked,", unpacked, limits.MAX_UNPACKED_BYTES)


def _entry(holder: Any, key: str) -> Any:
    """Unlike `get`, indexing follows a reference to the object."""
    if isinstance(holder, dict) and key in holder and isinstance(found := holder[key], dict | list | str):
        return found
    return {}


def _drawn_size(stream: Any, resources: Any, sizes: dict[int, int]) -> int:
    """A form counts each time that it is drawn, with the forms that it draws in turn."""
    if not hasattr(stream, "get_data"):
        return 0
    if id(stream) not in sizes:
        sizes[id(stream)] = 0  # For a form that draws itself.
        size = len(data := stream.get_data())
        forms = _entry(resources, "/XObject")
        drawn = Counter(found[1] for found in re.finditer(rb"(/[^\s/]{1,127})\s+Do\b", data)) if forms else {}
        for name, count in drawn.items():
            form = _entry(forms, name.decode("latin-1"))
            if _entry(form, "/Subtype") == "/Form":
                size += count * _drawn_size(form, _entry(form, "/Resources") or resources, sizes)
        sizes[id(stream)] = size
    return sizes[id(stream)]


def _font_streams(node: Any, depth: int) -> Iterator[Any]:
    """A font's program and its map of characters."""
    if hasattr(node, "get_data"):
        yield node
    elif isinstance(node, list) and node and depth:
        yield from _font_streams(node[0].get_object(), depth - 1)
    elif depth:
        for key in _FONT_PARTS:
            if part := _entry(node, key):
                yield from _font_streams(part, depth - 1)
