import sys
from dataclasses import replace

import numpy as np
import pytest
from langchain_classic.retrievers import EnsembleRetriever
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.runnables import RunnableLambda
from langchain_core.vectorstores import InMemoryVectorStore
from scipy.special import logsumexp

from muss_rag._arrays import unit_rows
from muss_rag.errors import InputError, MissingExtraError
from muss_rag.evaluation import Dataset
from muss_rag.evaluation.retrieval import rivals
from muss_rag.evaluation.retrieval.corpus import Corpus
from muss_rag.evaluation.retrieval.measure import latencies, rankings, tuned_settings
from muss_rag.evaluation.retrieval.methods import METHODS, Method, choose_methods


@pytest.fixture(scope="module")
def corpus():
    vectors = unit_rows(np.random.default_rng(0).normal(0.3, 1, (505, 32)))
    passages = {str(row): f"word{row % 7} other{row % 11} {row}" for row in range(500)}
    dataset = Dataset.from_labels(passages, {f"word{n} other{n}": ["0", "1"] for n in range(5)})
    return Corpus(
        dataset, vectors[:500], dict(zip([q.text for q in dataset.queries], vectors[500:], strict=True))
    )


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if method.prefix])
def test_the_shortcuts_change_no_picks(corpus, name):
    method = METHODS[name]
    for query in corpus.dataset.queries:
        longest = method.search(corpus, query, 10, **method.settings)
        assert len(set(longest)) == 10
        for k in (3, 5):
            assert list(method.search(replace(corpus, scans=None), query, k, **method.settings)) == list(
                longest[:k]
            )


@pytest.mark.parametrize(
    "name",
    [name for name, method in METHODS.items() if "lambda_mult" in method.grid and name != "fusion_dpp"],
)
def test_lambda_runs_the_same_way_for_every_rival(corpus, name):
    method, query = METHODS[name], corpus.dataset.queries[0]
    top = np.argsort(-corpus.vectors @ corpus.query_vectors[query.text])[:5].tolist()
    assert list(method.search(corpus, query, 5, **{**method.settings, "lambda_mult": 1.0})) == top
    assert list(method.search(corpus, query, 5, **{**method.settings, "lambda_mult": 0.1})) != top


def test_the_langchain_row_is_what_its_store_returns_by_default(corpus):
    class Stored(Embeddings):
        def embed_documents(self, texts):
            return corpus.vectors.tolist()

        def embed_query(self, text):
            return corpus.query_vectors[text].tolist()

    store, method = InMemoryVectorStore.from_texts(corpus.ids, Stored()), METHODS["langchain_mmr"]
    for query in corpus.dataset.queries:
        expected = [int(hit.page_content) for hit in store.max_marginal_relevance_search(query.text, 5)]
        assert list(method.search(corpus, query, 5, **method.settings)) == expected


def test_bm25_puts_first_the_passages_with_both_words(corpus):
    assert list(rivals.bm25(corpus, corpus.dataset.queries[1], 1)) == [1]
    assert sorted(rivals.bm25(corpus, corpus.dataset.queries[1], 7)) == list(range(1, 500, 77))


def small_corpus(texts, query, cosines):
    dataset = Dataset.from_labels(dict(enumerate(texts)), {query: [0]})
    vectors = np.array([[cosine, (1 - cosine**2) ** 0.5] for cosine in cosines], np.float32)
    return Corpus(dataset, vectors, {query: np.array([1, 0], np.float32)}), dataset.queries[0]


@pytest.mark.parametrize(
    ("texts", "text"), [(["tea", "milk"], "the"), (["", "?"], "tea"), (["tea", "ale"], "rum")]
)
def test_without_a_word_in_common_fusion_is_top_k(texts, text):
    corpus, query = small_corpus(texts, text, [0.1, 0.9])
    assert list(rivals.bm25(corpus, query, 2)) == []
    for fusion in (rivals.rank_fusion, rivals.score_fusion):
        assert list(fusion(corpus, query, 2, dense_weight=0.5, fetch_k=20)) == [1, 0]


def test_repeated_text_is_dropped_and_another_number_is_not():
    texts = ["It costs 40 euros.", "it costs\n40 Euros", "It costs 60 euros.", "Tea."]
    assert rivals.distinct_top_k(*small_corpus(texts, "cost", [0.9, 0.8, 0.7, 0.1]), 2) == [0, 2]


def test_score_fusion_weighs_scaled_scores():
    corpus, query = small_corpus(["milk", "sugar", "tea"], "tea", [0.9, 0.8, 0.5])
    # The cosines scale to 1, 0.75 and 0, and only the last passage has the word.
    orders = [list(rivals.score_fusion(corpus, query, 3, weight, 20)) for weight in (0.6, 0.55, 0.45)]
    assert orders == [[0, 1, 2], [0, 2, 1], [2, 0, 1]]


def test_feedback_finds_what_the_first_hit_names():
    texts = ["Vertigo is a film by Hitchcock", "Hitchcock came from Leytonstone", "Rain", "Snow", "Hail"]
    # The weakest match of a search scales to 0, so a third passage has to share a word.
    corpus, query = small_corpus(
        [*texts, "a film of mist on a cold grey lake at dawn"],
        "vertigo film",
        [0.9, 0.38, 0.4, 0.1, 0.1, 0.1],
    )
    assert list(rivals.score_fusion(corpus, query, 2, 0.3, 100)) == [0, 2]
    assert list(rivals.feedback(corpus, query, 2, 0.3, feedback_k=1, share=0.9, fetch_k=100)) == [0, 1]


def test_feedback_moves_the_vector_and_without_a_share_is_hybrid_search(corpus):
    for query in corpus.dataset.queries:
        hybrid = rivals.score_fusion(corpus, query, 5, 0.5, 100)
        assert list(rivals.feedback(corpus, query, 5, 0.5, 3, 0, 100)) == list(hybrid)
        moved = corpus.query_vectors[query.text] + corpus.vectors[rivals.top_k(corpus, query, 3)].mean(axis=0)
        assert list(rivals.feedback(corpus, query, 5, 1, 3, 0.5, 100)) == list(
            np.argsort(-corpus.vectors @ moved)[:5]
        )


@pytest.mark.parametrize("weight", [0.3, 0.5, 0.8])
def test_rank_fusion_is_what_ensemble_retriever_returns(corpus, weight):
    repeating = {str(row): f"word{row % 7} other{row % 11}" for row in range(500)}
    corpus = replace(corpus, dataset=replace(corpus.dataset, passages=repeating), scans={})
    for query in corpus.dataset.queries:
        found = [
            [Document(corpus.texts[row], id=str(row)) for row in search(query, 20)[0]]
            for search in (corpus.nearest, corpus.best_by_words)
        ]
        retrievers = [RunnableLambda(lambda text, documents=documents: documents) for documents in found]
        hits = EnsembleRetriever(retrievers=retrievers, weights=[weight, 1 - weight]).invoke(query.text)
        assert rivals.rank_fusion(corpus, query, 10, weight, 20) == [int(hit.id) for hit in hits[:10]]


def greedy(corpus, query, k, objective):
    """Begins with the nearest of 20 candidates, and then tries each of them in the published objective."""
    pool = list(corpus.nearest(query, 20)[0])
    vector, picks = corpus.query_vectors[query.text], pool[:1]
    while len(picks) < k:
        value = {
            row: objective(vector, corpus.vectors[pool].astype(float), corpus.vectors[[*picks, row]])
            for row in pool
            if row not in picks
        }
        picks.append(max(value, key=value.get))
    return picks


@pytest.mark.parametrize("sigma", [0.1, 0.3])
def test_dartboard_maximises_its_published_objective(corpus, sigma):
    def log_density(cosines):
        return -(((1 - cosines) / 2) ** 2) / (2 * sigma**2)

    def objective(query, pool, picks):
        return logsumexp(log_density(pool @ query) + log_density(pool @ picks.T).max(axis=1))

    for query in corpus.dataset.queries:
        assert list(rivals.dartboard(corpus, query, 5, sigma, 20)) == greedy(corpus, query, 5, objective)


def test_vrsd_maximises_the_cosine_to_the_sum(corpus):
    def objective(query, pool, picks):
        return picks.sum(axis=0) @ query / np.linalg.norm(picks.sum(axis=0))

    for query in corpus.dataset.queries:
        assert list(rivals.vrsd(corpus, query, 5, 20)) == greedy(corpus, query, 5, objective)


def test_over_the_store_muss_has_only_the_nearest_to_choose_from(corpus):
    method = METHODS["store"]
    for query in corpus.dataset.queries:
        nearest = corpus.nearest(query, method.settings["fetch_k"])[0].tolist()
        assert method.search(corpus, query, 5, **method.settings, lambda_mult=1) == nearest[:5]
        assert set(method.search(corpus, query, 5, **method.settings)) < set(nearest)


def test_by_a_stores_order_no_passage_is_embedded(corpus, monkeypatch):
    monkeypatch.setattr("muss_rag.evaluation.retrieval.corpus.KnownVectors.embed_passages", None)
    method, query = METHODS["store_order"], corpus.dataset.queries[0]
    assert len(method.search(replace(corpus), query, 5, **method.settings)) == 5


def test_only_a_rivals_rankings_are_kept_and_only_for_the_same_input(corpus, monkeypatch):
    monkeypatch.setattr("muss_rag.evaluation.retrieval.measure.FEWEST_KEPT", 1)
    calls, queries = [], corpus.dataset.queries[:1]
    method = Method("counted", "", lambda corpus, query, k, row: calls.append(row) or [row])
    assert [rankings(corpus, queries, method, {"row": 7}, 1) for _ in range(2)] == [[[7]]] * 2
    assert calls == [7]

    retold = replace(corpus.dataset, passages={**corpus.dataset.passages, "0": "changed"})
    asked = {text: -vector for text, vector in corpus.query_vectors.items()}
    filed = replace(corpus.dataset, sources={"0": "a"})
    for change in (
        {"dataset": retold},
        {"dataset": filed},
        {"vectors": -corpus.vectors},
        {"query_vectors": asked},
    ):
        rankings(replace(corpus, **change), queries, method, {"row": 7}, 1)
    rankings(corpus, [replace(queries[0], source="a")], method, {"row": 7}, 1)
    rankings(corpus, corpus.dataset.queries[1:2], method, {"row": 7}, 1)
    rankings(corpus, queries, method, {"row": 7}, 2)
    rankings(corpus, queries, method, {"row": 8}, 1)
    rankings(corpus, queries, replace(method, kind="muss"), {"row": 7}, 1)
    assert calls == [7] * 8 + [8, 7]


def test_each_set_is_tuned_on_its_train_and_one_without_on_the_others(corpus):
    def labelled(name, train):
        queries = (
            Dataset.from_labels(corpus.dataset.passages, dict(enumerate(train))).queries if train else ()
        )
        return replace(corpus, dataset=replace(corpus.dataset, name=name, train=queries))

    corpora = [labelled("a", [["2"]] * 3 + [["4"]] * 2)]
    corpora += [labelled("b", [["3"]] * 3 + [["4"]] * 2), labelled("none", [])]
    method = Method("", "", lambda corpus, query, k, row: [row], grid={"row": range(6)})
    tuned = tuned_settings(corpora, method, 1, lambda done: None)
    assert tuned == {"a": {"row": 2}, "b": {"row": 3}, "none": {"row": 4}}


def test_a_timed_search_has_no_cache(corpus):
    seen = []
    method = Method("", "", lambda corpus, query, k: seen.append((corpus.scans, corpus.reranker)))
    assert len(latencies(replace(corpus, reranker="cached"), method, {}, 3, "real")) == 5
    assert seen[1:] == [(None, "real")] * 5


@pytest.mark.slow
def test_a_named_cross_encoder_adds_its_methods():
    assert set(METHODS).difference(choose_methods(None, "a/cross-encoder")) == {"hybrid"}


def test_choosing_methods(monkeypatch):
    assert choose_methods("hybrid*, default") == ["top_k", "default", "hybrid", "hybrid_top_k"]
    with pytest.raises(InputError, match="no method 'best'"):
        choose_methods(["best"])
    assert set(METHODS).difference(choose_methods(None)) == {"hybrid", "reranked", "reranked_top_k"}
    monkeypatch.setitem(sys.modules, "llama_index", None)
    assert set(METHODS).difference(choose_methods(None, len)) == {"hybrid", "llamaindex_mmr"}
    with pytest.raises(MissingExtraError, match=r"llamaindex_mmr needs llama_index.*\[llamaindex\]"):
        choose_methods("llamaindex_mmr")
