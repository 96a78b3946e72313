"""An index and a retriever alike, each searched within its own filter and other restrictions."""

import hashlib
import logging
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from inspect import getattr_static
from typing import Any, Self

from numpy.typing import ArrayLike

from muss_rag.errors import InputError
from muss_rag.index import Hit, MUSSIndex
from muss_rag.index.explanation import explained_picks
from muss_rag.retrieval.options import OPTION_NAMES, SCOPE, CheckedOptions, overlaid
from muss_rag.stores.backend import Backend, IndexBackend

log = logging.getLogger(__name__)

TOP_K, HYBRID, MUSS = "top-k", "hybrid top-k", "MUSS"
_ON_THE_WAY = (
    *("invoke", "batch", "_get_relevant_documents", "retrieve", "_retrieve"),
    *("ainvoke", "abatch", "_aget_relevant_documents", "aretrieve", "_aretrieve"),
)


@dataclass(frozen=True)
class Searcher:
    """What is searched, and the options that its own searches have, a store's own arguments among them."""

    backend: Backend
    options: Mapping[str, Any]

    @classmethod
    def of(cls, searched: Any, **options: Any) -> Self:
        """From an index or one of our retrievers. `options` are laid over its own, as on a call."""
        backend, planned = (
            (IndexBackend(searched), options) if isinstance(searched, MUSSIndex) else _plan(searched, options)
        )
        backend.check(planned)
        searcher = cls(backend, planned)
        if not searcher.in_force.get("context"):
            return searcher
        log.warning("context is left out here, since a label names a single passage.")
        return cls(backend, planned | {"context": None})

    @property
    def index(self) -> MUSSIndex | None:
        """None over a live store."""
        return self.backend.index if isinstance(self.backend, IndexBackend) else None

    @property
    def in_force(self) -> dict[str, Any]:
        """The options over those that the index stores."""
        return overlaid({} if self.index is None else self.index.defaults, self.options)

    def search(self, text: str, vector: ArrayLike | None = None, **options: Any) -> list[Hit]:
        return list(map(identified, self.backend.search(text, vector, overlaid(self.options, options))))

    def top_k(self, text: str, vector: ArrayLike | None = None, *, hybrid: bool) -> list[Hit]:
        """Every option of the method is put back to its default. What may be returned stays as it is."""
        of_method = (self.in_force.keys() & OPTION_NAMES) - {*SCOPE, "exact"}
        defaults = {name: getattr(CheckedOptions(), name) for name in of_method}
        return self.search(text, vector, **defaults | {"lambda_mult": 1.0, "hybrid": hybrid})

    def side_by_side(self, text: str, vector: ArrayLike | None = None) -> dict[str, list[Hit]]:
        """With no `vector`, each method embeds the text as it spells it."""
        return {**self._rivals(text, vector), MUSS: self.search(text, vector)}

    def explained(self, text: str) -> tuple[dict[str, list[Hit]], list[str]]:
        """`side_by_side`, and the reason for each of MUSS's hits."""
        source, trace = self.backend.traced(text, None, self.options)
        hits = list(map(identified, source.hits(trace.picked, trace.confidences)))
        # A threshold over a store without vectors drops picks, to which the others' reasons may refer.
        is_whole = 0 < len(hits) == len(trace.picks)
        reasons = [pick.reason for pick in explained_picks(source, trace)] if is_whole else [""] * len(hits)
        if is_whole and source.text != text:
            reasons[0] += f"; the question was read as “{source.text}”"
        return {**self._rivals(text, None), MUSS: hits}, reasons

    def _rivals(self, text: str, vector: ArrayLike | None) -> dict[str, list[Hit]]:
        return {TOP_K: self.top_k(text, vector, hybrid=False), HYBRID: self.top_k(text, vector, hybrid=True)}


def identified(hit: Hit) -> Hit:
    """Some stores give no ids. Labels then name a passage by a digest of its text."""
    if hit.id:
        return hit
    return replace(hit, id=hashlib.blake2b(hit.text.encode(errors="replace"), digest_size=8).hexdigest())


def _plan(retriever: Any, options: Mapping[str, Any]) -> tuple[Backend, dict[str, Any]]:
    """What a call would search, with all that `bind`, `with_config` and their like add on the way."""
    from langchain_core.runnables import RunnableConfig, RunnableWithFallbacks
    from langchain_core.runnables.base import RunnableBindingBase
    from langchain_core.runnables.config import merge_configs
    from langchain_core.runnables.configurable import DynamicRunnable

    from muss_rag.langchain.vectorstore import MUSSVectorStoreRetriever
    from muss_rag.retriever import MUSSRetriever

    config = RunnableConfig()
    while not isinstance(retriever, MUSSRetriever):
        if isinstance(retriever, DynamicRunnable):
            retriever, config = retriever.prepare(config)
        elif isinstance(retriever, RunnableWithFallbacks):
            retriever = retriever.runnable
        elif isinstance(retriever, RunnableBindingBase):
            config, options = merge_configs(retriever.config, config), overlaid(retriever.kwargs, options)
            retriever = retriever.bound
        elif type(retriever) is MUSSVectorStoreRetriever:
            if retriever.search_type != "muss":
                raise InputError(f"The retriever uses {retriever.search_type}. Give it search_type='muss'.")
            retriever = MUSSRetriever.from_vectorstore(retriever.vectorstore, **retriever.search_kwargs)
        else:
            raise InputError(
                f"This takes a MUSSIndex or a MUSSRetriever, got {reprlib.repr(retriever)}. For a saved "
                "index use MUSSIndex.load, and for a vector store MUSSRetriever.from_vectorstore."
            )
    for name in _ON_THE_WAY:
        if getattr_static(retriever, name) is not getattr_static(MUSSRetriever, name):
            raise InputError(
                f"{type(retriever).__name__} overrides {name}, which may hold a restriction that would be "
                "lost here. Pass a plain MUSSRetriever, with the restriction as its filter."
            )
    return retriever._plan(options)[:2]
