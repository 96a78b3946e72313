"""What holds for any corpus: confidence, a larger k, letter case, and passages that know their document."""

import random
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from llama_index.core.schema import NodeRelationship, NodeWithScore, RelatedNodeInfo

from muss_rag import MUSSIndex
from muss_rag.errors import InputError
from muss_rag.llama_index import MUSSPostprocessor
from muss_rag.retrieval.signals.table import NAMES
from tests.retrieval import ways
from tests.retrieval.made_up import made_up_word
from tests.support import toy_embedder

pytestmark = pytest.mark.usefixtures("steady_kernels")
METHODS = [
    {},
    {"hybrid": False},
    {"lambda_mult": 0},
    {"lambda_mult": 1},
    {"lambda_mult": 1, "hybrid": True},
    {"criterion": "min"},
    {"criterion": "sum", "hybrid": True},
    {"preset": "paper"},
    {"reranker": lambda query, texts: [len(text) for text in texts]},
    {"max_per": {"source": 1}},
    {"max_tokens": 100},
    {"context": 1},
]


def corpus(seed, size):
    """Passages with titles, copies, variants and documents, and some queries for them."""
    chance = random.Random(seed)
    words = [made_up_word(chance) for _ in range(20 + size)] + ["the", "of", "QX-67", "2024", "доставка"]
    texts = []
    for _ in range(size):
        if texts and chance.random() < 0.2:
            texts.append(chance.choice(texts) + chance.choice(["", f" {chance.choice(words)}"]))
        else:
            title = chance.choice(["", f"{chance.choice(words).title()}\n"])
            texts.append(f"{title}{' '.join(chance.choices(words, k=chance.randint(3, 30)))}.")
    passages = [(text, {"source": f"file {place // 5}"}) for place, text in enumerate(texts)]
    return passages, [" ".join(chance.sample(words, length)) for length in (1, 3, 8)]


def index_of(passages):
    texts, metadatas = zip(*passages, strict=True)
    return MUSSIndex.from_texts(texts, toy_embedder, metadatas=metadatas, ids=range(len(texts)))


@pytest.mark.parametrize("options", METHODS, ids=lambda options: "-".join(options))
@pytest.mark.parametrize("size", [1, 9, 80])
def test_confidence_is_a_chance_that_never_rises_and_min_confidence_cuts_there(size, options):
    passages, queries = corpus(size, size)
    index = index_of(passages)
    for query in *queries, "?":
        hits = index.search(query, 9, **options)
        confidences = [hit.confidence for hit in hits]
        assert confidences[0] > 0
        assert all(earlier >= later for earlier, later in pairwise([1, *confidences, 0]))
        least = confidences[len(hits) // 2]
        kept = index.search(query, 9, min_confidence=least, **options)
        assert min(hit.confidence for hit in kept) >= least
        # With fewer picks, fewer passages touch, so their contexts join differently.
        assert "context" in options or kept == [hit for hit in hits if hit.confidence >= least]
        assert index.search(query, 9, min_confidence=1, **options) == []


@pytest.mark.parametrize("way", ways.WITH_OPTIONS)
@pytest.mark.parametrize("options", [{}, {"hybrid": False}, {"lambda_mult": 1}, {"criterion": "mean"}])
def test_min_confidence_cuts_the_hits_short_on_every_entry_point(way, options):
    passages, _ = corpus(0, 30)
    search, query = way(passages, toy_embedder), passages[0][0]
    hits = search(query, k=8, **options)
    cut = [search(query, k=8, min_confidence=least, **options) for least in (0, 0.1, 0.3, 0.6, 1)]
    assert all(some == hits[: len(some)] for some in cut)
    assert (cut[0], cut[-1]) == (hits, [])
    assert any(0 < len(some) < 8 for some in cut)


@pytest.mark.parametrize("least", [-0.1, 50, "high", float("nan"), True])
def test_a_min_confidence_that_is_no_chance_is_refused(least):
    with pytest.raises(InputError, match="min_confidence"):
        index_of(corpus(0, 3)[0]).search("query", min_confidence=least)


@pytest.mark.parametrize("way", [ways.index, ways.live_store, ways.function])
@settings(max_examples=12)
@given(st.integers(0, 1 << 30), st.sampled_from([6, 40, 150, 400]))
def test_up_to_ten_a_larger_k_only_adds_hits(way, seed, size):
    passages, queries = corpus(seed, size)
    search = way(passages, toy_embedder)
    for query in queries:
        ten = search(query, k=10)
        for k in 1, 2 + seed % 3, 5 + seed % 5:
            assert search(query, k=k) == ten[:k]


@pytest.mark.parametrize("way", ways.WAYS)
def test_the_letter_case_of_a_query_changes_nothing(way):
    """The toy embedder ignores case, as the default one does."""
    passages, queries = corpus(1, 40)
    search, slip = way(passages, toy_embedder), passages[0][0].split()[-2] + "x"
    for query in *queries, f"the qx-67 of {slip}", f"доставка. {queries[1]} in may 2024":
        hits = search(query.lower(), k=6)
        assert [search(cased, k=6) for cased in (query.upper(), query.title())] == [hits, hits]


def test_the_letter_case_of_the_passages_changes_nothing():
    passages, queries = corpus(2, 60)
    cased = [
        ways.index([(case(text), metadata) for text, metadata in passages], toy_embedder)
        for case in (str.lower, str.upper, str.title)
    ]
    for query in queries:
        assert len({tuple(search(query, k=6)) for search in cased}) == 1


CHUNKS = ["Descale the kettle.", "A kettle is sold here.", "Rinse it twice.", "Leave it an hour."]
BY_DOCUMENT = dict.fromkeys(NAMES, 0) | {"keywords": 1, "same_source": 100}


@pytest.mark.parametrize("way", ways.WITH_OPTIONS)
def test_the_source_of_a_chunk_feeds_the_signals(way):
    def hits(key, values):
        passages = [(text, {key: value}) for text, value in zip(CHUNKS, values, strict=True)]
        return way(passages, toy_embedder)("descale kettle", k=2, weights=BY_DOCUMENT)

    assert [hits("source", "abca"), hits("source", [0, 1, 0, 2])] == [[0, 3], [0, 2]]
    assert hits("colour", "abca") == hits("source", [None] * 4) == [0, 1]


def test_so_does_the_source_node_of_llamaindex():
    nodes = ways.nodes(CHUNKS)
    for node, document in zip(nodes, "abca", strict=True):
        node.relationships[NodeRelationship.SOURCE] = RelatedNodeInfo(node_id=document)
    options = {"k": 2, "weights": BY_DOCUMENT}
    over_an_index = ways.MUSSRetriever.from_nodes(nodes, toy_embedder, **options).retrieve("descale kettle")
    over_a_list = MUSSPostprocessor(embedder=toy_embedder, **options).postprocess_nodes(
        [NodeWithScore(node=node) for node in nodes], query_str="descale kettle"
    )
    assert ways.places(over_an_index) == ways.places(over_a_list) == [0, 3]


def test_an_index_in_several_parts_with_deletions_ranks_as_a_new_one_of_its_passages():
    passages, queries = corpus(3, 46)
    index = index_of(passages[:40])
    for start, stop in (40, 45), (45, 46):
        index.add(*zip(*passages[start:stop], strict=True), range(start, stop))
    index.delete(["2", "17"])
    kept, ids = index.get(index.ids()), index.ids()
    metadatas = [each.metadata for each in kept]
    new = MUSSIndex.from_texts([each.text for each in kept], toy_embedder, metadatas=metadatas, ids=ids)
    assert len(index._snapshot.parts) > 1
    for query in queries:
        own, fresh = (
            each.explain(query, n_selected_clusters=50, k_per_cluster=50).picks for each in (index, new)
        )
        assert [pick.hit.id for pick in own] == [pick.hit.id for pick in fresh]
        assert [pick.signals for pick in own] == [pytest.approx(pick.signals, abs=1e-3) for pick in fresh]


@pytest.mark.parametrize(
    "query", ["🙂 🙂", "東京はどこ", "أين المكتبة؟", "पुस्तकालय कहाँ है", "a->b(); --x", "\0"]
)
def test_every_option_together_over_odd_passages_and_zero_vectors(query):
    texts = [
        "",
        "🙂",
        "東京は日本の首都です。",
        "المكتبة هنا",
        "पुस्तकालय यहाँ है।",
        "a->b(); --x",
        "\n\n#\n",
        "x " * 3000,
    ]
    vectors = toy_embedder(texts) * (np.arange(8) % 3 > 0)[:, None]
    metadatas = [{"source": place % 4, "place": place} for place in range(8)]
    index = MUSSIndex.from_texts(texts, toy_embedder, metadatas=metadatas, vectors=vectors)
    options = {
        "filter": {"place": {"$ne": 0}},
        "max_per": {"source": 1},
        "max_tokens": 200,
        "score_threshold": -0.5,
        "weights": {"window": 3},
        "reranker": lambda query, texts: [0] * len(texts),
        **dict.fromkeys(["hybrid", "spelling", "second_hop", "exact"], True),
    }
    for chosen, n_hits in ({}, 8), (options, 4):
        explained = index.explain(query, 8, **chosen)
        assert explained.hits == index.search(query, 8, **chosen)
        assert len({hit.id for hit in explained.hits}) == n_hits
        assert np.isfinite(
            [[pick.hit.confidence, sum(pick.signals.values())] for pick in explained.picks]
        ).all()
