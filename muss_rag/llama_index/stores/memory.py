"""The two stores that live in this process: LlamaIndex's default one, and ours."""

from collections.abc import Iterator

from llama_index.core.vector_stores import SimpleVectorStore, VectorStoreQuery

from muss_rag._arrays import Vectors
from muss_rag.index import MUSSIndex
from muss_rag.llama_index.nodes import to_node
from muss_rag.llama_index.stores.dialect import in_memory
from muss_rag.llama_index.stores.general import NodeAdapter, is_among_ids
from muss_rag.stores.adapters.base import Answer, Candidate, Request
from muss_rag.stores.backend import as_it_is_now


class Simple(NodeAdapter):
    holds = staticmethod(in_memory)

    def orders_by_cosine(self, request: Request) -> bool:
        return True

    def fetch(self, request: Request, size: int) -> Answer:
        vector, ids = request.vector.tolist(), self._ids(request)
        query = VectorStoreQuery(vector, size, node_ids=ids, filters=request.filter)
        return Answer(list(self._candidates(SimpleVectorStore.query(self.store, query).ids or [])))

    def stored(self, request: Request) -> Iterator[Candidate]:
        return self._candidates(self._ids(request))

    def _ids(self, request: Request) -> list[str]:
        """The store may serve several indexes, and takes no notice of `doc_ids`."""
        sources, allows = self.store.data.text_id_to_ref_doc_id, is_among_ids(request)
        ids = list(self.index.index_struct.nodes_dict.values())
        return [id for id in ids if id in sources and allows(id, sources[id])]

    def _candidates(self, ids: list[str]) -> Iterator[Candidate]:
        vectors = self.store.data.embedding_dict
        for node in self.index.docstore.get_nodes(ids):
            yield self._node_candidate(node, vectors.get(node.node_id))


class Own(NodeAdapter):
    """Our own store is searched as an index. This gives it the ids, and copies it."""

    heeds_node_ids = True
    holds = None

    def node_ids(self, given: list[str] | None) -> list[str] | None:
        ids = super().node_ids(given)
        return None if given is None and self.store._restrict_nothing(ids) else ids

    def fetch(self, request: Request, size: int) -> Answer:
        raise NotImplementedError

    def stored(self, request: Request) -> Iterator[Candidate]:
        index, allows = as_it_is_now(self.store.index), is_among_ids(request)
        nodes = [
            node for node in map(to_node, index.get(index.ids())) if allows(node.node_id, node.ref_doc_id)
        ]
        return map(self._node_candidate, nodes, index.vectors([node.node_id for node in nodes]))

    def add_to(self, index: MUSSIndex, passages: list[Candidate], vectors: Vectors) -> None:
        super().add_to(index, passages, vectors)
        index.defaults = {
            name: value for name, value in self.store.index.defaults.items() if name == "filter"
        }
