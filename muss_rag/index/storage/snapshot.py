"""The whole index at one moment. A change makes a new snapshot, so a search needs no lock."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from muss_rag import _scratch
from muss_rag._arrays import Indices, blocks
from muss_rag.index.filters.columns import Mask
from muss_rag.index.filters.tree import Filter, Tree, has_function, parse_filter
from muss_rag.index.storage.parts import Part, UnitVectors, compacted, live_table, live_vectors
from muss_rag.index.storage.segment import Segment
from muss_rag.index.storage.table import Passage, PassageTable, Record
from muss_rag.selection.clusters import cluster, nearest_centroids

_CACHED_FILTERS = 32
_IDS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Clustering:
    """How the clusters were made, and when."""

    n_clusters: int | None = None  # As the user asked; None follows the size.
    seed: int = 0
    size: int = 0
    added_since: int = 0
    name: str | None = None  # Of the centroids' file.

    def is_stale(self, size: int) -> bool:
        """Due after changes in proportion to the size, so that the cost for each change is constant."""
        return 2 * self.added_since > self.size or 3 * size < self.size


@dataclass(frozen=True, eq=False)
class Snapshot:
    parts: tuple[Part, ...] = ()
    centroids: UnitVectors = field(default_factory=lambda: np.empty((0, 0), np.float32))
    clustering: Clustering = Clustering()
    next_key: int = 0
    _masks: dict[Tree, list[Mask | None]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def segments(self) -> list[Segment]:
        return [part.segment for part in self.parts]

    @property
    def dimension(self) -> int | None:
        return self.centroids.shape[1] or None

    def allowed(self, filter: Filter | None) -> list[Mask | None]:
        """For each segment, the rows that are live and match; None stands for all."""
        if filter is None:
            return [part.live for part in self.parts]
        tree = parse_filter(filter)
        masks = self._masks.get(tree)
        if masks is None:
            if len(self._masks) >= _CACHED_FILTERS:
                self._masks.clear()
            masks = [part.matching(tree) for part in self.parts]
            # A function may answer differently the next time.
            if not has_function(tree):
                self._masks[tree] = masks
        return masks

    def locate(self, keys: Indices) -> tuple[Indices, Indices]:
        """The segment and the row of each key."""
        keys = np.asarray(keys, np.int64)
        numbers = np.searchsorted([part.first_key for part in self.parts], keys, side="right") - 1
        rows = np.empty_like(keys)
        for number, part in enumerate(self.parts):
            here = numbers == number
            rows[here] = part.rows[keys[here] - part.first_key]
        return numbers, rows

    def rows(self, keys: Indices) -> Indices:
        """The row of each key, with the rows numbered through the segments."""
        numbers, rows = self.locate(keys)
        return rows + np.cumsum([0, *map(len, self.segments)])[numbers]

    def passages(self, keys: Indices | Sequence[int]) -> list[Passage]:
        listed = np.asarray(keys, np.int64).tolist()
        if listed and len(self.parts) == 1:
            return self.parts[0].passages(listed)
        first_keys = [part.first_key for part in self.parts]
        owners = [self.parts[bisect_right(first_keys, key) - 1] for key in listed]
        groups = defaultdict(list)
        for part, key in zip(owners, listed, strict=True):
            groups[part].append(key)
        found = {part: iter(part.passages(some)) for part, some in groups.items()}
        return [next(found[part]) for part in owners]

    def records(self, keys: Iterable[int]) -> Iterator[Record]:
        first_keys = [part.first_key for part in self.parts]
        for key in keys:
            part = self.parts[bisect_right(first_keys, key) - 1]
            yield from part.table.records([key - part.first_key])

    def vectors(self, keys: Indices) -> UnitVectors:
        numbers, rows = self.locate(keys)
        vectors = _scratch.zeros((len(keys), self.centroids.shape[1]), np.float32)
        for number, segment in enumerate(self.segments):
            here = np.flatnonzero(numbers == number)
            for block in blocks(len(here), vectors.shape[1]):
                vectors[here[block]] = segment.vectors[rows[here[block]]]
        return vectors

    def keys(self, ids: Sequence[str]) -> dict[str, int]:
        """Unknown ids are left out."""
        return {id: part.first_key + position for part in self.parts for id, position in part.find(ids)}

    def ids(self, filter: Filter | None) -> list[str]:
        ids = []
        for part, mask in zip(self.parts, self.allowed(filter), strict=True):
            positions: Any = (
                range(len(part.segment)) if mask is None else np.flatnonzero(mask[part.rows]).tolist()
            )
            ids += part.table.ids(positions)
        return ids

    def changed(
        self, removed: Sequence[str], table: PassageTable | None = None, vectors: Any = None, n_moved: int = 0
    ) -> "Snapshot":
        """The snapshot without the ids `removed`, and with new passages and their unit vectors.

        `n_moved` of those had the same vectors before, and so bring the next clustering no nearer.
        """
        parts = [part.without(_positions(part, removed)) for part in self.parts]
        n_new = 0 if table is None else len(table)
        clustering = replace(self.clustering, added_since=self.clustering.added_since + n_new - n_moved)
        after = replace(self, parts=tuple(parts), clustering=clustering, next_key=self.next_key + n_new)
        is_stale = clustering.is_stale(len(after) + n_new)
        if table is None:
            return after.reclustered(clustering) if is_stale else replace(after, parts=compacted(parts))
        if not len(after):
            return after._clustered(table, vectors, clustering)
        if is_stale:
            return after._clustered(live_table(parts, table), live_vectors(parts, vectors), clustering)
        labels = nearest_centroids(vectors, self.centroids)
        parts.append(Part.build(table, vectors, labels, len(self.centroids), self.next_key))
        return replace(after, parts=compacted(parts))

    def reclustered(self, clustering: Clustering) -> "Snapshot":
        if not len(self):
            clustering = replace(clustering, size=0, added_since=0)
            return replace(self, parts=(), centroids=self.centroids[:0], clustering=clustering)
        return self._clustered(live_table(self.parts), live_vectors(self.parts), clustering)

    def _clustered(self, table: PassageTable, vectors: UnitVectors, clustering: Clustering) -> "Snapshot":
        clusters = cluster(vectors, clustering.n_clusters, clustering.seed)
        centroids = np.ascontiguousarray(clusters.centroids, np.float32)
        part = Part.build(table, vectors, clusters.labels, len(centroids), 0)
        clustering = replace(clustering, size=len(vectors), added_since=0, name=part.name)
        return replace(self, parts=(part,), centroids=centroids, clustering=clustering)


def _positions(part: Part, ids: Sequence[str]) -> list[int]:
    batches = (ids[start : start + _IDS_AT_ONCE] for start in range(0, len(ids), _IDS_AT_ONCE))
    return [position for batch in batches for _, position in part.find(batch)]
