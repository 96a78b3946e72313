"""The searches that every vector store offers, over an index."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from muss_rag._checks import as_query_text, check_count, check_fraction, check_names
from muss_rag.embedding import Embedder
from muss_rag.errors import InputError
from muss_rag.index import Hit, MUSSIndex
from muss_rag.retrieval.reranking import maximal_marginal_relevance
from muss_rag.stores.backend import IndexBackend, as_it_is_now

# Spelled out, because an index's tuned defaults must not change what "similarity" and "mmr" mean.
PLAIN: dict[str, Any] = {"lambda_mult": 1, "hybrid": None, "reranker": None, "second_hop": None}


class Similarity(IndexBackend):
    """Top-k by cosine, unless the call's options say otherwise."""

    def _resolved(self, options: Mapping[str, Any]) -> tuple[MUSSIndex, dict[str, Any]]:
        return super()._resolved({**({} if options.get("preset") else PLAIN), **options})


class ClassicMMR(IndexBackend):
    """LangChain's MMR over the best `fetch_k` passages that match the filter."""

    def _prepared(
        self, text: str | None, vector: ArrayLike | None, options: Mapping[str, Any]
    ) -> tuple[MUSSIndex, Any, dict[str, Any], Embedder | None]:
        check_names("MMR", options, ("k", "fetch_k", "lambda_mult", "filter", "score_threshold", "exact"))
        embedder = self.embedder if vector is None else None
        # The copy is safe from a delete between the two steps.
        return as_it_is_now(self.index), as_query_text(text) if embedder else text, dict(options), embedder

    def _search(self, index: MUSSIndex, text: str | None, vector: Any, options: dict[str, Any]) -> list[Hit]:
        k = check_count("k", options.pop("k"))
        size = max(k, check_count("fetch_k", options.pop("fetch_k")))
        lambda_mult = check_fraction("lambda_mult", options.pop("lambda_mult"))
        pool = index.search_by_vector(vector, size, **PLAIN, **options, context=None, min_confidence=None)
        vectors = index.vectors([hit.id for hit in pool])
        return [pool[row] for row in maximal_marginal_relevance(vector, vectors, lambda_mult, k)]


def check_mmr_scores(score_by: str) -> None:
    if score_by != "cosine":
        raise InputError(f'Classic MMR has no {score_by}. Search with MUSS, or pass score_by="cosine".')
