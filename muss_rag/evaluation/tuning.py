"""Learn the signals' weights and the search options from labelled queries, and adopt them if they gain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from muss_rag._checks import check_count
from muss_rag._runtime import Progress, no_progress
from muss_rag.errors import InputError
from muss_rag.evaluation.fitting import Episodes, fit
from muss_rag.evaluation.labels import read_labels
from muss_rag.evaluation.retrieval.dataset import check_passages, sample
from muss_rag.evaluation.retrieval.measure import combinations
from muss_rag.evaluation.retrieval.metrics import Query
from muss_rag.evaluation.searching import Searcher
from muss_rag.evaluation.statistics import paired_interval
from muss_rag.evaluation.trials import Options, Trials
from muss_rag.index import MUSSIndex
from muss_rag.retrieval.gain import Values, weights_of
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.signals.table import NAMES

FOLDS = 5
# With fewer, a few lucky queries can pass for a gain.
FEWEST_QUERIES = 20
# These three were chosen on the public `train` splits. The fit starts from the weights over the temperature,
# so that a right passage which is far behind still teaches something.
PULL, SOFTENING, TEMPERATURE = 3.0, 4.0, 4.0
# A signal of this spread moves half as far as the fit asks.
_FAINT = 0.01
# Other options must lead by so many standard errors, since the best of two dozen is often just lucky.
CLEAR_LEAD = 2.0
_ROUNDING = 1e-9
_TRIED = ("hybrid", "second_hop", "lambda_mult", "criterion", "preset")
# Some signals, and what it means when they come to count for more, and for less.
_IN_WORDS = {
    "cosine nearest": ("your embedder is trusted more", "your embedder is trusted less"),
    "keywords disagreement pieces window rarest all_terms code": (
        "the words count more",
        "the words count less",
    ),
    "heading": ("headings count more", "headings count less"),
    "length": ("longer passages are favoured", "shorter passages are favoured"),
    "neighbours adjacent": ("neighbours count more", "neighbours count less"),
    "same_source": ("hits keep more to one document", "hits spread over more documents"),
    "score": ("the given scores are trusted more", "the given scores are trusted less"),
    "near_first hubness": ("hits keep nearer to the first", "hits stray further from the first"),
    "title_named subject_named shared_term hop_by_name hop_by_term bridge": (
        "links between passages count more",
        "links between passages count less",
    ),
    "still_lacking other_clause other_sense": (
        "a query's other parts count more",
        "a query's other parts count less",
    ),
    "similar paraphrase repeats": ("repeats are tolerated more", "repeats are avoided more"),
}
# A smaller shift, as a share of all that the signals add, is not worth a word.
_NOTABLE = 0.02


class _Default(int):
    """A default that can be told from the same number given on purpose."""


_USUAL_K = _Default(CheckedOptions.k)


@dataclass(frozen=True)
class Tuning:
    """What `tune` found.

    Attributes:
        queries: How many labelled queries were used.
        recall_before: Their aspect recall under the options as they were.
        best: The search options, `weights` among them, that were learned from all of them.
        gain: The cross-validated gain in aspect recall, and the ends of its 95% interval.
        changes: How `best` differs from the options as they were, in words.
        sooner: The mean of the cross-validated gains at 1, 2, … k hits: above 0 if answers come sooner.
    """

    queries: int
    recall_before: float
    best: Mapping[str, Any]
    gain: tuple[float, float, float]
    changes: tuple[str, ...] = ()
    sooner: float = 0.0

    @property
    def adopted(self) -> bool:
        """Whether `best` is worth using: it finds more, or it finds sooner and not clearly less."""
        gain, _, highest = self.gain
        return gain > _ROUNDING or (self.sooner > _ROUNDING and highest >= 0)


def tune(
    index: Any,
    folder: str | Path,
    *,
    split: str = "train",
    k: int = _USUAL_K,
    reranker: str | None = None,
    limit: int | None = 500,
    encoding: str | None = None,
    progress: Progress = no_progress,
) -> Tuning:
    """Learn the signals' `weights` from labelled queries, and try other search options on them.

    It tries `hybrid`, `second_hop`, `lambda_mult` and `criterion`. If the result is adopted, it becomes an
    index's `defaults`, and saving is left to the caller. A retriever is never changed: pass it `best`.

    Args:
        index: A `MUSSIndex`, or a `MUSSRetriever`, also one over a live store.
        folder: A file of labels, or a BEIR folder, which names passages by their ids.
        split: Which of a folder's qrels to use. If it lacks `train` and has only one, that one is used.
        k: The number of hits that your searches ask for: a retriever's own, if it is left out.
        reranker: A cross-encoder's name, to try as one more option.
        limit: Use a random sample of at most so many queries, or all if None.
        encoding: The files' encoding, where it is ambiguous.
        progress: Shows how far the work is.

    Returns:
        The best options, their gain, and whether they were adopted.

    Raises:
        InputError: A file is missing or names unknown passages, or there are fewer than 20 queries.
    """
    if limit is not None:
        check_count("limit", limit, least=FEWEST_QUERIES)
    if not isinstance(reranker, str | None):
        raise InputError(f"reranker must be a name, which an index can store, got {type(reranker).__name__}.")
    searcher = Searcher.of(index, **({} if k is _USUAL_K else {"k": k}))
    queries, _, path = read_labels(folder, None if split == "train" else split, encoding=encoding)
    if searcher.index is not None:
        check_passages(queries, set(searcher.index.ids()), path, "the index")
    if len(queries) < FEWEST_QUERIES:
        raise InputError(f"Tuning needs {FEWEST_QUERIES} labelled queries or more, got {len(queries)}.")
    queries = sample(queries, limit)
    if _taught_already(trials := Trials(searcher, queries), queries):
        trials.forget_weights()
    tuning = taught(trials, queries, reranker, progress)
    if not isinstance(index, MUSSIndex):
        return tuning
    tuning = replace(tuning, best={**index.defaults, **tuning.best})
    if tuning.adopted:
        index.defaults = {name: value for name, value in tuning.best.items() if value is not None}
    return tuning


def _taught_already(trials: Trials, queries: Sequence[Query]) -> bool:
    """Whether the weights in force are what these labels make of the shipped ones, and would count twice."""
    if not (weights := trials.in_force.get("weights")):
        return False
    examples = [example for query in queries if (example := trials.example(query, {"weights": None}))]
    episodes = Episodes.of(examples, weights_of(None), trials.k, SOFTENING)
    return np.allclose(learned(episodes, weights_of(None)), weights_of(weights), atol=0.01)


def taught(
    trials: Trials, queries: Sequence[Query], reranker: str | None = None, progress: Progress = no_progress
) -> Tuning:
    """Choose the options, and fit the weights under them. Each fold is searched as the others teach."""
    candidates, prior = _candidates(trials, reranker), weights_of(trials.in_force.get("weights"))
    before, recalls = np.empty((len(queries), trials.k)), np.empty((len(candidates), len(queries)))
    with progress("trying options", len(queries)) as advance:
        for at, query in enumerate(queries):
            before[at] = trials.recalls(query, {})
            recalls[:, at] = [trials.recalls(query, options)[-1] for options in candidates]
            advance(1)

    @cache
    def episodes_under(row: int) -> Episodes:
        found = {
            at: example for at, q in enumerate(queries) if (example := trials.example(q, candidates[row]))
        }
        episodes = Episodes.of(list(found.values()), prior, trials.k, SOFTENING)
        return episodes._replace(examples=np.array(list(found), np.int64)[episodes.examples])

    def learn(known: np.ndarray) -> tuple[Options, Episodes | None]:
        options = candidates[row := clear_winner(recalls[:, known])]
        if not trials.checked(options).reads_words("any"):
            return options, None
        episodes = episodes_under(row)
        weights = learned(episodes.take(known[episodes.examples]), prior).astype(float).round(3)
        return {**options, "weights": dict(zip(NAMES, weights.tolist(), strict=True))}, episodes

    best, episodes = learn(np.ones(len(queries), bool))
    if not (before.any() or recalls.any() or (episodes and len(episodes.signals))):
        raise InputError(
            "No search found any labelled passage. The labels must name passages by the ids that the hits "
            "have, within the filter."
        )
    folds, after = np.random.default_rng(0).permutation(len(queries)) % FOLDS, np.empty_like(before)
    with progress("learning weights", FOLDS) as advance:
        for fold in range(FOLDS):
            options, _ = learn(folds != fold)
            after[folds == fold] = [
                trials.recalls(queries[at], options) for at in np.flatnonzero(folds == fold).tolist()
            ]
            advance(1)
    changes = [f"{name}={value!r}" for name, value in best.items() if name != "weights"]
    changes += _in_words(prior, weights_of(best["weights"]), episodes) if episodes else []
    gain, sooner = paired_interval(after[:, -1], before[:, -1]), float((after - before).mean())
    return Tuning(len(queries), float(before[:, -1].mean()), best, gain, tuple(changes), sooner)


def learned(episodes: Episodes, prior: Values) -> Values:
    """The fitted weights, on the scale of the prior, which is the one that a hit's confidence expects."""
    fitted, spreads = fit(episodes, prior / TEMPERATURE, PULL), _spreads(episodes)
    if not (size := np.abs(fitted) @ spreads):
        return prior
    # The labels say little about a signal that hardly varies, so it keeps its weight.
    shares = spreads**2 / (spreads**2 + _FAINT**2)
    rescaled = fitted * (np.abs(prior) @ spreads) / size
    return (prior + shares * (rescaled - prior)).astype(np.float32)


def _spreads(episodes: Episodes) -> Values:
    """How much each signal differs among the contenders for one place."""
    present = (episodes.barred == 0)[..., None]
    counts = np.maximum(present.sum(axis=2, keepdims=True, dtype=np.float32), 1)
    deviations = episodes.signals - episodes.signals.sum(axis=2, keepdims=True) / counts
    return np.sqrt(np.square(deviations[present[..., 0]]).sum(axis=0) / counts.sum().clip(1))


def clear_winner(recalls: np.ndarray) -> int:
    """The candidate (row) with the surest lead over row 0 on these queries (columns), or else 0."""
    leads = recalls - recalls[0]
    errors = leads.std(axis=1, ddof=1) / np.sqrt(leads.shape[1])
    return int((leads.mean(axis=1) - CLEAR_LEAD * errors).argmax())


def _candidates(trials: Trials, reranker: str | None) -> list[Options]:
    """What each changes in the options in force. The first is one under which every weight counts."""
    lambdas = (0.5, 0.7, 0.9, 0.4, 0.3, 0.2)
    grids: list[dict[str, Sequence[Any]]] = [
        {"second_hop": (None, False), "lambda_mult": lambdas},
        {"hybrid": (False, True), "lambda_mult": (1.0,)},
        {"hybrid": (False,), "lambda_mult": lambdas},
    ]
    reranked = [grid | {"reranker": (reranker,)} for grid in grids] if reranker else []
    grids.append({"hybrid": (False, True), "criterion": ("mean", "min"), "lambda_mult": (0.9, 0.7, 0.5)})
    now, usual = trials.checked({}), {name: getattr(CheckedOptions(), name) for name in _TRIED}
    was = vars(CheckedOptions()) | trials.in_force
    candidates: list[Options] = [{}] if now.reads_words("any") and now.drops_copies else []
    for options in (usual | options for grid in grids + reranked for options in combinations(grid)):
        if options["hybrid"] is False:
            options |= {"weights": None, "spelling": None}
        candidates.append({name: value for name, value in options.items() if value != was[name]})
    return candidates if {} in candidates else [*candidates, {}]


def _in_words(before: Values, after: Values, episodes: Episodes) -> list[str]:
    """The largest shifts first."""
    spreads = _spreads(episodes)
    moved = (after - before) * spreads / (np.abs(before) @ spreads or 1)
    shifts = {phrases: moved[np.isin(NAMES, names.split())].sum() for names, phrases in _IN_WORDS.items()}
    largest = sorted(shifts, key=lambda phrases: -abs(shifts[phrases]))[:4]
    return [phrases[int(shifts[phrases] < 0)] for phrases in largest if abs(shifts[phrases]) > _NOTABLE]
