"""The passages of one part, and their terms. They never change, and are numbered in the order of adding."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from muss_rag import _scratch
from muss_rag._arrays import Indices
from muss_rag._compiled import brief_kernel, kernel
from muss_rag._compiled.memory import prefetch
from muss_rag.index.frozen import FrozenArrays, are_bounds
from muss_rag.index.values import decode
from muss_rag.words import Terms, analyse
from muss_rag.words.terms import spans

# The id, the text, the metadata as JSON, the payload as JSON, and what the embedder saw if not the text.
Record = tuple[str, str, str, str | None, str | None]

_ID, _TEXT, _METADATA, _PAYLOAD, _EMBEDDED = range(5)
_CELLS = 5
# The first character of the last cell: the rest stands before the text, or in its place.
_BEFORE, _INSTEAD = "+", "="
_INSTEAD_BYTE = ord(_INSTEAD)
_BATCH_SIZE, _BATCH_CHARACTERS = 4096, 1 << 22


class Passage(NamedTuple):
    """A stored passage.

    Attributes:
        id: The passage's id.
        text: Its text.
        metadata: Its metadata.
        payload: What was stored with it.
    """

    id: str
    text: str
    metadata: dict[str, Any]
    payload: Any = None


@dataclass(frozen=True, eq=False)
class PassageTable(FrozenArrays):
    """`bounds` cuts the UTF-8 `content` into five cells a passage, and `term_bounds` cuts `packed_terms`.

    A packed term is its id above its 16 bits of flags. `id_hashes` ascend, beside their `id_positions`.
    """

    DTYPES = ("u1", "<i8", "<u8", "<i8", "<u8", "<u4")

    content: NDArray[np.uint8]
    bounds: Indices
    packed_terms: NDArray[np.uint64]
    term_bounds: Indices
    id_hashes: NDArray[np.uint64]
    id_positions: NDArray[np.uint32]

    @classmethod
    def build(cls, records: Iterable[Record]) -> Self:
        """Reads the records once, and holds only a batch of them in memory."""
        content, bounds, packed, term_bounds, hashes = map(_scratch.Spool, cls.DTYPES[:5])
        bounds.append([0])
        term_bounds.append([0])
        for batch in _batches(records):
            cells = [cell.encode() for record in batch for cell in _cells(*record)]
            bounds.append(len(content) + np.fromiter(map(len, cells), np.int64).cumsum())
            content.append(b"".join(cells))
            hashes.append(np.fromiter(map(xxh3_64_intdigest, cells[::_CELLS]), np.uint64))
            terms = analyse([text if embedded is None else embedded for _, text, _, _, embedded in batch])
            term_bounds.append(len(packed) + terms.offsets[1:])
            packed.append(terms.packed())
        arrays = (spool.finish() for spool in (content, bounds, packed, term_bounds))
        return cls(*arrays, *_in_order(hashes.finish()))  # type: ignore[call-arg]

    @classmethod
    def joined(cls, pieces: Sequence[tuple["PassageTable", NDArray[np.bool_]]]) -> "PassageTable":
        """The passages that each table's mask keeps. Bytes are copied, and no text is analysed again."""
        if len(pieces) == 1 and pieces[0][1].all():
            return pieces[0][0]
        content = _joined([(table.content, table.bounds, kept) for table, kept in pieces], _CELLS)
        terms = _joined([(table.packed_terms, table.term_bounds, kept) for table, kept in pieces], 1)
        hashes = np.concatenate([table._hashes_by_position()[kept] for table, kept in pieces])
        return cls(*content, *terms, *_in_order(hashes))

    def with_fresh_terms(self) -> "PassageTable":
        """The same passages, with their texts analysed again."""
        built = self.build(self.records(range(len(self))))
        return replace(self, packed_terms=built.packed_terms, term_bounds=built.term_bounds)

    def __len__(self) -> int:
        return len(self.id_hashes)

    def fits(self, n_passages: int) -> bool:
        return (
            len(self.id_hashes) == len(self.id_positions) == n_passages
            and are_bounds(self.bounds, _CELLS * n_passages, len(self.content))
            and are_bounds(self.term_bounds, n_passages, len(self.packed_terms))
        )

    def passages(self, positions: Sequence[int]) -> list[Passage]:
        cells = list(self._cells(positions, _ID, _TEXT, _METADATA, _PAYLOAD))
        # One call of the decoder for all passages is faster than two for each.
        values = self._decoded(",".join([f"[{cell[2]},{cell[3] or 'null'}]" for cell in cells]), len(cells))
        return [Passage(cell[0], cell[1], *pair) for cell, pair in zip(cells, values, strict=True)]

    def ids(self, positions: Iterable[int]) -> list[str]:
        return [id for (id,) in self._cells(positions, _ID)]

    def embedded_texts(self, positions: Iterable[int]) -> list[str]:
        return [_embedded(text, more) for text, more in self._cells(positions, _TEXT, _EMBEDDED)]

    def records(self, positions: Iterable[int]) -> Iterator[Record]:
        """As `build` was given them."""
        for id, text, metadata, payload, more in self._cells(positions, *range(_CELLS)):
            yield id, text, metadata, payload or None, _embedded(text, more) if more else None

    def metadatas(self, positions: Iterable[int]) -> Iterator[dict[str, Any]]:
        return (self._decoded(text, 1)[0] for (text,) in self._cells(positions, _METADATA))

    def with_metadata(self) -> Indices:
        """The positions whose metadata is more than "{}"."""
        return np.flatnonzero(self.bounds[_METADATA + 1 :: _CELLS] - self.bounds[_METADATA::_CELLS] > 2)

    def positions(self, ids: Sequence[str]) -> list[tuple[str, int]]:
        """Those of the ids that are here, each with its position."""
        hashes = np.fromiter(
            (xxh3_64_intdigest(id.encode("utf-8", "surrogatepass")) for id in ids), np.uint64
        )
        starts, stops = self.id_hashes.searchsorted(hashes), self.id_hashes.searchsorted(hashes, "right")
        maybe = [
            (ids[number], position)
            for number in np.flatnonzero(starts < stops).tolist()
            for position in self.id_positions[starts[number] : stops[number]].tolist()
        ]
        stored = self.ids(position for _, position in maybe)
        return [pair for pair, id in zip(maybe, stored, strict=True) if pair[0] == id]

    def term_batches(self, positions: Indices, most_terms: int, most_texts: int) -> Iterator[Terms]:
        """The terms of these passages, in batches of about that size."""
        sizes = self.term_bounds[positions + 1] - self.term_bounds[positions]
        if len(sizes) and not 0 <= sizes.min() <= sizes.max() <= len(self.packed_terms):
            raise self.damaged("its terms do not add up")
        start, ends = 0, sizes.cumsum()
        while start < len(positions):
            stop = min(start + most_texts, ends.searchsorted(ends[start] + most_terms))
            places, offsets = spans(self.term_bounds, positions[start:stop])
            yield Terms.unpacked(self.packed_terms.take(places, mode="clip"), offsets)
            start = stop

    def _cells(self, positions: Iterable[int], *kinds: int) -> Iterator[list[str]]:
        content, bounds = self.content.data, self.bounds.data
        try:
            for position in positions:
                at = _CELLS * position
                if not 0 <= bounds[at] < bounds[at + _CELLS] <= len(content):
                    raise self.damaged("its passages do not add up")
                yield [str(content[bounds[at + kind] : bounds[at + kind + 1]], "utf-8") for kind in kinds]
        except (IndexError, UnicodeDecodeError) as error:
            raise self.damaged(error) from error

    def _decoded(self, listed: str, n_values: int) -> list[Any]:
        try:
            values = decode(f"[{listed}]")
        except (ValueError, TypeError, RecursionError) as error:
            raise self.damaged(error) from error
        if len(values) != n_values:
            raise self.damaged("a passage has no metadata")
        return values

    def _hashes_by_position(self) -> NDArray[np.uint64]:
        hashes = np.zeros_like(self.id_hashes)
        hashes.put(self.id_positions, self.id_hashes, mode="clip")
        return hashes


@brief_kernel
def gather_embedded_texts(
    content: NDArray[np.uint8], bounds: Indices, keys: Indices, first_key: int, rows: Indices
) -> tuple[NDArray[np.uint8], Indices]:
    """`embedded_texts` as UTF-8, end to end, and their offsets. There are none if the table is damaged."""
    cells, offsets = np.empty((len(rows), 2, 2), np.int64), np.zeros(len(rows) + 1, np.int64)
    for i in range(len(rows)):
        at = _CELLS * (keys[rows[i]] - first_key)
        if not 0 <= at < len(bounds) - _CELLS:
            return np.empty(0, np.uint8), offsets[:0]
        text, text_end, more, end = (
            bounds[at + _TEXT],
            bounds[at + _TEXT + 1],
            bounds[at + _EMBEDDED],
            bounds[at + _CELLS],
        )
        if not 0 <= text <= text_end <= more <= end <= len(content):
            return np.empty(0, np.uint8), offsets[:0]
        if more < end:
            text_end, more = text if content[more] == _INSTEAD_BYTE else text_end, more + 1
        cells[i, 0, 0], cells[i, 0, 1], cells[i, 1, 0], cells[i, 1, 1] = more, end, text, text_end
        offsets[i + 1] = offsets[i] + end - more + text_end - text
        prefetch(content, text, text_end)
    gathered, size = np.empty(offsets[-1], np.uint8), 0
    for start, stop in cells.reshape(-1, 2):
        _copy(content[start:stop], gathered[size:])
        size += stop - start
    return gathered, offsets


@kernel
def _copy(source: NDArray[np.uint8], target: NDArray[np.uint8]) -> None:
    """This compiles many times faster than an assignment to a slice."""
    for at in range(len(source)):
        target[at] = source[at]


@_copy.in_numpy
def _copy_in_numpy(source: NDArray[np.uint8], target: NDArray[np.uint8]) -> None:
    target[: len(source)] = source


def _batches(records: Iterable[Record]) -> Iterator[list[Record]]:
    batch, characters = [], 0
    for record in records:
        batch.append(record)
        characters += sum(len(record[field] or "") for field in (_TEXT, _METADATA, _PAYLOAD))
        if len(batch) == _BATCH_SIZE or characters > _BATCH_CHARACTERS:
            yield batch
            batch, characters = [], 0
    if batch:
        yield batch


def _cells(id: str, text: str, metadata: str, payload: str | None, embedded: str | None) -> tuple[str, ...]:
    if embedded is None or embedded == text:
        more = ""
    else:
        more = _BEFORE + embedded.removesuffix(text) if embedded.endswith(text) else _INSTEAD + embedded
    return id, text, metadata, payload or "", more


def _embedded(text: str, more: str) -> str:
    return more[1:] if more[:1] == _INSTEAD else more[1:] + text


def _in_order(hashes: NDArray[np.uint64]) -> tuple[NDArray[np.uint64], NDArray[np.uint32]]:
    order = hashes.argsort(kind="stable")
    return hashes[order], order.astype(np.uint32)


def _joined(pieces: Sequence[tuple[Any, Indices, NDArray[np.bool_]]], width: int) -> tuple[Any, Indices]:
    """Each piece is values, their bounds, and which passages to keep. A passage has `width` spans."""
    runs = [
        (values, bounds[width * start : width * stop + 1])
        for values, bounds, kept in pieces
        for start, stop in np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2).tolist()
    ]
    value_ends = np.cumsum([0, *(bounds[-1] - bounds[0] for _, bounds in runs)]).tolist()
    all_values = _scratch.zeros(value_ends[-1], pieces[0][0].dtype)
    all_bounds, at = _scratch.zeros(sum(len(bounds) - 1 for _, bounds in runs) + 1, np.int64), 0
    for (values, bounds), (start, stop) in zip(runs, pairwise(value_ends), strict=True):
        all_values[start:stop] = values[bounds[0] : bounds[-1]]
        np.add(bounds, start - bounds[0], out=all_bounds[at : at + len(bounds)])
        at += len(bounds) - 1
    return all_values, all_bounds
