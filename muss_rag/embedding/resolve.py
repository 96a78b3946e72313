"""From whatever a user passes as `embedder` to an `Embedder`."""

import inspect
import os
import reprlib
from typing import Any

from muss_rag.embedding.adapters import FunctionEmbedder, LangChainEmbedder, LlamaIndexEmbedder
from muss_rag.embedding.base import Embedder
from muss_rag.embedding.default import DEFAULT_NAME, REPOSITORY, DefaultEmbedder, Int8Embedder
from muss_rag.embedding.kinds import EmbedderLike
from muss_rag.embedding.sentence_transformer import SentenceTransformerEmbedder, model_name
from muss_rag.errors import InputError

_BUILT_IN = {DEFAULT_NAME: DefaultEmbedder, REPOSITORY: DefaultEmbedder, Int8Embedder.name: Int8Embedder}


def resolve_embedder(spec: EmbedderLike | None = None) -> Embedder:
    """Put any kind of embedder behind the `Embedder` protocol. No model loads until a text is embedded.

    Args:
        spec: A sentence-transformers model, its name or its folder; a LangChain `Embeddings`; a LlamaIndex
            `BaseEmbedding`; or a function from a list of texts to one vector each. None is the default,
            and "all-MiniLM-L6-v2-int8" is the same model in 8 bits.

    Returns:
        An `Embedder` that batches its texts and checks the model's output.

    Raises:
        InputError: `spec` is none of these kinds.
    """
    # Our own wrappers for the frameworks hold an `Embedder` already.
    return _adapted(getattr(spec, "_muss_embedder", spec))


def resolve_as_stored(spec: EmbedderLike | None, stored_name: str | None) -> Embedder:
    """For an index that was built without a model's prefixes, the model goes on without them."""
    embedder = resolve_embedder(spec)
    return embedder.as_stored(stored_name) if isinstance(embedder, SentenceTransformerEmbedder) else embedder


def _adapted(spec: Any) -> Embedder:
    if spec is None:
        return DefaultEmbedder()
    if isinstance(spec, str | os.PathLike) and str(spec).strip():
        name = model_name(os.fspath(spec))
        return _BUILT_IN[name]() if name in _BUILT_IN else SentenceTransformerEmbedder(name)
    if inspect.isclass(spec):
        raise InputError(f"embedder is the class {spec.__name__}. Pass an instance: {spec.__name__}(...).")
    if inspect.iscoroutinefunction(spec):
        raise InputError(
            f"embedder is the async function {reprlib.repr(spec)}. Pass a plain function, or for async "
            "calls a LangChain Embeddings or a LlamaIndex BaseEmbedding."
        )
    # Known by their methods, so that no framework is imported. Some are callable too, so functions come last.
    if _has(spec, "embed_passages", "embed_queries", "loadable"):
        return spec
    if _has(spec, "embed_documents", "embed_query"):
        return LangChainEmbedder(spec)
    if _has(spec, "get_text_embedding_batch", "get_query_embedding"):
        return LlamaIndexEmbedder(spec)
    if _has(spec, "encode_document", "encode_query"):
        return SentenceTransformerEmbedder(spec)
    if callable(spec):
        return FunctionEmbedder(spec)
    raise InputError(
        f"embedder is {reprlib.repr(spec)}. It must be None, a sentence-transformers model or its name, a "
        "LangChain Embeddings, a LlamaIndex BaseEmbedding, or a function from a list of strings to an array."
    )


def _has(spec: Any, *attributes: str) -> bool:
    return all(hasattr(spec, attribute) for attribute in attributes)
