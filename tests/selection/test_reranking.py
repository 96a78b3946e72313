import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from langchain_core.vectorstores import utils

from muss_rag import MUSSError, maximal_marginal_relevance, rerank
from tests.selection import plain

seeds = st.integers(0, 10**6)


def candidates(seed, n):
    vectors = plain.topics(n + 1, n_topics=3, seed=seed).astype(float)
    return vectors[0], vectors[1:] * np.random.default_rng(seed).uniform(0.1, 9, (n, 1))


@given(seed=seeds, n=st.integers(0, 40), k=st.integers(0, 12), lambda_mult=st.floats(0, 1))
def test_mmr_returns_langchains_picks(seed, n, k, lambda_mult):
    query, vectors = candidates(seed, n)
    arguments = query, vectors.tolist(), lambda_mult, k
    assert maximal_marginal_relevance(*arguments) == utils.maximal_marginal_relevance(*arguments)


def test_mmr_has_langchains_signature():
    ours, theirs = (
        inspect.signature(f).parameters
        for f in (maximal_marginal_relevance, utils.maximal_marginal_relevance)
    )
    assert [(p.name, p.default) for p in ours.values()] == [(p.name, p.default) for p in theirs.values()]


@given(
    seed=seeds, n=st.integers(1, 80), k=st.integers(1, 20), lambda_mult=st.sampled_from([0, 0.3, 0.5, 0.9])
)
def test_novelty_is_the_documented_rule(seed, n, k, lambda_mult):
    query, vectors = candidates(seed, n)
    vectors = vectors[np.random.default_rng(seed).integers(n, size=n)]
    picked = rerank(query, vectors, k, lambda_mult=lambda_mult)
    assert picked.indices.tolist() == plain.novelty(query, vectors, k, lambda_mult)


@pytest.mark.parametrize("criterion", ["mean", "sum", "min"])
def test_the_papers_criteria_use_the_papers_quality(criterion):
    query, vectors = candidates(0, 70)
    quality = 2 - np.linalg.norm(plain.unit(vectors) - plain.unit(query), axis=1)
    expected = plain.greedy(plain.unit(vectors), quality, 6, 0.5, criterion)
    assert rerank(query, vectors, 6, criterion=criterion).indices.tolist() == expected


@pytest.mark.parametrize("criterion", ["novelty", "mean"])
def test_scores_count_whatever_their_scale(criterion):
    query, vectors = candidates(1, 30)
    scores = np.random.default_rng(0).random(30)
    picks = [
        rerank(query, vectors, 6, scores=s, criterion=criterion).indices.tolist()
        for s in (scores, 1e6 * scores - 5, 1e-200 * scores)
    ]
    assert picks[0] == picks[1] == picks[2]
    assert picks[0][0] == scores.argmax()
    top = rerank(query, vectors, 6, scores=scores, criterion=criterion, lambda_mult=1)
    assert top.indices.tolist() == np.argsort(-scores)[:6].tolist()


def test_diversity_grows_steadily_as_lambda_falls():
    problems = [candidates(seed, 100) for seed in range(40)]
    diversity = [
        np.mean([rerank(*p, 5, lambda_mult=x).diversity for p in problems]) for x in np.linspace(1, 0, 6)
    ]
    assert (np.diff(diversity) > 0).all()


def test_copies_come_last_and_unsettle_the_pool():
    query, vectors = candidates(2, 20)
    assert rerank(query, vectors).settled
    copies = np.concatenate([np.tile(query, (17, 1)), vectors[:3]])
    picked = rerank(query, copies, 5)
    assert (picked.indices[0], set(picked.indices[1:4]), picked.indices[4]) == (0, {17, 18, 19}, 1)
    assert not picked.settled


def test_zero_vectors_come_last():
    vectors = [[0, 0], [-1, 0], [1, 0], [1, 0]]
    assert rerank([1, 0], vectors, 4).indices.tolist() == [2, 1, 3, 0]
    assert maximal_marginal_relevance([1, 0], vectors, 0.3, 4) == [2, 1, 3, 0]


@pytest.mark.parametrize("function", [rerank, maximal_marginal_relevance])
@pytest.mark.parametrize(
    ("query", "vectors", "options", "message"),
    [
        ([1, 0], [[1, 0], [np.nan, 0]], {}, "row 1"),
        ([1, 0], [[1, 0], [0, np.inf]], {}, "row 1"),
        ([np.nan, 0], [[1, 0]], {}, "query"),
        ([1, 0, 0], [[1, 0]], {}, "3 dimensions .* 2"),
        ([1, 0], [[1, 0]], {"lambda_mult": 2}, "lambda_mult"),
        ([1, 0], [[1, 0]], {"k": -1}, "k must"),
    ],
)
def test_bad_input(function, query, vectors, options, message):
    with pytest.raises(MUSSError, match=message):
        function(query, vectors, **options)
