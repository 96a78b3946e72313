"""Each fault that users report of MMR implementations, put to each entry point."""

import asyncio
import sys

import pytest

from muss_rag import MUSSError
from tests.frameworks.entry_points import ENTRY_POINTS
from tests.frameworks.parts import DIMENSION, FRENCH, TEXTS, VECTORS, TableEmbeddings, texts_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:PlainStore does not hand over", "ignore:invalid value encountered:RuntimeWarning:llama_index"
)


class Searcher:
    def __init__(self, entry, texts=TEXTS):
        self.entry, self.table = entry, TableEmbeddings()
        self._search = entry.build(texts, self.table, entry.is_async)

    def results(self, query="query", k=3, **options):
        found = self._search(query, k=k, **options)
        return asyncio.run(found) if self.entry.is_async else found

    def __call__(self, *arguments, **options):
        found = self.results(*arguments, **options)
        return texts_of(each[0] if isinstance(each, tuple) else each for each in found)


def score_of(result):
    if isinstance(result, tuple):
        return result[1]
    return result.score if hasattr(result, "score") else result.metadata["score"]


def the_filter_is_dropped_or_comes_after_the_cut(search):
    if search.entry.french is None:
        with pytest.raises((MUSSError, TypeError), match="filter"):
            search(filter={"lang": "fr"})
        return
    # The French passages are the least relevant of all, far outside any first pool.
    found = search(k=4, filter=search.entry.french)
    assert len(set(found)) == 4
    assert set(found) <= set(FRENCH)
    assert sorted(search(k=9, filter=search.entry.french)) == FRENCH


def an_unknown_operator_matches_nothing_or_everything(search):
    if search.entry.unknown_operator is None:
        with pytest.raises((MUSSError, TypeError), match="filter"):
            search(filter={"lang": {"$resembles": "fr"}})
        return
    with pytest.raises(MUSSError, match=r"\$resembles"):
        search(filter=search.entry.unknown_operator)


def lambda_is_ignored_inverted_or_zero_is_not_given(search):
    assert search(lambda_mult=1) == ["best", "copy 0", "copy 1"]
    assert search(lambda_mult=0.5) == ["best", "second", "third"]
    most_diverse = search(lambda_mult=0)
    assert most_diverse[0] == "best"
    assert most_diverse[1].startswith("filler")
    for wrong in (-0.1, 1.5, float("nan")):
        with pytest.raises(MUSSError, match=f"from 0 to 1, got {wrong}"):
            search(lambda_mult=wrong)


def results_come_in_storage_order_or_without_scores(search):
    search = Searcher(search.entry, ["second", "copy 0", "best"])
    assert search() == ["best", "second", "copy 0"]
    if search.entry.gives_scores:
        assert [score_of(each) for each in search.results()] == pytest.approx([0.8, 0.75, 0.799], abs=1e-5)


def a_large_k_crashes_repeats_or_comes_up_short(search):
    assert len(set(search(k=60))) == 60
    assert sorted(search(k=500)) == sorted(search(k=sys.maxsize)) == sorted(TEXTS)


def a_zero_or_nan_vector_gives_nan_scores(search):
    with pytest.raises(MUSSError, match="NaN"):
        search("nan")
    if search.entry.keeps_vectors:
        with pytest.raises(MUSSError, match="row 2"):
            Searcher(search.entry, ["best", "second", "nan"])()
    search = Searcher(search.entry, ["zero", "opposite", "copy 0", "best"])
    for lambda_mult in (0, 0.5, 1):
        assert search(k=4, lambda_mult=lambda_mult)[-1] == "zero"
    if search.entry.gives_scores:
        assert score_of(search.results(k=4)[-1]) == 0


def the_query_has_another_dimension(search):
    with pytest.raises(MUSSError) as raised:
        search("short query")
    assert isinstance(raised.value, ValueError)
    assert f"{len(VECTORS['short query'])} dimensions" in str(raised.value)
    assert str(DIMENSION) in str(raised.value)
    assert "TableEmbedding" in str(raised.value) or not search.entry.embeds


def the_async_path_calls_the_sync_embedder(search):
    search = Searcher(search.entry)
    search.table.calls.clear()
    assert search()[0] == "best"
    called = {method for method, count in search.table.calls.items() if count}
    assert {method.startswith("async") for method in called} <= {search.entry.is_async}
    assert "async query" in called or not search.entry.is_async


FAULTS = [
    the_filter_is_dropped_or_comes_after_the_cut,
    an_unknown_operator_matches_nothing_or_everything,
    lambda_is_ignored_inverted_or_zero_is_not_given,
    results_come_in_storage_order_or_without_scores,
    a_large_k_crashes_repeats_or_comes_up_short,
    a_zero_or_nan_vector_gives_nan_scores,
    the_query_has_another_dimension,
    the_async_path_calls_the_sync_embedder,
]


@pytest.fixture(scope="module", params=ENTRY_POINTS, ids=lambda entry: entry.name)
def search(request):
    return Searcher(request.param)


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_the_fault_is_absent(search, fault):
    fault(search)
