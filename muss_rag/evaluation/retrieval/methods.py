"""The rows of the table: MUSS, its controls and its rivals, with their settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from importlib.util import find_spec
from typing import Any, Literal

from muss_rag.errors import InputError, MissingExtraError
from muss_rag.evaluation.retrieval import rivals
from muss_rag.evaluation.retrieval.corpus import LARGEST_POOL, Corpus
from muss_rag.evaluation.retrieval.metrics import Query

BASELINE, DEFAULT, TUNED = "top_k", "default", "_tuned"
RERANKED = ("reranked", "reranked_top_k")
# It gives the same hits as the default, so it runs only for a program that names it.
_ALIAS = "hybrid"
_CURES = {
    "bm25s": 'pip install ".[report]" in a clone',
    "llama_index": 'pip install ".[llamaindex]" in a clone',
    "pyversity": "pip install pyversity",
    "sentence_transformers": 'pip install ".[models]" in a clone',
}


@dataclass(frozen=True)
class Method:
    """`search` takes a corpus, a query, k and the settings, and returns rows.

    A control is top-k on MUSS's own scores: what MUSS gains beyond it comes from choosing the passages as a
    set. `grid` is what a rival is tuned over. `prefix`: its picks for a smaller k begin those for a larger.
    """

    label: str
    about: str
    search: Callable[..., Any]
    settings: Mapping[str, Any] = field(default_factory=dict)
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    kind: Literal["muss", "control", "rival"] = "rival"
    prefix: bool = False
    libraries: Sequence[str] = ()


def _over_index(corpus: Corpus, query: Query, k: int, **options: Any) -> list[int]:
    return [int(hit.id) for hit in corpus.index.search(query.text, k, filter=query.filter, **options)]


def _over_store(corpus: Corpus, query: Query, k: int, **options: Any) -> list[int]:
    return corpus.store.muss_rows(query.text, k, filter=query.filter, **options)


def _reranked(corpus: Corpus, query: Query, k: int, **options: Any) -> list[int]:
    return _over_index(corpus, query, k, reranker=corpus.reranker, **options)


# Each runs from what is most like top-k, which so wins a tie in tuning.
_LAMBDAS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2)
_DENSE_WEIGHTS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2)
_SIGMAS = (0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2)
_FRAMEWORK: dict[str, Any] = {
    "settings": {"lambda_mult": 0.5, "fetch_k": 20},
    "grid": {"lambda_mult": _LAMBDAS, "fetch_k": (20, 100)},
    "prefix": True,
}

METHODS = {
    BASELINE: Method("top-k", "The k highest cosines, by an exact scan.", rivals.top_k, prefix=True),
    DEFAULT: Method(
        "MUSS",
        "MUSS over its own index, with no option but those that a given index stores.",
        _over_index,
        kind="muss",
    ),
    "store": Method(
        "MUSS over a vector store",
        "MUSSRetriever.from_vectorstore, over a store that has only a vector search.",
        _over_store,
        {"fetch_k": 100},
        kind="muss",
    ),
    "store_order": Method(
        "MUSS over a store's order",
        "The same with reembed=False: it has the store's order and the words, and no passage's vector.",
        _over_store,
        {"fetch_k": 100, "reembed": False},
        kind="muss",
    ),
    "vectors": Method(
        "MUSS on vectors alone",
        "MUSS without the query's words.",
        _over_index,
        {"hybrid": False},
        kind="muss",
    ),
    "hybrid": Method(
        "MUSS, hybrid=True", "The default, asked for.", _over_index, {"hybrid": True}, kind="muss"
    ),
    "reranked": Method(
        "MUSS with the cross-encoder",
        "MUSS, its best candidates rescored by the reranker.",
        _reranked,
        kind="muss",
        libraries=["sentence_transformers"],
    ),
    "paper": Method(
        "MUSS as published",
        "The paper's criterion and settings.",
        _over_index,
        {"preset": "paper"},
        kind="muss",
    ),
    "hybrid_top_k": Method(
        "top-k on MUSS's scores",
        "The k passages that MUSS scores highest, each on its own.",
        _over_index,
        {"hybrid": True, "lambda_mult": 1.0},
        kind="control",
    ),
    "reranked_top_k": Method(
        "top-k on the reranked scores",
        "The k best by those scores and the reranker.",
        _reranked,
        {"hybrid": True, "lambda_mult": 1.0},
        kind="control",
        libraries=["sentence_transformers"],
    ),
    "distinct_top_k": Method(
        "top-k without repeated text",
        "Top-k, skipping a text that differs from an earlier one only in spacing, case or punctuation.",
        rivals.distinct_top_k,
        prefix=True,
    ),
    "bm25": Method(
        "BM25",
        "The k highest scores of bm25s, with English stems and stop words.",
        rivals.bm25,
        prefix=True,
        libraries=["bm25s"],
    ),
    "rank_fusion": Method(
        "hybrid search by rank",
        "Reciprocal rank fusion of each search's best fetch_k, as in LangChain's EnsembleRetriever.",
        rivals.rank_fusion,
        {"dense_weight": 0.5, "fetch_k": 20},
        {"dense_weight": _DENSE_WEIGHTS, "fetch_k": (5, 10, 20, 100)},
        libraries=["bm25s"],
    ),
    "score_fusion": Method(
        "hybrid search",
        "The weighted sum of the best fetch_k cosines and BM25 scores, each scaled to run from 0 to 1.",
        rivals.score_fusion,
        {"dense_weight": 0.5, "fetch_k": 100},
        {"dense_weight": _DENSE_WEIGHTS, "fetch_k": (20, 100)},
        libraries=["bm25s"],
    ),
    "feedback": Method(
        "hybrid search with feedback",
        "Hybrid search twice. The second time, the first feedback_k hits make up a share of the query's "
        "vector and of its terms.",
        rivals.feedback,
        {"dense_weight": 0.5, "feedback_k": 3, "share": 0.3, "fetch_k": 100},
        {
            "dense_weight": (0.9, 0.7, 0.5, 0.3),
            "feedback_k": (1, 3),
            "share": (0.1, 0.3, 0.5),
            "fetch_k": (100,),
        },
        libraries=["bm25s"],
    ),
    "dartboard": Method(
        "Dartboard",
        "Dartboard (Pickett et al. 2024) by cosine, on the best fetch_k.",
        rivals.dartboard,
        {"sigma": 0.1, "fetch_k": 100},
        {"sigma": _SIGMAS, "fetch_k": (20, 100)},
        prefix=True,
    ),
    "vrsd": Method(
        "VRSD",
        "VRSD (Gao and Zhang 2024) on the best fetch_k.",
        rivals.vrsd,
        {"fetch_k": 20},
        {"fetch_k": (10, 20, 50, 100)},
        prefix=True,
    ),
    "mmr": Method(
        "the paper's MMR",
        "The paper's baseline: greedy on the mean distance, on the best fetch_k.",
        rivals.paper_mmr,
        {"lambda_mult": 0.5, "fetch_k": LARGEST_POOL},
        {"lambda_mult": _LAMBDAS, "fetch_k": (LARGEST_POOL,)},
        prefix=True,
    ),
    "langchain_mmr": Method(
        "LangChain MMR",
        "LangChain's MMR function on the best fetch_k.",
        rivals.langchain_mmr,
        libraries=["langchain_core"],
        **_FRAMEWORK,
    ),
    "llamaindex_mmr": Method(
        "LlamaIndex MMR",
        "LlamaIndex's MMR function on the best fetch_k, with λ as mmr_threshold. Its in-memory store would "
        "hand it the whole corpus, in a Python loop.",
        rivals.llamaindex_mmr,
        libraries=["llama_index"],
        **_FRAMEWORK,
    ),
    **{
        f"pyversity_{strategy}": Method(
            f"pyversity {strategy.upper()}",
            f"pyversity's {strategy.upper()} on the best fetch_k, with diversity = 1 − λ.",
            partial(rivals.pyversity, strategy),
            {"lambda_mult": 0.5, "fetch_k": 100},
            {"lambda_mult": _LAMBDAS, "fetch_k": (20, 100, 400)},
            prefix=True,
            libraries=["pyversity"],
        )
        for strategy in ("dpp", "ssd", "mmr", "msd", "cover")
    },
    "fusion_dpp": Method(
        "hybrid search, then DPP",
        "pyversity's DPP on the best fetch_k of hybrid search.",
        partial(rivals.pyversity, "dpp"),
        {"dense_weight": 0.5, "lambda_mult": 0.5, "fetch_k": 100},
        {
            "dense_weight": (0.9, 0.7, 0.5, 0.3),
            "lambda_mult": (1.0, 0.9, 0.7, 0.5, 0.3, 0.2),
            "fetch_k": (100,),
        },
        prefix=True,
        libraries=["pyversity", "bm25s"],
    ),
}


def label_of(name: str) -> str:
    """What people are shown for a row's method."""
    return METHODS[name.removesuffix(TUNED)].label + ", tuned" * name.endswith(TUNED)


def choose_methods(patterns: Sequence[str] | str | None, reranker: object = None) -> list[str]:
    """The methods that match, or all that are installed. Top-k is always one: the rest are set against it.

    The cross-encoder is slow, so its methods run only if they match or a `reranker` is given.
    """
    own_reranker = not isinstance(reranker, str | None)
    lacking = {
        name: library
        for name, method in METHODS.items()
        for library in method.libraries
        if not find_spec(library) and not (own_reranker and name in RERANKED)
    }
    if patterns is None:
        patterns = [name for name in METHODS if name not in (*lacking, *RERANKED, _ALIAS)]
        patterns += RERANKED if reranker is not None else ()
    chosen = {BASELINE}
    for pattern in patterns.split(",") if isinstance(patterns, str) else patterns:
        if not (matches := [name for name in METHODS if fnmatchcase(name, pattern.strip())]):
            raise InputError(f"There is no method {pattern!r}. Choose from: {', '.join(METHODS)}.")
        chosen.update(matches)
    if absent := sorted(chosen.intersection(lacking)):
        library = lacking[absent[0]]
        raise MissingExtraError(
            f"The method {absent[0]} needs {library}: run {_CURES[library]}, or leave it out."
        )
    return [name for name in METHODS if name in chosen]
