"""The frameworks' embedders and plain functions. Neither framework is imported."""

from typing import Any

from muss_rag.embedding.base import BaseEmbedder
from muss_rag.embedding.identity import identity


class FunctionEmbedder(BaseEmbedder):
    def __init__(self, model: Any) -> None:
        self.model = model
        self.name = identity(model)

    def _embed(self, texts: list[str], queries: bool) -> Any:
        return self.model(texts)


class LangChainEmbedder(FunctionEmbedder):
    def _embed(self, texts: list[str], queries: bool) -> Any:
        if queries:
            return [self.model.embed_query(text) for text in texts]
        return self.model.embed_documents(texts)

    async def _aembed(self, texts: list[str], queries: bool) -> Any:
        if not hasattr(self.model, "aembed_query" if queries else "aembed_documents"):
            return await super()._aembed(texts, queries)
        if queries:
            return [await self.model.aembed_query(text) for text in texts]
        return await self.model.aembed_documents(texts)


class LlamaIndexEmbedder(FunctionEmbedder):
    def _embed(self, texts: list[str], queries: bool) -> Any:
        if queries:
            return [self.model.get_query_embedding(text) for text in texts]
        return self.model.get_text_embedding_batch(texts)

    async def _aembed(self, texts: list[str], queries: bool) -> Any:
        if queries:
            return [await self.model.aget_query_embedding(text) for text in texts]
        return await self.model.aget_text_embedding_batch(texts)
