"""The checks that passages, ids and queries pass at the door."""

import reprlib
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b
from itertools import islice, repeat
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from muss_rag import _scratch
from muss_rag._arrays import Indices
from muss_rag._checks import MAX_TEXT, as_iterable, as_list, checked_text
from muss_rag.errors import InputError
from muss_rag.index.storage.snapshot import Snapshot
from muss_rag.index.storage.table import Passage, Record
from muss_rag.index.values import decode, encode

# A record whose id may still have to be made.
Draft = tuple[str | None, str, str, str | None, str | None]

DIGEST = "S16"
_CELLS = 4
_DRAFTS_AT_ONCE = 256
_MISSING = object()


def _as_id(id: Any, row: int) -> str:
    if not isinstance(id, str) and isinstance(id, int | np.integer | UUID) and not isinstance(id, bool):
        return str(id)
    return checked_text(id, f"ids[{row}]", MAX_TEXT)


def as_ids(ids: Any) -> list[str]:
    return [_as_id(id, row) for row, id in enumerate(as_list(ids, "ids"))]


def _as_json(value: Any, name: str) -> str:
    return checked_text(encode(value, name), f"{name}, as JSON,", MAX_TEXT)


def _as_metadata(metadata: Any, row: int) -> str:
    if metadata is None:
        return "{}"
    if not isinstance(metadata, dict | Mapping):
        raise InputError(f"metadatas[{row}] must be a dictionary or None, got {reprlib.repr(metadata)}.")
    return _as_json(metadata, f"metadatas[{row}]")


def as_metadatas(metadatas: Any, n_ids: int) -> list[str]:
    """The argument of `update`, checked and encoded."""
    given = as_iterable(metadatas, "metadatas", is_paired=True)
    encoded = [_as_metadata(metadata, row) for row, metadata in enumerate(given)]
    if len(encoded) != n_ids:
        raise InputError(f"There are {n_ids} ids and {len(encoded)} metadatas. Give one for each id.")
    return encoded


def digest(text: str) -> bytes:
    """Equal only for equal texts."""
    return blake2b(text.encode(), digest_size=16).digest()


def drafts(texts: Any, metadatas: Any, ids: Any, payloads: Any, embedded: Any = None) -> Iterator[Draft]:
    """The arguments of `add`, checked and encoded. They are read side by side, so generators stay lazy."""
    columns = {"ids": ids, "metadatas": metadatas, "payloads": payloads, "embedded_texts": embedded}
    for row, (text, id, metadata, payload, seen) in enumerate(_side_by_side(texts, columns)):
        text = checked_text(text, f"texts[{row}]", MAX_TEXT)
        yield (
            None if id is None else _as_id(id, row),
            text,
            _as_metadata(metadata, row),
            None if payload is None else _as_json(payload, f"payloads[{row}]"),
            None if seen is None else checked_text(seen, f"embedded_texts[{row}]", MAX_TEXT),
        )


def _side_by_side(texts: Any, columns: dict[str, Any]) -> Iterator[list[Any]]:
    leading = iter(as_iterable(texts, "texts"))
    given = {
        name: iter(as_iterable(column, name, is_paired=True))
        for name, column in columns.items()
        if column is not None
    }
    others, n_rows = [given.get(name, repeat(None)) for name in columns], 0
    for text in leading:
        row = [next(other, _MISSING) for other in others]
        for name, value in zip(columns, row, strict=True):
            if value is _MISSING:
                raise _unequal(n_rows + 1 + sum(1 for _ in leading), n_rows, name)
        n_rows += 1
        yield [text, *row]
    for name, column in given.items():
        if n_more := sum(1 for _ in column):
            raise _unequal(n_rows, n_rows + n_more, name)


def _unequal(n_texts: int, n_values: int, name: str) -> InputError:
    return InputError(f"There are {n_texts} texts and {n_values} {name}. Give one for each text.")


@dataclass(frozen=True)
class NewPassages:
    """Drafts that wait for their vectors. All but the ids lies in a scratch file if it is large.

    `bounds` cuts `content` into four cells a draft, and `places` says which drafts these are.
    """

    ids: list[str | None]
    digests: NDArray[np.bytes_]  # Of what is to be embedded.
    places: Indices
    content: NDArray[np.uint8]
    bounds: Indices

    @classmethod
    def of(cls, drafts: Iterable[Draft]) -> "NewPassages":
        ids: list[str | None] = []
        digests, content, bounds = _scratch.Spool(DIGEST), _scratch.Spool(np.uint8), _scratch.Spool(np.int64)
        bounds.append([0])
        remaining = iter(drafts)
        while some := list(islice(remaining, _DRAFTS_AT_ONCE)):
            ids += [draft[0] for draft in some]
            digests.append(b"".join([digest(text if seen is None else seen) for _, text, _, _, seen in some]))
            cells = [
                cell.encode()
                for _, text, metadata, payload, seen in some
                for cell in (text, metadata, payload or "", "" if seen in (None, text) else f"={seen}")
            ]
            bounds.append(len(content) + np.fromiter(map(len, cells), np.int64).cumsum())
            content.append(b"".join(cells))
        return cls(ids, digests.finish(), np.arange(len(ids)), content.finish(), bounds.finish())

    def __len__(self) -> int:
        return len(self.ids)

    def with_distinct_ids(self) -> "NewPassages":
        for id, count in Counter(self.ids).items():
            if count > 1 and id is not None:
                raise InputError(
                    f"The id {reprlib.repr(id)} is given {count} times. Give each passage its own."
                )
        return self

    def take(self, rows: Indices) -> "NewPassages":
        ids = [self.ids[row] for row in rows.data]
        return replace(self, ids=ids, digests=self.digests[rows], places=self.places[rows])

    def embedded_texts(self, rows: Indices) -> list[str]:
        return [seen[1:] if seen else text for text, _, _, seen in self._cells(rows)]

    def passages(self, rows: Indices) -> list[Passage]:
        return [
            Passage(self.ids[row] or "", text, decode(metadata), decode(payload or "null"))
            for row, (text, metadata, payload, _) in zip(rows.data, self._cells(rows), strict=True)
        ]

    def complete_ids(self, snapshot: Snapshot) -> list[str]:
        """A missing id is a running number and the text's hash: the same in every run, and never in use."""
        ids: list[Any] = list(self.ids)
        unsure = [row for row, id in enumerate(ids) if id is None]
        given = set(ids) if unsure else set()
        for row, (text, *_) in zip(unsure, self._cells(np.array(unsure, np.int64)), strict=True):
            ids[row] = f"{snapshot.next_key + row}-{zlib.crc32(text.encode()):08x}"
        while unsure:
            taken = snapshot.keys([ids[row] for row in unsure])
            unsure = [row for row in unsure if ids[row] in taken or ids[row] in given]
            for row in unsure:
                ids[row] += "+"
        return ids

    def records(self, ids: Sequence[str]) -> Iterator[Record]:
        for id, (text, metadata, payload, seen) in zip(ids, self._cells(slice(None)), strict=True):
            yield id, text, metadata, payload or None, seen[1:] if seen else None

    def _cells(self, rows: Indices | slice) -> Iterator[list[str]]:
        content, bounds = self.content.data, self.bounds.data
        for at in (_CELLS * self.places[rows]).data:
            yield [str(content[bounds[cell] : bounds[cell + 1]], "utf-8") for cell in range(at, at + _CELLS)]
