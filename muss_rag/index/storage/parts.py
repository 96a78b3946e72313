"""An index is a few parts that never change. New passages make a new part, and small parts merge."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import iand, ior

import numpy as np
from numpy.typing import NDArray

from muss_rag import _scratch
from muss_rag._arrays import Indices
from muss_rag.errors import StorageError
from muss_rag.index.filters.columns import Columns, Mask
from muss_rag.index.filters.order import TEXT, after, sort_key
from muss_rag.index.filters.tree import ID, Condition, Function, Range, Tree
from muss_rag.index.frozen import damaged
from muss_rag.index.storage.postings import Postings, WordCounts
from muss_rag.index.storage.segment import Segment
from muss_rag.index.storage.table import Passage, PassageTable

UnitVectors = NDArray[np.float32]

# Each part is this many times as large as the next, which bounds both their number and the rewriting.
_SIZE_RATIO = 4
_MOST_DELETED = 0.2


@dataclass(frozen=True, eq=False)
class Part:
    """A segment with its passages. The one at `position` has the key `first_key + position`."""

    name: str
    first_key: int
    segment: Segment
    table: PassageTable
    postings: Postings
    columns: Columns
    word_counts: WordCounts  # Of the passages that are not deleted.
    size: int  # Passages that are not deleted.
    live: Mask | None = None  # By row; None while nothing is deleted.
    # Built on first use, and shared with the versions of this part that deleting makes.
    _rows: list[Indices] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.live is not None:
            self.live.flags.writeable = False

    @classmethod
    def build(
        cls, table: PassageTable, vectors: UnitVectors, labels: Indices, n_clusters: int, first_key: int
    ) -> "Part":
        segment = Segment.build(vectors, first_key + np.arange(len(vectors)), labels, n_clusters)
        return cls.over(secrets.token_hex(8), first_key, segment, table)

    @classmethod
    def over(cls, name: str, first_key: int, segment: Segment, table: PassageTable) -> "Part":
        """Lists the segment's rows by their terms and by their metadata."""
        positions = segment.keys - first_key
        rows, described = _inverted(positions, name), table.with_metadata()
        postings = Postings.build(table, positions)
        columns = Columns.build(zip(rows[described].data, table.metadatas(described.data), strict=True))
        return cls(name, first_key, segment, table, postings, columns, postings.counts(), len(segment))

    @property
    def rows(self) -> Indices:
        """The segment's row for each position. A plain search does without, so loading does too."""
        if not self._rows:
            self._rows.append(_inverted(self.segment.keys - self.first_key, self.name))
        return self._rows[0]

    def positions(self, rows: Indices) -> list[int]:
        positions = [key - self.first_key for key in self.segment.keys[rows].tolist()]
        if positions and not 0 <= min(positions) <= max(positions) < len(self.segment):
            raise _wrong_keys(self.name)
        return positions

    def passages(self, keys: Sequence[int]) -> list[Passage]:
        if min(keys) < self.first_key or max(keys) >= self.first_key + len(self.segment):
            raise _wrong_keys(self.name)
        return self.table.passages([key - self.first_key for key in keys])

    def without(self, positions: Sequence[int]) -> "Part":
        if not positions:
            return self
        live = np.ones(len(self.segment), bool) if self.live is None else self.live.copy()
        live[self.rows[positions]] = False
        return self.keeping(live)

    def keeping(self, live: Mask | None) -> "Part":
        """The part in which just these rows are live. Only the terms of newly deleted rows are read."""
        if self.live is not None and (live is None or (live > self.live).any()):
            whole = replace(self, word_counts=self.postings.counts(), size=len(self.segment), live=None)
            return whole.keeping(live)
        if live is None:
            return self
        gone = self.positions(np.flatnonzero(~live if self.live is None else live < self.live))
        counts = self.postings.counts_without(self.word_counts, self.table, np.array(gone, np.int64))
        return replace(self, word_counts=counts, size=self.size - len(gone), live=live)

    def find(self, ids: Sequence[str]) -> list[tuple[str, int]]:
        """Those of the ids that are live here, each with its position."""
        found = self.table.positions(ids)
        return [
            (id, position) for id, position in found if self.live is None or self.live[self.rows[position]]
        ]

    def live_positions(self) -> Mask:
        return np.ones(len(self.segment), bool) if self.live is None else self.live[self.rows]

    def live_rows(self) -> Indices:
        """In the order of adding."""
        return self.rows[self.live_positions()]

    def matching(self, tree: Tree) -> Mask:
        """The rows that are live and satisfy a parsed filter."""
        mask = self._satisfying(tree)
        if self.live is not None:
            mask &= self.live
        mask.flags.writeable = False
        return mask

    def _satisfying(self, tree: Tree) -> Mask:
        if isinstance(tree, Condition):
            if tree.field == ID:
                return self._with_ids(tree.ranges)
            return self.columns.meeting(tree, len(self.segment))
        if isinstance(tree, Function):
            mask = np.zeros(len(self.segment), bool)
            metadatas = self.table.metadatas(np.flatnonzero(self.live_positions()).data)
            mask[self.live_rows()] = [bool(tree.accepts(metadata)) for metadata in metadatas]
            return mask
        if not tree.parts:
            return np.ones(len(self.segment), bool)
        masks = map(self._satisfying, tree.parts)
        if tree.operator == "$not":
            return ~next(masks)
        return reduce(iand if tree.operator == "$and" else ior, masks)

    def _with_ids(self, ranges: Sequence[Range]) -> Mask:
        """Given ids are found by their hashes. Only a comparison reads them all."""
        if all(high == after(low) for low, high in ranges):
            ids = [low[1:].decode("utf-8", "surrogatepass") for low, _ in ranges if low[:1] == TEXT]
            positions = [position for _, position in self.table.positions(ids)]
        else:
            [(low, high)] = ranges
            keys = map(sort_key, self.table.ids(range(len(self.table))))
            positions = [position for position, key in enumerate(keys) if low <= key < high]
        mask = np.zeros(len(self.segment), bool)
        mask[self.rows[positions]] = True
        return mask


def positions_of(segment: Segment, first_key: int, name: str) -> Indices:
    """Each row's position, once it is known that every passage has one row."""
    _inverted(positions := segment.keys - first_key, name)
    return positions


def _inverted(positions: Indices, name: str) -> Indices:
    rows = np.full(len(positions), -1)
    if positions.min() >= 0 and positions.max() < len(rows):
        rows[positions] = np.arange(len(rows))
    if rows.min() < 0:
        raise _wrong_keys(name)
    return rows


def _wrong_keys(name: str) -> StorageError:
    return damaged(f"{name}.keys.npy", "it does not list each passage once")


def live_vectors(parts: Sequence[Part], more: UnitVectors | None = None) -> UnitVectors:
    """In the order of adding, with `more` at the end."""
    n_rows = _size(parts) + (0 if more is None else len(more))
    vectors = _scratch.zeros((n_rows, parts[0].segment.vectors.shape[1]), np.float32)
    start = 0
    for part in parts:
        # With any other mode, take() fills a temporary copy first.
        part.segment.vectors.take(part.live_rows(), 0, out=vectors[start : start + part.size], mode="clip")
        start += part.size
    if more is not None:
        vectors[start:] = more
    return vectors


def live_table(parts: Sequence[Part], more: PassageTable | None = None) -> PassageTable:
    pieces = [(part.table, part.live_positions()) for part in parts]
    return PassageTable.joined(pieces if more is None else [*pieces, (more, np.ones(len(more), bool))])


def compacted(parts: Sequence[Part]) -> tuple[Part, ...]:
    """Merge neighbours of like size, and rewrite a part of which much is deleted."""
    groups: list[list[Part]] = []
    for part in parts:
        if part.size:
            groups.append([part])
        while len(groups) > 1 and _size(groups[-2]) < _SIZE_RATIO * _size(groups[-1]):
            groups[-2:] = [groups[-2] + groups[-1]]
    return tuple(
        group[0]
        if _size(group) == group[0].size >= (1 - _MOST_DELETED) * len(group[0].segment)
        else _merged(group)
        for group in groups
    )


def _size(parts: Sequence[Part]) -> int:
    return sum(part.size for part in parts)


def _merged(parts: Sequence[Part]) -> Part:
    labels = [np.searchsorted(part.segment.offsets, part.live_rows(), side="right") - 1 for part in parts]
    n_clusters = len(parts[0].segment.offsets) - 1
    return Part.build(
        live_table(parts), live_vectors(parts), np.concatenate(labels), n_clusters, parts[0].first_key
    )
