"""A FAISS index. It knows rows and vectors; the framework keeps the passages."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import faiss
import numpy as np

from muss_rag._arrays import Vectors
from muss_rag.retrieval.sizes import GROWTH
from muss_rag.stores.adapters.base import PAGE, Adapter, Answer, Candidate, Request, nearest_of

# A graph search takes time in the square of its depth. Beyond this, reading every vector is cheaper.
_DEEPEST_GRAPH_SEARCH = 8192
_NEARLY_EXACT = ("Flat", "Scalar", "SQ", "Refine")

PassageAt = Callable[[int], Candidate | None]


class FaissAdapter(Adapter):
    _has_warned = False

    @property
    @abstractmethod
    def _index(self) -> Any: ...

    @abstractmethod
    def _rows(self) -> Iterable[int]:
        """Those that have a passage."""

    @abstractmethod
    def _passages(self, request: Request) -> PassageAt:
        """A function from a row to its passage, or to None if that does not match."""

    def _query(self, request: Request) -> Vectors:
        return request.vector[None].astype(np.float32)

    def fetch(self, request: Request, size: int) -> Answer:
        index, core, query = self._index, _core(self._index), self._query(request)
        passage_at, matching = self._passages(request), {}
        depth, probes = size, getattr(core, "nprobe", 0)
        # FAISS knows no metadata, so a filter means searching deeper until enough rows have matched.
        while (depth := min(depth, index.ntotal)) > 0:
            if isinstance(core, faiss.IndexHNSW) and depth > _DEEPEST_GRAPH_SEARCH:
                return Answer(nearest_of(self.stored(request), request.vector, size))
            settings = _search_settings(core, depth, probes)
            rows = [row for row in index.search(query, depth, **settings)[1][0].tolist() if row >= 0]
            matching = dict(islice(_matching(rows, passage_at), size))
            if len(matching) == size or len(rows) == index.ntotal:
                break
            if len(rows) == depth:
                depth *= GROWTH
            elif probes < getattr(core, "nlist", 0):
                probes *= GROWTH
            else:  # The approximate index cannot reach the other rows.
                return Answer(nearest_of(self.stored(request), request.vector, size))

        def found_again() -> dict[int, Vectors]:
            _, rows, vectors = index.search_and_reconstruct(query, depth, **settings)
            return dict(zip(rows[0].tolist(), vectors[0], strict=True))

        return Answer(self._with_vectors(matching, found_again))

    def stored(self, request: Request) -> Iterator[Candidate]:
        matching = _matching(list(self._rows()), self._passages(request))
        every: dict[int, Vectors] = {}

        def all_at_once() -> dict[int, Vectors]:
            if not every:
                every.update(enumerate(self._index.reconstruct_n(0, self._index.ntotal)))
            return every

        while page := dict(islice(matching, PAGE)):
            yield from self._with_vectors(page, all_at_once)

    def _with_vectors(
        self, passages: dict[int, Candidate], otherwise: Callable[[], dict[int, Vectors]]
    ) -> list[Candidate]:
        """An inverted file cannot look a row up, and has to give its vectors `otherwise`."""
        if not passages:
            return []
        try:
            vectors = dict(zip(passages, self._index.reconstruct_batch(list(passages)), strict=True))
        except RuntimeError:
            try:
                # Behind a map of ids, the inner index's rows are not ours.
                vectors = {} if isinstance(self._index, faiss.IndexIDMap) else otherwise()
            except RuntimeError:
                vectors = {}
        if vectors:
            self._warn_if_compressed()
        for row, passage in passages.items():
            passage.vector = vectors.get(row)
        return list(passages.values())

    def _warn_if_compressed(self) -> None:
        core = _core(self._index)
        is_exact = core.d >= self._index.d and any(word in type(core).__name__ for word in _NEARLY_EXACT)
        if not is_exact and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"This FAISS index ({type(core).__name__}, {core.d} dimensions) keeps only compressed "
                "vectors, so scores and score_threshold are approximate. For exact ones, build it with a "
                'refinement, as in index_factory(d, "...,RFlat").',
                stacklevel=1,
            )


def _matching(rows: list[int], passage_at: PassageAt) -> Iterator[tuple[int, Candidate]]:
    return ((row, passage) for row in rows if (passage := passage_at(row)) is not None)


def _core(index: Any) -> Any:
    """The index that does the searching, inside any transform or map of ids."""
    while isinstance(index, faiss.IndexPreTransform | faiss.IndexIDMap):
        index = faiss.downcast_index(index.index)
    return index


def _search_settings(core: Any, depth: int, probes: int) -> dict[str, Any]:
    """They hold for one search, so the index stays as it was for other threads and later calls."""
    if isinstance(core, faiss.IndexHNSW) and depth > core.hnsw.efSearch:
        return {"params": faiss.SearchParametersHNSW(efSearch=depth)}  # type: ignore[call-arg]
    if isinstance(core, faiss.IndexIVF) and probes > core.nprobe:
        return {"params": faiss.SearchParametersIVF(nprobe=min(probes, core.nlist))}  # type: ignore[call-arg]
    return {}
