"""A corpus as somebody else's vector store, so that MUSS is measured as it runs over one."""

import warnings
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from langchain_core.documents import Document
from langchain_core.vectorstores import VectorStore

from muss_rag.evaluation.retrieval.corpus import Corpus, KnownVectors
from muss_rag.retriever import MUSSRetriever


class VectorSearchStore(VectorStore):
    """The least that a store can offer: the passages nearest to a vector. A passage's id is its row."""

    def __init__(self, corpus: Corpus) -> None:
        self._corpus, self._embedder = corpus, KnownVectors(corpus)
        self._retrievers = {
            reembed: MUSSRetriever.from_vectorstore(self, embedder=self._embedder, reembed=reembed)
            for reembed in (True, False)
        }

    @classmethod
    def from_texts(cls, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError("This store is made from vectors, and embeds nothing.")

    def similarity_search(self, query: str, k: int = 4, **options: Any) -> list[Document]:
        return self.similarity_search_by_vector(self._embedder.embed_query(query).tolist(), k, **options)

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, filter: Mapping[str, str] | None = None, **options: Any
    ) -> list[Document]:
        corpus, source = self._corpus, filter["source"] if filter else None
        rows, _ = corpus.scan(corpus.vectors @ np.array(embedding, np.float32), k, source)
        return [Document(corpus.texts[row], id=str(row), metadata=corpus.metadatas[row]) for row in rows]

    def muss_rows(self, query: str, k: int, reembed: bool = True, **options: Any) -> list[int]:
        """What `MUSSRetriever.from_vectorstore` returns over this store."""
        with warnings.catch_warnings():
            # They warn of embedding the candidates and of an approximate search, and neither happens here.
            warnings.filterwarnings(
                "ignore", message=".*(does not hand over its vectors|candidates asked for)"
            )
            return [int(str(hit.id)) for hit in self._retrievers[reembed].invoke(query, k=k, **options)]
