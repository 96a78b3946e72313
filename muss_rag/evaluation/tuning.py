"""Find an index's best search options on labelled queries, and adopt them only if the gain holds up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from muss_rag._checks import check_count
from muss_rag._runtime import Progress, no_progress
from muss_rag.errors import InputError
from muss_rag.evaluation.cache import cached_embeddings, cached_reranker
from muss_rag.evaluation.labels import read_labels
from muss_rag.evaluation.retrieval.dataset import check_passages, sample
from muss_rag.evaluation.retrieval.measure import combinations
from muss_rag.evaluation.retrieval.metrics import Query, aspect_recall
from muss_rag.evaluation.statistics import paired_interval
from muss_rag.index import Hit, MUSSIndex

FOLDS = 5
# With fewer, a few lucky queries can pass for a gain.
FEWEST_QUERIES = 20


@dataclass(frozen=True)
class Tuning:
    """What `tune` found.

    Attributes:
        queries: How many labelled queries were used.
        recall_before: Their aspect recall under the index's defaults as they were.
        best: The search options that did best on all of them.
        gain: The cross-validated gain in aspect recall over those defaults, and the ends of its 95% interval.
    """

    queries: int
    recall_before: float
    best: Mapping[str, Any]
    gain: tuple[float, float, float]

    @property
    def adopted(self) -> bool:
        """Whether the whole interval lies above 0, so that `best` became the index's defaults."""
        return self.gain[1] > 0


def tune(
    index: MUSSIndex,
    folder: str | Path,
    *,
    split: str = "train",
    k: int = 4,
    reranker: str | None = None,
    limit: int | None = 500,
    encoding: str | None = None,
    progress: Progress = no_progress,
) -> Tuning:
    """Set `index.defaults` to the best options for some labelled queries, if they beat the present ones.

    It tries `hybrid`, `second_hop`, `lambda_mult` and `criterion`. Saving the index is left to the caller.

    Args:
        index: The index to tune.
        folder: A file of labels, or a BEIR folder, which names the index's passages.
        split: Which of a folder's qrels to use. If it lacks `train` and has only one, that one is used.
        k: The number of hits that your searches ask for.
        reranker: A cross-encoder's name, to try as one more option.
        limit: Use a random sample of at most so many queries, or all if None.
        encoding: The files' encoding, where it is ambiguous.
        progress: Shows how far the work is.

    Returns:
        The best options, their gain, and whether they were adopted.

    Raises:
        InputError: A file is missing or names unknown passages, or there are fewer than 20 queries.
    """
    check_count("k", k)
    if limit is not None:
        check_count("limit", limit, least=FEWEST_QUERIES)
    if not isinstance(reranker, str | None):
        raise InputError(f"reranker must be a name, which an index can store, got {type(reranker).__name__}.")
    queries, _, path = read_labels(folder, None if split == "train" else split, encoding=encoding)
    check_passages(queries, set(index.ids()), path, "the index")
    if len(queries) < FEWEST_QUERIES:
        raise InputError(f"Tuning needs {FEWEST_QUERIES} labelled queries or more, got {len(queries)}.")
    queries = sample(queries, limit)
    vectors = cached_embeddings(index.embedder, [query.text for query in queries], queries=True)

    # The present defaults come first, so that they win a tie. A preset would overrule the other candidates.
    kept = {name: value for name, value in index.defaults.items() if name not in ("preset", "second_hop")}
    candidates = [dict(index.defaults), *(kept | options for options in _candidates(reranker))]
    rerankers = {name: cached_reranker(name) for name in {c.get("reranker") for c in candidates} if name}
    recalls = np.empty((len(candidates), len(queries)))
    with progress("trying options", recalls.size) as advance:
        for row, options in enumerate(candidates):
            options = dict.fromkeys(index.defaults) | options
            options |= {"reranker": rerankers.get(options.get("reranker"))}
            for column, (query, vector) in enumerate(zip(queries, vectors, strict=True)):
                hits = index.search_by_vector(vector, k, text=query.text, **options)
                recalls[row, column] = aspect_recall(_labelled_ids(hits, query), query, k)
                advance(1)

    winner = candidates[recalls.mean(axis=1).argmax()]
    best = {name: value for name, value in winner.items() if value is not None}
    tuning = Tuning(len(queries), float(recalls[0].mean()), best, cross_validated_gain(recalls))
    if tuning.adopted:
        index.defaults = best
    return tuning


def cross_validated_gain(recalls: np.ndarray) -> tuple[float, float, float]:
    """Score each query (column) with the candidate (row) that is best on the other folds, against row 0."""
    folds = np.random.default_rng(0).permutation(recalls.shape[1]) % FOLDS
    winners = np.array([recalls[:, folds != fold].mean(axis=1).argmax() for fold in range(FOLDS)])
    return paired_interval(recalls[winners[folds], np.arange(len(folds))], recalls[0])


def _candidates(reranker: str | None) -> list[dict[str, Any]]:
    """Cheaper options before dearer ones, and less diversity before more."""
    lambdas = (0.5, 0.7, 0.9, 0.4, 0.3, 0.2)
    grids: list[dict[str, Sequence[Any]]] = [
        {"hybrid": (False, True), "criterion": ("novelty",), "lambda_mult": (1.0,)},
        {"hybrid": (False,), "criterion": ("novelty",), "lambda_mult": lambdas},
        {"hybrid": (None,), "second_hop": (False, None), "criterion": ("novelty",), "lambda_mult": lambdas},
    ]
    reranked = [grid | {"reranker": (reranker,)} for grid in grids] if reranker else []
    classic: dict[str, Sequence[Any]] = {
        "hybrid": (False, True),
        "criterion": ("mean", "min"),
        "lambda_mult": (0.9, 0.7, 0.5),
    }
    return [options for grid in (*grids, classic, *reranked) for options in combinations(grid)]


def _labelled_ids(hits: Sequence[Hit], query: Query) -> list[str]:
    """A long record is indexed in parts, each of which counts as the record."""
    return [hit.id if hit.id in query.aspects else str(hit.metadata.get("record_id", hit.id)) for hit in hits]
