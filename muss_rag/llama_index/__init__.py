"""MUSS in LlamaIndex. The retriever, which serves LangChain too, is `muss_rag.MUSSRetriever`."""

from typing import TYPE_CHECKING

from muss_rag.errors import require

if not TYPE_CHECKING:
    require("llama_index.core", "llamaindex")

from muss_rag.llama_index.embedding import MUSSEmbedding
from muss_rag.llama_index.postprocessor import MUSSPostprocessor
from muss_rag.llama_index.vector_store import MUSSVectorStore

__all__ = ["MUSSEmbedding", "MUSSPostprocessor", "MUSSVectorStore"]
