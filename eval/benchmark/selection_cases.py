"""`select` and the rerankers against their peers."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import releases
from harness import Row, Setting, agreement, race, topic_centres, topical
from langchain_core.vectorstores.utils import maximal_marginal_relevance as langchain_mmr
from llama_index.core.indices.query.embedding_utils import get_top_k_mmr_embeddings
from pyversity import diversify
from scipy.spatial.distance import pdist

from muss_rag import Clusters, cluster, maximal_marginal_relevance, rerank, select


def _quality(n: int) -> np.ndarray:
    return np.random.default_rng(2).random(n)


def _muss(vectors: np.ndarray, clusters: Clusters) -> Any:
    sizes = {"clusters": clusters, "n_selected_clusters": len(clusters) // 5, "k_per_cluster": 50}
    run = partial(select, vectors, _quality(len(vectors)), 500, **sizes)
    run()  # Kernels load before memory is measured.
    return lambda _: run().indices


def select_100k(setting: Setting) -> Iterator[Row]:
    vectors = np.array(setting.vectors(setting.size(100_000), 1024))
    quality, clusters = _quality(len(vectors)), cluster(vectors, 200)

    def full_greedy(_: None) -> np.ndarray:
        return select(vectors, quality, 500, method="mmr").indices

    def objective(picks: np.ndarray) -> float:
        return quality[picks].mean() + pdist(vectors[picks]).mean()

    best = objective(full_greedy(None))
    contestants = {
        "muss": _muss(vectors, clusters),
        "muss, clustering too": lambda _: select(vectors, quality, 500).indices,
        "muss-rag full greedy": full_greedy,
        "pyversity msd": lambda _: diversify(vectors, quality, 500, "msd", 0.5).indices,
    }

    def judge(_: str, picks: list[np.ndarray]) -> Row:
        return {"lambda": 0.5, "objective": objective(picks[0]) / best}

    yield from race(f"select {len(vectors)} x 1024", contestants, rounds=3, judge=judge)


def select_2m(setting: Setting) -> Iterator[Row]:
    """From a memory map, with 4,000 rows a cluster."""
    vectors = setting.vectors(n := setting.size(2_000_000), 1024)
    query = np.array(vectors[0])
    _ = vectors @ query  # Brings the file into the page cache.
    started = perf_counter()
    clusters = cluster(vectors, max(5, n // 4000))
    figures = {"n": n, "clustering_seconds": perf_counter() - started}
    contestants = {"muss": _muss(vectors, clusters), "one matrix-vector pass": lambda _: vectors @ query}
    yield from race(f"select {n} x 1024, memory-mapped", contestants, judge=lambda *_: figures)


def catalogs(setting: Setting) -> None:
    for n in 100_000, 2_000_000:
        setting.vectors(setting.size(n), 1024)


def reranking(setting: Setting) -> Iterator[Row]:
    first = releases.imported(releases.FIRST, setting.scratch)

    def at(n: int, k: int, rounds: int) -> list[Row]:
        random, centres = np.random.default_rng(3), topic_centres(2000, 384)
        problems = [(rows[0], rows[1:]) for rows in (topical(centres, n + 1, random) for _ in range(10))]
        problems *= 1000 // n
        contestants = {
            "muss maximal_marginal_relevance": lambda p: maximal_marginal_relevance(*p, k=k),
            "muss rerank": lambda p: rerank(*p, k=k).indices,
            "first release's rerank": lambda p: first.rerank(*p, k=k).indices,
            "langchain mmr": lambda p: langchain_mmr(*p, k=k),
            "llamaindex mmr": lambda p: get_top_k_mmr_embeddings(p[0], [*p[1]], similarity_top_k=k)[1],
            "pyversity mmr": lambda p: diversify(p[1], p[1] @ p[0], k, "mmr").indices,
            "pyversity dpp": lambda p: diversify(p[1], p[1] @ p[0], k, "dpp").indices,
        }
        reference = [langchain_mmr(*problem, k=k) for problem in problems]
        maximal_marginal_relevance(*problems[0]), rerank(*problems[0]), first.rerank(*problems[0])

        def judge(_: str, picks: list[Any]) -> Row:
            return {"agreement": agreement(picks, reference)}

        return race(f"rerank {n} to {k}", contestants, problems, rounds=rounds, judge=judge)

    yield from at(20, 4, rounds=9)
    yield from at(1000, 20, rounds=3)
