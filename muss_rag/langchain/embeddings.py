from typing import Any

from langchain_core.embeddings import Embeddings

from muss_rag.embedding import Embedder, resolve_embedder
from muss_rag.index import MUSSIndex


class MUSSEmbeddings(Embeddings):
    """The built-in model, or any other `embedder`, for a store that wants LangChain's `Embeddings`."""

    def __init__(self, embedder: Any = None) -> None:
        self._muss_embedder = resolve_embedder(embedder)

    def embed_documents(self, texts: list[str]) -> list[list[float]]:
        return self._muss_embedder.embed_passages(texts).tolist()

    def embed_query(self, text: str) -> list[float]:
        return self._muss_embedder.embed_query(text).tolist()

    async def aembed_documents(self, texts: list[str]) -> list[list[float]]:
        return (await self._muss_embedder.aembed_passages(texts)).tolist()

    async def aembed_query(self, text: str) -> list[float]:
        return (await self._muss_embedder.aembed_query(text)).tolist()


class IndexEmbeddings(MUSSEmbeddings):
    """An index's embedder, which is looked for only when it is used."""

    def __init__(self, index: MUSSIndex) -> None:
        self._index = index

    @property
    def _muss_embedder(self) -> Embedder:  # type: ignore[override]
        return self._index.embedder
