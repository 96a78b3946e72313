"""Small indexes, and a way to compare all that they hold."""

import numpy as np

from muss_rag import MUSSIndex
from muss_rag.index.scan.scope import Scope
from muss_rag.words import analyse, query_ids
from tests.support import toy_embedder


class Counting:
    """The toy embedder, which notes every text that it is given."""

    def __init__(self):
        self.seen = []

    def __call__(self, texts):
        self.seen += texts
        return toy_embedder(texts)


def texts_of(numbers):
    return [f"passage {n} about topic{n % 7} and word{n % 13}" for n in numbers]


def add_numbered(index, numbers):
    return index.add(texts_of(numbers), [{"n": n} for n in numbers], [f"p{n}" for n in numbers])


def numbered_index(n=100):
    index = MUSSIndex(toy_embedder)
    add_numbered(index, range(n))
    return index


def random_vectors(n, dimension=8, seed=0):
    return np.random.default_rng(seed).normal(size=(n, dimension)).astype(np.float32)


def contents(index):
    ids = index.ids()
    return index.get(ids), index.vectors(ids).tobytes(), index.info()


def best_by_words(scope, ids, weights, size):
    """The rows and their scores, best first."""
    [rows], [scores] = scope.best_by_words(ids[None], weights[None], size)
    order = np.lexsort((rows, -scores))[: np.count_nonzero(rows >= 0)]
    return rows[order], scores[order]


def keyword_scores(index, query):
    """The BM25 of every passage that has one of the query's terms, by its id."""
    scope = Scope(index._snapshot, None)
    ids = query_ids(analyse([query]))
    rows, scores = best_by_words(scope, ids, scope.idf(ids), len(index))
    return dict(zip([passage.id for passage in scope.passages(rows)], scores.tolist(), strict=True))


def file_sizes(folder):
    return {path.name: path.stat().st_size for path in folder.iterdir()}
