"""A `VectorStoreIndex` as a source of candidates. No store's package is imported unasked."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from llama_index.core import VectorStoreIndex

from muss_rag.index import MUSSIndex
from muss_rag.llama_index.filters import restriction
from muss_rag.llama_index.stores.memory import Own
from muss_rag.llama_index.stores.own_search import SEARCHES, AnyStore
from muss_rag.stores.adapters.base import Adapter
from muss_rag.stores.adapters.choice import recognise
from muss_rag.stores.adapters.overrides import library_class, way_through
from muss_rag.stores.backend import Backend, IndexBackend, as_it_is_now
from muss_rag.stores.live import LiveStore

_ADAPTERS = {
    "ChromaVectorStore": "chroma.Chroma",
    "FaissMapVectorStore": "faiss.FaissMap",
    "FaissVectorStore": "faiss.Faiss",
    "MilvusVectorStore": "milvus.Milvus",
    "MUSSVectorStore": "memory.Own",
    "PGVectorStore": "postgres.Postgres",
    "QdrantVectorStore": "qdrant.Qdrant",
    "SimpleVectorStore": "memory.Simple",
}


def source_of(index: VectorStoreIndex, embedder: Any, copy: bool, is_trusted: bool, reembed: bool) -> Backend:
    """What a retriever over the index searches."""
    embedder, choose = (
        index._embed_model if embedder is None else embedder,
        partial(_adapter, index, is_trusted),
    )
    if not copy and isinstance(adapter := choose(), Own):
        return OwnStore(adapter, embedder)
    return LiveStore(choose, embedder, index, reembed)


def is_searched_as_an_index(index: VectorStoreIndex, is_trusted: bool) -> bool:
    return isinstance(_adapter(index, is_trusted), Own)


def _adapter(index: VectorStoreIndex, is_trusted: bool) -> Adapter:
    found = recognise(index.vector_store, __name__, _ADAPTERS, SEARCHES)
    kind = library_class(index, "llama_index") or VectorStoreIndex
    found.overridden.update(way_through(index, kind, ["as_retriever"]).overridden & {"as_retriever"})
    if found.adapter and (is_trusted or not found.overridden):
        return found.adapter(index)
    return AnyStore(index, found._replace(overridden=set()) if is_trusted else found)


class OwnStore(IndexBackend):
    """Over our own store there is no need for a pool: MUSS sees the whole corpus."""

    def __init__(self, adapter: Own, embedder: Any) -> None:
        super().__init__(adapter.store.index, embedder, adapter.index)
        self._adapter = adapter
        self._ids_of_snapshot: tuple[object, set[str]] | None = None

    def _resolved(self, options: Mapping[str, Any]) -> tuple[MUSSIndex, dict[str, Any]]:
        """Ids narrow the index's stored filter. Only another filter replaces it."""
        index, rest = as_it_is_now(self.index), super()._resolved(options)[1]
        scope = self._adapter.scope({name: rest.pop(name, None) for name in ("node_ids", "doc_ids")})
        node_ids, doc_ids = (scope.arguments.get(name) for name in ("node_ids", "doc_ids"))
        if node_ids and len(node_ids) >= len(index) and self._all_ids(index).issubset(node_ids):
            node_ids = None  # A filter of every id would cost more than the search.
        filter = restriction(rest.get("filter", index.defaults.get("filter")), node_ids, doc_ids)
        return index, rest | {"filter": filter}

    def _all_ids(self, index: MUSSIndex) -> set[str]:
        known = self._ids_of_snapshot
        if known is None or known[0] is not index._snapshot:
            known = self._ids_of_snapshot = index._snapshot, set(index.ids())
        return known[1]
