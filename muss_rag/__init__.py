"""MUSS: the k passages that together say the most about a query."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from muss_rag.errors import (
    IndexNotFoundError,
    InputError,
    MissingExtraError,
    ModelError,
    MUSSError,
    StorageError,
)

if TYPE_CHECKING:
    from muss_rag._warm_up import warm_up
    from muss_rag.embedding import Embedder, EmbedderLike, RerankerLike, TruncationWarning
    from muss_rag.index import ChosenCluster, Explanation, Hit, MUSSIndex, Passage, PassedOver, Pick
    from muss_rag.retrieval.options import SearchOptions
    from muss_rag.retrieval.reranking import maximal_marginal_relevance, rerank
    from muss_rag.retriever import MUSSRetriever
    from muss_rag.selection import Clusters, Selection, cluster, select

    __version__: str

__all__ = [
    "ChosenCluster",
    "Clusters",
    "Embedder",
    "EmbedderLike",
    "Explanation",
    "Hit",
    "IndexNotFoundError",
    "InputError",
    "MUSSError",
    "MUSSIndex",
    "MUSSRetriever",
    "MissingExtraError",
    "ModelError",
    "Passage",
    "PassedOver",
    "Pick",
    "RerankerLike",
    "SearchOptions",
    "Selection",
    "StorageError",
    "TruncationWarning",
    "__version__",
    "cluster",
    "maximal_marginal_relevance",
    "rerank",
    "select",
    "warm_up",
]

# Names resolve on first use, so that importing the package loads no framework, model or compiler.
_HOMES = {
    "_warm_up": ("warm_up",),
    "embedding": ("Embedder", "EmbedderLike", "RerankerLike", "TruncationWarning"),
    "index": ("ChosenCluster", "Explanation", "Hit", "MUSSIndex", "Passage", "PassedOver", "Pick"),
    "retrieval.options": ("SearchOptions",),
    "retrieval.reranking": ("maximal_marginal_relevance", "rerank"),
    "retriever": ("MUSSRetriever",),
    "selection": ("Clusters", "Selection", "cluster", "select"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("muss-rag")
        for home, names in _HOMES.items():
            if name in names:
                value = globals()[name] = getattr(import_module(f"muss_rag.{home}"), name)
                return value
        raise AttributeError(f"module 'muss_rag' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
