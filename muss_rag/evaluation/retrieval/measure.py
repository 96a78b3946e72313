"""One method on one corpus: its figures for each query, its latency, and its best settings."""

import inspect
import json
import time
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cache
from importlib.metadata import version
from itertools import product
from typing import Any

import numpy as np
import xxhash

from muss_rag._runtime import Advance
from muss_rag.evaluation.cache import DiskCache, Reranker
from muss_rag.evaluation.retrieval import keywords, rivals
from muss_rag.evaluation.retrieval.corpus import Corpus
from muss_rag.evaluation.retrieval.methods import Method
from muss_rag.evaluation.retrieval.metrics import Query, alpha_ndcg, aspect_recall, ndcg, redundancy

Settings = Mapping[str, Any]
Figures = dict[str, np.ndarray]
Rankings = list[list[int]]
"""For each query, the rows that were returned."""

# A method is timed on 30 queries, or on as few as 3 once it has taken a twentieth of a second.
MOST_TIMED, FEWEST_TIMED, TIMING_SECONDS = 30, 3, 0.05
# Fewer queries are searched again sooner than they are written to disk.
FEWEST_KEPT = 20
_LABELLED = {"aspect_recall": aspect_recall, "alpha_ndcg": alpha_ndcg, "ndcg": ndcg}
_DISTRIBUTIONS = {"llama_index": "llama-index-core"}


def rankings(
    corpus: Corpus,
    queries: Sequence[Query],
    method: Method,
    settings: Settings,
    k: int,
    advance: Advance = lambda done: None,
) -> Rankings:
    """MUSS always searches anew. A rival's rankings are kept on disk, for tuning it takes most of a run."""

    def search() -> Rankings:
        found = []
        for query in queries:
            found.append([int(row) for row in method.search(corpus, query, k, **settings)])
            advance(1)
        return found

    if method.kind != "rival" or len(queries) < FEWEST_KEPT:
        return search()
    kept = DiskCache("rival-rankings")
    asked = [
        (q.text, q.source, xxhash.xxh3_64_hexdigest(corpus.query_vectors[q.text].tobytes())) for q in queries
    ]
    key = kept.key(method.label, _code_version(*method.libraries), dict(settings), k, corpus.digest, asked)
    if known := kept.get([key]):
        advance(len(queries))
        return json.loads(known[key])
    found = search()
    kept.put({key: json.dumps(found).encode()})
    return found


@cache
def _code_version(*libraries: str) -> str:
    """Differs once a rival's code or one of its libraries has changed."""
    versions = [version(_DISTRIBUTIONS.get(library, library)) for library in libraries]
    return DiskCache.key(inspect.getsource(rivals), inspect.getsource(keywords), versions).hex()


def rankings_by_k(
    corpus: Corpus, method: Method, settings: Settings, ks: Sequence[int], advance: Advance
) -> dict[int, Rankings]:
    queries = corpus.dataset.queries
    if not method.prefix:
        return {k: rankings(corpus, queries, method, settings, k, advance) for k in ks}
    longest = rankings(corpus, queries, method, settings, max(ks), lambda done: advance(done * len(ks)))
    return {k: [rows[:k] for rows in longest] for k in ks}


def figures(corpus: Corpus, found: Rankings, k: int) -> Figures:
    """Each metric's value for each query."""
    values = []
    for query, rows in zip(corpus.dataset.queries, found, strict=True):
        ranking = [corpus.ids[row] for row in rows]
        labelled = [metric(ranking, query, k) for metric in _LABELLED.values()]
        values.append([*labelled, redundancy(corpus.vectors[rows])])
    return dict(zip([*_LABELLED, "redundancy"], np.array(values).T, strict=True))


def latencies(
    corpus: Corpus, method: Method, settings: Settings, k: int, reranker: Reranker | None
) -> np.ndarray:
    """Milliseconds from a query's vector to its hits, with no cached scan and the uncached `reranker`."""
    # Whatever the method builds or imports on its first search is not timed.
    method.search(corpus, corpus.dataset.queries[0], k, **settings)
    uncached = copy(corpus)
    uncached.scans, uncached.reranker = None, reranker
    seconds: list[float] = []
    for query in corpus.dataset.queries[:MOST_TIMED]:
        start, start_working = time.perf_counter(), time.process_time()
        method.search(uncached, query, k, **settings)
        elapsed, worked = time.perf_counter() - start, time.process_time() - start_working
        # Time lost to other programs is left out. But a reranker may be waiting for a server, and the
        # processor's clock on Windows is so coarse that it often reads 0.
        seconds.append(min(elapsed, worked) if worked and reranker is None else elapsed)
        if len(seconds) >= FEWEST_TIMED and sum(seconds) > TIMING_SECONDS:
            break
    return 1000 * np.array(seconds)


def mean_recall(
    corpus: Corpus, queries: Sequence[Query], method: Method, settings: Settings, k: int
) -> float:
    found = ([corpus.ids[row] for row in rows] for rows in rankings(corpus, queries, method, settings, k))
    return float(np.mean([aspect_recall(*pair, k) for pair in zip(found, queries, strict=True)]))


def combinations(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def tuned_settings(
    corpora: Sequence[Corpus], method: Method, k: int, advance: Advance
) -> dict[str, Settings]:
    """By dataset, the settings with the best aspect recall on its training queries.

    A dataset with none takes the settings with the best mean over the others.
    """
    candidates = combinations(method.grid)
    recalls: dict[str, list[float]] = {c.dataset.name: [] for c in corpora if c.dataset.train}
    for settings in candidates:
        for corpus in corpora:
            if train := corpus.dataset.train:
                recalls[corpus.dataset.name].append(mean_recall(corpus, train, method, settings, k))
        advance(1)
    overall: list[float] = np.mean(list(recalls.values()), axis=0).tolist()
    names = [corpus.dataset.name for corpus in corpora]
    return {name: candidates[np.argmax(recalls.get(name, overall))] for name in names}
