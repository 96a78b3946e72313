"""LlamaIndex's `FaissVectorStore` and `FaissMapVectorStore`. The nodes are in the index's docstore."""

from collections.abc import Iterable
from typing import Any, ClassVar

from muss_rag.index.filters.matching import matches
from muss_rag.index.filters.tree import parse_filter
from muss_rag.index.storage.reading_order import SOURCE_KEY
from muss_rag.llama_index.filters import index_filter
from muss_rag.llama_index.stores.general import NodeAdapter, is_among_ids
from muss_rag.stores.adapters.base import Candidate, Request
from muss_rag.stores.adapters.faiss import FaissAdapter, PassageAt


class Faiss(NodeAdapter, FaissAdapter):
    """The store itself takes no filter. Here one is tested on the nodes."""

    clients: ClassVar = {"client": "faiss"}
    holds = None

    @property
    def _index(self) -> Any:
        return self.store.client

    def _key(self, row: int) -> str:
        """What the index's structure calls a row."""
        return str(row)

    def count(self, request: Request) -> int | None:
        return None if request.arguments else len(self.index.index_struct.nodes_dict)

    def _rows(self) -> Iterable[int]:
        return range(self._index.ntotal)

    def _passages(self, request: Request) -> PassageAt:
        ids, allows = self.index.index_struct.nodes_dict, is_among_ids(request)
        tree = None if request.filter is None else parse_filter(index_filter(request.filter))

        def passage_at(row: int) -> Candidate | None:
            # A row without a node belongs to another index, or to a node that was deleted.
            if (id := ids.get(self._key(row))) is None:
                return None
            node = self.index.docstore.get_node(id)
            if not allows(id, node.ref_doc_id):
                return None
            is_match = tree is None or matches(tree, id, node.metadata | {SOURCE_KEY: node.ref_doc_id})
            return self._node_candidate(node, None) if is_match else None

        return passage_at


class FaissMap(Faiss):
    needs = ("_faiss_id_to_node_id_map",)

    def _key(self, row: int) -> str:
        return self.store._faiss_id_to_node_id_map.get(row, "")

    def _rows(self) -> Iterable[int]:
        return self.store._faiss_id_to_node_id_map
