import ir_measures
import numpy as np
import pyndeval
import pytest
from hypothesis import given
from hypothesis import strategies as st

from muss_rag.evaluation.retrieval.metrics import Query, alpha_ndcg, aspect_recall, ndcg, redundancy

PASSAGES = st.sampled_from([f"p{number}" for number in range(15)])
RANKINGS = st.lists(PASSAGES, min_size=1, unique=True)
LABELS = st.dictionaries(
    PASSAGES, st.tuples(st.integers(1, 3), st.frozensets(st.sampled_from("abcd"), min_size=1)), min_size=1
)


def query_of(labels):
    grades = {passage: grade for passage, (grade, _) in labels.items()}
    return Query("q", "", grades, {passage: aspects for passage, (_, aspects) in labels.items()})


@given(LABELS, RANKINGS)
def test_aspect_recall_and_alpha_ndcg_agree_with_ndeval(labels, ranking):
    query = query_of(labels)
    qrels = [("q", aspect, passage, 1) for passage, aspects in query.aspects.items() for aspect in aspects]
    run = [("q", passage, -float(rank)) for rank, passage in enumerate(ranking)]
    expected = pyndeval.ndeval(qrels, run, [f"{m}@{k}" for m in ("strec", "alpha-nDCG") for k in (3, 5, 10)])
    for k in (5, 10, 3):
        assert aspect_recall(ranking, query, k) == pytest.approx(expected["q"][f"strec@{k}"])
        assert alpha_ndcg(ranking, query, k) == pytest.approx(expected["q"][f"alpha-nDCG@{k}"])


@given(LABELS, RANKINGS, st.sampled_from([3, 5, 10]))
def test_ndcg_agrees_with_trec_eval(labels, ranking, k):
    query, measure = query_of(labels), ir_measures.nDCG @ k
    run = {"q": {passage: -float(rank) for rank, passage in enumerate(ranking)}}
    expected = ir_measures.pytrec_eval.calc_aggregate([measure], {"q": query.grades}, run)[measure]
    assert ndcg(ranking, query, k) == pytest.approx(expected)


def test_no_hits_score_nothing():
    query = query_of({"p": (1, frozenset("a"))})
    assert [metric([], query, 5) for metric in (aspect_recall, alpha_ndcg, ndcg)] == [0, 0, 0]
    assert redundancy(np.empty((0, 2))) == 0


def test_redundancy_is_the_likeness_to_the_closest_earlier_hit():
    assert redundancy(np.array([[1, 0], [0, 1], [0.6, 0.8], [1, 0]])) == pytest.approx((0 + 0.8 + 1) / 3)
