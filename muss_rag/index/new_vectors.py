"""The unit vectors of new passages, in a scratch file if they are many. Equal texts are embedded once."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from muss_rag import _scratch
from muss_rag._arrays import Indices, Vectors, blocks, check_finite, unit_rows
from muss_rag._checks import check_pairs
from muss_rag.errors import InputError
from muss_rag.index.inputs import DIGEST, NewPassages, digest
from muss_rag.index.storage.parts import UnitVectors
from muss_rag.index.storage.snapshot import Snapshot
from muss_rag.index.storage.table import PassageTable


class NewVectors:
    """Embed each of `batches` in turn, and `append` its vectors. The first `n_done` rows are complete."""

    def __init__(self, passages: NewPassages) -> None:
        _, firsts, numbers = np.unique(passages.digests, return_index=True, return_inverse=True)
        self._passages, self._originals, self._distinct = passages, firsts[numbers], np.sort(firsts)
        self._n_embedded = self.n_done = 0
        self.array: UnitVectors = np.empty((0, 0), np.float32)

    def batches(self, size: int) -> Iterator[list[str]]:
        for start in range(0, len(self._distinct), size):
            yield self._passages.embedded_texts(self._distinct[start : start + size])

    def append(self, vectors: Vectors) -> int:
        """Returns the number of rows that this completes: those embedded, and the copies among them."""
        n, start, stop = len(self._passages), self._n_embedded, self._n_embedded + len(vectors)
        if not start:
            self.array = _scratch.zeros((n, vectors.shape[1]), np.float32)
        elif vectors.shape[1] != self.array.shape[1]:
            raise InputError(
                f"The embedder returned vectors of {self.array.shape[1]} dimensions, then of "
                f"{vectors.shape[1]}. It must always return the same number."
            )
        check_finite(vectors, "The embedder's output")
        self.array[self._distinct[start:stop]] = unit_rows(vectors)
        rows = np.arange(self.n_done, self._distinct[stop] if stop < len(self._distinct) else n)
        copies = rows[self._originals[rows] != rows]
        for block in blocks(len(copies), vectors.shape[1]):
            self.array[copies[block]] = self.array[self._originals[copies[block]]]
        self._n_embedded, self.n_done = stop, self.n_done + len(rows)
        return len(rows)


class KeptVectors:
    """A passage keeps the vector that is stored under its id, if what the embedder would see is the same.

    With `of_any_id`, it takes that of any stored passage with its text. The others are `fresh`.
    """

    def __init__(self, snapshot: Snapshot, passages: NewPassages, of_any_id: bool) -> None:
        self._snapshot, self._keys = snapshot, np.full(len(passages), -1)
        by_id = snapshot.keys([id for id in passages.ids if id is not None]) if len(snapshot) else {}
        known = np.flatnonzero([id in by_id for id in passages.ids])
        self._keep(passages, known, [by_id[passages.ids[row] or ""] for row in known.tolist()])
        for part in snapshot.parts if of_any_id else ():
            rows = np.flatnonzero(self._keys < 0)
            stored, positions = _digests_of(part.table)
            found = positions.take(stored.searchsorted(passages.digests[rows]), mode="clip")
            self._keep(passages, rows, (part.first_key + found).tolist())
        self.fresh = passages.take(np.flatnonzero(self._keys < 0))
        self.size = len(passages) - len(self.fresh)

    def _keep(self, passages: NewPassages, rows: Indices, keys: list[int]) -> None:
        for row, key, (_, text, _, _, seen) in zip(rows, keys, self._snapshot.records(keys), strict=True):
            if digest(text if seen is None else seen) == passages.digests[row : row + 1].tobytes():
                self._keys[row] = key

    def vectors(self) -> UnitVectors:
        return self._snapshot.vectors(self._keys[self._keys >= 0])

    def among(self, fresh: UnitVectors) -> UnitVectors:
        """The vectors of all passages, given those of the fresh ones."""
        return interleaved(self._keys >= 0, self.vectors(), fresh) if self.size else fresh


_digests: WeakKeyDictionary[PassageTable, tuple[NDArray[np.bytes_], Indices]] = WeakKeyDictionary()


def _digests_of(table: PassageTable) -> tuple[NDArray[np.bytes_], Indices]:
    """The digests of what was embedded, ascending, and their positions. They are worked out once."""
    if table not in _digests:
        texts = (table.embedded_texts([position])[0] for position in range(len(table)))
        digests = np.fromiter(map(digest, texts), DIGEST, len(table))
        _digests[table] = digests[order := digests.argsort()], order
    return _digests[table]


def interleaved(is_first: NDArray[np.bool_], first: UnitVectors, second: UnitVectors) -> UnitVectors:
    """The rows of `first` where `is_first`, and those of `second` between them."""
    vectors = _scratch.zeros((len(is_first), first.shape[1]), np.float32)
    vectors[is_first], vectors[~is_first] = first, second
    return vectors


def given_vectors(passages: NewPassages, vectors: Vectors) -> UnitVectors:
    check_pairs(passages, vectors)
    check_finite(vectors)
    return unit_rows(vectors, out=_scratch.zeros(vectors.shape, np.float32))
