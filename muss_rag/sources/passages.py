"""A file to passages with stable ids and with metadata that says where each came from."""

import hashlib
import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from muss_rag.errors import InputError
from muss_rag.sources import limits
from muss_rag.sources.decoding import storable
from muss_rag.sources.documents.reading import is_notebook, read_document, warn_of_left_out, without_base64
from muss_rag.sources.documents.rows import split_row
from muss_rag.sources.documents.splitting import split_document, split_record
from muss_rag.sources.documents.structure import Document
from muss_rag.sources.documents.window import Window
from muss_rag.sources.own_readers import Reader, checked_readers, read_with, reader_for
from muss_rag.sources.tables.cells import as_json, as_text, read_numbers, shown, without_units
from muss_rag.sources.tables.reading import TABLE_SUFFIXES, read_tables
from muss_rag.sources.tables.table import ID_NAMES, TEXT_NAMES, Table, name_key

if TYPE_CHECKING:
    from muss_rag.embedding import EmbedderLike

log = logging.getLogger(__name__)

# Raise this whenever a file gives other passages than before, so that `muss index` reads it again.
READER_VERSION = 5

_OWN_KEYS = ("source", "row", "sheet")
_LONGEST_PATH = 200
# How much of a row's passage the lines above its table may take.
_SHARE_ABOVE = 1 / 4
# The short values of a row: those that go with its description, or with each of its pieces as metadata.
_LONGEST_FIELD = 200
_MOST_FIELDS = 100
_ID_LIKE_NAME = re.compile(r"(?i:(?:\b|_)id)$|[a-z]I[dD]$")
# A leading zero or plus, or more digits than a float keeps: a code or a phone number, not an amount.
_CODE = re.compile(r"^(?:0\d|\+|\d{16}|\d+[eE]\d+$)")


class NoTextError(InputError):
    """The file was read and is empty, as opposed to one that could not be read."""


class SourcePassage(NamedTuple):
    """A passage that was read from a file, with the `id`, `text` and `metadata` that an index takes."""

    id: str
    text: str
    metadata: dict[str, Any]


def read_passages(
    path: str | Path,
    embedder: "EmbedderLike | None",
    *,
    encoding: str | None = None,
    text_column: str | None = None,
    id_column: str | None = None,
    source: str | None = None,
    readers: Mapping[str, Reader] | None = None,
) -> list[SourcePassage]:
    """Read one file into passages that fit the embedder's window.

    Args:
        path: A document or a table. The end of its name says which format it is in.
        embedder: Of any kind, as for an index. Its tokenizer and window decide how long a passage may be.
        encoding: For a text file that is not UTF-8 and has no byte-order mark.
        text_column: A table's column of text, or several with commas between them. By default the one
            with a usual name; without one, a row's text is all its values under their columns' names.
        id_column: A table's column of ids, by default the one with a usual name.
        source: The file's name in the metadata, by default its path.
        readers: Your own functions by suffix, such as `{".tex": to_markdown}`. One takes a path, and returns
            Markdown or documents of LangChain or LlamaIndex.

    Returns:
        The passages in the file's order. An id is the record's own, or else a hash of the source and the
        text, so that an edit leaves the ids of the other passages as they were.

    Raises:
        InputError: The file cannot be read, is over a limit, or holds no text.
        MissingExtraError: The format needs the `files` extra.
    """
    path = Path(path)
    # A file's name need not be valid Unicode, but what is stored has to be.
    source = (source or path.as_posix()).encode("utf-8", "backslashreplace").decode()
    reader = reader_for(path, checked_readers(readers))
    with limits.named_failures(path):
        if reader is None and path.suffix.lower() in TABLE_SUFFIXES and not is_notebook(path):
            found = _from_tables(read_tables(path, encoding), Window(embedder), text_column, id_column)
        else:
            documents = [read_document(path, encoding)] if reader is None else read_with(reader, path)
            window = Window(embedder)
            pieces = (piece for document in documents for piece in split_document(document, window))
            found = [SourcePassage("", text, metadata) for text, metadata in pieces]
    if not found:
        raise NoTextError(f"{path} holds no text.")
    return list(_identified(found, source))


def _identified(found: list[SourcePassage], source: str) -> Iterator[SourcePassage]:
    """Passages that would share an id are numbered from the second on: 007, 007#2, 007#3."""
    own_ids, counts = {passage.id for passage in found}, Counter[str]()
    for own_id, text, metadata in found:
        metadata = {"source": source, **metadata}
        name = base = own_id or hashlib.blake2b(f"{source}\0{text}".encode(), digest_size=8).hexdigest()
        counts[base] += 1
        if counts[base] > 1:
            while (name := f"{base}#{counts[base]}") in own_ids:
                counts[base] += 1
            if own_id:
                metadata["record_id"] = own_id
        yield SourcePassage(name, text, metadata)


def _from_tables(
    tables: list[Table], window: Window, text_column: str | None, id_column: str | None
) -> list[SourcePassage]:
    """A table that lacks a column asked for is named and left out, if another in the file has it."""
    found, failures, rows_before = [], [], Counter[str | None]()
    for table in filter(len, tables):
        try:
            found += _from_table(table, window, text_column, id_column, rows_before[table.sheet])
        except InputError as error:
            failures.append((table, error))
        rows_before[table.sheet] += len(table)
    if failures and not found:
        raise max(failures, key=lambda failure: len(failure[0]))[1]
    for table in tables:
        if found and not len(table):
            log.warning(
                "%s: sheet %r has no rows under %s and is left out.",
                *(table.path, table.sheet, shown(table.columns)),
            )
    for table, failure in failures:
        log.warning("The table that starts at %s is left out: %s", table.where(0), failure)
    return found


def _from_table(
    table: Table, window: Window, text_column: str | None, id_column: str | None, rows_before: int
) -> list[SourcePassage]:
    title, text_columns = _text_columns(table, text_column)
    id_column = table.optional(*ID_NAMES, flag="--id-column", chosen=id_column)
    used = {*text_columns, id_column}
    records = table.records()
    ids = [as_text(record.get(id_column)) for record in records]
    # Before amounts become numbers, since the text should say "$4.50" as the file does.
    if text_columns and (text_column or name_key(text_columns[0]) != "description"):
        texts_of_rows = _own_texts(table, records, title, text_columns, window)
    else:
        texts_of_rows = _named_texts(table, records, title, next(iter(text_columns), None), window)
    if table.has_header:
        _restore_numbers(table, records, used | {title})
    sheet = {"sheet": table.sheet} if table.sheet else {}
    # People type a header in any case and spacing, and one filter should serve all their files.
    keys = {c: c.lower().replace(" ", "_") if table.has_header else c for c in table.columns if c not in used}

    found, empty = [], []
    for row, (record, texts) in enumerate(zip(records, texts_of_rows, strict=True)):
        fields = _metadata(record, keys)
        if not text_columns and len(texts) > 1:
            # Or each piece would carry the whole row again.
            short = [(key, value) for key, value in fields.items() if len(as_text(value)) <= _LONGEST_FIELD]
            fields = dict(short[:_MOST_FIELDS])
        metadata = {**sheet, "row": rows_before + row + 1, **fields}
        found += [SourcePassage(ids[row], text, metadata) for text in texts]
        if not texts:
            empty.append(row)
    if empty and found:
        log.warning(
            "%s has no text and is left out (%d such rows in all).", table.where(empty[0]), len(empty)
        )
    if repeated := [name for name, count in Counter(filter(None, ids)).items() if count > 1]:
        log.warning(
            "%s: the ids %s repeat. Every row is kept, the later ones with #2, #3, ... after the id. "
            "--id-column names another column.",
            *(table.path, shown(repeated)),
        )
    return found


def _text_columns(table: Table, chosen: str | None) -> tuple[str | None, list[str]]:
    """The title's column, if one goes before the text, and the text's, if there are any."""
    if chosen is None:
        column = table.optional(*TEXT_NAMES, flag="--text-column")
        return (table.optional("title"), [column]) if column else (None, [])
    names = [chosen] if table.optional(chosen, flag="--text-column") else chosen.split(",")
    return None, [table.find(name.strip(), flag="--text-column") for name in names]


def _own_texts(
    table: Table, records: list[dict], title: str | None, text_columns: list[str], window: Window
) -> list[list[str]]:
    """The texts of each row's passages, where columns hold a text that stands by itself."""
    table.warn_of_lines_above()
    bodies = ("\n".join(filter(None, (_prose(r.get(column)) for column in text_columns))) for r in records)
    return [split_record(body, _prose(r.get(title)), window) for body, r in zip(bodies, records, strict=True)]


def _named_texts(
    table: Table, records: list[dict], title: str | None, description: str | None, window: Window
) -> list[list[str]]:
    """The texts of each row's passages, with its values under their names and the lines above the header."""
    document = Document(table.path)
    above = storable(" | ".join(" ".join(line.split()) for line in table.lines_above))
    prefix = f"{window.shortened(above, _SHARE_ABOVE)}\n" if above else ""
    if prefix.strip() != above:
        document.left_out["ends of long lines above a header"] += 1
    texts = []
    for record in records:
        body, name = (storable(_prose(record.get(column))).strip() for column in (description, title))
        others = {column: value for column, value in record.items() if column not in (description, title)}
        fields = list(_named_values("", as_json(others), document))
        if body:
            fields = [field for field in fields if len(field[1]) <= _LONGEST_FIELD][:_MOST_FIELDS]
        # A description seldom names what it describes, so each of its pieces starts with the rest.
        named = " | ".join(f"{key}: {value}" for key, value in fields)
        lead = prefix + "\n".join(filter(None, [name, named]))
        if (body or name) and (window.fits(lead, 1 / 3) or window.fits(f"{lead}\n{body}")):
            texts.append(split_record(body, lead, window))
        else:
            texts.append(list(split_row([("", name), *fields, (description or "", body)], prefix, window)))
    if table.path.suffix.lower() == ".npy" or not any(texts):
        table.find(*TEXT_NAMES, flag="--text-column")  # Raises the error that lists the columns.
    warn_of_left_out(document)
    return texts


def _named_values(name: str, value: Any, document: Document) -> Iterator[tuple[str, str]]:
    """Nested objects are opened up, so that no JSON is left in the text."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _named_values(f"{name[:_LONGEST_PATH]} {key}".strip(), item, document)
    elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        for item in value:
            yield from _named_values(name, item, document)
    elif isinstance(value, list) and len(value) > 16 and all(isinstance(item, float | int) for item in value):
        document.left_out["vectors"] += 1
    else:
        text = ", ".join(map(as_text, value)) if isinstance(value, list) else as_text(value)
        if text := " ".join(storable(without_base64(text, document)).split()):
            yield storable(name[:_LONGEST_PATH]), text


def _prose(value: Any) -> str:
    is_list_of_paragraphs = isinstance(value, list) and all(isinstance(item, str) for item in value)
    return "\n".join(value) if is_list_of_paragraphs else as_text(value)


def _restore_numbers(table: Table, records: list[dict], skipped: set[str | None]) -> None:
    """In a column of amounts, text becomes numbers, so that filters can compare them."""
    filled_rows = defaultdict(list)
    for row, record in enumerate(records):
        for column in record.keys() - skipped:
            filled_rows[column].append(row)
    for column, rows in filled_rows.items():
        cells = [records[row][column] for row in rows]
        typed = [cell for cell in cells if isinstance(cell, str)]
        if not typed or _ID_LIKE_NAME.search(column) or any(map(_CODE.match, typed)):
            continue
        amounts, units = without_units(cells)
        if len(units) > 1:
            log.warning(
                "%s: column %r mixes the units %s, and is kept as text. Put the unit in a column of its own.",
                *(table.path, column, shown(sorted(units))),
            )
            continue
        numbers, ambiguous = read_numbers(amounts, point_is_usual=table.point_is_usual)
        others = np.flatnonzero(np.isnan(numbers))
        if 2 * len(others) >= len(cells):
            continue
        if ambiguous is not None:
            log.warning("%s It is kept as text.", table.ambiguity(rows[ambiguous], column, cells[ambiguous]))
            continue
        if len(others):
            log.warning(
                "%s: %s in column %r is no number, and is kept as text (%d such cells in all).",
                *(table.where(rows[others[0]]), shown(cells[others[0]]), column, len(others)),
            )
        for row, number in zip(rows, numbers.tolist(), strict=True):
            if isinstance(records[row][column], str) and not math.isnan(number):
                records[row][column] = int(number) if number.is_integer() and abs(number) < 2**53 else number


def _metadata(record: dict[str, Any], keys: dict[str, str]) -> dict[str, Any]:
    """The other columns. BEIR and LangChain keep theirs in a `metadata` object, which is opened up."""
    fields = [(keys[column], as_json(value)) for column, value in record.items() if column in keys]
    metadata: dict[str, Any] = {}
    for name, field in fields:
        for key, value in (
            field.items() if name == "metadata" and isinstance(field, dict) else [(name, field)]
        ):
            if value is not None and value != "":
                while key in _OWN_KEYS or key in metadata:
                    key = f"record_{key}"
                metadata[key] = value
    return metadata
