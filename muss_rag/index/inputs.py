"""The checks that passages, ids and queries pass at the door."""

import reprlib
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import UUID

import numpy as np

from muss_rag.errors import InputError
from muss_rag.index.snapshot import Snapshot
from muss_rag.index.table import Record
from muss_rag.index.values import encode

MAX_TEXT = 10_000_000
MAX_QUERY = 100_000


def as_path(path: Any) -> Path:
    try:
        if path != "" and "\0" not in str(path):
            return Path(path).expanduser()
    except (TypeError, RuntimeError):  # The second is for "~name", where there is no such user.
        pass
    raise InputError(f"path must name a folder, got {reprlib.repr(path)}.")


def as_list(values: Any, name: str, length: int | None = None) -> list[Any]:
    """With a `length`, None stands for a list of None."""
    if values is None and length is not None:
        return [None] * length
    unpaired = length is not None and isinstance(values, set | frozenset) and length > 1
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable) or unpaired:
        raise InputError(f"{name} must be a list, got the {type(values).__name__} {reprlib.repr(values)}.")
    listed = list(values)
    if length is not None and len(listed) != length:
        raise InputError(f"There are {length} texts and {len(listed)} {name}. Give one for each text.")
    return listed


def check_pairs(texts: Sized, vectors: Sized) -> None:
    if len(texts) != len(vectors):
        raise InputError(f"There are {len(texts)} texts and {len(vectors)} vectors. Give one for each text.")


def _checked_text(text: Any, name: str, limit: int) -> str:
    if not isinstance(text, str):
        raise InputError(f"{name} must be a string, got the {type(text).__name__} {reprlib.repr(text)}.")
    if len(text) > limit:
        raise InputError(
            f"{name} has {len(text):,} characters, and the limit is {limit:,}. Shorten or split it."
        )
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError as error:
            raise InputError(
                f"{name} has half a surrogate pair at character {error.start}, so it is not valid Unicode. "
                "Decode its source with the right encoding, or with errors='replace'."
            ) from None
    return text


def as_query_text(text: Any) -> str:
    return _checked_text(text, "The query", MAX_QUERY)


def _as_id(id: Any, row: int) -> str:
    if not isinstance(id, str) and isinstance(id, int | np.integer | UUID) and not isinstance(id, bool):
        return str(id)
    return _checked_text(id, f"ids[{row}]", MAX_TEXT)


def as_ids(ids: Any) -> list[str]:
    return [_as_id(id, row) for row, id in enumerate(as_list(ids, "ids"))]


def _as_json(value: Any, name: str) -> str:
    return _checked_text(encode(value, name), f"{name}, as JSON,", MAX_TEXT)


def _as_metadata(metadata: Any, row: int) -> str:
    if metadata is None:
        return "{}"
    if not isinstance(metadata, dict | Mapping):
        raise InputError(f"metadatas[{row}] must be a dictionary or None, got {reprlib.repr(metadata)}.")
    return _as_json(metadata, f"metadatas[{row}]")


@dataclass(frozen=True)
class NewPassages:
    """What `add` was given, checked and encoded before any time goes into embedding it."""

    ids: list[str | None]
    texts: list[str]
    metadatas: list[str]
    payloads: list[str | None]

    @classmethod
    def of(cls, texts: Any, metadatas: Any, ids: Any, payloads: Any) -> "NewPassages":
        texts = [
            _checked_text(text, f"texts[{row}]", MAX_TEXT) for row, text in enumerate(as_list(texts, "texts"))
        ]
        ids = [
            None if id is None else _as_id(id, row) for row, id in enumerate(as_list(ids, "ids", len(texts)))
        ]
        for id, count in Counter(ids).items():
            if count > 1 and id is not None:
                raise InputError(
                    f"The id {reprlib.repr(id)} is given {count} times. Give each passage its own."
                )
        metadatas, payloads = (
            as_list(metadatas, "metadatas", len(texts)),
            as_list(payloads, "payloads", len(texts)),
        )
        return cls(
            ids,
            texts,
            [_as_metadata(metadata, row) for row, metadata in enumerate(metadatas)],
            [
                None if payload is None else _as_json(payload, f"payloads[{row}]")
                for row, payload in enumerate(payloads)
            ],
        )

    def records(self, snapshot: Snapshot) -> list[Record]:
        """A missing id is a running number and the text's hash: the same in every run, and never in use."""
        made = {
            row: f"{snapshot.next_key + row}-{zlib.crc32(self.texts[row].encode()):08x}"
            for row, id in enumerate(self.ids)
            if id is None
        }
        unsure, given = list(made), set(self.ids) if made else set()
        while unsure:
            taken = snapshot.keys([made[row] for row in unsure])
            unsure = [row for row in unsure if made[row] in taken or made[row] in given]
            made.update({row: made[row] + "+" for row in unsure})
        ids = [made[row] if id is None else id for row, id in enumerate(self.ids)]
        return list(zip(ids, self.texts, self.metadatas, self.payloads, strict=True))
