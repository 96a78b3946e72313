"""The scan of int8 codes, against a plain product with the vectors."""

import numpy as np
import pytest

from muss_rag import MUSSIndex
from muss_rag._arrays import unit_rows
from muss_rag.index.scan import scope as scope_module
from muss_rag.index.scan.scope import Scope
from tests.index.corpora import random_vectors
from tests.selection import plain


def scope_of(vectors, filter=None, **options):
    metadatas = [{"n": n % 200} for n in range(len(vectors))]
    index = MUSSIndex.from_texts([""] * len(vectors), None, metadatas, None, vectors, **options)
    return Scope(index._snapshot, filter)


def recall(scope, queries, exact, size=20, with_words=False):
    rows = scope.rows()
    cosines = queries @ scope.vectors(rows).T
    best = scope.best(queries, size, exact, with_words)
    found = np.take_along_axis(cosines, rows.searchsorted(best), axis=1)
    return np.mean(found >= np.sort(cosines)[:, [-size]] - 1e-6)


@pytest.mark.parametrize("filter", [None, {"n": {"$lt": 100}}, {"n": {"$in": [3, 70, 199]}}])
@pytest.mark.parametrize("dimension", [3, 70, 384, 4096])
def test_an_exact_scan_tells_apart_vectors_that_are_closer_than_their_codes(dimension, filter):
    # All of one sign, which is also the worst case for a 32-bit sum.
    vectors = np.abs(random_vectors(1, dimension)) + 0.01 * random_vectors(2500, dimension, seed=1)
    queries = unit_rows(np.abs(random_vectors(5, dimension, seed=2)))
    assert recall(scope_of(vectors, filter, n_clusters=2), queries, exact=True) == 1


def test_an_exact_scan_finds_a_vector_whose_rounding_errors_all_point_one_way():
    vectors = np.full((100, 384), 10.0, np.float32)
    vectors[:, 0], vectors[:-1, 1:100], vectors[-1, 1:] = 127, 11, 10.49
    scope, query = scope_of(vectors, n_clusters=1), unit_rows(np.ones((1, 384)))
    assert scope.keys(scope.best(query, 1, True)[0]).tolist() == [99]


def test_the_default_scans_its_least_rows_where_pruning_alone_would_stop(monkeypatch):
    vectors, queries = np.split(plain.unit(random_vectors(9040, 128)).astype(np.float32), [9000])
    scope = scope_of(vectors)
    assert recall(scope, queries, None) == 1
    monkeypatch.setattr(scope_module, "_LEAST_ROWS", 8500)
    assert recall(scope, queries, False, size=1) < recall(scope, queries, None, size=1)


def test_with_words_the_scan_may_stop_sooner_but_not_before_its_own_least_rows(monkeypatch):
    vectors, queries = np.split(plain.unit(random_vectors(9040, 128)).astype(np.float32), [9000])
    scope = scope_of(vectors)
    assert recall(scope, queries, False, size=1) <= recall(scope, queries, None, 1, with_words=True) < 1
    monkeypatch.setattr(scope_module, "_LEAST_ROWS_WITH_WORDS", 9000)
    assert recall(scope, queries, None, 1, with_words=True) == 1


def test_an_exact_scan_finds_the_best_behind_more_near_ties_than_can_wait():
    vectors = np.abs(random_vectors(1, 64)) + 0.002 * random_vectors(10_000, 64, seed=1)
    queries = unit_rows(np.abs(random_vectors(3, 64, seed=2)))
    assert recall(scope_of(vectors, n_clusters=1), queries, exact=True) == 1
