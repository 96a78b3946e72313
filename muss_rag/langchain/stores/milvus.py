"""`Milvus` of langchain-milvus."""

from collections.abc import Iterator
from copy import copy
from typing import Any

from langchain_core.embeddings import Embeddings

from muss_rag.errors import InputError
from muss_rag.langchain.stores.general import DocumentAdapter, candidate
from muss_rag.stores.adapters.base import Answer, Candidate, Request
from muss_rag.stores.adapters.milvus import MilvusAdapter, both

_OURS = ("expr", "param", "reranker", "ranker_type", "ranker_params", "fetch_k")


class Milvus(DocumentAdapter, MilvusAdapter):
    """The store's `reranker` goes in `vector_store_kwargs`, since a search option has that name."""

    argument_names = ("expr", "param", "timeout", "partition_names", "ranker_type", "ranker_params")
    takes_any_argument = True
    filter_types = (str,)
    needs = (
        "_vector_field",
        "_vector_fields_from_embedding",
        "_vector_fields_from_function",
        "_primary_field",
        "_get_output_fields",
        "_parse_document",
        "_create_ranker",
    )

    @classmethod
    def suits(cls, store: Any) -> bool:
        return any(isinstance(model, Embeddings) for model in _models(store).values())

    @property
    def _vector_field(self) -> str:
        return next(field for field, model in _models(self.store).items() if isinstance(model, Embeddings))

    def fetch(self, request: Request, size: int) -> Answer:
        store, arguments = self.store, request.arguments
        if store.col is None:  # The collection is made with the first document.
            return Answer([])
        if len(self._all_settings(request)) == 1 or not request.keywords:
            return super().fetch(request, size)
        ranker = arguments.get("reranker") or store._create_ranker(
            ranker_type=arguments.get("ranker_type"), ranker_params=arguments.get("ranker_params") or {}
        )
        searches = [
            (field, self._query(request, field), each) for field, each in self._all_settings(request).items()
        ]
        return self._fused(request, size, searches, ranker)

    def _query(self, request: Request, field: str) -> Any:
        if field == self._vector_field:
            return request.vector.tolist()
        model = _models(self.store).get(field)  # A built-in function, such as BM25, takes the text.
        return request.keywords if model is None else model.embed_query(request.keywords)

    def stored(self, request: Request) -> Iterator[Candidate]:
        return iter(()) if self.store.col is None else super().stored(request)

    def count(self, request: Request) -> int:
        return 0 if self.store.col is None else super().count(request)

    def _all_settings(self, request: Request) -> dict[str, dict[str, Any]]:
        fields = [*self.store._vector_fields_from_embedding, *self.store._vector_fields_from_function]
        settings = _listed(request.arguments.get("param") or self.store.search_params) or [{}] * len(fields)
        if len(settings) != len(fields):
            raise InputError(
                f"param needs one dictionary for each of the vector fields {fields}, got {settings}."
            )
        return dict(zip(fields, settings, strict=True))

    def _search_settings(self, request: Request) -> dict[str, Any]:
        return self._all_settings(request)[self._vector_field]

    def _expression(self, request: Request) -> str:
        return both(request.filter, request.arguments.get("expr"))

    def _output_fields(self) -> list[str]:
        store = copy(self.store)
        store._vector_field = copy(store._vector_field)  # The call would add to this list.
        return store._get_output_fields()

    def _further(self, request: Request) -> dict[str, Any]:
        further = {name: value for name, value in request.arguments.items() if name not in _OURS}
        return {"timeout": self.store.timeout, **further}

    def _candidate(self, entity: dict[str, Any]) -> Candidate:
        vector, id = entity[self._vector_field], entity[self.store._primary_field]
        return candidate(self.store._parse_document(entity), vector, id)


def _models(store: Any) -> dict[str, Any]:
    """The embedder of each vector field that has one."""
    return dict(zip(store._vector_fields_from_embedding, _listed(store.embeddings), strict=False))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]
