"""LlamaIndex's `ChromaVectorStore`."""

from typing import Any

from llama_index.vector_stores.chroma.base import _to_chroma_filter

from muss_rag.llama_index.stores.dialect import in_any_store
from muss_rag.llama_index.stores.general import NodeAdapter, store_arguments, stored_node
from muss_rag.stores.adapters.base import Candidate, Request
from muss_rag.stores.adapters.chroma import ChromaAdapter


class Chroma(NodeAdapter, ChromaAdapter):
    store_argument_names = ("where", "where_document")

    @staticmethod
    def holds(name: str, wanted: Any, metadata: dict[str, Any], key: str) -> bool | None:
        """A missing key, or a value of another type, differs from everything."""
        verdict = in_any_store(name, wanted, metadata, key)
        if (
            type(metadata.get(key)) is int and verdict is not None and name != "is_empty"
        ):  # Chroma may cut the filter's fraction off.
            whole = [int(each) for each in wanted] if isinstance(wanted, list) else int(wanted)
            return verdict if verdict == in_any_store(name, whole, metadata, key) else None
        return name in ("!=", "nin") if verdict is None else verdict

    def _conditions(self, request: Request) -> dict[str, Any]:
        conditions, arguments = dict(store_arguments(request)), request.arguments
        tests = [conditions.pop("where", None), request.filter and _to_chroma_filter(request.filter)]
        if "doc_ids" in arguments:
            tests.append({"document_id": {"$in": arguments["doc_ids"]}})
        if tests := [test for test in tests if test]:
            conditions["where"] = {"$and": tests} if len(tests) > 1 else tests[0]
        if "node_ids" in arguments:
            conditions["ids"] = list(dict.fromkeys(arguments["node_ids"]))
        return conditions

    def _candidate(
        self, id: str, text: str | None, metadata: dict[str, Any] | None, vector: Any
    ) -> Candidate:
        return self._node_candidate(stored_node(id, text, metadata or {}), vector)
