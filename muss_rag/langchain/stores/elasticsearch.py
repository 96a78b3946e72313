"""`ElasticsearchStore` and `AsyncElasticsearchStore` of langchain-elasticsearch."""

import inspect
from copy import copy
from typing import Any, ClassVar

from muss_rag.errors import InputError
from muss_rag.langchain.stores.general import DocumentAdapter, candidate
from muss_rag.stores.adapters.base import Answer, Candidate, Request
from muss_rag.stores.pool import order_scores

_FEWEST_CANDIDATES = 50  # The store's own default.


class Elasticsearch(DocumentAdapter):
    argument_names = ("custom_query", "doc_builder", "fields")
    filter_types = (list, dict)
    needs = ("_store.retrieval_strategy", "_store.index")
    clients: ClassVar = {"_store": "elasticsearch"}
    largest_answer = 10_000
    can_copy = False

    @classmethod
    def suits(cls, store: Any) -> bool:
        """Not with a sparse or a keyword strategy, nor with a model that runs on the server."""
        return store.embeddings is not None and "Dense" in type(store._store.retrieval_strategy).__name__

    def orders_by_cosine(self, request: Request) -> bool:
        return self.store._store.retrieval_strategy.distance == "COSINE"

    def fetch(self, request: Request, size: int) -> Answer:
        store, arguments, strategy = self.store, request.arguments, copy(self.store._store.retrieval_strategy)
        strategy.hybrid = getattr(strategy, "hybrid", False) and bool(request.keywords)
        body = strategy.es_query(
            query=request.text,
            query_vector=request.vector.tolist(),
            text_field=store.query_field,
            vector_field=store.vector_query_field,
            k=size,
            num_candidates=max(size, _FEWEST_CANDIDATES),
            filter=request.filter or [],
        )
        if "rrf" in (retriever := body.get("retriever", {})):  # A window below the size is refused.
            retriever["rrf"]["rank_window_size"] = max(size, retriever["rrf"].get("rank_window_size", 0))
        if "custom_query" in arguments:
            body = arguments["custom_query"](body, request.text)
        found = store.client.search(
            index=store._store.index,
            **body,
            size=size,
            source=True,
            source_includes=[
                "metadata",
                store.query_field,
                store.vector_query_field,
                *arguments.get("fields", ()),
            ],
            # By default a search that times out, or loses a shard, answers with what it has.
            allow_partial_search_results=False,
        )
        if inspect.iscoroutine(found):
            if request.wait is None:
                found.close()
                raise InputError(f"{self.name} has only async methods. Call ainvoke or aretrieve.")
            found = request.wait(found)
        hits = found["hits"]["hits"]
        has_own_scores = strategy.hybrid or "custom_query" in arguments
        scores = [hit["_score"] for hit in hits] if has_own_scores else None
        if scores and None in scores:  # A query that sorts gives none.
            scores = order_scores(len(hits))
        return Answer([self._candidate(hit, arguments) for hit in hits], scores)

    def _candidate(self, hit: dict[str, Any], arguments: dict[str, Any]) -> Candidate:
        fields = hit["_source"]
        vector = fields.get(self.store.vector_query_field)
        asked_for = {name: fields[name] for name in arguments.get("fields", ()) if name in fields}
        fields["metadata"] = fields.get("metadata", {}) | asked_for
        if "doc_builder" in arguments:
            return candidate(arguments["doc_builder"](hit), vector, hit["_id"])
        return Candidate(hit["_id"], fields.get(self.store.query_field, ""), fields["metadata"], vector)
