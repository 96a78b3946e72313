"""What all adapters of LangChain's stores share."""

from collections.abc import Mapping
from typing import Any

from langchain_core.documents import Document
from langchain_core.vectorstores import VectorStore

from muss_rag._checks import as_options, check_names, merged
from muss_rag.stores.adapters.base import Adapter, Candidate, Request


class DocumentAdapter(Adapter):
    """A store's own argument can be given by its name, or in `vector_store_kwargs`."""

    takes_any_argument = False
    """Whether names that we do not know are handed on, if they come in `vector_store_kwargs`."""

    def __init__(self, store: VectorStore) -> None:
        super().__init__(store)
        self.argument_names = (*self.argument_names, "vector_store_kwargs")

    def scope(self, options: Mapping[str, Any]) -> Request:
        scope = super().scope(options)
        further = as_options(scope.arguments.pop("vector_store_kwargs", None), "vector_store_kwargs")
        if not self.takes_any_argument:
            check_names(self.name, further, ("filter", *self.argument_names[:-1]))
        # A filter in two places is refused, since either might be the one that keeps users apart.
        filters = [
            {"filter": each} for each in (scope.filter, further.pop("filter", None)) if each is not None
        ]
        arguments = scope.arguments | further
        return Request(merged(*filters).get("filter"), arguments, allows_nothing=arguments.get("ids") == [])


def candidate(document: Document, vector: Any = None, id: Any = None) -> Candidate:
    return Candidate(
        str(id if id is not None else document.id or ""), document.page_content, document.metadata, vector
    )


def with_filter(request: Request) -> dict[str, Any]:
    """The keyword arguments of one of the store's own searches."""
    return request.arguments | ({} if request.filter is None else {"filter": request.filter})
