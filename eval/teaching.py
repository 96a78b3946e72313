"""What `tune` gains on each set's `dev` queries, when it is taught on `train` queries.

    python -m eval.teaching --out eval/results/teaching.json

Each set starts from the weights that were fitted without it. The lessons of one set share their searches,
which no label bears on.
"""

import argparse
import json
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eval.gain.examples import K, corpus_of
from muss_rag._compiled import always_compile
from muss_rag._runtime import no_progress
from muss_rag.evaluation.judge import open_judge
from muss_rag.evaluation.pools import NOT_RELEVANT, Pool
from muss_rag.evaluation.retrieval.dataset import sample
from muss_rag.evaluation.retrieval.measure import combinations, mean_recall
from muss_rag.evaluation.retrieval.methods import METHODS
from muss_rag.evaluation.retrieval.metrics import Query
from muss_rag.evaluation.searching import Searcher
from muss_rag.evaluation.statistics import stratified_interval
from muss_rag.evaluation.trials import Trials
from muss_rag.evaluation.tuning import FEWEST_QUERIES, taught

SETS = ("perspectrum", "qasc", "chunks", "ramdocs", "scifact", "privacyqa", "qmsum", "faquad", "mtrag")
LEFT_OUT = Path(__file__).with_name("results") / "weights-left-out.json"
MOST_TRAIN, MOST_DEV = 200, 250
# The number of queries, and how many times they are drawn.
CURVE = {20: 3, 50: 2, 100: 2, 200: 1}
WRONG_SHARE = 0.2
# The cross-encoder is dear, so it judges few questions.
JUDGED, N_JUDGED = ("perspectrum", "qasc", "privacyqa"), 50
TIMED = "qasc"


class Course:
    """One set, whose passages are named by their rows, as in its index."""

    def __init__(self, name: str) -> None:
        self.name, self.corpus = name, corpus_of(name)
        self.given = (
            sample(self.corpus.dataset.train, MOST_TRAIN),
            sample(self.corpus.dataset.queries, MOST_DEV),
        )
        rows = {id: str(row) for row, id in enumerate(self.corpus.ids)}
        self.train, self.dev = (
            [relabelled(query, {rows[id]: own for id, own in query.aspects.items()}) for query in queries]
            for queries in self.given
        )
        weights = json.loads(LEFT_OUT.read_bytes())[name]
        self.searcher = Searcher.of(self.corpus.index, k=K, weights=weights)
        self.trials = Trials(self.searcher, self.train + self.dev)
        self._pages: dict[str, Pool] = {}

    def page(self, query: Query) -> Pool:
        """What `muss compare` shows for it."""
        if query.id not in self._pages:
            searcher = replace(self.searcher, options={**self.searcher.options, "filter": query.filter})
            self._pages[query.id] = Pool.of(query.text, searcher.side_by_side(query.text))
        return self._pages[query.id]

    def shown(self, query: Query) -> set[str]:
        return {id for ids in self.page(query).ids.values() for id in ids}

    def only_shown(self, query: Query) -> Query:
        return relabelled(query, {id: own for id, own in query.aspects.items() if id in self.shown(query)})

    def with_mistakes(self, query: Query, rng: np.random.Generator) -> Query:
        """Each label may move to a wrong passage of the page, as a slip of the hand or of judgement would."""
        wrong = rng.permutation(sorted(self.shown(query) - query.aspects.keys())).tolist()
        moved = {
            wrong.pop() if wrong and rng.random() < WRONG_SHARE else id: own
            for id, own in query.aspects.items()
        }
        return relabelled(query, moved)

    def by_cross_encoder(self, queries: Sequence[Query]) -> Iterator[Query]:
        pools = list(map(self.page, queries))
        open_judge("cross-encoder", {}).tick(pools, no_progress)
        for query, pool in zip(queries, pools, strict=True):
            ticked = {at: frozenset([str(mark)]) for at, mark in pool.marks.items() if mark != NOT_RELEVANT}
            yield relabelled(query, {hit.id: own for at, own in ticked.items() for hit in pool.passages[at]})

    def drawn(self, count: int, draw: int) -> list[int]:
        return sorted(np.random.default_rng(draw).permutation(len(self.train))[:count].tolist())

    def lessons(self) -> Iterator[tuple[str, list[Query]]]:
        for count, n_draws in CURVE.items():
            for draw in range(n_draws if count < len(self.train) else 1):
                yield str(count), [self.train[at] for at in self.drawn(count, draw)]
        for draw in range(2):
            rng = np.random.default_rng(draw)
            yield "shown", [self.only_shown(self.train[at]) for at in self.drawn(50, draw)]
            yield "mistakes", [self.with_mistakes(self.train[at], rng) for at in self.drawn(100, draw)]
        if self.name in JUDGED:
            yield "judge", list(self.by_cross_encoder([self.train[at] for at in self.drawn(N_JUDGED, 0)]))

    def recalls(self, options: Mapping[str, Any]) -> np.ndarray:
        return np.array([self.trials.recalls(query, options)[-1] for query in self.dev])

    def tuned_hybrid(self) -> float:
        """Hybrid search, with the settings that are best on the same 100 queries."""
        method, (train, dev), recalls = METHODS["score_fusion"], self.given, []
        for draw in range(CURVE[100] if len(train) > 100 else 1):
            queries = [train[at] for at in self.drawn(100, draw)]
            grid = combinations(method.grid)
            best = grid[np.argmax([mean_recall(self.corpus, queries, method, each, K) for each in grid])]
            recalls.append(mean_recall(self.corpus, dev, method, best, K))
        return float(np.mean(recalls))

    def cost(self) -> dict[str, Any]:
        """In searches of each query. The second run finds the options tried, and times only the weights."""

        def seconds(work: Any) -> float:
            start = time.process_time()
            work()
            return time.process_time() - start

        index, options, vectors = self.corpus.index, self.searcher.options, self.corpus.query_vectors

        def search() -> None:
            for query in self.train:
                index.search_by_vector(vectors[query.text], text=query.text, filter=query.filter, **options)

        one, trials = min(seconds(search) for _ in range(3)), Trials(self.searcher, self.train)
        whole = seconds(lambda: taught(trials, self.train))
        trials._pools.clear()
        trials._found = {key: names for key, names in trials._found.items() if "'cosine'" not in key[-1]}
        weights = seconds(lambda: taught(trials, self.train))
        return {
            "dataset": self.name,
            "queries": len(self.train),
            "weights": weights / one,
            "whole": whole / one,
        }


def relabelled(query: Query, aspects: Mapping[str, frozenset[str]]) -> Query:
    return replace(query, grades=dict.fromkeys(aspects, 1.0), aspects=aspects)


def measure() -> dict[str, Any]:
    sets, cost = [], None
    gains: dict[str, dict[str, list[np.ndarray]]] = {}
    adopted: dict[str, list[bool]] = {}
    for name in SETS:
        course = Course(name)
        before = course.recalls({})
        for lesson, labelled in course.lessons():
            queries = [query for query in labelled if query.aspects]
            tuning = taught(course.trials, queries) if len(queries) >= FEWEST_QUERIES else None
            is_adopted = tuning is not None and tuning.adopted
            after = course.recalls(tuning.best) if tuning and is_adopted else before
            gains.setdefault(lesson, {}).setdefault(name, []).append(after - before)
            adopted.setdefault(lesson, []).append(is_adopted)
        sizes = {"train": len(course.train), "dev": len(course.dev)}
        sets.append({"dataset": name, **sizes, "untaught": before.mean(), "hybrid": course.tuned_hybrid()})
        cost = course.cost() if name == TIMED else cost
    rows = [
        {
            "lesson": lesson,
            "gain": stratified_interval([np.mean(draws, axis=0) for draws in by_set.values()]),
            "by_set": {name: np.mean(draws) for name, draws in by_set.items()},
            "worst_run": min(draw.mean() for draws in by_set.values() for draw in draws),
            "adopted": sum(adopted[lesson]),
            "runs": len(adopted[lesson]),
        }
        for lesson, by_set in gains.items()
    ]
    return {"k": K, "most_dev": MOST_DEV, "n_judged": N_JUDGED, "sets": sets, "rows": rows, "cost": cost}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out
    always_compile()
    out.write_text(json.dumps(measure(), indent=1) + "\n", encoding="utf-8")
