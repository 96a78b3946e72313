"""LangChain's `QdrantVectorStore`."""

from typing import Any, ClassVar

from qdrant_client import models

from muss_rag.langchain.stores.general import DocumentAdapter, candidate
from muss_rag.stores.adapters.base import Answer, Candidate, Request
from muss_rag.stores.adapters.qdrant import QdrantAdapter

_FOR_EVERY_CALL = ("shard_key_selector", "timeout")


class Qdrant(DocumentAdapter, QdrantAdapter):
    argument_names = ("search_params", "consistency", "hybrid_fusion", *_FOR_EVERY_CALL)
    filter_types = (models.Filter,)
    needs = ("_document_from_point",)
    clients: ClassVar = {"client": "qdrant_client"}

    @classmethod
    def suits(cls, store: Any) -> bool:
        return store.retrieval_mode != "sparse"

    @property
    def _vector_name(self) -> str:
        return self.store.vector_name

    def orders_by_cosine(self, request: Request) -> bool:
        return self.store.distance == models.Distance.COSINE

    def fetch(self, request: Request, size: int) -> Answer:
        if self.store.retrieval_mode != "hybrid" or not request.keywords:
            return super().fetch(request, size)
        sparse = self.store.sparse_embeddings.embed_query(request.keywords)
        halves = {
            self._vector_name: request.vector.tolist(),
            self.store.sparse_vector_name: models.SparseVector(indices=sparse.indices, values=sparse.values),
        }
        common = {"filter": request.filter, "limit": size, "params": self._search_settings(request)}
        points = self._points(
            request,
            size,
            prefetch=[models.Prefetch(using=name, query=query, **common) for name, query in halves.items()],
            query=request.arguments.get("hybrid_fusion") or models.FusionQuery(fusion=models.Fusion.RRF),
        )
        return Answer([self._candidate(point) for point in points], [point.score for point in points])

    def _filter(self, request: Request) -> models.Filter | None:
        return request.filter

    def _call(self, method: str, request: Request, **arguments: Any) -> Any:
        names = _FOR_EVERY_CALL if method == "count" else (*_FOR_EVERY_CALL, "consistency")
        arguments |= {name: request.arguments[name] for name in names if name in request.arguments}
        return getattr(self.store.client, method)(self.store.collection_name, **arguments)

    def _candidate(self, point: Any) -> Candidate:
        store = self.store
        document = store._document_from_point(
            point, store.collection_name, store.content_payload_key, store.metadata_payload_key
        )
        return candidate(document, self._vector(point), point.id)
