"""Embedders with known geometry, and the real stores, filled."""

import uuid
from collections import Counter
from typing import Any

import numpy as np
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import InMemoryVectorStore, VectorStore
from llama_index.core import StorageContext, VectorStoreIndex
from llama_index.core.base.embeddings.base import BaseEmbedding
from llama_index.core.schema import TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters

DIMENSION = 96


def at(cosine, axis, nudge=0.0):
    """A unit vector with this cosine to the query. Those on one axis are near copies."""
    vector = np.zeros(DIMENSION)
    vector[0], vector[axis], vector[-1] = cosine, np.sqrt(1 - cosine**2 - nudge**2), nudge
    return vector


VECTORS = {
    "query": at(1, 1),
    "short query": np.ones(7),
    "nan": np.full(DIMENSION, np.nan),
    "zero": np.zeros(DIMENSION),
    "opposite": at(-0.3, 1),
    "best": at(0.8, 1),
    **{f"copy {n}": at(0.799 - n / 1e5, 1, 0.01) for n in range(300)},
    "second": at(0.75, 2),
    "third": at(0.7, 3),
    **{f"filler {n}": at(0.6 - n / 160, 4 + n) for n in range(80)},
}
FILLERS = [f"filler {n}" for n in range(80)]
# Stored worst first, so that the order of storage is never the right answer.
TEXTS = [*FILLERS[::-1], "third", "second", "copy 1", "copy 0", "best"]
FRENCH = FILLERS[-5:]


def metadata_of(text):
    return {"lang": "fr" if text in FRENCH else "en"}


class TableEmbeddings(Embeddings):
    """Looks vectors up, and counts the texts that each method was given."""

    def __init__(self):
        self.calls = Counter()

    def look_up(self, method, texts):
        self.calls[method] += len(texts)
        return [VECTORS[text].tolist() for text in texts]

    def embed_documents(self, texts):
        return self.look_up("passages", texts)

    def embed_query(self, text):
        return self.look_up("query", [text])[0]

    async def aembed_documents(self, texts):
        return self.look_up("async passages", texts)

    async def aembed_query(self, text):
        return self.look_up("async query", [text])[0]


class TableEmbedding(BaseEmbedding):
    """The same for LlamaIndex."""

    table: Any

    def _get_query_embedding(self, query):
        return self.table.embed_query(query)

    def _get_text_embedding(self, text):
        return self.table.embed_documents([text])[0]

    async def _aget_query_embedding(self, query):
        return await self.table.aembed_query(query)

    async def _aget_text_embedding(self, text):
        return (await self.table.aembed_documents([text]))[0]


class PlainStore(VectorStore):
    """A store of a kind that no adapter knows, with no more than the methods that a store must have."""

    def __init__(self, embedding):
        self.embedding, self.inner = embedding, InMemoryVectorStore(embedding)

    @classmethod
    def from_texts(cls, texts, embedding, metadatas=None, **kwargs):
        store = cls(embedding)
        store.add_texts(texts, metadatas, **kwargs)
        return store

    def add_texts(self, texts, metadatas=None, **kwargs):
        return self.inner.add_texts(texts, metadatas, **kwargs)

    def similarity_search(self, query, k=4, filter=None, prefix=""):
        return self.inner.similarity_search(query, k, filter=self._test(filter, prefix))

    async def asimilarity_search(self, query, k=4, filter=None, prefix=""):
        return await self.inner.asimilarity_search(query, k, filter=self._test(filter, prefix))

    @staticmethod
    def _test(filter, prefix):
        if any(isinstance(value, dict) for value in (filter or {}).values()):
            raise ValueError("only equality is supported")
        wanted = (filter or {}).items()
        return lambda each: each.page_content.startswith(prefix) and wanted <= each.metadata.items()


def nodes_of(texts):
    return [
        TextNode(id_=text, text=text, metadata=metadata_of(text), excluded_embed_metadata_keys=["lang"])
        for text in texts
    ]


def vector_store_index(texts, table, vector_store=None):
    storage = StorageContext.from_defaults(vector_store=vector_store)
    return VectorStoreIndex(nodes_of(texts), embed_model=TableEmbedding(table=table), storage_context=storage)


def _chroma():
    from langchain_chroma import Chroma

    # Its graph is built at random. With this many links and this deep a search, it misses nothing here.
    graph = {"hnsw": {"max_neighbors": 256, "ef_construction": 512, "ef_search": 512}}
    return Chroma, {"collection_name": uuid.uuid4().hex, "collection_configuration": graph}


def _faiss():
    from langchain_community.vectorstores import FAISS

    return FAISS, {}


def _qdrant():
    from langchain_qdrant import QdrantVectorStore

    return QdrantVectorStore, {"location": ":memory:"}


_LANGCHAIN_STORES = {
    "memory": lambda: (InMemoryVectorStore, {}),
    "faiss": _faiss,
    "chroma": _chroma,
    "qdrant": _qdrant,
    "plain": lambda: (PlainStore, {}),
}
STORES = [*_LANGCHAIN_STORES, "llamaindex"]
VECTORS["dummy_text"] = VECTORS["query"]  # Qdrant embeds this to learn the dimension.


def filled_store(kind, texts, table, **settings):
    if kind == "llamaindex":
        return vector_store_index(texts, table)
    store_class, defaults = _LANGCHAIN_STORES[kind]()
    return store_class.from_texts(
        texts, table, [metadata_of(text) for text in texts], **(defaults | settings)
    )


def french(kind):
    """The filter lang == "fr" in a store's own dialect."""
    if kind == "memory":
        return lambda document: document.metadata["lang"] == "fr"
    if kind == "qdrant":
        from qdrant_client import models

        match = models.MatchValue(value="fr")
        return models.Filter(must=[models.FieldCondition(key="metadata.lang", match=match)])
    if kind == "llamaindex":
        return MetadataFilters(filters=[MetadataFilter(key="lang", value="fr")])
    return {"lang": "fr"}


def texts_of(results):
    return [getattr(each, "page_content", None) or each.text for each in results]
