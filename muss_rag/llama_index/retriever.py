"""The LlamaIndex side of `MUSSRetriever`."""

import asyncio
import inspect
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self, Unpack

import numpy as np
from llama_index.core import Settings
from llama_index.core.base.base_retriever import BaseRetriever
from llama_index.core.callbacks import CallbackManager
from llama_index.core.schema import NodeWithScore, QueryBundle, QueryType
from pydantic import BaseModel, ConfigDict, Field

from muss_rag._checks import as_query_text
from muss_rag.index import Hit
from muss_rag.llama_index.nodes import to_node
from muss_rag.stores.backend import Backend, score_of
from muss_rag.stores.fields import CallOptions

# LlamaIndex opens a tracing span around an override, and the wrapped originals would open a second.
_base_retrieve = inspect.unwrap(BaseRetriever.retrieve)
_base_aretrieve = inspect.unwrap(BaseRetriever.aretrieve)


class NodeRetriever(BaseModel, BaseRetriever):
    """Pydantic never calls LlamaIndex's `__init__`, so what that would set is declared here."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    callback_manager: CallbackManager = Field(
        default_factory=lambda: Settings.callback_manager, exclude=True, repr=False
    )
    object_map: dict[str, Any] = Field(default_factory=dict, repr=False)
    _verbose: bool = False

    @abstractmethod
    def _plan(self, call: Mapping[str, Any]) -> tuple[Backend, dict[str, Any], Any]: ...

    @abstractmethod
    def _with_options(self, options: Mapping[str, Any]) -> Self: ...

    def retrieve(self, str_or_query_bundle: QueryType, **options: Unpack[CallOptions]) -> list[NodeWithScore]:
        """The nodes for a query in the order of picking, with scores. `options` hold for this call."""
        return _base_retrieve(self._with_options(options), _checked(str_or_query_bundle))

    async def aretrieve(
        self, str_or_query_bundle: QueryType, **options: Unpack[CallOptions]
    ) -> list[NodeWithScore]:
        """`retrieve`, awaiting the async methods of the embedder and the store."""
        return await _base_aretrieve(self._with_options(options), _checked(str_or_query_bundle))

    def _retrieve(self, query_bundle: QueryBundle) -> list[NodeWithScore]:
        backend, options, scoring = self._plan({})
        vector: Any = query_bundle.embedding
        if vector is None and (texts := query_bundle.custom_embedding_strs):
            vector = backend.embedder.embed_queries(texts).mean(axis=0)
        return _nodes(
            backend.search(query_bundle.query_str, vector, options, scoring.by == "cosine"), scoring.by
        )

    async def _aretrieve(self, query_bundle: QueryBundle) -> list[NodeWithScore]:
        backend, options, scoring = self._plan({})
        vector: Any = query_bundle.embedding
        if vector is None and (texts := query_bundle.custom_embedding_strs):
            embedder = await asyncio.to_thread(lambda: backend.embedder)
            vector = np.mean(await asyncio.gather(*map(embedder.aembed_query, texts)), axis=0)
        return _nodes(
            await backend.asearch(query_bundle.query_str, vector, options, scoring.by == "cosine"), scoring.by
        )


def _checked(query: QueryType) -> QueryType:
    return query if isinstance(query, QueryBundle) else as_query_text(query)


def _nodes(hits: list[Hit], score_by: str) -> list[NodeWithScore]:
    return [NodeWithScore(node=to_node(hit), score=score_of(hit, score_by)) for hit in hits]
