"""LangChain's `FAISS`."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar

from muss_rag._arrays import Vectors, unit_rows
from muss_rag.langchain.stores.general import DocumentAdapter, candidate
from muss_rag.stores.adapters.base import Candidate, Request
from muss_rag.stores.adapters.faiss import FaissAdapter, PassageAt


class Faiss(DocumentAdapter, FaissAdapter):
    filter_types = (dict, Callable)  # type: ignore[assignment]
    needs = ("_normalize_L2", "_create_filter_func")
    clients: ClassVar = {"index": "faiss"}

    @property
    def _index(self) -> Any:
        return self.store.index

    def orders_by_cosine(self, request: Request) -> bool:
        return self.store._normalize_L2

    def count(self, request: Request) -> int | None:
        return self._index.ntotal if request.filter is None else None

    def _query(self, request: Request) -> Vectors:
        query = super()._query(request)
        return unit_rows(query) if self.store._normalize_L2 else query

    def _rows(self) -> Iterable[int]:
        return self.store.index_to_docstore_id

    def _passages(self, request: Request) -> PassageAt:
        matches = None if request.filter is None else self.store._create_filter_func(request.filter)

        def passage_at(row: int) -> Candidate | None:
            document = self.store.docstore.search(id := self.store.index_to_docstore_id[row])
            return candidate(document, id=id) if matches is None or matches(document.metadata) else None

        return passage_at
