"""What a search promises, from four passages to many clusters."""

import sys

import numpy as np
import pytest

from muss_rag import MUSSError, MUSSIndex, rerank
from tests.index.corpora import keyword_scores, random_vectors
from tests.selection import plain
from tests.support import toy_embedder

VECTORS, QUERIES = np.split(plain.topics(6040, n_topics=40, noise=1), [6000])
both_scans = pytest.mark.parametrize("exact", [True, False])


def build(vectors, **options):
    n = len(vectors)
    return MUSSIndex.from_texts(
        ["text"] * n,
        vectors=vectors,
        ids=range(n),
        metadatas=[{"shard": i % 50} for i in range(n)],
        **options,
    )


def found(index, query, k, **options):
    return [int(hit.id) for hit in index.search_by_vector(query, k, **options)]


@pytest.fixture(scope="module", params=["at once", "in segments"])
def index(request):
    if request.param == "at once":
        return build(VECTORS)
    grown = build(VECTORS[:5000])
    for ids in (range(5000, 5900), range(5900, 6000)):
        grown.add(
            ["text"] * len(ids), vectors=VECTORS[ids], ids=ids, metadatas=[{"shard": i % 50} for i in ids]
        )
    return grown


@pytest.mark.parametrize("options", [{}, {"criterion": "min"}, {"preset": "paper"}])
@pytest.mark.parametrize("k", [1, 5, 200])
def test_lambda_one_is_top_k(index, options, k):
    hits = index.search_by_vector(QUERIES[0], k, lambda_mult=1, **options)
    cosines = VECTORS @ QUERIES[0]
    assert [int(hit.id) for hit in hits] == np.argsort(-cosines)[:k].tolist()
    assert [hit.score for hit in hits] == pytest.approx(np.sort(cosines)[::-1][:k], abs=1e-6)


@pytest.mark.parametrize("k", [np.int8(100), np.uint64(5), np.int32(2**31 - 1), sys.maxsize])
@pytest.mark.parametrize("options", [{}, {"preset": "paper"}])
def test_k_of_any_size_and_integer_type(k, options):
    index = build(VECTORS[:300])
    assert found(index, QUERIES[0], k, **options) == found(index, QUERIES[0], min(int(k), 300), **options)


@pytest.mark.parametrize("lambda_mult", [0, 0.5, 0.9])
def test_the_first_hit_is_the_most_relevant(index, lambda_mult):
    assert [found(index, q, 5, lambda_mult=lambda_mult)[0] for q in QUERIES] == (QUERIES @ VECTORS.T).argmax(
        1
    ).tolist()


def test_with_every_cluster_open_a_search_is_rerank(index):
    for query in QUERIES[:10]:
        picks = found(index, query, 6, n_selected_clusters=99, k_per_cluster=99)
        assert picks == rerank(query, VECTORS, 6).indices.tolist() == plain.novelty(query, VECTORS, 6, 0.5)


def test_the_stage_sizes_bound_the_last_stage():
    texts = [f"a b{i % 9} c{i % 31} d{i}" for i in range(400)]
    # The noise leaves no tie at the edge of the pool.
    vectors = toy_embedder(texts) + random_vectors(400, 64) / 100
    index = MUSSIndex.from_texts(texts, toy_embedder, vectors=vectors, n_clusters=100)

    def sent(**options):
        return [cluster.sent for cluster in index.explain("a", 2, **options).clusters]

    assert sum(sent(n_selected_clusters=1, k_per_cluster=1)) == 2
    assert len(sent(n_selected_clusters=6, k_per_cluster=1)) in (6, 7)
    nearest = {hit.id for hit in index.search("a", 48, lambda_mult=1)}
    pool = nearest | set(list(keyword_scores(index, "a"))[:32])
    assert sum(sent(n_selected_clusters=99, k_per_cluster=99, second_hop=False)) == len(pool)
    assert sum(sent(n_selected_clusters=99, k_per_cluster=99, hybrid=False)) == 48


@pytest.mark.parametrize("criterion", ["mean", "sum", "min"])
def test_the_preset_is_algorithm_2(criterion):
    vectors = VECTORS[:300]
    index = build(vectors, n_clusters=30)
    clusters = {int(hit.id): hit.cluster for hit in index.search_by_vector(QUERIES[0], 300, lambda_mult=1)}
    labels = np.array([clusters[i] for i in range(300)])
    for query in QUERIES[:5]:
        quality = 2 - np.linalg.norm(vectors - query, axis=1)
        expected = plain.muss(vectors, quality, labels, 3, 0.5, criterion, 0.5, 10, 3)
        assert found(index, query, 3, preset="paper", criterion=criterion) == expected


def test_a_preset_replaces_stored_defaults():
    index = build(VECTORS[:300])
    expected = found(index, QUERIES[0], 4, preset="paper")
    index.defaults = {"hybrid": True, "lambda_mult": 0.9}
    assert found(index, QUERIES[0], 4, preset="paper") == expected


@pytest.mark.parametrize("filter", [None, {"shard": {"$lt": 25}}, {"shard": 3}])
def test_pruning_keeps_the_picks(index, filter):
    kept = [
        len(
            {*found(index, q, 10, filter=filter, exact=False)}
            & {*found(index, q, 10, filter=filter, exact=True)}
        )
        for q in QUERIES
    ]
    assert np.mean(kept) >= 9.5


@both_scans
def test_a_batch_equals_single_searches(index, exact):
    batch = index.search_batch_by_vector(np.tile(QUERIES, (2, 1)), 5, exact=exact)
    assert batch == 2 * [index.search_by_vector(query, 5, exact=exact) for query in QUERIES]


@both_scans
@pytest.mark.parametrize(("n_copies", "n_others"), [(2, 2), (30, 4), (9000, 3), (9000, 2000)])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_no_copy_while_a_distinct_passage_is_left(exact, n_copies, n_others, noise):
    copies = VECTORS[0] + noise * plain.unit(np.random.default_rng(0).standard_normal((n_copies, 32)))
    index = build(np.concatenate([copies, VECTORS[1 : 1 + n_others]]))
    picks = found(index, VECTORS[0], 4, exact=exact)
    assert len(set(picks)) == 4
    assert [pick < n_copies for pick in picks] == [True, False, False, n_others == 2]


@both_scans
def test_equal_passages_come_in_the_order_of_adding(exact):
    assert found(build(np.tile(VECTORS[0], (500, 1))), QUERIES[0], 3, exact=exact) == [0, 1, 2]


@pytest.mark.parametrize(
    "options", [{}, {"exact": False}, {"preset": "paper"}, {"hybrid": True, "text": "text"}]
)
def test_a_zero_vector_comes_last(options):
    hits = build(np.array([[0, 0], [-1, 0], [1, 0.0]])).search_by_vector([1, 0], 3, **options)
    assert [(hit.id, hit.score) for hit in hits] == [("2", 1), ("1", -1), ("0", 0)]


@pytest.mark.parametrize("options", [{}, {"exact": False}, {"preset": "paper"}])
def test_the_threshold_applies_before_the_selection(index, options):
    cosines = VECTORS @ QUERIES[0]
    threshold = float(np.sort(cosines)[-7:-5].mean())
    assert {*found(index, QUERIES[0], 10, score_threshold=threshold, **options)} == {
        *np.argsort(-cosines)[:6]
    }
    assert found(index, QUERIES[0], 10, score_threshold=0.999, **options) == []


@both_scans
def test_hybrid_finds_a_word_that_the_vectors_miss(exact):
    texts = [f"note {number}" for number in range(600)]
    target = int(np.argsort(-VECTORS[:600] @ QUERIES[0])[110])
    texts[target] = "error E4711"
    index = MUSSIndex.from_texts(texts, vectors=VECTORS[:600], ids=range(600))
    options = {"text": "what is E4711?", "exact": exact}
    assert target not in found(index, QUERIES[0], 5, **options, hybrid=False)
    assert target in found(index, QUERIES[0], 5, hybrid=True, **options)
    assert target not in found(
        index, QUERIES[0], 5, hybrid=True, filter={"$id": {"$ne": str(target)}}, **options
    )
    without_matches = found(index, QUERIES[0], 5, hybrid=True, lambda_mult=1, text="unheard")
    assert without_matches == found(index, QUERIES[0], 5, lambda_mult=1)


def test_a_reranker_rescores_the_last_stage():
    index = MUSSIndex.from_texts(map(str, range(600)), vectors=VECTORS[:600], ids=range(600))
    third = found(index, QUERIES[0], 3, lambda_mult=1)[2]
    seen = []

    def reranker(query, texts):
        seen.append((query, len(texts)))
        return np.array([float(text == str(third)) for text in texts])

    assert found(index, QUERIES[0], 3, reranker=reranker, text="words")[0] == third
    [(query, n_texts)] = seen
    assert query == "words"
    assert 3 < n_texts <= 48


def test_a_wrong_reranker_is_not_stored():
    index = MUSSIndex()
    with pytest.raises(MUSSError, match="reranker is True"):
        index.defaults = {"reranker": True}
    assert not index.defaults


def test_explain_gives_a_zero_vector_the_relevance_of_its_hit():
    explanation = MUSSIndex.from_texts(["", "apple"], toy_embedder, n_clusters=2).explain("apple")
    assert [cluster.relevance for cluster in explanation.clusters] == [1, 0]


def test_explain_names_the_pick_that_a_copy_lost_to():
    texts = ["red apple pie", "red apple pie", "green apple tart", "blue whale"]
    index = MUSSIndex.from_texts(texts, toy_embedder, ids=range(4))
    explanation = index.explain("red apple", 2)
    assert explanation.hits == index.search("red apple", 2)
    assert [pick.novelty for pick in explanation.picks] == pytest.approx([1, 2 / 3], abs=1e-6)
    [passed] = explanation.passed_over
    assert (passed.hit.id, passed.for_pick, passed.similarity) == ("1", 0, pytest.approx(1))
    assert sum(cluster.picked for cluster in explanation.clusters) == 2
    assert (
        index.explain("red", filter={"no": "such"}).hits == MUSSIndex(toy_embedder).explain("red").hits == []
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda_mul": 0.3}, "Did you mean 'lambda_mult'"),
        ({"preset": "fast"}, "'paper'"),
        ({"preset": "paper", "hybrid": True}, "published method"),
        ({"exact": "yes"}, "exact"),
        ({"score_threshold": float("nan")}, "score_threshold"),
        ({"score_threshold": 30}, "at most 1.*got 30"),
        ({"score_threshold": True}, "score_threshold"),
        ({"hybrid": True}, "text=.*hybrid=False"),
        ({"k_per_cluster": 0}, "k_per_cluster"),
    ],
)
def test_bad_options(index, options, message):
    with pytest.raises(MUSSError, match=message):
        index.search_by_vector(QUERIES[0], **options)
