"""A dataset once it is embedded: what every method searches."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xxhash

from muss_rag._runtime import Progress
from muss_rag.embedding import Embedder
from muss_rag.embedding.base import BaseEmbedder
from muss_rag.evaluation.cache import DiskCache, Reranker, cached_embeddings
from muss_rag.evaluation.retrieval.copies import copies_of, rows_near_queries
from muss_rag.evaluation.retrieval.dataset import Dataset
from muss_rag.evaluation.retrieval.keywords import KeywordSearch
from muss_rag.evaluation.retrieval.metrics import Query
from muss_rag.evaluation.retrieval.typos import with_typo, word_counts
from muss_rag.index import MUSSIndex
from muss_rag.selection.greedy import top_k

if TYPE_CHECKING:
    from muss_rag.evaluation.retrieval.store import VectorSearchStore

COPIES, TYPOS, LOWERCASE = "+copies", "+typos", "+lowercase"
# What a dataset's name ends with when it is measured again in another form, and the words for that form.
VARIATIONS = {COPIES: "with copies", TYPOS: "with a typo in each query", LOWERCASE: "in lower case"}
LARGEST_POOL = 2000

Scan = tuple[np.ndarray, np.ndarray]
"""Rows and their scores, best first."""


class KnownVectors(BaseEmbedder):
    """Looks up a corpus's vectors, so that every method gets the same ones and none is timed embedding.

    Only a new text, such as a query that MUSS has respelled, goes to the corpus's model.
    """

    name = "the evaluation's"

    def __init__(self, corpus: "Corpus") -> None:
        self._passages = dict(zip(corpus.texts, corpus.vectors, strict=True))
        self._queries, self._model = dict(corpus.query_vectors), corpus.embedder

    def _embed(self, texts: list[str], queries: bool) -> list[np.ndarray]:
        known = self._queries if queries else self._passages
        if self._model and (new := [text for text in texts if text not in known]):
            known.update(zip(new, cached_embeddings(self._model, new, queries=queries), strict=True))
        return [known[text] for text in texts]


@dataclass
class Corpus:
    """Row i of `vectors` is the dataset's i-th passage. `query_vectors` goes by the query's text."""

    dataset: Dataset
    vectors: np.ndarray
    query_vectors: dict[str, np.ndarray]
    reranker: Reranker | None = None
    # Scans already made, by kind and query, which all the rivals share. None while a search is timed.
    scans: dict[tuple[str, str, str | None], Scan] | None = field(default_factory=dict)
    embedder: Embedder | None = None

    @classmethod
    def embed(cls, dataset: Dataset, embedder: Embedder, progress: Progress) -> "Corpus":
        index = dataset.index
        stored = [] if index is None else [passage.id for passage in index.get(list(dataset.passages))]
        # What the index lacks is copies, which come last.
        passages = list(dataset.passages.values())[len(stored) :]
        queries = [query.text for query in (*dataset.queries, *dataset.train)]
        with progress(f"{dataset.name}: embedding", len(passages) + len(queries)) as advance:
            vectors = cached_embeddings(embedder, passages, progress=advance)
            query_vectors = cached_embeddings(embedder, queries, queries=True, progress=advance)
        if index is not None:
            vectors = np.vstack([index.vectors(stored), *vectors])
        return cls(dataset, vectors, dict(zip(queries, query_vectors, strict=True)), embedder=embedder)

    @cached_property
    def ids(self) -> list[str]:
        return list(self.dataset.passages)

    @cached_property
    def texts(self) -> list[str]:
        return list(self.dataset.passages.values())

    @cached_property
    def sources(self) -> np.ndarray:
        """Each row's source, or an empty string."""
        return np.array([self.dataset.sources.get(id, "") for id in self.ids])

    @cached_property
    def metadatas(self) -> list[dict[str, Any]]:
        if (index := self.dataset.index) is not None:
            stored = {passage.id: passage.metadata for passage in index.get(self.ids)}
            return [stored[id if id in stored else id.rpartition("\n")[0]] for id in self.ids]
        return [{"source": source} if source else {} for source in self.sources.tolist()]

    @cached_property
    def index(self) -> MUSSIndex:
        """A passage's id in the index is its row. It has the weights that the dataset's index stores."""
        ids = list(map(str, range(len(self.texts))))
        index = MUSSIndex.from_texts(self.texts, KnownVectors(self), self.metadatas, ids, self.vectors)
        if self.dataset.index is not None:
            index.defaults = {"weights": self.dataset.index.defaults.get("weights")}
        return index

    @cached_property
    def store(self) -> "VectorSearchStore":
        # Imported here because it loads the frameworks, which takes seconds.
        from muss_rag.evaluation.retrieval.store import VectorSearchStore

        return VectorSearchStore(self)

    @cached_property
    def digest(self) -> str:
        """Differs where a passage's text, source or vector does."""
        digest = xxhash.xxh3_128(DiskCache.key(self.texts, self.sources.tolist()))
        digest.update(np.ascontiguousarray(self.vectors).data)
        return digest.hexdigest()

    @cached_property
    def keywords(self) -> KeywordSearch:
        return KeywordSearch(self.texts)

    def nearest(self, query: Query, count: int) -> Scan:
        """The rows closest to the query and their cosines, by an exact scan."""
        return self._best("cosine", query, count, lambda: self.vectors @ self.query_vectors[query.text])

    def best_by_words(self, query: Query, count: int) -> Scan:
        """The rows with the highest BM25 scores, among those that have a term of the query."""
        rows, scores = self._best("bm25", query, count, lambda: self.keywords.scores(query.text))
        return rows[scores > 0], scores[scores > 0]

    def scan(self, scores: np.ndarray, count: int, source: str | None) -> Scan:
        """The best rows by these scores, among those of the source if there is one."""
        if source is None:
            rows = top_k(scores, count)
        else:
            allowed = np.flatnonzero(self.sources == source)
            rows = allowed[top_k(scores[allowed], count)]
        return rows, scores[rows]

    def _best(self, kind: str, query: Query, count: int, score_all: Callable[[], np.ndarray]) -> Scan:
        if self.scans is None or count > LARGEST_POOL:
            return self.scan(score_all(), count, query.source)
        if (key := (kind, query.text, query.source)) not in self.scans:
            self.scans[key] = self.scan(score_all(), LARGEST_POOL, query.source)
        rows, scores = self.scans[key]
        return rows[:count], scores[:count]

    def varied(self, suffix: str, progress: Progress) -> "Corpus":
        """The same in one of the `VARIATIONS`."""
        assert self.embedder is not None
        if suffix == COPIES:
            return self.with_copies(self.embedder, progress)
        change = partial(with_typo, counts=word_counts(self.texts)) if suffix == TYPOS else str.lower
        return self.retyped(change, suffix)

    def retyped(self, change: Callable[[str], str], suffix: str = "") -> "Corpus":
        """The same with each query's text changed. It shares whatever has been built of the passages."""
        assert self.embedder is not None
        dataset = self.dataset.with_queries(lambda query: replace(query, text=change(query.text)))
        texts = [query.text for query in (*dataset.queries, *dataset.train)]
        vectors = cached_embeddings(self.embedder, texts, queries=True)
        changed = copy(self)
        changed.dataset = replace(dataset, name=dataset.name + suffix)
        changed.query_vectors = dict(zip(texts, vectors, strict=True))
        return changed

    def with_copies(self, embedder: Embedder, progress: Progress) -> "Corpus":
        """The same with changed copies of the passages near its queries. A copy has its original's labels."""
        passages, sources = dict(self.dataset.passages), dict(self.dataset.sources)
        copies: dict[str, list[str]] = {}
        for row in rows_near_queries(self.texts, self.vectors, self.query_vectors):
            # A line break keeps the new ids apart from any that a qrels file can hold.
            made = {f"{self.ids[row]}\n{n}": text for n, text in enumerate(copies_of(self.texts[row]))}
            passages.update(made)
            # A copy stays in its original's source, or a query that is confined to it would meet none.
            if source := sources.get(self.ids[row]):
                sources.update(dict.fromkeys(made, source))
            copies[self.ids[row]] = [self.ids[row], *made]
        dataset = replace(self.dataset, name=self.dataset.name + COPIES, passages=passages, sources=sources)
        return Corpus.embed(dataset.with_stand_ins(copies), embedder, progress)
