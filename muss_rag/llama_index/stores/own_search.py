"""A LlamaIndex store that is asked by LlamaIndex's own retriever. Few stores give that their vectors."""

from collections.abc import Iterable
from typing import Any

from llama_index.core import VectorStoreIndex
from llama_index.core.retrievers import VectorIndexRetriever
from llama_index.core.schema import QueryBundle

from muss_rag.errors import InputError
from muss_rag.llama_index.stores.general import HYBRID, NodeAdapter, is_among_ids, is_hybrid, store_arguments
from muss_rag.stores.adapters.base import TRUST, UNKNOWN_INDEX_CURE, Answer, Candidate, OwnSearch, Request
from muss_rag.stores.adapters.choice import Recognised
from muss_rag.stores.adapters.overrides import is_async_only, way_through
from muss_rag.stores.pool import order_scores

SEARCHES = ("query", "aquery")


class AnyStore(NodeAdapter, OwnSearch):
    library: NodeAdapter | None
    store_argument_names = None
    hybrid_names = HYBRID
    can_copy = None

    def __init__(self, index: VectorStoreIndex, recognised: Recognised) -> None:
        super().__init__(index)
        self.library = recognised.adapter(index) if recognised.adapter else None
        self.overridden: set[str] = recognised.overridden
        self.misfit = recognised.misfit
        self.holds = self.library.holds if self.library else self.holds
        self._in_sync, self._in_async = (
            bool(way_through(self.store, recognised.kind, [name]).overridden & self.overridden - {twin})
            for name, twin in (SEARCHES, SEARCHES[::-1])
        )
        self.is_async_only = self._in_async and is_async_only(
            self.store, recognised.kind, "query", self._in_sync
        )

    def check_sent(self, request: Request) -> None:
        name = self.library and self.library.displacing
        has_more = request.filter or request.arguments.keys() & {"node_ids", "doc_ids"}
        if name in store_arguments(request) and has_more:
            raise InputError(
                f"The search of this {self.name} would not send both {name} and the filters or ids. Put the "
                f"whole condition in one of them, or, {TRUST}."
            )

    def fetch(self, request: Request, size: int) -> Answer:
        arguments = {name: value for name, value in request.arguments.items() if name not in HYBRID}
        arguments = {**(request.arguments if is_hybrid(request) else arguments), "similarity_top_k": size}
        if request.filter is not None:
            arguments["filters"] = request.filter
        search = self.through(*self._searches(arguments), self._in_sync, self._in_async, request)
        found = search(QueryBundle(request.text or "", embedding=request.vector.tolist()))
        candidates, allows = [], is_among_ids(request)
        for each in found:
            candidates.append(self._node_candidate(each.node, each.node.embedding))
            # Many stores take no notice of the ids that they are sent.
            candidates[-1].is_eligible = allows(each.node.node_id, each.node.ref_doc_id)
        return Answer(
            candidates, order_scores(len(found)) if is_hybrid(request) else None, UNKNOWN_INDEX_CURE
        )

    def _searches(self, arguments: dict[str, Any]) -> tuple[Any, Any]:
        if "as_retriever" in self.overridden:
            arguments.pop("node_ids", None)  # It takes none, since it sends the index's own.
            own = self.index.as_retriever(**arguments)
            return own.retrieve, own.aretrieve
        own_ids = list(self.index.index_struct.nodes_dict.values())
        if "node_ids" in arguments and not self.store.stores_text:
            own_ids = list(filter(set(own_ids).__contains__, arguments.pop("node_ids")))
        retriever = VectorIndexRetriever(self.index, **{"node_ids": own_ids, **arguments})
        # `retrieve` would report each pool to the callbacks as a retrieval of its own.
        return retriever._retrieve, retriever._aretrieve

    def superset(self) -> Iterable[Candidate]:
        if self.library:
            return super().superset()
        try:
            return [self._node_candidate(each, each.embedding) for each in self.store.get_nodes()]
        except (TypeError, AssertionError, ValueError) as error:  # It wants ids or a filter.
            raise NotImplementedError from error
