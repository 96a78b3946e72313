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
from muss_rag.llama_index.filters import index_filter
from muss_rag.llama_index.nodes import embedded_text
from muss_rag.retrieval.options import SearchOptions
from muss_rag.stores.adapters.base import Candidate
from muss_rag.stores.backend import ScoreBy, checked_score_by, score_of
from muss_rag.stores.diversifier import Diversifier, Picks

QUALITIES = ("cosine", "order", "score")


class _Fields(SearchOptions, total=False):
    embedder: EmbedderLike | None
    k: int
    quality: str
    score_by: ScoreBy | None
    reembed: bool
    callback_manager: CallbackManager


class MUSSPostprocessor(Diversifier, BaseNodePostprocessor):
    """Picks k of the nodes that any retriever found, as one of a query engine's `node_postprocessors`.

    Args:
        embedder: Embeds the query and the nodes that came without a vector. None is the default model.
        k: How many nodes to keep.
        quality: A node's relevance: "cosine" to the query, the "order" in which the nodes came, or each
            node's own "score".
        score_by: Gives each pick its "cosine" to the query, or its "confidence", which keeps their order. By
            default a node keeps the score that it came with, and one without gets its cosine.
        reembed: False selects by the nodes' order, or `quality`, and their words. It embeds the picks alone,
            if their cosine is needed.
        **options: Any of `SearchOptions` but those that need a whole corpus. `filter` is an index's, or
            `MetadataFilters`.

    Raises:
        InputError: An option is unknown, out of range, or needs an index.
    """

    score_by: ScoreBy | None = None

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
        return self._picked(nodes, self._diversify(*self._pool(nodes, query_bundle)))

    async def _apostprocess_nodes(
        self, nodes: list[NodeWithScore], query_bundle: QueryBundle | None = None
    ) -> list[NodeWithScore]:
        nodes = _checked(nodes)
        return self._picked(nodes, await self._adiversify(*self._pool(nodes, query_bundle)))

    def _pool(
        self, nodes: list[NodeWithScore], query: QueryBundle | None
    ) -> tuple[str, Any, list[Candidate], bool]:
        check_choice("quality", self.quality, QUALITIES)
        if query is None:
            raise InputError("MUSSPostprocessor needs the query. Pass query_str or query_bundle.")
        vector, vectors = query.embedding, [each.node.embedding for each in nodes]
        # Vectors that came along are the pipeline's model's, and mean nothing beside another model's.
        if not isinstance(self.embedder, BaseEmbedding) and any(each is None for each in (vector, *vectors)):
            vector, vectors = None, [None] * len(nodes)
        given = [_given(*pair) for pair in zip(nodes, vectors, strict=True)]
        if self.score_by is None:
            return query.query_str, vector, given, any(each.score is None for each in nodes)
        return query.query_str, vector, given, checked_score_by(self.score_by) == "cosine"

    def _picked(self, nodes: list[NodeWithScore], picks: Picks) -> list[NodeWithScore]:
        return [
            nodes[row]
            if self.score_by is None and nodes[row].score is not None
            else NodeWithScore(node=nodes[row].node, score=score_of(hit, self.score_by))
            for row, hit in picks
        ]


def _given(found: NodeWithScore, vector: list[float] | None) -> Candidate:
    node, text = found.node, found.node.get_content(MetadataMode.NONE)
    return Candidate(
        node.node_id,
        text,
        node.metadata,
        vector,
        None,
        embedded_text(node),
        source=node.ref_doc_id,
        score=found.score,
    )


def _checked(nodes: list[NodeWithScore]) -> list[NodeWithScore]:
    return instances(nodes, NodeWithScore, "LlamaIndex NodeWithScores")
