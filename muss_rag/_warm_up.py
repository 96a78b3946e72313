"""Compile by running small searches of every usual kind, so that no list of kernels has to be kept."""

import zlib
from typing import Any

import numpy as np

from muss_rag._arrays import Vectors
from muss_rag._compiled import always_compile
from muss_rag.index import MUSSIndex
from muss_rag.retrieval.reranking import maximal_marginal_relevance, rerank
from muss_rag.selection import Clusters, select

_WORDS = ("harbour", "school", "garden", "Lindqvist", "ferry", "tulip", "QX-67", "2021", "Malmö", "not")
_TEXTS = [
    f"# Part {n % 7}\nThe {_WORDS[n % 10]} is near the {_WORDS[n // 10 % 10]} w{n}." for n in range(400)
]
_QUERY = "Which harbuor is near the school of Lindqvist in 2021?"
_METHODS: list[dict[str, Any]] = [{}, {"hybrid": False}, {"lambda_mult": 1}, {"preset": "paper"}]
_SCOPES: list[dict[str, Any]] = [{}, {"filter": {"n": {"$gt": 1}}}, {"max_per": {"n": 2}}]


def warm_up() -> None:
    """Compile now what searches need, or load it from the disk, so that no later query waits for that.

    Call it when you build an image or start a server. It loads no model. From then on, this process runs
    machine code alone.
    """
    always_compile()
    index = MUSSIndex.from_texts(_TEXTS + _TEXTS[:5], _embed, [{"n": n % 5} for n in range(405)])
    for _ in range(2):
        for options in [method | scope for method in _METHODS for scope in _SCOPES] + [{"exact": False}]:
            index.search(_QUERY, **options)
        index.explain(_QUERY)
        # An index that has been changed is in several parts.
        index.add([_QUERY])
        index.delete(index.ids()[:1])

    query, vectors = _embed([_QUERY])[0], _embed(_TEXTS)
    for candidates in vectors[:40], vectors[:40].astype(np.float64):  # A store may hand over lists of floats.
        rerank(query, candidates)
        rerank(query, candidates, scores=np.arange(40), query=_QUERY, texts=_TEXTS[:40])
        rerank(query, candidates, query=_QUERY, texts=_TEXTS[:40])
        maximal_marginal_relevance(query, candidates)
    for k in 10, 100:
        select(vectors, vectors @ query, k, clusters=Clusters.from_labels(vectors, np.arange(400) % 2))


def _embed(texts: list[str]) -> Vectors:
    draws = [np.random.default_rng(zlib.crc32(text.encode())).random(384, np.float32) for text in texts]
    return np.array(draws)
