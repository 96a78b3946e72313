"""MUSS after any LlamaIndex retriever."""

from typing import Any, Unpack

from llama_index.core.base.embeddings.base import BaseEmbedding
from llama_index.core.callbacks import CallbackManager
from llama_index.core.postprocessor.types import BaseNodePostprocessor
from llama_index.core.schema import MetadataMode, NodeWithScore, QueryBundle
from pydantic import BaseModel

from muss_rag._checks import check_choice, instances
from muss_rag.embedding import EmbedderLike
from muss_rag.errors import InputError
from muss_rag.index.storage.reading_order import SOURCE_KEY
from muss_rag.llama_index.filters import index_filter
from muss_rag.llama_index.nodes import embedded_text
from muss_rag.retrieval.options import SearchOptions
from muss_rag.stores.diversifier import Diversifier, Given, Picks

QUALITIES = ("cosine", "order", "score")


class _Fields(SearchOptions, total=False):
    embedder: EmbedderLike | None
    k: int
    quality: str
    callback_manager: CallbackManager


class MUSSPostprocessor(Diversifier, BaseNodePostprocessor):
    """Picks k of the nodes that any retriever found, as one of a query engine's `node_postprocessors`.

    Args:
        embedder: Embeds the query and the nodes that came without a vector. None is the default model.
        k: How many nodes to keep.
        quality: A node's relevance: "cosine" to the query, the "order" in which the nodes came, or each
            node's own "score".
        **options: Any of `SearchOptions` but those that need a whole corpus. `filter` is an index's, or
            `MetadataFilters`.

    Raises:
        InputError: An option is unknown, out of range, or needs an index.
    """

    def __init__(self, **fields: Unpack[_Fields]) -> None:
        check_choice("quality", fields.get("quality", "cosine"), QUALITIES)
        super().__init__(**fields)

    @classmethod
    def _in_dialect(cls, filter: Any) -> Any:
        return index_filter(filter)

    @classmethod
    def class_name(cls) -> str:
        return "MUSSPostprocessor"

    def __getstate__(self) -> dict[str, Any]:
        # LlamaIndex would delete an embedder that cannot be pickled, and the copy would use the default.
        return BaseModel.__getstate__(self)

    def _postprocess_nodes(
        self, nodes: list[NodeWithScore], query_bundle: QueryBundle | None = None
    ) -> list[NodeWithScore]:
        nodes = _checked(nodes)
        return _picked(nodes, self._diversify(*self._pool(nodes, query_bundle)))

    async def _apostprocess_nodes(
        self, nodes: list[NodeWithScore], query_bundle: QueryBundle | None = None
    ) -> list[NodeWithScore]:
        nodes = _checked(nodes)
        return _picked(nodes, await self._adiversify(*self._pool(nodes, query_bundle)))

    def _pool(self, nodes: list[NodeWithScore], query: QueryBundle | None) -> tuple[str, Any, list[Given]]:
        check_choice("quality", self.quality, QUALITIES)
        if query is None:
            raise InputError("MUSSPostprocessor needs the query. Pass query_str or query_bundle.")
        vector, vectors = query.embedding, [each.node.embedding for each in nodes]
        # Vectors that came along are the pipeline's model's, and mean nothing beside another model's.
        if not isinstance(self.embedder, BaseEmbedding) and any(each is None for each in (vector, *vectors)):
            vector, vectors = None, [None] * len(nodes)
        return query.query_str, vector, [_given(*pair) for pair in zip(nodes, vectors, strict=True)]


def _given(found: NodeWithScore, vector: list[float] | None) -> Given:
    node = found.node
    metadata = node.metadata | {SOURCE_KEY: node.ref_doc_id} if node.ref_doc_id else node.metadata
    text = node.get_content(MetadataMode.NONE)
    return Given(node.node_id, text, embedded_text(node), metadata, vector, found.score)


def _checked(nodes: list[NodeWithScore]) -> list[NodeWithScore]:
    return instances(nodes, NodeWithScore, "LlamaIndex NodeWithScores")


def _picked(nodes: list[NodeWithScore], picks: Picks) -> list[NodeWithScore]:
    """A node keeps the score that it came with. One without gets its cosine."""
    return [
        NodeWithScore(node=nodes[row].node, score=cosine) if nodes[row].score is None else nodes[row]
        for row, cosine in picks
    ]
