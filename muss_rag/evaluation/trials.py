"""Some questions, searched under one set of options after another as their user's searches would be."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from muss_rag.errors import InputError
from muss_rag.evaluation.cache import cached_embeddings, cached_reranker
from muss_rag.evaluation.fitting import Example
from muss_rag.evaluation.retrieval.metrics import Query, aspect_recall
from muss_rag.evaluation.searching import Searcher, identified
from muss_rag.retrieval.options import OPTION_NAMES, CheckedOptions, overlaid
from muss_rag.retrieval.source import Candidates
from muss_rag.stores.adapters.base import Answer, Request
from muss_rag.stores.backend import IndexBackend
from muss_rag.stores.live import LiveSource, LiveStore

Options = Mapping[str, Any]
Names = list[tuple[str, str]]
"""Each passage's id, and that of the record which it is a part of."""


class Trials:
    """A question is embedded once, and no search is made twice. Nothing that is kept depends on a label."""

    def __init__(self, searcher: Searcher, queries: Sequence[Query]) -> None:
        self.searcher, self.in_force, self._backend = searcher, searcher.in_force, searcher.backend
        self._reranker, self._found, self._pools = cache(cached_reranker), dict[Any, Any](), dict[Any, Any]()
        texts, embedder = [query.text for query in queries], self._backend.embedder
        self.k = self.checked({}).k
        if not isinstance(self._backend, IndexBackend):
            assert isinstance(self._backend, LiveStore)
            self._backend, self._respelled = _remembering(self._backend), {}
            self._vectors = {text: embedder.embed_query(text) for text in texts}
        else:
            self._respelled = dict(zip(texts, self._backend.respelled(texts, searcher.options), strict=True))
            texts = list({*texts, *self._respelled.values()})
            self._vectors = dict(zip(texts, cached_embeddings(embedder, texts, queries=True), strict=True))

    def forget_weights(self) -> None:
        """Search with the shipped weights from now on. Nothing may have been searched with others yet."""
        self.searcher = replace(self.searcher, options={**self.searcher.options, "weights": None})
        self.in_force = self.searcher.in_force

    def checked(self, options: Options) -> CheckedOptions:
        both = overlaid(self.in_force, options)
        return CheckedOptions.of({name: both[name] for name in both.keys() & OPTION_NAMES})

    def recalls(self, query: Query, options: Options) -> list[float]:
        """The aspect recall of the first hit, of the first two, and so on up to k."""
        if (key := (query.text, query.source, repr(options))) not in self._found:
            source, trace = self._traced(query, options)
            self._found[key] = _names(source.hits(trace.picked))
        ranking = _as_labelled(self._found[key], query)
        return [aspect_recall(ranking, query, k) for k in range(1, self.k + 1)]

    def example(self, query: Query, options: Options) -> Example | None:
        """None if the search reads no words, or finds nothing."""
        if (key := (query.text, query.source, repr(options))) not in self._pools:
            source, trace = self._traced(query, options)
            pool = trace.found.ranking.take(trace.found.pool.positions)
            self._pools[key] = trace.found.table, _names(_passages(source, pool))
        table, names = self._pools[key]
        aspects = [query.aspects.get(id, ()) for id in _as_labelled(names, query)]
        return None if table is None else Example.of(table, aspects, len(query.aspects_in(query.aspects)))

    def _traced(self, query: Query, options: Options) -> tuple[Any, Any]:
        checked, text = self.checked(options), query.text
        options = overlaid(self.searcher.options, options)
        if isinstance(checked.reranker, str):
            options["reranker"] = self._reranker(checked.reranker)
        if query.filter is not None:
            options["filter"] = self._within(query.filter)
        text = self._respelled.get(text, text) if checked.corrects(text) else text
        return self._backend.traced(text, self._vectors[text], options)

    def _within(self, source: Options) -> Options:
        """A call's filter would replace the one in force, which may be what keeps tenants apart."""
        store = self._backend if isinstance(self._backend, LiveStore) else None
        own = store.check(self.searcher.options)[1].filter if store else self.in_force.get("filter")
        if own is None:
            return source
        if store or not isinstance(own, Mapping):
            raise InputError(
                f"A query is confined to {source}, which cannot be joined to this retriever's own filter. "
                "Remove the sources from queries.jsonl, or tune a retriever that has no filter."
            )
        return {"$and": [own, source]}


def _remembering(store: LiveStore) -> LiveStore:
    """A copy that never sends the same request twice."""
    answers: dict[tuple[object, ...], tuple[Answer, int]] = {}

    def ask(request: Request, size: int, least: int) -> tuple[Answer, int]:
        if (key := (request.text, request.keywords, repr(request.filter), size)) not in answers:
            answer, granted = store.ask(request, size, least)
            # A list of floats takes eight times the memory.
            vectors = (each.vector for each in answer.candidates)
            small = (None if vector is None else np.asarray(vector, np.float32) for vector in vectors)
            kept = [replace(each, vector=next(small), payload=None) for each in answer.candidates]
            answers[key] = answer._replace(candidates=kept), granted
        return answers[key]

    copied = copy(store)
    copied.ask = ask  # type: ignore[method-assign]
    return copied


def _passages(source: Any, pool: Candidates) -> list[Any]:
    """A store's hits have cosines, for which the whole pool might have to be embedded."""
    is_live = isinstance(source, LiveSource)
    return [source.passages[row] for row in pool.rows.tolist()] if is_live else source.hits(pool)


def _names(passages: Sequence[Any]) -> Names:
    return [(each.id, str(each.metadata.get("record_id", each.id))) for each in map(identified, passages)]


def _as_labelled(names: Names, query: Query) -> list[str]:
    """A long record is indexed in parts, each of which counts as the record."""
    return [id if id in query.aspects else record for id, record in names]
