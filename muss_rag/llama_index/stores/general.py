"""What all adapters of LlamaIndex's stores share."""

from collections.abc import Callable, Mapping
from typing import Any

from llama_index.core import VectorStoreIndex
from llama_index.core.schema import BaseNode, MetadataMode, ObjectType, TextNode
from llama_index.core.vector_stores import MetadataFilters
from llama_index.core.vector_stores.utils import legacy_metadata_dict_to_node, metadata_dict_to_node

from muss_rag._arrays import Vectors
from muss_rag._checks import as_list, as_options, check_choice, check_count, check_fraction, check_names
from muss_rag.errors import InputError
from muss_rag.index import MUSSIndex
from muss_rag.llama_index.nodes import columns, embedded_text
from muss_rag.llama_index.stores.dialect import Dialect, Holds, in_any_store
from muss_rag.stores.adapters.base import Adapter, Candidate, Request

MODE = "vector_store_query_mode"
_IDS = ("node_ids", "doc_ids")
HYBRID = (MODE, "alpha", "sparse_top_k")


class NodeAdapter(Adapter):
    argument_names = (*_IDS, *HYBRID, "vector_store_kwargs")
    filter_types = (MetadataFilters,)
    store_argument_names: tuple[str, ...] | None = ()
    """What `vector_store_kwargs` may hold. None is anything."""
    hybrid_names: tuple[str, ...] = ()
    """Those of the hybrid mode and its arguments that this store can honour."""
    heeds_node_ids = False
    """Whether the store's own search does."""
    displacing: str | None = None
    """The argument beside which the store's own search drops either it, or the filters and the ids."""
    holds: Holds | None = staticmethod(in_any_store)
    """What a filter means to the store. None if it means what it does to an index."""

    def __init__(self, index: VectorStoreIndex) -> None:
        super().__init__(index.vector_store)
        self.index = index

    def scope(self, options: Mapping[str, Any]) -> Request:
        scope = super().scope(options)
        arguments = scope.arguments
        for name in arguments.keys() & _IDS:
            arguments[name] = as_list(arguments[name], name)
        if (ids := self.node_ids(arguments.get("node_ids"))) is not None:
            arguments["node_ids"] = ids
        if further := as_options(arguments.pop("vector_store_kwargs", None), "vector_store_kwargs"):
            arguments["vector_store_kwargs"] = further
        if self.store_argument_names is not None:  # The store would pass over others in silence.
            check_names(self.name, further, self.store_argument_names)
        self._check_hybrid(arguments)
        # Most stores read an empty list of ids as no restriction, and would show every user's nodes.
        allows_nothing = [] in map(arguments.get, _IDS)
        return Request(scope.filter, arguments, allows_nothing)

    def node_ids(self, given: list[str] | None) -> list[str] | None:
        """The user's, within the index's own. `as_retriever` sends those, and so keeps two indexes apart."""
        has_all = self.index._store_nodes_override
        if not self.store.stores_text or not (has_all or (self.heeds_node_ids and given is None)):
            return given
        if not (own := list(self.index.index_struct.nodes_dict.values())):
            return given
        return own if given is None else list(filter(set(own).__contains__, given))

    def _check_hybrid(self, arguments: dict[str, Any]) -> None:
        mode = arguments.pop(MODE, "default")
        check_choice(MODE, getattr(mode, "value", mode), ("mmr", "default", "hybrid"))
        if mode == "hybrid":
            arguments[MODE] = "hybrid"
        for name in HYBRID:
            if name in arguments and (name not in self.hybrid_names or MODE not in arguments):
                where = (
                    f"on this {self.name}" if name not in self.hybrid_names else f'without {MODE}="hybrid"'
                )
                raise InputError(f"{name}={arguments[name]!r} has no effect {where}. Leave it out.")
        if "alpha" in arguments:
            check_fraction("alpha", arguments["alpha"])
        if "sparse_top_k" in arguments:
            check_count("sparse_top_k", arguments["sparse_top_k"])

    def split_for_copy(self, options: Mapping[str, Any]) -> tuple[Request, dict[str, Any]]:
        """An index knows LlamaIndex's filters, so they stay options. It has its own way to weigh words."""
        rest = {name: value for name, value in options.items() if name != "filter"}
        if rest.pop(MODE, None) == "hybrid":
            rest.setdefault("hybrid", True)
        for name in rest.keys() & HYBRID:
            raise InputError(f"{name}={rest[name]!r} has no effect on a copy. Leave it out.")
        request, rest = super().split_for_copy(rest)
        return request, rest | ({"filter": options["filter"]} if "filter" in options else {})

    def dialect(self, passages: list[Candidate]) -> Dialect | None:
        return self.holds and Dialect(self.holds, (each.metadata for each in passages))

    def add_to(self, index: MUSSIndex, passages: list[Candidate], vectors: Vectors) -> None:
        index.add(**columns([each.payload for each in passages]), vectors=vectors)

    def _node_candidate(self, node: BaseNode, vector: Any) -> Candidate:
        if node.get_type() in (ObjectType.INDEX, ObjectType.IMAGE):  # Only the docstore has these whole.
            node = self.index.docstore.get_node(node.node_id, raise_error=False) or node
        text = node.get_content(MetadataMode.NONE)
        return Candidate(
            node.node_id, text, node.metadata, vector, node, embedded_text(node), source=node.ref_doc_id
        )


def stored_node(id: str, text: str | None, fields: dict[str, Any]) -> BaseNode:
    """A node from the flat form that LlamaIndex gives a store. A row that it did not write is a plain one."""
    if "_node_content" in fields:
        return metadata_dict_to_node(fields, text=text)
    metadata, span, relationships = legacy_metadata_dict_to_node(fields)
    places = {"start_char_idx": span.get("start"), "end_char_idx": span.get("end")}
    return TextNode(id_=id, text=text or "", metadata=metadata, relationships=relationships, **places)


def store_arguments(request: Request) -> dict[str, Any]:
    return request.arguments.get("vector_store_kwargs", {})


def is_hybrid(request: Request) -> bool:
    return MODE in request.arguments and bool(request.keywords)


def is_among_ids(request: Request) -> Callable[[str, str | None], bool]:
    """A test of a node's id and its source's, by the request's `node_ids` and `doc_ids`."""
    nodes, sources = (set(request.arguments[name]) if name in request.arguments else None for name in _IDS)
    return lambda id, source: (nodes is None or id in nodes) and (sources is None or source in sources)
