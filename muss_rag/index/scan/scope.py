"""The passages that a search may return, and the most relevant of them."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag._runtime import in_parallel
from muss_rag.index.filters.columns import Mask
from muss_rag.index.scan import keywords, vectors
from muss_rag.index.scan.heap import empty_heaps
from muss_rag.index.storage.parts import Part
from muss_rag.index.storage.reading_order import ReadingOrder, reading_order
from muss_rag.index.storage.segment import Segment
from muss_rag.index.storage.snapshot import Snapshot
from muss_rag.index.storage.table import Passage, PassageTable, gather_embedded_texts
from muss_rag.words import Terms, idf
from muss_rag.words.terms import spans

T = TypeVar("T")

# A search by default scans at least this many rows, so it is exact up to here and never quicker beyond.
_LEAST_ROWS = 16_000
# Where the words find passages too, it scans at least this many, and this share of a large index.
_LEAST_ROWS_WITH_WORDS, _LEAST_SHARE_WITH_WORDS = 4_000, 1 / 64
_EVERY_ROW = np.empty(0, bool)
_EVERY_ROW.flags.writeable = False


class Scope:
    """The live passages that match a filter. Rows are numbered through the segments, one after the other."""

    def __init__(self, snapshot: Snapshot, filter: Any) -> None:
        self.snapshot = snapshot
        self.bases, self.size, self.n_live, length = [0], 0, 0, 0
        self._pieces: list[tuple[Part, int, Mask]] = []
        masks = snapshot.allowed(filter)
        self._filtered = None if filter is None else masks
        for part, mask in zip(snapshot.parts, masks, strict=True):
            self._pieces.append((part, self.bases[-1], _EVERY_ROW if mask is None else mask))
            self.bases.append(self.bases[-1] + len(part.segment))
            self.size += part.size if mask is None or mask is part.live else int(np.count_nonzero(mask))
            self.n_live, length = self.n_live + part.size, length + part.word_counts.length
        self.mean_length = max(length, 1) / max(self.n_live, 1)

    @cached_property
    def order(self) -> ReadingOrder:
        """Each row's document, and its neighbours there that match the filter too."""
        return reading_order(self.snapshot, self._filtered)

    def best(
        self, queries: Vectors, size: int, exact: bool | None, with_words: bool = False
    ) -> list[Indices]:
        """For each query, about its `size` most relevant rows, in no order."""
        size, least = min(size, self.size), _LEAST_ROWS
        if exact is not None:
            least = self.size if exact else 0
        elif with_words:
            least = min(max(_LEAST_ROWS_WITH_WORDS, int(_LEAST_SHARE_WITH_WORDS * self.size)), least)
        if len(queries) == 1:
            return [self._nearest(queries[0], size, least)]
        return in_parallel(lambda query: self._nearest(query, size, least), list(queries), None)

    def _nearest(self, query: Vectors, size: int, least_rows: int) -> Indices:
        nearest_first = vectors.centroid_distances(self.snapshot.centroids, query).argsort()
        depth = len(nearest_first) if self.size <= least_rows else 0
        heaps = empty_heaps(1, size)
        scores, rows = heaps[0][0], heaps[1][0]
        for part, base, allowed in self._pieces:
            segment = part.segment
            arrays = segment.vectors, segment.codes, segment.scales, segment.offsets
            share = least_rows * len(segment) // self.bases[-1]
            depth = vectors.scan_vectors(
                arrays, allowed, nearest_first, query, depth, share, base, scores, rows
            )
        return rows

    def rows(self) -> Indices:
        return np.concatenate(
            [
                base + (np.flatnonzero(allowed) if len(allowed) else np.arange(len(part.segment)))
                for part, base, allowed in self._pieces
            ]
        )

    def best_by_words(self, ids: Indices, weights: Scores, size: int) -> tuple[Indices, Scores]:
        """For each row of `ids`, the `size` rows with the highest BM25 and their scores, in no order.

        Where fewer have one of the terms, -1 fills up. `weights` is usually the ids' `idf`. A term whose
        weight is not above 0 is left out.
        """
        scores, rows = empty_heaps(len(ids), max(1, min(size, self.size)))
        for part, base, allowed in self._pieces:
            arrays = part.postings.arrays
            if not keywords.scan_words(arrays, ids, weights, self.mean_length, allowed, base, scores, rows):
                raise part.postings.damaged("its lists do not add up")
        return rows, scores

    def idf(self, ids: Indices) -> Scores:
        return idf(self.n_having(ids), self.n_live)

    def count_allowed(self, ids: Indices, most: int) -> Scores:
        """How many of the scope's own passages have each term. Each part stops counting at `most`."""
        if self._filtered is None:
            return self.n_having(ids)
        counts = np.zeros(len(ids))
        for part, _, allowed in self._pieces:
            keywords.count_allowed(part.postings.arrays, ids, allowed, most, counts)
        return counts

    def n_having(self, ids: Indices) -> Scores:
        """How many live passages have each term, whatever the filter."""
        counts = np.zeros(len(ids))
        if not len(ids):
            return counts
        for part in self.snapshot.parts:
            vocabulary, buckets = part.postings.vocabulary, part.postings.buckets
            keywords.count_having(vocabulary, buckets, part.word_counts.n_having, ids, counts)
        return counts

    def terms(self, rows: Indices) -> Terms:
        """Those of what the embedder saw."""
        if len(self._pieces) == 1:
            return _terms(self.snapshot.parts[0], rows)
        groups, order = self._by_part(rows)
        several = [_terms(part, own) for part, own in groups]
        return several[0] if order is None else Terms.concatenate(several).take(order)

    def utf8(self, rows: Indices) -> tuple[NDArray[np.uint8], Indices]:
        """What the embedder saw, end to end, and the offsets between the passages."""
        groups, order = self._by_part(rows)
        several = [_utf8(part, own) for part, own in groups]
        if order is None:
            return several[0]
        sizes = np.concatenate([[0], *(np.diff(offsets) for _, offsets in several)])
        places, offsets = spans(sizes.cumsum(), order)
        return np.concatenate([content for content, _ in several])[places], offsets

    def texts(self, rows: Indices) -> list[str]:
        """What the embedder saw."""
        return self._listed(rows, PassageTable.embedded_texts)

    def metadatas(self, rows: Indices) -> list[dict[str, Any]]:
        return self._listed(rows, PassageTable.metadatas)

    def passages(self, rows: Indices) -> list[Passage]:
        return self._listed(rows, PassageTable.passages)

    def cosines(self, rows: Indices, query: Vectors) -> Scores:
        return self._gather(
            rows, lambda segment, own: vectors.cosines(segment.vectors, segment.scales, own, query)
        )

    def vectors(self, rows: Indices) -> Vectors:
        if not self._pieces:
            return np.empty((0, 0), np.float32)
        return self._gather(rows, lambda segment, own: segment.vectors.take(own, axis=0))

    def keys(self, rows: Indices) -> Indices:
        return self._gather(rows, lambda segment, own: segment.keys[own])

    def labels(self, rows: Indices) -> Indices:
        return self._gather(rows, lambda segment, own: segment.offsets[1:].searchsorted(own, "right"))

    def _gather(self, rows: Indices, read: Callable[[Segment, Indices], NDArray[Any]]) -> NDArray[Any]:
        if len(self._pieces) == 1:
            return read(self.snapshot.parts[0].segment, rows)
        groups, order = self._by_part(rows)
        several = [read(part.segment, own) for part, own in groups]
        return several[0] if order is None else np.concatenate(several)[order]

    def _listed(self, rows: Indices, read: Callable[[PassageTable, list[int]], Iterable[T]]) -> list[T]:
        if not len(rows):
            return []
        groups, order = self._by_part(rows)
        found = [each for part, own in groups for each in read(part.table, part.positions(own))]
        return found if order is None else [found[at] for at in order.tolist()]

    def _by_part(self, rows: Indices) -> tuple[list[tuple[Part, Indices]], Indices | None]:
        """Each part with its own rows, and what puts their results, end to end, in the order of `rows`."""
        parts = self.snapshot.parts
        if len(parts) == 1 or not len(rows):
            return [(parts[0], rows)], None
        numbers = np.searchsorted(self.bases, rows, side="right") - 1
        groups = [(parts[n], rows[numbers == n] - self.bases[n]) for n in sorted(set(numbers.tolist()))]
        return groups, None if len(groups) == 1 else numbers.argsort(kind="stable").argsort()


def _utf8(part: Part, rows: Indices) -> tuple[NDArray[np.uint8], Indices]:
    table = part.table
    content, offsets = gather_embedded_texts(
        table.content, table.bounds, part.segment.keys, part.first_key, rows
    )
    if not len(offsets):
        raise table.damaged("its passages do not add up")
    return content, offsets


def _terms(part: Part, rows: Indices) -> Terms:
    table, keys = part.table, part.segment.keys
    ids, flags, offsets = keywords.gather_terms(
        table.packed_terms, table.term_bounds, keys, part.first_key, rows
    )
    if not len(offsets):
        part.positions(rows)  # This raises if the keys are to blame.
        raise table.damaged("its terms do not add up")
    return Terms(ids, flags, offsets)
