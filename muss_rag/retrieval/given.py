"""Candidates that another search found, as a source."""

from collections.abc import Sequence
from math import isfinite
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from muss_rag._arrays import Indices, Scores, Vectors, as_quality, as_query, as_vectors, check_finite
from muss_rag.embedding import Embedder
from muss_rag.errors import InputError
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.source import SOURCE_KEY, ZERO_VECTOR_SCORE, Candidates, Source
from muss_rag.selection import kernels
from muss_rag.words import Terms, analyse

# The cosines of a search fall about so with the logarithm of the rank.
_BEST_COSINE, _COSINE_PER_RANK = 0.6, 0.06


class GivenList(Source):
    """A row is a place in the list."""

    def __init__(self, text: str | None, embedder: Embedder | None = None) -> None:
        self.text, self._embedder = text, embedder

    def hold(
        self,
        unit: Vectors | None,
        cosines: Scores | None,
        scores: ArrayLike | None = None,
        texts: Sequence[str] | None = None,
        metadatas: Sequence[dict[str, Any]] | None = None,
        embedded_texts: Sequence[str] | None = None,
    ) -> Self:
        """`unit` and `cosines` come from `normalised`. `embedded_texts` are what the embedder saw.

        Without them the texts come best first, and their order stands in for the cosines.
        """
        self.has_vectors = unit is not None
        if unit is None or cosines is None:
            unit = np.empty((len(texts or ()), 0), np.float32)
            cosines = _BEST_COSINE - _COSINE_PER_RANK * np.log1p(np.arange(len(unit)))
        self.has_texts, self._embedded_texts = texts is not None, embedded_texts or texts or ()
        self._terms: Terms | None = None
        self._sorted_ids: Indices | None = None
        self._unit, self._texts, self._metadatas = unit, texts, metadatas
        relevance = None if scores is None else as_quality(scores, len(unit), "scores")
        self.held = Candidates(np.arange(len(unit)), cosines, relevance)
        return self

    def first_size(self, options: CheckedOptions) -> int:
        return len(self._unit)

    def nearest(self, size: int) -> tuple[Candidates, bool]:
        return self.held, True

    def vectors(self, rows: Indices) -> Vectors:
        return self._unit.take(rows, axis=0)

    def texts(self, rows: Indices) -> Sequence[str]:
        return [self._texts[row] if self._texts else "" for row in rows.tolist()]

    def embedded_texts(self, rows: Indices) -> Sequence[str]:
        return [self._embedded_texts[row] for row in rows.tolist()]

    def terms(self, rows: Indices) -> Terms:
        return self._all_terms().take(rows)

    def _all_terms(self) -> Terms:
        if self._terms is None:
            self._terms = analyse(self._embedded_texts)
        return self._terms

    def count_allowed(self, ids: Indices, most: int) -> Scores:
        """Occurrences stand in for passages, which are dearer to count."""
        if self._sorted_ids is None:
            self._sorted_ids = np.sort(self._all_terms().ids)
        return (self._sorted_ids.searchsorted(ids, "right") - self._sorted_ids.searchsorted(ids)).astype(
            float
        )

    def having(self, id: int, size: int) -> Indices:
        terms = self._all_terms()
        return np.unique(terms.owners()[terms.ids == id])[:size]

    def places(self, rows: Indices) -> Indices:
        places, numbers = np.full((4, len(rows)), -1), dict[object, int]()
        places[0] = rows
        for at, metadata in enumerate(self.metadatas(rows) if self._metadatas else ()):
            document = (
                metadata.get(SOURCE_KEY) if metadata.get("source") in (None, "") else metadata["source"]
            )
            if isinstance(document, str | int | float):
                places[1, at] = numbers.setdefault(document, len(numbers))
        return places

    def count_tokens(self, text: str) -> int:
        return self._embedder.count_tokens(text) if self._embedder else super().count_tokens(text)

    def metadatas(self, rows: Indices) -> Sequence[dict[str, Any]]:
        return [self._metadatas[row] if self._metadatas else {} for row in rows.tolist()]


def normalised(query: ArrayLike, vectors: ArrayLike, query_name: str, name: str) -> tuple[Vectors, Scores]:
    """Unit vectors and their cosines to the query. The names are for errors."""
    query, vectors = as_query(query, query_name), as_vectors(vectors, name)
    if len(vectors) and len(query) != vectors.shape[1]:
        raise InputError(
            f"{query_name} has {len(query)} dimensions and {name} have {vectors.shape[1]}. "
            "Embed both with the same model."
        )
    unit = np.empty(vectors.shape, np.float64 if vectors.itemsize == 8 else np.float32)
    cosines = kernels.normalise(kernels.for_kernel(vectors), query.astype(np.float64), unit)
    if not isfinite(sum(cosines.tolist())):
        check_finite(query[None], query_name)
        check_finite(vectors, name)
        cosines[~np.isfinite(cosines)] = ZERO_VECTOR_SCORE
    return unit, cosines
