"""LlamaIndex's `MilvusVectorStore`."""

import json
import re
from typing import Any

from llama_index.core.schema import TextNode
from llama_index.core.vector_stores import FilterOperator, MetadataFilter, MetadataFilters
from llama_index.vector_stores.milvus.base import MILVUS_ID_FIELD, _to_milvus_filter
from pymilvus import RRFRanker, WeightedRanker

from muss_rag.errors import InputError
from muss_rag.llama_index.stores.dialect import in_any_store
from muss_rag.llama_index.stores.general import MODE, NodeAdapter, is_hybrid, store_arguments, stored_node
from muss_rag.stores.adapters.base import Answer, Candidate, Request
from muss_rag.stores.adapters.milvus import MilvusAdapter, both

_FIELD = re.compile(r"""[\w$]+(\[(\d+|"[^"\\]*"|'[^'\\]*')\])*""")
_CONDITIONS = {
    **{operator: f"{{key}} {operator} {{value}}" for operator in ("==", "!=", "<", "<=", ">", ">=", "in")},
    "nin": "{key} not in {value}",
    "contains": "array_contains({key}, {value})",
    "any": "array_contains_any({key}, {value})",
    "all": "array_contains_all({key}, {value})",
    "text_match": "{key} like {value}",
    "is_empty": "array_length({key}) == 0",
}


class Milvus(NodeAdapter, MilvusAdapter):
    store_argument_names = (
        "string_expr",
        "milvus_scalar_filters",
        "milvus_search_config",
        "milvus_partition_names",
    )
    heeds_node_ids, displacing = True, "string_expr"

    @staticmethod
    def holds(name: str, wanted: Any, metadata: dict[str, Any], key: str) -> bool | None:
        """A value of another type differs from everything. Its versions disagree on a missing key."""
        if (value := metadata.get(key)) is None:
            return None
        if name == "text_match":
            return isinstance(value, str) and value.startswith(str(wanted))
        verdict = in_any_store(name, wanted, metadata, key)
        return name in ("!=", "nin") or None if verdict is None else verdict

    def __init__(self, index: Any) -> None:
        super().__init__(index)
        self.hybrid_names = (MODE,) if self.store.enable_sparse else ()

    @classmethod
    def suits(cls, store: Any) -> bool:
        return store.enable_dense

    @property
    def _vector_field(self) -> str:
        return self.store.embedding_field

    def orders_by_cosine(self, request: Request) -> bool:
        return self.store.similarity_metric == "COSINE"

    def fetch(self, request: Request, size: int) -> Answer:
        store = self.store
        if not is_hybrid(request):
            return super().fetch(request, size)
        model, settings = store.sparse_embedding_function, store.hybrid_ranker_params
        if hasattr(model, "encode_queries"):
            words = model.encode_queries([request.keywords])[0], {"metric_type": "IP"}
        else:
            words = request.keywords, {"metric_type": "BM25"}
        dense = {"metric_type": store.similarity_metric, "params": self._search_settings(request)}
        searches = [
            (self._vector_field, request.vector.tolist(), dense),
            (store.sparse_embedding_field, *words),
        ]
        if store.hybrid_ranker == "WeightedRanker":
            return self._fused(request, size, searches, WeightedRanker(*settings.get("weights", (1.0, 1.0))))
        return self._fused(request, size, searches, RRFRanker(settings.get("k", 60)))

    def _search_settings(self, request: Request) -> dict[str, Any]:
        return store_arguments(request).get("milvus_search_config", self.store.search_config) or {}

    def _expression(self, request: Request) -> str:
        arguments, further = request.arguments, store_arguments(request)
        fields = {"node_ids": MILVUS_ID_FIELD, "doc_ids": self.store.doc_id_field}
        return both(
            request.filter and _expression(request.filter),
            _to_milvus_filter(None, further.get("milvus_scalar_filters")),  # type: ignore[arg-type]
            further.get("string_expr"),
            *(
                f"{field} in {_literal(arguments[name])}"
                for name, field in fields.items()
                if name in arguments
            ),
        )

    def _output_fields(self) -> list[str]:
        store = self.store
        return [MILVUS_ID_FIELD, store.text_key, *store.output_fields] if store.output_fields else ["*"]

    def _further(self, request: Request) -> dict[str, Any]:
        return {"partition_names": store_arguments(request).get("milvus_partition_names")}

    def _candidate(self, entity: dict[str, Any]) -> Candidate:
        id, text = str(entity[MILVUS_ID_FIELD]), entity.get(self.store.text_key)
        if "_node_content" in entity:
            node = stored_node(id, text, entity)
        else:
            node = TextNode(
                id_=id, text=text or "", metadata={key: entity.get(key) for key in self.store.output_fields}
            )
        return self._node_candidate(node, entity[self._vector_field])


def _expression(filter: MetadataFilters | MetadataFilter) -> str:
    """The store's own translation lets a backslash or a quote in a value end the string."""
    if isinstance(filter, MetadataFilters):
        parts = [f"({part})" for part in map(_expression, filter.filters) if part]
        if filter.condition == "not":
            return f"not ({' or '.join(parts)})" if parts else ""
        return (" or " if filter.condition == "or" else " and ").join(parts)
    operator = getattr(filter.operator, "value", filter.operator)
    if operator not in _CONDITIONS or not _FIELD.fullmatch(filter.key):
        raise InputError(
            f"Milvus cannot filter {filter.key!r} by {operator!r}. A key is a field's name, and the "
            f"operators are {', '.join(_CONDITIONS)}."
        )
    value = f"{filter.value}%" if operator == FilterOperator.TEXT_MATCH else filter.value
    return _CONDITIONS[operator].format(key=filter.key, value=_literal(value))


def _literal(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
