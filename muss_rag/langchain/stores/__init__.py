"""LangChain's vector stores as sources of candidates. None of their packages is imported unasked."""

from functools import partial
from typing import Any

from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore

from muss_rag.errors import InputError
from muss_rag.index import MUSSIndex
from muss_rag.langchain.stores.own_search import SEARCHES, AnyStore
from muss_rag.langchain.vectorstore import MUSSVectorStore
from muss_rag.stores.adapters.base import Adapter
from muss_rag.stores.adapters.choice import is_a_librarys, recognise
from muss_rag.stores.adapters.overrides import way_through
from muss_rag.stores.backend import Backend, IndexBackend, as_it_is_now
from muss_rag.stores.live import LiveStore

_ADAPTERS = {
    "AsyncElasticsearchStore": "elasticsearch.Elasticsearch",
    "AsyncPGVectorStore": "postgres.AsyncPGVectorStore",
    "Chroma": "chroma.Chroma",
    "ElasticsearchStore": "elasticsearch.Elasticsearch",
    "FAISS": "faiss.Faiss",
    "InMemoryVectorStore": "memory.InMemory",
    "LanceDB": "lancedb.LanceDB",
    "Milvus": "milvus.Milvus",
    "MUSSVectorStore": "memory.Own",
    "OpenSearchVectorSearch": "opensearch.OpenSearch",
    "PGVector": "postgres.PGVector",
    "PGVectorStore": "postgres.PGVectorStore",
    "PineconeVectorStore": "pinecone.Pinecone",
    "QdrantVectorStore": "qdrant.Qdrant",
    "RedisVectorStore": "redis.Redis",
}


def source_of(
    store: VectorStore, embedder: Any, copy: bool, is_trusted: bool, reembed: bool
) -> MUSSIndex | Backend:
    """What a retriever over the store searches. Over our own there is no need for a pool."""
    choose = partial(_adapter, store, is_trusted)
    if isinstance(store, MUSSVectorStore) and not choose().overridden:
        index = as_it_is_now(store.index) if copy else store.index
        return index if embedder is None else IndexBackend(index, embedder)
    if embedder is None:
        embedder = _embeddings(store)
    if embedder is None and (reembed or choose().needs_vector):
        raise InputError(
            f"This {type(store).__name__} has no LangChain Embeddings. Pass the model that made its vectors: "
            "from_vectorstore(store, embedder=...)."
        )
    return LiveStore(choose, embedder, store, reembed)


def through_overrides(store: VectorStore) -> LiveStore | None:
    """For our store's own retriever, which has come through `as_retriever` and can call `search` itself."""
    found = recognise(store, __name__, _ADAPTERS, SEARCHES)
    found.overridden.discard("as_retriever")
    if found.overridden <= {"search", "asearch"}:
        return None
    return LiveStore(partial(AnyStore, store, found), store.embeddings, store, reembed=True)


def _adapter(store: VectorStore, is_trusted: bool) -> Adapter:
    found = recognise(store, __name__, _ADAPTERS, SEARCHES)
    if not is_a_librarys(found.kind):  # Then even the class's own retriever may restrict.
        found.overridden.update(
            way_through(store, VectorStore, ["as_retriever"]).overridden & {"as_retriever"}
        )
    if found.adapter and (is_trusted or not found.overridden):
        return found.adapter(store)
    return AnyStore(store, found._replace(overridden=set()) if is_trusted else found)


def _embeddings(store: VectorStore) -> Embeddings | None:
    own = store.embeddings  # Milvus has a list, with one for each vector field.
    values = (*(own if isinstance(own, list) else [own]), *vars(store).values())
    return next((value for value in values if isinstance(value, Embeddings)), None)
