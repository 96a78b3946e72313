"""A backend is what a retriever searches: an index of ours here, somebody's store in `live`."""

import asyncio
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import Any

from numpy.typing import ArrayLike

from muss_rag._checks import as_query_text, check_count
from muss_rag.embedding import Embedder
from muss_rag.errors import InputError
from muss_rag.index import Hit, MUSSIndex
from muss_rag.index.filters.tree import parse_filter
from muss_rag.index.storage.reading_order import END_KEY, OFFSET_KEY, SOURCE_KEY
from muss_rag.retrieval.options import CheckedOptions


def visible(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The metadata as the user gave it."""
    return {key: value for key, value in metadata.items() if key not in (SOURCE_KEY, OFFSET_KEY, END_KEY)}


class Backend(ABC):
    name = "MUSSIndex"
    store: Any = None
    """The vector store or `VectorStoreIndex` that `from_vectorstore` was given."""

    @property
    @abstractmethod
    def embedder(self) -> Embedder: ...

    @abstractmethod
    def check(self, options: Mapping[str, Any]) -> object:
        """Raise unless this backend can honour every option."""

    @abstractmethod
    def _search(self, text: str | None, vector: ArrayLike, options: Mapping[str, Any]) -> list[Hit]: ...

    async def _asearch(self, text: str | None, vector: ArrayLike, options: Mapping[str, Any]) -> list[Hit]:
        return await asyncio.to_thread(self._search, text, vector, options)

    def search(self, text: str | None, vector: ArrayLike | None, options: Mapping[str, Any]) -> list[Hit]:
        """The text is embedded only if there is no vector."""
        if vector is None:
            vector = self.embedder.embed_query(as_query_text(text))
        return self._search(text, vector, options)

    async def asearch(
        self, text: str | None, vector: ArrayLike | None, options: Mapping[str, Any]
    ) -> list[Hit]:
        if vector is None:
            vector = await self.embedder.aembed_query(as_query_text(text))
        return await self._asearch(text, vector, options)


class IndexBackend(Backend):
    """MUSS over a whole index. `embedder` is for one whose vectors were made outside it."""

    def __init__(self, index: MUSSIndex, embedder: Any = None, store: Any = None) -> None:
        self.index, self.store = index, store
        self._embedder = None
        if embedder is not None:
            self._embedder = index._embedder.with_spec(embedder, index._snapshot).given

    @property
    def embedder(self) -> Embedder:
        # Not sooner: an index that does not know its embedder can still be searched by vector.
        return self._embedder or self.index.embedder

    def check(self, options: Mapping[str, Any]) -> object:
        checked = CheckedOptions.of(without_pool(options), self.index.defaults)
        if checked.filter is not None:
            parse_filter(checked.filter)
        return checked

    def _search(self, text: str | None, vector: ArrayLike, options: Mapping[str, Any]) -> list[Hit]:
        if "text" in options or "vector" in options:  # Python would report an argument given twice.
            self.check(options)
        if self._embedder and options.get("max_tokens") and not options.get("length_function"):
            options = {**options, "length_function": self._embedder.count_tokens}
        return self.index.search_by_vector(vector, text=text, **without_pool(options))


def as_it_is_now(index: MUSSIndex) -> MUSSIndex:
    """A cheap copy that no delete or refresh changes. The index itself is refreshed first, if that is due."""
    index._current()
    fixed = copy(index)
    fixed._home.refresh_every = None
    return fixed


def without_pool(options: Mapping[str, Any]) -> dict[str, Any]:
    """MMR's `fetch_k` is let through, so that a call that used to be MMR's need not change."""
    rest = dict(options)
    if (fetch_k := rest.pop("fetch_k", None)) is not None:
        check_count("fetch_k", fetch_k)
        warnings.warn("fetch_k has no effect here: a MUSSIndex selects from all its passages.", stacklevel=1)
    return rest


class SharedScan:
    """A batch's queries, searched together when the first is asked for, and handed out one by one."""

    def __init__(self, index: MUSSIndex, queries: Sequence[str]) -> None:
        self._index, self._queries = index, queries
        self._options: Mapping[str, Any] | None = None
        self._waiting: dict[str, list[list[Hit]]] = {}
        self._lock = threading.Lock()

    def take(self, query: str, options: Mapping[str, Any]) -> list[Hit] | None:
        """None if the query has to be searched alone."""
        with self._lock:
            if self._options is None:
                self._options = options
                # One bad query must not fail the others. Each meets its own error when searched alone.
                with suppress(InputError):
                    self._scan(options)
            waiting = self._waiting.get(query) if options == self._options else None
            return waiting.pop() if waiting else None

    def _scan(self, options: Mapping[str, Any]) -> None:
        # Only with a model in this process. Calls to a remote one are better left to run side by side.
        if self._index.embedder.loadable:
            found = self._index.search_batch(self._queries, **without_pool(options))
            for text, hits in zip(self._queries, found, strict=True):
                self._waiting.setdefault(text, []).append(hits)
