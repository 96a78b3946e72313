"""MUSS over somebody's vector store, which is asked anew for each query."""

import reprlib
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from muss_rag._arrays import Scores
from muss_rag._checks import check_count, check_names
from muss_rag._runtime import Wait, beside_the_loop
from muss_rag.embedding import Embedder, resolve_embedder
from muss_rag.embedding.cache import VectorCache
from muss_rag.errors import InputError, MUSSError
from muss_rag.index import Hit, MUSSIndex
from muss_rag.retrieval.options import NEED_AN_INDEX, OPTION_NAMES, CheckedOptions, refuse_without_an_index
from muss_rag.retrieval.pipeline import Trace, retrieve
from muss_rag.retrieval.sizes import GROWTH, pool_size
from muss_rag.retrieval.source import Candidates
from muss_rag.stores.adapters.base import TRUST, Adapter, Answer, Candidate, OwnSearch, Request
from muss_rag.stores.backend import Backend
from muss_rag.stores.copying import NotListedError, every_passage
from muss_rag.stores.pool import FoundList, Query, check_dimension, order_scores, steepened, to_embed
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

    def __init__(self, choose: Callable[[], Adapter], embedder: Any, store: Any, reembed: bool) -> None:
        self.store, self.reembed, self._choose = store, reembed, choose
        self._cache = VectorCache(resolve_embedder(embedder))
        self._warned: set[str] = set()
        self._take_adapter()

    def _take_adapter(self) -> None:
        adapter = self._choose()
        self.adapter, self.name, self._page_limit = adapter, adapter.name, PageLimit(adapter.largest_answer)
        self._shape = self._present_shape()
        reason, cure = adapter.misfit, ""
        if isinstance(adapter, OwnSearch) and adapter.library:
            reason, cure = f"has a {min(adapter.overridden)} of its own", f"; {TRUST}"
        if reason:
            message = (
                f"This {self.name} {reason}, so it is asked through its own search, for no vectors{cure}."
            )
            self._warn_once("own search", message)

    def _present_shape(self) -> list[Any]:
        """It changes when a search is set on the store later on."""
        things = (self.store, self.adapter.store)
        return [(type(each), {name: type(value) for name, value in vars(each).items()}) for each in things]

    @property
    def embedder(self) -> Embedder:
        return self._cache.embedder

    def check(self, options: Mapping[str, Any]) -> tuple[CheckedOptions, Request]:
        if self._present_shape() != self._shape:
            self._take_adapter()
        adapter = self.adapter
        cure = (
            "Pass copy=True to from_vectorstore"
            if adapter.can_copy
            else "Build one with from_documents or from_nodes"
        )
        if isinstance(adapter, OwnSearch) and adapter.library and adapter.library.can_copy:
            cure = f"Pass copy=True to from_vectorstore ({TRUST})"
        refuse_without_an_index(options, f"this retriever asks {self.name} for candidates", cure)
        options = {name: value for name, value in options.items() if name not in NEED_AN_INDEX}
        argument_names = adapter.arguments_among(options)
        check_names(f"A retriever over {self.name}", options, POOL_OPTIONS + argument_names)
        if options.get("fetch_k") is not None:
            check_count("fetch_k", options["fetch_k"])
        adapter.check_sent(scope := adapter.scope(options))
        if scope.filter is not None and not isinstance(scope.filter, adapter.filter_types):
            kinds = " or ".join(kind.__name__ for kind in adapter.filter_types)
            cure = f"; {TRUST}" if adapter.overridden else ""
            raise InputError(
                f"The filter goes to {self.name}, which takes a {kinds}, and got {scope.filter!r}{cure}."
            )
        theirs = ("fetch_k", "filter", *argument_names)
        return CheckedOptions.of({name: options[name] for name in options if name not in theirs}), scope

    def search(
        self,
        text: str | None,
        vector: ArrayLike | None,
        options: Mapping[str, Any],
        needs_cosines: bool = True,
        wait: Wait | None = None,
    ) -> list[Hit]:
        source, trace = self.traced(text, vector, options, wait)
        if (reason := source.shortfall(trace)) is not None:
            self._warn_once(
                "shortfall", f"The hits have repeats, or are fewer than k={source.options.k}: {reason}."
            )
        return source.hits(trace.picked, trace.confidences, needs_cosines)

    def traced(
        self, text: str | None, vector: ArrayLike | None, options: Mapping[str, Any], wait: Wait | None = None
    ) -> tuple["LiveSource", Trace]:
        checked, scope = self.check(options)
        request = replace(scope, text=text, keywords=None if checked.hybrid is False else text, wait=wait)
        source = LiveSource(
            self, Query(self._cache, text, vector, wait), request, checked, options.get("fetch_k")
        )
        return source, retrieve(source, source.options)

    async def asearch(
        self,
        text: str | None,
        vector: ArrayLike | None,
        options: Mapping[str, Any],
        needs_cosines: bool = True,
    ) -> list[Hit]:
        return await beside_the_loop(partial(self.search, text, vector, options, needs_cosines))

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
        if not len(request.vector) and isinstance(error, ValueError) and request.text:
            # The store embedded the query itself, so its size is not known yet.
            request = replace(request, vector=self.embedder.embed_query(request.text))
        if vector is not None and len(request.vector):
            check_dimension(request.vector, np.size(vector), self.embedder)
        if isinstance(error, TypeError | AttributeError | AssertionError) and self.adapter.overridden:
            raise InputError(
                f"The search of this {self.name} cannot be called ({error}); {TRUST}."
            ) from error
        if isinstance(error, ValueError):
            size = f"of {len(request.vector)} dimensions from {self.embedder.name}"
            raise InputError(
                f"{self.name} refused the search, with a query {size if len(request.vector) else 'in words'} "
                f"and the filter {reprlib.repr(request.filter)}: {error}"
            ) from error

    def warn_of_embedding(self, passages: list[Candidate], cost: str) -> None:
        if n_missing := sum(each.vector is None for each in passages):
            self._warn_once(
                "embedding",
                f"{self.name} does not hand over its vectors, so {n_missing:,} passages are embedded with "
                f"{self.embedder.name} {cost}.",
            )

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(message, stacklevel=1)

    def copy(
        self, options: Mapping[str, Any]
    ) -> tuple[MUSSIndex | Self, dict[str, Any], Callable[[Any], Any] | None]:
        """An index of the stored vectors, the options that are left for it, and what its filters mean."""
        adapter, index = self.adapter, MUSSIndex(self.embedder)
        request, rest = adapter.split_for_copy(options)
        adapter.check_sent(request)
        try:
            passages = [] if request.allows_nothing else every_passage(adapter, request, self.embedder)
        except NotListedError as error:
            warnings.warn(
                f"This {self.name} cannot be copied whole through its own search: {error}. It is asked at "
                f"each query instead, as without copy=True{f'; {TRUST}' if adapter.overridden else ''}.",
                stacklevel=3,
            )
            return self, dict(options), None
        if passages:
            if not self.reembed and any(each.vector is None for each in passages):
                raise InputError(
                    f"{self.name} does not hand over its vectors, and a copy needs them. Leave out either "
                    "copy=True or reembed=False."
                )
            self.warn_of_embedding(passages, "for this copy")
            adapter.add_to(index, passages, self._cache.complete(*to_embed(passages)))
        return index, rest, adapter.dialect(passages)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A copy of a retriever goes on asking the same store."""
        return self

    def __repr__(self) -> str:
        return f"<live {self.name}>"


class LiveSource(FoundList):
    """One query's view of a live store. A row is a place in its latest answer."""

    widest, deepest = WIDEST_POOL, 10 * WIDEST_POOL

    def __init__(
        self, store: LiveStore, query: Query, request: Request, options: CheckedOptions, fetch_k: int | None
    ) -> None:
        super().__init__(request.text, query, options, store.reembed)
        self._store, self._k, self._fetch_k = store, options.k, fetch_k
        self._request = self._with_vector(request, query)
        self._hops: dict[str, Answer] = {}
        self._granted = 0
        self._obstacle: str | None = None
        """Why the latest answer may have left passages out, with the cure."""

    def _with_vector(self, request: Request, query: Query) -> Request:
        return replace(request, vector=query.vector) if self._store.adapter.needs_vector else request

    def first_size(self, options: CheckedOptions) -> int:
        least = FIRST_POOL if options.reads_words(self.text) else 0
        return max(options.k, self._fetch_k or max(least, pool_size(options.k)))

    def nearest(self, size: int) -> tuple[Candidates, bool]:
        store, request = self._store, self._request
        while True:
            answer, self._granted = store.ask(request, size, least=self._granted or self._k)
            is_short = len(answer.candidates) < self._granted
            # A store that filters after the cut gives a short answer, and more to a wider request.
            is_hiding = store.adapter.overridden and len(answer.candidates) < self._k
            is_restricted = bool(request.filter or request.arguments or is_hiding)
            may_grow = is_short and answer.cure is not None and is_restricted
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
        kept = [row for row, each in enumerate(answer.candidates) if each.is_eligible]
        passages = [answer.candidates[row] for row in kept]
        scores = None if answer.scores is None else steepened([answer.scores[row] for row in kept])
        self.hold_passages(passages, scores)
        self.orders_by_cosine = scores is None and self._store.adapter.orders_by_cosine(self._request)
        if scores is None and any(each.vector is None for each in passages):
            # The vectors are ours. If they disagree with the store's order, it has others, and it knows best.
            self.orders_by_cosine = _descend(self.held.cosines)
            if not self.orders_by_cosine:
                self.held = self.held._replace(scores=np.array(order_scores(len(passages))))

    def hold_passages(self, passages: list[Candidate], scores: ArrayLike | None) -> Self:
        if self._reembed:
            self._store.warn_of_embedding(
                passages,
                f"for a query, and up to {self.widest:,} where they are mostly copies. The latest are "
                "cached, and a smaller fetch_k embeds fewer. reembed=False embeds none: it selects by the "
                "store's order and the words, and finds a little less",
            )
        return super().hold_passages(passages, scores)

    def ask_again(self, text: str, size: int) -> Candidates:
        """The second hop: one more query is embedded, and the store is searched once more."""
        if text not in self._hops:  # A limit can send the search round again.
            request = replace(self._request, text=text, keywords=text)
            request = self._with_vector(request, self._query.another(text))
            self._hops[text] = self._store.ask(request, size, least=1)[0]
        answer, held, n_held = self._hops[text], self.held, len(self.passages)
        known = {(each.id, each.text) for each in self.passages}
        if new := [
            each for each in answer.candidates if each.is_eligible and (each.id, each.text) not in known
        ]:
            # The store did not rank them for the first query, so they get an ordinary score.
            scores = held.scores
            if scores is not None:
                scores = np.append(scores, [np.median(scores)] * len(new))
            self.hold_passages(self.passages + new, scores)
        return self.held.take(slice(n_held, None))

    def shortfall(self, trace: Trace) -> str | None:
        """Why the hits have repeats or are fewer than k, if the store may hold better ones."""
        found, options, k = trace.found, self.options, self._k
        is_enough = found.pool.n_distinct >= k and (
            len(trace.picks) == k or options.max_tokens is not None or bool(options.min_confidence)
        )
        below_threshold = len(found.ranking.rows) < len(self.passages)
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


def _descend(cosines: Scores) -> bool:
    return bool((cosines <= np.minimum.accumulate(cosines) + _ROUNDING).all())
