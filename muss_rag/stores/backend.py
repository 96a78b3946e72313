"""A backend is what a retriever searches: an index of ours here, somebody's store in `live`."""

import asyncio
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import Any, Literal, get_args

from numpy.typing import ArrayLike

from muss_rag._arrays import as_query
from muss_rag._checks import as_query_text, check_choice, check_count
from muss_rag.embedding import Embedder
from muss_rag.errors import InputError
from muss_rag.index import Hit, MUSSIndex
from muss_rag.index.filters.tree import parse_filter
from muss_rag.index.search import sources
from muss_rag.index.storage.reading_order import END_KEY, OFFSET_KEY, SOURCE_KEY
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.pipeline import Trace, retrieve

ScoreBy = Literal["cosine", "confidence"]


def checked_score_by(score_by: Any) -> ScoreBy:
    check_choice("score_by", score_by, get_args(ScoreBy))
    return score_by


def score_of(hit: Hit, score_by: str | None) -> float:
    """What a framework gets as a hit's score."""
    return hit.confidence if score_by == "confidence" else hit.score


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

    @property
    def embedder_name(self) -> str | None:
        """As far as it is known without a look at the disk."""
        return self.embedder.name

    @abstractmethod
    def search(
        self,
        text: str | None,
        vector: ArrayLike | None,
        options: Mapping[str, Any],
        needs_cosines: bool = True,
    ) -> list[Hit]:
        """The text is embedded only if there is no vector. A cosine that nobody needs may be NaN."""

    @abstractmethod
    async def asearch(
        self,
        text: str | None,
        vector: ArrayLike | None,
        options: Mapping[str, Any],
        needs_cosines: bool = True,
    ) -> list[Hit]:
        """Only the async methods of an embedder or a store run on the event loop."""

    @abstractmethod
    def traced(
        self, text: str | None, vector: ArrayLike | None, options: Mapping[str, Any]
    ) -> tuple[Any, Trace]:
        """The source that a search reads, whose `hits` turns its candidates into hits, and how it chose."""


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

    @property
    def embedder_name(self) -> str | None:
        return self._embedder.name if self._embedder else self.index._embedder.name

    def search(
        self,
        text: str | None,
        vector: ArrayLike | None,
        options: Mapping[str, Any],
        needs_cosines: bool = True,
    ) -> list[Hit]:
        index, text, options, embedder = self._prepared(text, vector, options)
        return self._search(index, text, embedder.embed_query(text) if embedder else vector, options)

    async def asearch(
        self,
        text: str | None,
        vector: ArrayLike | None,
        options: Mapping[str, Any],
        needs_cosines: bool = True,
    ) -> list[Hit]:
        index, text, options, embedder = await asyncio.to_thread(self._prepared, text, vector, options)
        vector = await embedder.aembed_query(text) if embedder else vector
        return await asyncio.to_thread(self._search, index, text, vector, options)

    def traced(
        self, text: str | None, vector: ArrayLike | None, options: Mapping[str, Any]
    ) -> tuple[Any, Trace]:
        index, text, options, embedder = self._prepared(text, vector, options)
        checked, snapshot = CheckedOptions.of(options, index.defaults), index._snapshot
        embedded: Any = embedder.embed_query(text) if embedder else vector
        query = as_query(embedded, "vector")
        unit, texts = index._unit(query[None], snapshot), None if text is None else [text]
        [source] = sources(snapshot, unit, texts, checked, index._count_tokens)
        return source, retrieve(source, checked)

    def check(self, options: Mapping[str, Any]) -> object:
        index, options = self._resolved(options)
        checked = CheckedOptions.of(options, index.defaults)
        if checked.filter is not None:
            parse_filter(checked.filter)
        return checked

    def _resolved(self, options: Mapping[str, Any]) -> tuple[MUSSIndex, dict[str, Any]]:
        """The index to search, and the options as it takes them."""
        options = without_pool(options)
        if self._embedder and options.get("max_tokens") and not options.get("length_function"):
            options["length_function"] = self._embedder.count_tokens
        return self.index, options

    def _prepared(
        self, text: str | None, vector: ArrayLike | None, options: Mapping[str, Any]
    ) -> tuple[MUSSIndex, Any, dict[str, Any], Embedder | None]:
        """Without a vector, the text comes back with its slips corrected, beside what is to embed it."""
        index, options = self._resolved(options)
        if vector is not None and not options.keys() & {"text", "vector"}:
            return index, text, options, None
        checked = CheckedOptions.of(options, index.defaults)
        return index, index._respelled([as_query_text(text)], checked)[0], options, self.embedder

    def respelled(self, texts: list[str], options: Mapping[str, Any]) -> list[str]:
        """The queries as the default method would correct them, among the passages that the options allow."""
        index, options = self._resolved(options)
        allowed = CheckedOptions.of(options, index.defaults).filter
        return index._respelled(texts, CheckedOptions(filter=allowed))

    def _search(self, index: MUSSIndex, text: str | None, vector: Any, options: dict[str, Any]) -> list[Hit]:
        return index.search_by_vector(vector, text=text, **options)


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
