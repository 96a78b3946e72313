"""A `MUSSIndex` as a LangChain vector store."""

import asyncio
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Self

from langchain_core.callbacks import AsyncCallbackManagerForRetrieverRun, CallbackManagerForRetrieverRun
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore, VectorStoreRetriever

from muss_rag._checks import check_choice, check_names
from muss_rag.embedding import EmbedderLike
from muss_rag.errors import InputError
from muss_rag.index import Hit, MUSSIndex
from muss_rag.index.inputs import drafts
from muss_rag.langchain.documents import checked_documents, to_document
from muss_rag.langchain.embeddings import IndexEmbeddings, MUSSEmbeddings
from muss_rag.retrieval.options import overlaid
from muss_rag.stores.backend import Backend, IndexBackend, ScoreBy, checked_score_by, score_of
from muss_rag.stores.classic import ClassicMMR, Similarity, check_mmr_scores
from muss_rag.stores.fields import flattened

Scored = list[tuple[Document, float]]

SEARCH_TYPES = ("similarity", "similarity_score_threshold", "mmr", "muss")


class MUSSVectorStore(VectorStore):
    """A `MUSSIndex` behind LangChain's `VectorStore`.

    `as_retriever` and `search` know the `search_type` "muss", beside "similarity" (top-k) and "mmr"
    (LangChain's own). All but "mmr" take the `SearchOptions`.

    Args:
        embedding: Any kind of embedder. None is all-MiniLM-L6-v2.
        index: An index to wrap, in place of `embedding`.
        score_by: A score is the "cosine" to the query, or the hit's "confidence". A search takes it too.
    """

    score_by: ScoreBy = "cosine"

    def __init__(
        self,
        embedding: EmbedderLike | None = None,
        *,
        index: MUSSIndex | None = None,
        score_by: ScoreBy = "cosine",
    ) -> None:
        if index is not None and embedding is not None:
            raise InputError("Both embedding and index were given. An index has its own embedder: give one.")
        if not isinstance(index, MUSSIndex | None):
            raise InputError(f"index must be a MUSSIndex, got {index!r}. For a saved store use load.")
        self.index = MUSSIndex(embedding) if index is None else index
        self.score_by = checked_score_by(score_by)

    @property
    def embeddings(self) -> Embeddings:
        known = self.index._embedder
        if known.given is None:  # LangChain asks on the event loop, and finding a model looks at the disk.
            return IndexEmbeddings(self.index)
        model = None if known.given.loadable else getattr(known.given, "model", None)
        return model if isinstance(model, Embeddings) else MUSSEmbeddings(known.given)

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: EmbedderLike | None = None,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> Self:
        check_names("from_texts", kwargs, ("vectors", "n_clusters", "seed", "score_by"))
        scoring = {"score_by": checked_score_by(kwargs.pop("score_by"))} if "score_by" in kwargs else {}
        return cls(index=MUSSIndex.from_texts(texts, embedding, metadatas, ids, **kwargs), **scoring)

    @classmethod
    async def afrom_texts(
        cls,
        texts: list[str],
        embedding: EmbedderLike | None = None,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> Self:
        vectors = kwargs.pop("vectors", None)
        store = cls.from_texts([], embedding, **kwargs)
        await store.index.aadd(texts, metadatas, ids, vectors)
        return store

    # LangChain goes over the documents three times, and so would find a loader's generator empty.
    @classmethod
    def from_documents(
        cls, documents: Iterable[Document], embedding: EmbedderLike | None = None, **kwargs: Any
    ) -> Self:
        return super().from_documents(checked_documents(documents), embedding, **kwargs)  # type: ignore[arg-type]

    @classmethod
    async def afrom_documents(
        cls, documents: Iterable[Document], embedding: EmbedderLike | None = None, **kwargs: Any
    ) -> Self:
        return await super().afrom_documents(checked_documents(documents), embedding, **kwargs)  # type: ignore[arg-type]

    def add_documents(self, documents: Iterable[Document], **kwargs: Any) -> list[str]:
        return super().add_documents(checked_documents(documents), **kwargs)

    async def aadd_documents(self, documents: Iterable[Document], **kwargs: Any) -> list[str]:
        return await super().aadd_documents(checked_documents(documents), **kwargs)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        embedding: EmbedderLike | None = None,
        *,
        refresh_every: float | None = None,
        score_by: ScoreBy = "cosine",
    ) -> Self:
        """Open the index at `path`. `embedding` is needed only if it cannot be loaded by its name.

        With `refresh_every`, the store looks for another process's saves at most that often, in seconds.
        """
        store = cls(index=MUSSIndex.load(path, embedding, refresh_every=refresh_every))
        store.score_by = checked_score_by(score_by)
        return store

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the index to `path`. Another index there is replaced only with `overwrite`."""
        self.index.save(path, overwrite=overwrite)

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        return self.index._add(
            drafts(texts, metadatas, ids, None), _given_vectors(kwargs), None, _is_indexing(kwargs)
        )

    async def aadd_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        return await self.index._aadd(
            drafts(texts, metadatas, ids, None), _given_vectors(kwargs), _is_indexing(kwargs)
        )

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        return [to_document(passage) for passage in self.index.get(ids)]

    def delete(self, ids: list[str] | None = None, **kwargs: Any) -> bool:
        """Delete by `ids` or by `filter`."""
        check_names("delete", kwargs, ("filter",))
        if (ids is None) == (kwargs.get("filter") is None):
            raise InputError("delete takes either ids or a filter. To delete everything, pass filter={}.")
        self.index.delete(self.index.ids(kwargs["filter"]) if ids is None else ids)
        return True

    def as_retriever(self, **kwargs: Any) -> VectorStoreRetriever:
        check_names("as_retriever", kwargs, ("search_type", "search_kwargs", "tags", "metadata", "name"))
        check_choice("search_type", kwargs.get("search_type", "similarity"), SEARCH_TYPES)
        tags = kwargs.pop("tags", None) or self._get_retriever_tags()
        return MUSSVectorStoreRetriever(vectorstore=self, tags=tags, **kwargs)

    def search(self, query: str, search_type: str, **kwargs: Any) -> list[Document]:
        check_choice("search_type", search_type, SEARCH_TYPES)
        if search_type == "muss":
            return _documents(IndexBackend(self.index).search(query, None, kwargs))
        return super().search(query, search_type, **kwargs)

    async def asearch(self, query: str, search_type: str, **kwargs: Any) -> list[Document]:
        check_choice("search_type", search_type, SEARCH_TYPES)
        if search_type == "muss":
            return _documents(await IndexBackend(self.index).asearch(query, None, kwargs))
        return await super().asearch(query, search_type, **kwargs)

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        """Top-k. It takes every search option, so a `lambda_mult` below 1 makes it MUSS."""
        return [document for document, _ in self.similarity_search_with_score(query, k, **kwargs)]

    async def asimilarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        return [document for document, _ in await self.asimilarity_search_with_score(query, k, **kwargs)]

    def similarity_search_with_score(self, query: str, k: int = 4, **kwargs: Any) -> Scored:
        score_by = checked_score_by(kwargs.pop("score_by", self.score_by))
        return _scored(Similarity(self.index).search(query, None, {"k": k, **kwargs}), score_by)

    async def asimilarity_search_with_score(self, query: str, k: int = 4, **kwargs: Any) -> Scored:
        score_by = checked_score_by(kwargs.pop("score_by", self.score_by))
        return _scored(await Similarity(self.index).asearch(query, None, {"k": k, **kwargs}), score_by)

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[Document]:
        return _documents(Similarity(self.index).search(None, embedding, {"k": k, **kwargs}))

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        return lambda cosine: min(max(cosine, 0.0), 1.0)

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        options = dict(kwargs, k=k, fetch_k=fetch_k, lambda_mult=lambda_mult)
        return _documents(ClassicMMR(self.index).search(query, None, options))

    async def amax_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        options = dict(kwargs, k=k, fetch_k=fetch_k, lambda_mult=lambda_mult)
        return _documents(await ClassicMMR(self.index).asearch(query, None, options))

    def max_marginal_relevance_search_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        scored = self.max_marginal_relevance_search_with_score_by_vector(
            embedding,
            k,
            fetch_k,
            lambda_mult,
            **kwargs | ({} if self.score_by == "cosine" else {"score_by": "cosine"}),
        )
        return [document for document, _ in scored]

    def max_marginal_relevance_search_with_score_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> Scored:
        """`max_marginal_relevance_search_by_vector`, with each document's cosine."""
        check_mmr_scores(kwargs.pop("score_by", self.score_by))
        options = dict(kwargs, k=k, fetch_k=fetch_k, lambda_mult=lambda_mult)
        return _scored(ClassicMMR(self.index).search(None, embedding, options), "cosine")


class MUSSVectorStoreRetriever(VectorStoreRetriever):
    """What `as_retriever` returns: LangChain's own class refuses a new search type."""

    allowed_search_types: ClassVar[tuple[str, ...]] = SEARCH_TYPES
    _chosen: tuple[VectorStore, Backend | None] | None = None

    def _own_search(self) -> Backend | None:
        """For "muss", which would otherwise pass by the searches that a subclass overrides."""
        from muss_rag.langchain.stores import through_overrides

        if self._chosen is None or self._chosen[0] is not self.vectorstore:
            self._chosen = self.vectorstore, through_overrides(self.vectorstore)
        return self._chosen[1]

    def _get_relevant_documents(
        self, query: str, *, run_manager: CallbackManagerForRetrieverRun, verbose: bool = False, **call: Any
    ) -> list[Document]:
        options = overlaid(self.search_kwargs, flattened(call))
        if self.search_type == "muss" and (own := self._own_search()):
            return _documents(own.search(query, None, options))
        return self.vectorstore.search(query, self.search_type, **options)

    async def _aget_relevant_documents(
        self,
        query: str,
        *,
        run_manager: AsyncCallbackManagerForRetrieverRun,
        verbose: bool = False,
        **call: Any,
    ) -> list[Document]:
        options = overlaid(self.search_kwargs, flattened(call))
        if self.search_type == "muss" and (own := await asyncio.to_thread(self._own_search)):
            return _documents(await own.asearch(query, None, options))
        return await self.vectorstore.asearch(query, self.search_type, **options)


def _given_vectors(kwargs: dict[str, Any]) -> Any:
    check_names("Adding to a MUSSVectorStore", kwargs, ("vectors", "batch_size"))
    return kwargs.get("vectors")


def _is_indexing(kwargs: dict[str, Any]) -> bool:
    """The indexing API passes the size of its batch. Its ids hash the metadata, and so change with it."""
    return "batch_size" in kwargs


def _documents(hits: list[Hit]) -> list[Document]:
    return [to_document(hit) for hit in hits]


def _scored(hits: list[Hit], score_by: str) -> Scored:
    return [(to_document(hit), score_of(hit, score_by)) for hit in hits]
