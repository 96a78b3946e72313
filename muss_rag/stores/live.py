"""MUSS over somebody's vector store, which is asked anew for each query."""

import reprlib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from muss_rag._arrays import Scores, Vectors
from muss_rag._checks import check_count, check_names
from muss_rag._runtime import Wait, beside_the_loop
from muss_rag.embedding import Embedder, resolve_embedder
from muss_rag.embedding.cache import VectorCache
from muss_rag.errors import InputError, MUSSError
from muss_rag.index import Hit, MUSSIndex
from muss_rag.retrieval.given import GivenList
from muss_rag.retrieval.options import NEED_AN_INDEX, OPTION_NAMES, CheckedOptions, refuse_without_an_index
from muss_rag.retrieval.pipeline import Trace, retrieve
from muss_rag.retrieval.sizes import GROWTH, pool_size
from muss_rag.retrieval.source import Candidates
from muss_rag.stores.adapters.base import Adapter, Answer, Candidate, Request
from muss_rag.stores.backend import Backend
from muss_rag.stores.copying import every_passage
from muss_rag.stores.pool import check_dimension, checked_query, compared, order_scores, steepened
from muss_rag.stores.refusals import PageLimit, is_outage

POOL_OPTIONS = (*(name for name in OPTION_NAMES if name not in NEED_AN_INDEX), "fetch_k")
# Where the words are read, they are counted among this many candidates.
FIRST_POOL = 100
# A bound on the cost of one query, which a larger fetch_k lifts.
WIDEST_POOL = 1000
# A store that keeps its vectors in half precision can swap two cosines that are this close.
_ROUNDING = 1e-3


class LiveStore(Backend):
    """What lasts from one query to the next. `store` is what the user gave to `from_vectorstore`."""

    def __init__(self, adapter: Adapter, embedder: Any, store: Any) -> None:
        self.adapter, self.store, self.name = adapter, store, adapter.name
        self._cache = VectorCache(resolve_embedder(embedder))
        self._page_limit = PageLimit(adapter.largest_answer)
        self._warned: set[str] = set()

    @property
    def embedder(self) -> Embedder:
        return self._cache.embedder

    def check(self, options: Mapping[str, Any]) -> tuple[CheckedOptions, Request]:
        adapter = self.adapter
        cure = (
            "Pass copy=True to from_vectorstore"
            if adapter.can_copy
            else "Build one with from_documents or from_nodes"
        )
        refuse_without_an_index(options, f"this retriever asks {self.name} for candidates", cure)
        options = {name: value for name, value in options.items() if name not in NEED_AN_INDEX}
        check_names(f"A retriever over {self.name}", options, POOL_OPTIONS + adapter.argument_names)
        if options.get("fetch_k") is not None:
            check_count("fetch_k", options["fetch_k"])
        scope = adapter.scope(options)
        if scope.filter is not None and not isinstance(scope.filter, adapter.filter_types):
            kinds = " or ".join(kind.__name__ for kind in adapter.filter_types)
            raise InputError(
                f"The filter goes to {self.name}, which takes a {kinds}, and got {scope.filter!r}."
            )
        theirs = ("fetch_k", "filter", *adapter.argument_names)
        return CheckedOptions.of({name: options[name] for name in options if name not in theirs}), scope

    def _search(
        self, text: str | None, vector: ArrayLike, options: Mapping[str, Any], wait: Wait | None = None
    ) -> list[Hit]:
        checked, scope = self.check(options)
        keywords = None if checked.hybrid is False else text
        request = replace(scope, text=text, vector=checked_query(vector), keywords=keywords, wait=wait)
        source = LiveSource(self, request, checked.k, options.get("fetch_k"))
        trace = retrieve(source, checked)
        if (reason := source.shortfall(trace, checked)) is not None:
            self._warn_once("shortfall", f"The hits have repeats, or are fewer than k={checked.k}: {reason}.")
        return source.hits(trace.picked)

    async def _asearch(self, text: str | None, vector: ArrayLike, options: Mapping[str, Any]) -> list[Hit]:
        return await beside_the_loop(lambda wait: self._search(text, vector, options, wait))

    def ask(self, request: Request, size: int, least: int) -> tuple[Answer, int]:
        """The store's answer, and the size that it granted: from `least` up to `size`."""
        if request.allows_nothing:
            return Answer([]), size
        try:
            return self._page_limit.ask(partial(self.adapter.fetch, request), size, least)
        except Exception as error:
            if not isinstance(error, MUSSError | Warning) and not is_outage(error):
                self._diagnose(error, request)
            raise

    def _diagnose(self, error: Exception, request: Request) -> None:
        """Raise a clearer error where the input is at fault. FAISS, for one, fails a bare assertion."""
        vector = None
        if self.adapter.can_copy:
            with suppress(Exception):  # An empty or unreachable store: the first error is the one to tell.
                vector = next(self.adapter.stored(Request(wait=request.wait))).vector
        if vector is not None:
            check_dimension(request.vector, np.size(vector), self.embedder)
        if isinstance(error, ValueError):
            raise InputError(
                f"{self.name} refused the search, with a query of {len(request.vector)} dimensions from "
                f"{self.embedder.name} and the filter {reprlib.repr(request.filter)}: {error}"
            ) from error

    def vectors(self, passages: list[Candidate], wait: Wait | None, cost: str) -> Vectors:
        """The stored vectors. Any that are missing are embedded, and a warning gives the `cost`."""
        texts, vectors = [each.embedded_text or each.text for each in passages], [e.vector for e in passages]
        if n_missing := sum(vector is None for vector in vectors):
            self._warn_once(
                "embedding",
                f"{self.name} does not hand over its vectors, so {n_missing:,} passages are embedded with "
                f"{self.embedder.name} {cost}.",
            )
        if wait and n_missing:
            return wait(self._cache.acomplete(texts, vectors))
        return self._cache.complete(texts, vectors)

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(message, stacklevel=1)

    def copy(self, options: Mapping[str, Any]) -> tuple[MUSSIndex, dict[str, Any]]:
        """An index of the stored vectors, and the options that are left for it."""
        request, rest = self.adapter.split_for_copy(options)
        index = MUSSIndex(self.embedder)
        if not request.allows_nothing and (passages := every_passage(self.adapter, request)):
            self.adapter.add_to(index, passages, self.vectors(passages, None, "for this copy"))
        return index, rest

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A copy of a retriever goes on asking the same store."""
        return self

    def __repr__(self) -> str:
        return f"<live {self.name}>"


class LiveSource(GivenList):
    """One query's view of a live store. A row is a place in its latest answer."""

    widest, deepest = WIDEST_POOL, 10 * WIDEST_POOL

    def __init__(self, store: LiveStore, request: Request, k: int, fetch_k: int | None) -> None:
        super().__init__(request.text, store.embedder)
        self._store, self._request, self._k, self._fetch_k = store, request, k, fetch_k
        self._passages: list[Candidate] = []
        self._hops: dict[str, Answer] = {}
        self._granted = 0
        self._obstacle: str | None = None
        """Why the latest answer may have left passages out, with the cure."""

    def first_size(self, options: CheckedOptions) -> int:
        least = FIRST_POOL if options.reads_words(self.text) else 0
        return max(options.k, self._fetch_k or max(least, pool_size(options.k)))

    def nearest(self, size: int) -> tuple[Candidates, bool]:
        store, request = self._store, self._request
        while True:
            answer, self._granted = store.ask(request, size, least=self._granted or self._k)
            is_short = len(answer.candidates) < self._granted
            # A store that filters after the cut gives a short answer, and more to a wider request.
            may_grow = is_short and answer.cure is not None and bool(request.filter or request.arguments)
            if not may_grow or len(answer.candidates) >= self._k or not self._granted == size < self.widest:
                break
            size = min(GROWTH * size, self.widest)
        self._hold(answer)
        self._obstacle = None
        if is_short and answer.cure is not None:
            given = (
                f"{store.name} gave {len(answer.candidates):,} of the {self._granted:,} candidates asked for"
            )
            self._obstacle = f"{given}. {answer.cure}"
        elif not is_short and self._granted < size:
            self._obstacle = (
                f"{store.name} gives no more than about {self._granted:,} candidates a request. Raise "
                f"that limit of the store's, {self._other_cures()}"
            )
        return self.held, self._granted < size or (is_short and not may_grow)

    def _hold(self, answer: Answer) -> None:
        kept = [row for row, each in enumerate(answer.candidates) if each.has_text]
        self._passages = [answer.candidates[row] for row in kept]
        unit, cosines = self._compared(self._passages)
        scores: ArrayLike | None = (
            None if answer.scores is None else steepened([answer.scores[row] for row in kept])
        )
        self.orders_by_cosine = scores is None and self._store.adapter.orders_by_cosine(self._request)
        if scores is None and any(each.vector is None for each in self._passages):
            # The vectors are ours. If they disagree with the store's order, it has others, and it knows best.
            self.orders_by_cosine = _descend(cosines)
            scores = None if self.orders_by_cosine else order_scores(len(cosines))
        self._hold_passages(unit, cosines, scores)

    def _compared(self, passages: list[Candidate]) -> tuple[Vectors, Scores]:
        cost = (
            f"for a query, and up to {self.widest:,} where they are mostly copies. The latest are cached, "
            "and a smaller fetch_k embeds fewer"
        )
        vectors = self._store.vectors(passages, self._request.wait, cost)
        return compared(self._request.vector, vectors, self._store.embedder)

    def _hold_passages(self, unit: Vectors, cosines: Scores, scores: ArrayLike | None) -> None:
        self.hold(
            unit,
            cosines,
            scores,
            texts=[each.text for each in self._passages],
            metadatas=[each.metadata for each in self._passages],
            embedded_texts=[each.embedded_text or each.text for each in self._passages],
        )

    def ask_again(self, text: str, size: int) -> Candidates:
        """The second hop: one more query is embedded, and the store is searched once more."""
        if text not in self._hops:  # A limit can send the search round again.
            embedder, wait = self._store.embedder, self._request.wait
            vector = checked_query(wait(embedder.aembed_query(text)) if wait else embedder.embed_query(text))
            request = replace(self._request, text=text, vector=vector, keywords=text)
            self._hops[text] = self._store.ask(request, size, least=1)[0]
        answer, held, n_held = self._hops[text], self.held, len(self._passages)
        known = {(each.id, each.text) for each in self._passages}
        if new := [each for each in answer.candidates if each.has_text and (each.id, each.text) not in known]:
            unit, cosines = self._compared(new)
            # The store did not rank them for the first query, so they get an ordinary score.
            scores = held.scores
            if scores is not None:
                scores = np.append(scores, [np.median(scores)] * len(new))
            self._passages += new
            self._hold_passages(np.vstack([self._unit, unit]), np.append(held.cosines, cosines), scores)
        return self.held.take(slice(n_held, None))

    def shortfall(self, trace: Trace, options: CheckedOptions) -> str | None:
        """Why the hits have repeats or are fewer than k, if the store may hold better ones."""
        found, k = trace.found, options.k
        is_enough = found.pool.n_distinct >= k and (
            len(trace.picks) == k or options.max_tokens is not None or bool(options.min_confidence)
        )
        below_threshold = len(found.ranking.rows) < len(self._passages)
        if is_enough or (below_threshold and found.pool.n_distinct == len(found.ranking.rows)):
            return None
        if self._obstacle is not None or found.is_all:
            return self._obstacle
        return (
            f"the {self._granted:,} nearest passages in {self._store.name} have too few that differ. "
            f"Pass a larger fetch_k, such as {GROWTH * self._granted}, {self._other_cures()}"
        )

    def _other_cures(self) -> str:
        return (
            f"{'pass copy=True, ' if self._store.adapter.can_copy else ''}or delete the copies from the store"
        )

    def hits(self, found: Candidates) -> list[Hit]:
        picks = (self._passages[row] for row in found.rows.tolist())
        return [
            Hit(each.id, each.text, each.metadata, cosine, cluster=-1, payload=each.payload)
            for each, cosine in zip(picks, found.reported_cosines.tolist(), strict=True)
        ]


def _descend(cosines: Scores) -> bool:
    return bool((cosines <= np.minimum.accumulate(cosines) + _ROUNDING).all())
