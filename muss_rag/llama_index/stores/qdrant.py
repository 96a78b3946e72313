"""LlamaIndex's `QdrantVectorStore`."""

import re
from collections.abc import Iterator
from typing import Any, ClassVar

from llama_index.core.vector_stores import VectorStoreQuery
from qdrant_client import models

from muss_rag.errors import InputError
from muss_rag.index.filters.tree import fields_of
from muss_rag.llama_index.stores.dialect import ORDERINGS, in_memory
from muss_rag.llama_index.stores.general import MODE, NodeAdapter, is_hybrid, store_arguments
from muss_rag.stores.adapters.base import Answer, Candidate, Request
from muss_rag.stores.adapters.qdrant import QdrantAdapter


class Qdrant(NodeAdapter, QdrantAdapter):
    store_argument_names = ("qdrant_filters", "search_params", "shard_identifier")
    needs = (
        "_legacy_vector_format",
        "_adetect_vector_format",
        "_build_query_filter",
        "_generate_shard_key_selector",
    )
    clients: ClassVar = {"_client": "qdrant_client", "_aclient": "qdrant_client"}
    heeds_node_ids, displacing = True, "qdrant_filters"

    @staticmethod
    def holds(name: str, wanted: Any, metadata: dict[str, Any], key: str) -> bool | None:
        """One element of a list is enough, and a missing key passes nothing. Text is matched by words."""
        value = dict(fields_of(metadata)).get(key)
        if name == "is_empty" or value is None:
            return name == "is_empty" and value in (None, [])
        values = value if isinstance(value, list) else [value]
        if name.startswith("text_match"):
            words = set(re.findall(r"\w+", str(wanted).lower()))
            texts = [each.lower() for each in values if isinstance(each, str)]
            return bool(words) and any(words <= set(re.findall(r"\w+", text)) for text in texts)
        if name in ORDERINGS or isinstance(wanted, float):
            return any(
                type(each) in (int, float) and in_memory(name, wanted, {key: each}, key) for each in values
            )
        listed = wanted if isinstance(wanted, list) else str(wanted).split(",") if "in" in name else [wanted]
        typed = [(type(each), each) for each in listed]
        return any(((type(each), each) in typed) == (name in ("==", "in")) for each in values)

    @classmethod
    def suits(cls, store: Any) -> bool:
        # Only a hybrid store has these two names.
        return not store.enable_hybrid or None not in (store._sparse_query_fn, store._hybrid_fusion_fn)

    def __init__(self, index: Any) -> None:
        super().__init__(index)
        self.hybrid_names = (MODE, "alpha", "sparse_top_k") if self.store.enable_hybrid else ()
        self.can_copy = self.store._client is not None
        self._exists = False

    @property
    def _vector_name(self) -> str:
        return self.store.dense_vector_name

    def fetch(self, request: Request, size: int) -> Answer:
        store = self.store
        if not self._has_collection(request):
            return Answer([])
        if request.wait and store._aclient is not None and store._legacy_vector_format is None:
            request.wait(store._adetect_vector_format(store.collection_name))
        if not is_hybrid(request):
            return super().fetch(request, size)
        [indices], [values] = store._sparse_query_fn([request.keywords])
        nearest = self._nearest_points(request, size)
        matching = self._points(
            request,
            request.arguments.get("sparse_top_k", size),
            query=models.SparseVector(indices=indices, values=values),
            using=store.sparse_vector_name,
        )
        halves = map(store.parse_to_query_result, (nearest, matching))
        fused = store._hybrid_fusion_fn(*halves, alpha=request.arguments.get("alpha", 0.5), top_k=size)
        return Answer([self._with_own_vector(node) for node in fused.nodes or ()], fused.similarities or [])

    def _has_collection(self, request: Request) -> bool:
        """It is made with the first node."""
        self._exists = self._exists or self._call("collection_exists", request)
        return self._exists

    def stored(self, request: Request) -> Iterator[Candidate]:
        return super().stored(request) if self._has_collection(request) else iter(())

    def count(self, request: Request) -> int:
        return super().count(request) if self._has_collection(request) else 0

    def _search_settings(self, request: Request) -> models.SearchParams | None:  # type: ignore[override]
        return super()._search_settings(Request(arguments=store_arguments(request)))

    def _filter(self, request: Request) -> models.Filter | None:
        ids: dict[str, Any] = {name: request.arguments.get(name) for name in ("node_ids", "doc_ids")}
        standard = self.store._build_query_filter(VectorStoreQuery(filters=request.filter, **ids))
        filters = [each for each in (standard, store_arguments(request).get("qdrant_filters")) if each]
        return models.Filter(must=filters) if filters else None

    def _call(self, method: str, request: Request, **arguments: Any) -> Any:
        store = self.store
        if arguments and (shard := store_arguments(request).get("shard_identifier")) is not None:
            arguments["shard_key_selector"] = store._generate_shard_key_selector(shard)
        if request.wait and store._aclient is not None:
            return request.wait(getattr(store._aclient, method)(store.collection_name, **arguments))
        if store._client is None:
            raise InputError(f"This {self.name} has only an async client. Call ainvoke or aretrieve.")
        return getattr(store._client, method)(store.collection_name, **arguments)

    def _candidate(self, point: Any) -> Candidate:
        return self._with_own_vector(self.store.parse_to_query_result([point]).nodes[0])

    def _with_own_vector(self, node: Any) -> Candidate:
        vector, node.embedding = node.embedding, None
        return self._node_candidate(node, vector)
