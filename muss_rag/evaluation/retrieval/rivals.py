"""What MUSS is compared with. Each search takes a corpus, a query, k and its settings, and returns rows."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from muss_rag.evaluation.retrieval.corpus import LARGEST_POOL, Corpus, Scan
from muss_rag.evaluation.retrieval.metrics import Query
from muss_rag.selection import select

# EnsembleRetriever's constant, which is that of Cormack et al. 2009.
RANK_OFFSET = 60


def top_k(corpus: Corpus, query: Query, k: int) -> np.ndarray:
    return corpus.nearest(query, k)[0]


def distinct_top_k(corpus: Corpus, query: Query, k: int) -> list[int]:
    first_with: dict[tuple[str, ...], int] = {}
    for row in corpus.nearest(query, max(k, LARGEST_POOL))[0]:
        first_with.setdefault(tuple(re.findall(r"\w+", corpus.texts[row].casefold())), row)
        if len(first_with) == k:
            break
    return list(first_with.values())


def bm25(corpus: Corpus, query: Query, k: int) -> np.ndarray:
    return corpus.best_by_words(query, k)[0]


def rank_fusion(corpus: Corpus, query: Query, k: int, dense_weight: float, fetch_k: int) -> list[int]:
    """As in LangChain's EnsembleRetriever, passages with the same text count as one."""
    scores: dict[str, float] = defaultdict(float)
    first_with: dict[str, int] = {}
    for weight, (rows, _) in _both_searches(corpus, query, dense_weight, max(fetch_k, k)):
        for rank, row in enumerate(rows.tolist(), 1):
            scores[corpus.texts[row]] += weight / (rank + RANK_OFFSET)
            first_with.setdefault(corpus.texts[row], row)
    return [first_with[text] for text in sorted(scores, key=scores.__getitem__, reverse=True)[:k]]


def score_fusion(corpus: Corpus, query: Query, k: int, dense_weight: float, fetch_k: int) -> np.ndarray:
    size = max(fetch_k, k)
    return _fused(_both_searches(corpus, query, dense_weight, size), size)[0][:k]


def feedback(
    corpus: Corpus, query: Query, k: int, dense_weight: float, feedback_k: int, share: float, fetch_k: int
) -> np.ndarray:
    """Rocchio's feedback: both searches run again, with the query moved towards the first hits."""
    first, size = score_fusion(corpus, query, feedback_k, dense_weight, fetch_k), max(fetch_k, k)
    vector = (1 - share) * corpus.query_vectors[query.text] + share * corpus.vectors[first].mean(axis=0)
    by_words = corpus.keywords.scores_with_feedback(query.text, first.tolist(), share)
    rows, scores = corpus.scan(by_words, size, query.source)
    searches = [
        (dense_weight, corpus.scan(corpus.vectors @ vector, size, query.source)),
        (1 - dense_weight, (rows[scores > 0], scores[scores > 0])),
    ]
    return _fused(searches, size)[0][:k]


def dartboard(corpus: Corpus, query: Query, k: int, sigma: float, fetch_k: int) -> np.ndarray:
    """Any candidate may be the passage that is wanted. The picks come as near to it as can be expected."""

    def log_density(cosines: np.ndarray) -> np.ndarray:
        return -(((1 - cosines.astype(float)) / 2) ** 2) / (2 * sigma**2)

    rows, cosines = corpus.nearest(query, max(fetch_k, k))
    pool = corpus.vectors[rows]
    wanted = np.exp(log_density(cosines) - log_density(cosines).max())
    closeness = np.exp(log_density(pool @ pool.T))
    picks, covered = [0], closeness[0]
    while len(picks) < min(k, len(rows)):
        # The rise of the published sum. In the sum itself, a small sigma's gains would be rounded away.
        gains = np.maximum(closeness - covered, 0) @ wanted
        gains[picks] = -1
        picks.append(int(gains.argmax()))
        covered = np.maximum(covered, closeness[picks[-1]])
    return rows[picks]


def vrsd(corpus: Corpus, query: Query, k: int, fetch_k: int) -> np.ndarray:
    """Each pick turns the sum of the picks' vectors most towards the query."""
    rows, _ = corpus.nearest(query, max(fetch_k, k))
    pool, picks = corpus.vectors[rows].astype(float), [0]
    while len(picks) < min(k, len(rows)):
        sums = pool + pool[picks].sum(axis=0)
        cosines = sums @ corpus.query_vectors[query.text] / np.linalg.norm(sums, axis=1).clip(1e-12)
        cosines[picks] = -np.inf
        picks.append(int(cosines.argmax()))
    return rows[picks]


def paper_mmr(corpus: Corpus, query: Query, k: int, lambda_mult: float, fetch_k: int) -> np.ndarray:
    rows, cosines = corpus.nearest(query, max(fetch_k, k))
    quality = 2 - np.sqrt(np.maximum(2 - 2 * cosines, 0))
    return rows[select(corpus.vectors[rows], quality, k, method="mmr", lambda_mult=lambda_mult).indices]


# The libraries are handed arrays where they ask for lists: the picks are the same, and they run faster.
def langchain_mmr(corpus: Corpus, query: Query, k: int, lambda_mult: float, fetch_k: int) -> np.ndarray:
    from langchain_core.vectorstores.utils import maximal_marginal_relevance

    rows, _ = corpus.nearest(query, max(fetch_k, k))
    pool: Any = corpus.vectors[rows]
    return rows[maximal_marginal_relevance(corpus.query_vectors[query.text], pool, lambda_mult, k)]


def llamaindex_mmr(corpus: Corpus, query: Query, k: int, lambda_mult: float, fetch_k: int) -> np.ndarray:
    from llama_index.core.indices.query.embedding_utils import get_top_k_mmr_embeddings

    rows, _ = corpus.nearest(query, max(fetch_k, k))
    vector: Any = corpus.query_vectors[query.text]
    pool = list(corpus.vectors[rows])
    return rows[get_top_k_mmr_embeddings(vector, pool, similarity_top_k=k, mmr_threshold=lambda_mult)[1]]


def pyversity(
    strategy: str,
    corpus: Corpus,
    query: Query,
    k: int,
    lambda_mult: float,
    fetch_k: int,
    dense_weight: float | None = None,
) -> np.ndarray:
    """With a `dense_weight`, it diversifies the fusion of cosines and BM25 scores."""
    from pyversity import diversify

    size = max(fetch_k, k)
    rows, scores = (
        corpus.nearest(query, size)
        if dense_weight is None
        else _fused(_both_searches(corpus, query, dense_weight, size), size)
    )
    return rows[diversify(corpus.vectors[rows], scores, k, strategy, 1 - lambda_mult).indices]


def _both_searches(corpus: Corpus, query: Query, dense_weight: float, size: int) -> list[tuple[float, Scan]]:
    return [
        (dense_weight, corpus.nearest(query, size)),
        (1 - dense_weight, corpus.best_by_words(query, size)),
    ]


def _fused(searches: list[tuple[float, Scan]], size: int) -> Scan:
    """Each search's scores are scaled to run from 0 to 1, and added by weight."""
    found, parts = [], []
    for weight, (rows, scores) in searches:
        spread = np.ptp(scores) if len(scores) else 0
        found.append(rows)
        parts.append(weight * ((scores - scores.min()) / spread if spread else np.ones(len(scores))))
    rows, places = np.unique(np.concatenate(found), return_inverse=True)
    fused = np.bincount(places, np.concatenate(parts))
    best = np.argsort(-fused, kind="stable")[:size]
    return rows[best], fused[best]
