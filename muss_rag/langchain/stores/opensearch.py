"""LangChain's `OpenSearchVectorSearch`."""

from copy import copy
from functools import partial
from types import SimpleNamespace
from typing import Any

from muss_rag.errors import InputError
from muss_rag.langchain.stores.general import DocumentAdapter, with_filter
from muss_rag.stores.adapters.base import Answer, Candidate, Request

# The filters that each kind of search sends. It sends only the first that it is given.
_FILTERS_OF = {
    "approximate_search": ("boolean_filter", "efficient_filter", "lucene_filter", "filter"),
    "script_scoring": ("pre_filter",),
    "hybrid_search": ("post_filter",),
}
_FILTERS = [name for names in _FILTERS_OF.values() for name in names]


class OpenSearch(DocumentAdapter):
    """Its `search_type` goes in `vector_store_kwargs`, since `as_retriever` has that name."""

    argument_names = (
        *("vector_field", "text_field", "metadata_field", "index_name", "space_type", "subquery_clause"),
        *(name for name in _FILTERS if name != "filter"),
        "search_pipeline",
    )
    takes_any_argument = True
    needs = ("_raw_similarity_search_with_score_by_vector",)
    largest_answer = 10_000
    can_copy = False

    def check_sent(self, request: Request) -> None:
        kind = request.arguments.get("search_type", "approximate_search")
        given = [name for name in _FILTERS if with_filter(request).get(name)]
        takes = _FILTERS_OF.get(kind, ("pre_filter",))
        sent = next((name for name in takes if name in given), None)
        for name in given:
            if name != sent:
                raise InputError(
                    f"{self.name} takes no notice of {name} beside {sent or f'search_type={kind!r}'}. Put "
                    f"the whole condition in one filter of that search: {', '.join(takes)}."
                )

    def fetch(self, request: Request, size: int) -> Answer:
        arguments = with_filter(request)
        if is_hybrid := arguments.get("search_type") == "hybrid_search":
            arguments.setdefault("query_text", request.text)
        store, client = copy(self.store), self.store.client
        # By default a search that times out, or loses a shard, answers with what it has.
        search = partial(client.search, allow_partial_search_results=False)
        transport = SimpleNamespace(perform_request=partial(_hybrid_search, client))
        store.client = SimpleNamespace(search=search, transport=transport)
        if arguments.get("query_text") == request.text:
            store.embedding_function = SimpleNamespace(embed_query=lambda text: request.vector.tolist())
        hits = store._raw_similarity_search_with_score_by_vector(request.vector.tolist(), size, **arguments)
        filters_late = arguments.keys() & {"boolean_filter", "post_filter"} or (
            "filter" in arguments and store.engine not in ("faiss", "lucene")
        )
        return Answer(
            [_candidate(hit, arguments) for hit in hits],
            [hit["_score"] for hit in hits] if is_hybrid else None,
            "Give the filter as efficient_filter, on the faiss or lucene engine" if filters_late else None,
        )


def _hybrid_search(client: Any, body: dict[str, Any], **request: Any) -> Any:
    """The store's own request, less its wish to leave the vectors out."""
    request["url"] += "&allow_partial_search_results=false"
    return client.transport.perform_request(body=body | {"_source": True}, **request)


def _candidate(hit: dict[str, Any], arguments: dict[str, Any]) -> Candidate:
    fields = dict(hit["_source"])
    vector = fields.pop(arguments.get("vector_field", "vector_field"), None)
    metadata = fields.get(arguments.get("metadata_field", "metadata"), fields)
    return Candidate(hit["_id"], fields[arguments.get("text_field", "text")], metadata or {}, vector)
