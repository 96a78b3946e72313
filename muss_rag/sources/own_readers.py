"""Files that a function of the user's reads, in place of our reader."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from typing import Any

from muss_rag.errors import InputError
from muss_rag.sources import limits
from muss_rag.sources.decoding import tidy
from muss_rag.sources.documents.markdown import read_markdown, without_front_matter
from muss_rag.sources.documents.reading import tidied
from muss_rag.sources.documents.structure import Document
from muss_rag.sources.documents.text import read_plain_text
from muss_rag.sources.tables.cells import as_json

# It returns Markdown, or documents of LangChain or LlamaIndex.
Reader = Callable[[Path], Any]


def checked_readers(readers: Mapping[str, Reader] | None) -> dict[str, Reader]:
    """By suffix, in lower case and with its dot."""
    example = 'such as {".tex": to_markdown}'
    if readers is not None and not isinstance(readers, Mapping):
        raise InputError(f"readers is a {type(readers).__name__}. Give a dictionary, {example}.")
    for suffix, reader in (readers or {}).items():
        if not isinstance(suffix, str) or not suffix.strip("*.") or not callable(reader):
            raise InputError(f"readers has {suffix!r}: {reader!r}. Give a suffix and a function, {example}.")
    return {f".{suffix.lower().lstrip('*.')}": reader for suffix, reader in (readers or {}).items()}


def reader_for(path: Path, readers: dict[str, Reader]) -> Reader | None:
    """The longest suffix wins, so that `.tar.gz` can differ from `.gz`."""
    return readers.get(max(filter(path.name.lower().endswith, readers), key=len, default=""))


def version_of(reader: Reader) -> str:
    """Its name, and a digest of its source, so that files are read again once it is edited."""
    named: Any = getattr(reader, "func", reader)  # That of a partial.
    named, source = named if hasattr(named, "__qualname__") else type(named), ""
    with suppress(OSError, TypeError):
        source = inspect.getsource(named)
    return f"{named.__qualname__} {blake2b(source.encode(), digest_size=4).hexdigest()}"


def read_with(reader: Reader, path: Path) -> Iterator[Document]:
    """Lines are not counted, since those of the reader's text are not the file's."""
    limits.check_file(path)
    try:
        returned = reader(path)
        is_one = isinstance(returned, str | bytes | Mapping) or hasattr(returned, "metadata")
        parts = list(returned) if isinstance(returned, Iterable) and not is_one else [returned]
    except Exception as error:
        raise InputError(f"{path}: its reader failed with {type(error).__name__}: {error}") from error
    for part in parts:
        document = Document(path, place_key="")
        if isinstance(part, str):
            document.blocks = read_markdown(document, without_front_matter(document, tidy(part)))
        elif hasattr(part, "page_content") or hasattr(part, "get_content"):
            # Most loaders give plain text, which Markdown's rules would change: they renumber lists.
            text = part.page_content if hasattr(part, "page_content") else part.get_content()
            document.blocks += read_plain_text(document, text)
            document.metadata = {
                key: as_json(value) for key, value in part.metadata.items() if key != "source"
            }
        else:
            raise InputError(
                f"{path}: its reader returned a {type(part).__name__}. "
                "Return Markdown as a string, or documents of LangChain or LlamaIndex."
            )
        yield tidied(document)
