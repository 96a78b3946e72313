"""MUSS: relevant passages that do not repeat each other."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from muss_rag.errors import MUSSError

if TYPE_CHECKING:
    from muss_rag.index import Hit, MUSSIndex
    from muss_rag.retriever import MUSSRetriever
    from muss_rag.selection import Clusters, Selection, cluster, maximal_marginal_relevance, rerank, select

__all__ = [
    "Clusters",
    "Hit",
    "MUSSError",
    "MUSSIndex",
    "MUSSRetriever",
    "Selection",
    "cluster",
    "maximal_marginal_relevance",
    "rerank",
    "select",
]

# Names resolve on first use, so that importing the package loads no framework, model or compiler.
_HOMES = {"Hit": "index", "MUSSIndex": "index", "MUSSRetriever": "retriever"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'muss_rag' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"muss_rag.{_HOMES.get(name, 'selection')}"), name)
        return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
