"""An index as a source of candidates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag.index.scan.scope import Scope
from muss_rag.index.storage.snapshot import Snapshot
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.pipeline import retrieve
from muss_rag.retrieval.sizes import pool_size
from muss_rag.retrieval.source import NOTHING, Candidates, Hit, Source
from muss_rag.retrieval.spelling import corrections
from muss_rag.words import Terms


def sources(
    snapshot: Snapshot,
    vectors: Vectors,
    texts: Sequence[str] | None,
    options: CheckedOptions,
    count_tokens: Callable[[str], int],
) -> Iterator["IndexSource"]:
    """One for each query, whose `vectors` have length 1. Their first scans run on all cores."""
    scope, vectors = Scope(snapshot, options.filter), np.array(vectors, np.float32, order="C")
    if not scope.size or options.preset:
        shortlists = [scope.rows() if scope.size else NOTHING] * len(vectors)
    else:
        # By vectors alone, twice the pool leaves room for a few copies. With the words, keywords add to it.
        with_words = bool(texts and all(map(options.reads_words, texts)))
        size = pool_size(options.k) * (1 if with_words else 2)
        shortlists = scope.best(vectors, size, options.exact, with_words)
    for number, shortlist in enumerate(shortlists):
        text = texts[number] if texts else None
        yield IndexSource(scope, vectors[number], text, options, shortlist, count_tokens)


def slips(
    snapshot: Snapshot, texts: Sequence[str], options: CheckedOptions, count_tokens: Callable[[str], int]
) -> list[dict[str, str]]:
    """The corrections of each query, which is yet to be embedded."""
    scope = Scope(snapshot, options.filter)
    words = IndexSource(scope, np.empty(0), None, options, NOTHING, count_tokens)
    return [corrections(words, text) if scope.size and options.corrects(text) else {} for text in texts]


class IndexSource(Source):
    """A row is one of the scope's."""

    clustered = has_keyword_search = True
    cheap_size = 300

    def __init__(
        self,
        scope: Scope,
        vector: Vectors,
        text: str | None,
        options: CheckedOptions,
        shortlist: Indices,
        count_tokens: Callable[[str], int],
    ) -> None:
        self.scope, self.text = scope, text
        self._vector, self._options, self._count_tokens = vector, options, count_tokens
        self._shortlist, self._scanned, self._size = shortlist, scope, len(shortlist)
        self._passed_over: dict[str, list[Any]] = {}

    def search(self) -> list[Hit]:
        trace = retrieve(self, self._options)
        return self.hits(trace.picked, trace.confidences)

    def first_size(self, options: CheckedOptions) -> int:
        return len(self._shortlist)

    def nearest(self, size: int) -> tuple[Candidates, bool]:
        if size > self._size and self._scanned.size:
            [rows] = self._scanned.best(self._vector[None], size, self._options.exact)
            self._size = size
            self._shortlist = rows if self._scanned is self.scope else np.union1d(self._shortlist, rows)
        exhausted = self._size >= self._scanned.size
        return self.candidates(self._shortlist), exhausted

    def pass_over(self, values: Mapping[str, list[Any]]) -> bool:
        """A filter gets past a million chunks of one manual in one scan."""
        earlier = self._passed_over
        self._passed_over = {key: full for key, full in values.items() if full and not key.startswith("$")}
        if self._passed_over or earlier:
            given = {} if self._options.filter is None else self._options.filter
            others = {key: {"$nin": full} for key, full in self._passed_over.items()}
            self._scanned = Scope(self.scope.snapshot, {"$and": [given, others]})
        return any(not set(full) <= set(values[key]) for key, full in earlier.items())

    def candidates(self, rows: Indices) -> Candidates:
        """In the order of adding, which settles ties."""
        if not len(rows):
            return Candidates(rows, np.empty(0))
        rows = rows[self.scope.keys(rows).argsort()]
        return Candidates(rows, self.scope.cosines(rows, self._vector))

    def n_having(self, ids: Indices) -> Scores:
        return self.scope.n_having(ids)

    def count_allowed(self, ids: Indices, most: int) -> Scores:
        return self.scope.count_allowed(ids, most)

    def having(self, id: int, size: int) -> Indices:
        [rows], [scores] = self.scope.best_by_words(np.array([[id]]), np.ones((1, 1)), size)
        return rows[np.lexsort((rows, -scores))[: np.count_nonzero(rows >= 0)]]

    @property
    def n_passages(self) -> int:
        return self.scope.n_live

    def found_by_words(self, ids: Indices, weights: Scores, size: int, beside: Indices) -> Candidates:
        rows = set(self.scope.best_by_words(ids, weights, size)[0].ravel().tolist() + beside.tolist())
        rows.discard(-1)
        return self.candidates(np.fromiter(rows, np.int64, len(rows)))

    def vectors(self, rows: Indices) -> Vectors:
        return self.scope.vectors(rows)

    def texts(self, rows: Indices) -> Sequence[str]:
        return [passage.text for passage in self.scope.passages(rows)]

    def embedded_texts(self, rows: Indices) -> Sequence[str]:
        return self.scope.texts(rows)

    def terms(self, rows: Indices) -> Terms:
        return self.scope.terms(rows)

    def utf8(self, rows: Indices) -> tuple[NDArray[np.uint8], Indices]:
        return self.scope.utf8(rows)

    def places(self, rows: Indices) -> Indices:
        order = self.scope.order
        return np.array([rows, order.documents[rows], order.before[rows], order.after[rows]])

    def all_have(self, ids: Indices) -> bool:
        return bool((self.n_having(ids) == self.n_passages).all())

    def count_tokens(self, text: str) -> int:
        return self._count_tokens(text)

    def metadatas(self, rows: Indices) -> Sequence[dict[str, Any]]:
        return self.scope.metadatas(rows)

    def labels(self, rows: Indices) -> Indices:
        return self.scope.labels(rows)

    def centroids(self, labels: Indices) -> Vectors:
        return self.scope.snapshot.centroids[labels]

    def hits(self, found: Candidates, confidences: Scores | None = None) -> list[Hit]:
        if not len(found.rows):
            return []
        columns = (
            self.scope.passages(found.rows),
            found.reported_cosines.tolist(),
            self.labels(found.rows).tolist(),
            [0.0] * len(found.rows) if confidences is None else confidences.tolist(),
        )
        return [
            Hit(id, text, metadata, cosine, cluster, payload, confidence)
            for (id, text, metadata, payload), cosine, cluster, confidence in zip(*columns, strict=True)
        ]
