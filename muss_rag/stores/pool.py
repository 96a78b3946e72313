"""The vectors and the order of the passages that another search found."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from muss_rag._arrays import Scores, Vectors, as_query, check_finite
from muss_rag._checks import as_query_text
from muss_rag._runtime import Wait
from muss_rag.embedding import Embedder
from muss_rag.embedding.cache import VectorCache
from muss_rag.errors import InputError
from muss_rag.retrieval.given import GivenList, normalised
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.source import Candidates, Hit
from muss_rag.stores.adapters.base import Candidate


def check_dimension(query_vector: Vectors, dimension: int, embedder: Embedder) -> None:
    if len(query_vector) != dimension:
        raise InputError(
            f"The query has {len(query_vector)} dimensions and the passages have {dimension}. The embedder "
            f"is {embedder.name}: queries and passages must be embedded by one model."
        )


class Query:
    """One search's embedding, of its text and of candidates. Nothing is embedded until it is needed."""

    def __init__(
        self, cache: VectorCache, text: str | None, vector: ArrayLike | None, wait: Wait | None
    ) -> None:
        self._cache, self._given, self._wait = cache, vector, wait
        self.embedder = cache.embedder
        self._text = as_query_text(text) if vector is None else ""

    @cached_property
    def vector(self) -> Vectors:
        vector, embedder = self._given, self.embedder
        if vector is None:
            vector = (
                self._wait(embedder.aembed_query(self._text))
                if self._wait
                else embedder.embed_query(self._text)
            )
        checked = as_query(vector, "The query's vector")
        check_finite(checked[None], "The query's vector")
        return checked

    def another(self, text: str) -> "Query":
        return Query(self._cache, text, None, self._wait)

    def compared(self, passages: Sequence[Candidate]) -> tuple[Vectors, Scores]:
        """Their unit vectors and their cosines to the query. Those that have no vector are embedded."""
        query, (texts, given) = self.vector, to_embed(passages)
        if self._wait and any(each is None for each in given):
            vectors = self._wait(self._cache.acomplete(texts, given))
        else:
            vectors = self._cache.complete(texts, given)
        if len(vectors):
            check_dimension(query, vectors.shape[1], self.embedder)
        return normalised(query, vectors, "The query's vector", "The list of candidates")


class FoundList(GivenList):
    """Passages that another search found. Unless they may be embedded again, their order can stand in."""

    def __init__(self, text: str | None, query: Query, options: CheckedOptions, reembed: bool) -> None:
        super().__init__(text, query.embedder)
        self._query, self._reembed, self._threshold = query, reembed, options.score_threshold
        self.options = copy(options)
        self.passages: list[Candidate] = []

    def goes_by_order(self, passages: Sequence[Candidate]) -> bool:
        return not self._reembed and (not passages or any(each.vector is None for each in passages))

    def hold_passages(self, passages: list[Candidate], scores: ArrayLike | None) -> Self:
        by_order, self.passages = self.goes_by_order(passages), passages
        # The cosines that stand in are no measure, so the threshold waits for the hits' real ones.
        self.options.score_threshold = None if by_order else self._threshold
        unit, cosines = (None, None) if by_order else self._query.compared(passages)
        texts, metadatas = [each.text for each in passages], [each.metadata_with_source for each in passages]
        return self.hold(unit, cosines, scores, texts, metadatas, to_embed(passages)[0])

    def hits(
        self, found: Candidates, confidences: Scores | None = None, needs_cosines: bool = True
    ) -> list[Hit]:
        picks = [self.passages[row] for row in found.rows.tolist()]
        if not self.has_vectors:
            is_needed = picks and (needs_cosines or self._threshold is not None)
            cosines = self._query.compared(picks)[1] if is_needed else np.full(len(picks), np.nan)
            found = found._replace(cosines=cosines)
        confidences = np.zeros(len(picks)) if confidences is None else confidences
        return [
            Hit(each.id, each.text, each.metadata, cosine, -1, each.payload, confidence)
            for each, cosine, confidence in zip(
                picks, found.reported_cosines.tolist(), confidences.tolist(), strict=True
            )
            if self._threshold is None or self.has_vectors or cosine >= self._threshold
        ]


def to_embed(passages: Sequence[Candidate]) -> tuple[list[str], list[ArrayLike | None]]:
    return [each.embedded_text or each.text for each in passages], [each.vector for each in passages]


def order_scores(n: int) -> list[float]:
    """Scores for a list that is only known to be sorted: DCG's discount, steep at the top as scores are."""
    return (1 / np.log2(np.arange(n) + 2)).tolist()


def steepened(scores: Sequence[float]) -> Scores:
    """A hybrid search's scores, in the same order, with as much again for a high rank.

    Rank fusion scores its first hits almost alike, and the best by keywords would lose to any other merit.
    """
    given = np.array(scores, np.float64)
    if not len(given) or given.min() == given.max():
        return given
    n_better = np.sort(-given).searchsorted(-given)
    return (given - given.min()) / np.ptp(given) + np.array(order_scores(len(given)))[n_better]
