"""The searches that every vector store offers, over an index."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from muss_rag._checks import check_count, check_fraction, check_names
from muss_rag.index import Hit
from muss_rag.retrieval.reranking import maximal_marginal_relevance
from muss_rag.stores.backend import IndexBackend, as_it_is_now

# Spelled out, because an index's tuned defaults must not change what "similarity" and "mmr" mean.
PLAIN: dict[str, Any] = {"lambda_mult": 1, "hybrid": None, "reranker": None, "second_hop": None}


class Similarity(IndexBackend):
    """Top-k by cosine, unless the call's options say otherwise."""

    def _search(self, text: str | None, vector: ArrayLike, options: Mapping[str, Any]) -> list[Hit]:
        plain = {} if options.get("preset") else PLAIN
        return super()._search(text, vector, {**plain, **options})


class ClassicMMR(IndexBackend):
    """LangChain's MMR over the best `fetch_k` passages that match the filter."""

    def _search(self, text: str | None, vector: ArrayLike, options: Mapping[str, Any]) -> list[Hit]:
        check_names("MMR", options, ("k", "fetch_k", "lambda_mult", "filter", "score_threshold", "exact"))
        rest = dict(options)
        k = check_count("k", rest.pop("k"))
        size = max(k, check_count("fetch_k", rest.pop("fetch_k")))
        lambda_mult = check_fraction("lambda_mult", rest.pop("lambda_mult"))
        index = as_it_is_now(self.index)  # Safe from a delete between the two steps.
        pool = index.search_by_vector(vector, size, **PLAIN, **rest, context=None)
        vectors = index.vectors([hit.id for hit in pool])
        return [pool[row] for row in maximal_marginal_relevance(vector, vectors, lambda_mult, k)]
