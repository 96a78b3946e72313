"""LangChain's `Chroma`."""

from typing import Any

from muss_rag.langchain.stores.general import DocumentAdapter
from muss_rag.stores.adapters.base import Candidate, Request
from muss_rag.stores.adapters.chroma import ChromaAdapter


class Chroma(DocumentAdapter, ChromaAdapter):
    argument_names = ("where_document", "ids")
    filter_types = (dict,)

    def _conditions(self, request: Request) -> dict[str, Any]:
        return request.arguments | ({"where": request.filter} if request.filter else {})

    def _candidate(
        self, id: str, text: str | None, metadata: dict[str, Any] | None, vector: Any
    ) -> Candidate:
        return Candidate(id, text or "", metadata or {}, vector, is_eligible=text is not None)
