"""BM25 over an index's postings, against a plain reading of the texts."""

import math
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from muss_rag import MUSSIndex, _scratch
from muss_rag.index.filters import columns
from muss_rag.index.scan.scope import Scope
from muss_rag.index.storage import postings, table
from muss_rag.words import analyse, query_ids
from tests.index.corpora import best_by_words, contents, keyword_scores, random_vectors
from tests.support import toy_embedder

WORDS = [f"{a}{b}{c}x" for a in "bcdfg" for b in "aeiou" for c in "klmnprtvwz"]


def sentence(draw, longest):
    return " ".join(WORDS[int(len(WORDS) ** draw.random()) - 1] for _ in range(draw.randrange(longest)))


def plain_bm25(texts, query):
    words = {id: Counter(text.split()) for id, text in texts.items()}
    mean_length = sum(counts.total() for counts in words.values()) / len(words)
    totals = {}
    for term in set(query.split()):
        having = [id for id in words if term in words[id]]
        rarity = math.log(1 + (len(words) - len(having) + 0.5) / (len(having) + 0.5))
        for id in having:
            count, length = words[id][term], words[id].total() / mean_length
            totals[id] = totals.get(id, 0) + rarity * count * 2.2 / (count + 1.2 * (0.25 + 0.75 * length))
    return totals


def test_scores_are_bm25_of_the_live_passages_after_every_kind_of_change(tmp_path):
    draw, texts, index = random.Random(0), {}, MUSSIndex()
    query = f"{WORDS[1]} {WORDS[20]} {WORDS[20]} absent"

    def add(numbers):
        new = {str(n): sentence(draw, 12) for n in numbers}
        texts.update(new)
        index.add(new.values(), ids=new.keys(), vectors=random_vectors(len(new)))

    def check():
        assert keyword_scores(index, query) == pytest.approx(plain_bm25(texts, query), rel=1e-5)

    for numbers in range(2000), range(1950, 2050), range(5):
        add(numbers)
        check()
    index.delete([id for id in list(texts)[::9] if texts.pop(id) is not None])
    assert len(index._snapshot.parts) == 3
    check()
    index.save(tmp_path)
    index = MUSSIndex.load(tmp_path)
    check()
    add(range(3000, 3040))
    check()
    index.recluster()
    check()


@pytest.fixture(scope="module")
def uneven():
    """Several windows of rows, deleted passages, and a second part whose passages are far longer."""
    draw, index = random.Random(1), MUSSIndex(n_clusters=9)
    for n, longest in (14_000, 10), (1500, 300):
        metadatas = [{"n": number % 7} for number in range(n)]
        index.add([sentence(draw, longest) for _ in range(n)], metadatas, vectors=random_vectors(n))
    index.delete(index.ids()[::11])
    assert len(index._snapshot.parts) == 2
    return index


@pytest.mark.parametrize("filter", [None, {"n": 3}])
@pytest.mark.parametrize("size", [1, 10, 200])
def test_pruning_finds_exactly_the_best(uneven, filter, size):
    draw, scope = random.Random(size), Scope(uneven._snapshot, filter)
    rows = scope.rows()
    terms = scope.terms(rows)
    owners, damping = terms.owners(), 1.2 * (0.25 + 0.75 * terms.lengths() / scope.mean_length)
    for _ in range(12):
        ids = query_ids(analyse([f"{sentence(draw, 9)} {draw.choice(WORDS)}"]))
        weights = scope.idf(ids) * [draw.choice([0, 0.3, 1, 1, 1]) for _ in ids]
        counts = np.array([np.bincount(owners[terms.ids == id], minlength=len(rows)) for id in ids])
        expected = weights @ (2.2 * counts / (counts + damping))
        found, scores = best_by_words(scope, ids, weights, size)
        assert scores == pytest.approx(-np.sort(-expected[expected > 0])[:size], rel=1e-5)
        assert scores == pytest.approx(expected[rows.searchsorted(found)], rel=1e-5)
        assert len(set(found.tolist()) & set(rows.tolist())) == len(found)


def test_the_stored_terms_are_those_of_the_texts(uneven):
    scope = Scope(uneven._snapshot, None)
    rows = np.random.default_rng(0).choice(scope.rows(), 300)
    stored, fresh = scope.terms(rows), analyse(scope.texts(rows))
    for name in "ids", "flags", "offsets":
        np.testing.assert_array_equal(getattr(stored, name), getattr(fresh, name))
    assert scope.metadatas(rows) == [passage.metadata for passage in scope.passages(rows)]


def test_a_part_built_in_small_batches_on_disk_equals_one_built_at_once(monkeypatch):
    def built():
        draw, index = random.Random(2), MUSSIndex()
        for n in 400, 90, 40:
            metadatas = [{"n": draw.randrange(50), "tags": draw.sample("abcd", 2)} for _ in range(n)]
            index.add([sentence(draw, 30) for _ in range(n)], metadatas, vectors=random_vectors(n))
            index.delete(index.ids()[::13])
        filters = {"n": {"$gt": 20}}, {"tags": "a"}, {"tags": {"$exists": False}}
        return contents(index), keyword_scores(index, " ".join(WORDS[::7])), list(map(index.ids, filters))

    at_once = built()
    monkeypatch.setattr(_scratch, "MOST_BYTES_IN_MEMORY", 500)
    monkeypatch.setattr(table, "_BATCH_SIZE", 7)
    monkeypatch.setattr(postings, "_BATCH_TERMS", 100)
    monkeypatch.setattr(columns, "_RUN_BYTES", 3000)
    assert built() == at_once


def test_words_are_those_that_the_embedder_saw(tmp_path):
    texts = ["The printer jams.", "The door sticks.", "Nothing is wrong."]
    seen = ["ticket: QX67\n\nThe printer jams.", "A gate is stuck.", None]
    MUSSIndex.from_texts(texts, toy_embedder, ids=["a", "b", "c"], embedded_texts=seen).save(tmp_path)
    index = MUSSIndex.load(tmp_path, toy_embedder)
    index.delete(["c"])
    assert [passage.text for passage in index.get(["a", "b"])] == texts[:2]
    np.testing.assert_allclose(index.vectors(["a", "b"]), toy_embedder(seen[:2]), atol=1e-6)
    assert [list(keyword_scores(index, word)) for word in ("qx67", "gate", "door")] == [["a"], ["b"], []]
    scope = Scope(index._snapshot, None)
    assert sorted(scope.texts(scope.rows())) == sorted(seen[:2])


TEXTS = {
    "english": "The runners were running quickly",
    "french": "Un café à Genève",
    "german": "Die große Straße",
    "russian": "Привет, МИР",
    "arabic": "مرحبا بالعالم",
    "hindi": "हिन्दी किताब",
    "hindi2": "कुतुब",
    "chinese": "我爱北京天安门",
    "japanese": "東京タワーへ行きます",
    "korean": "서울에서 살아요",
    "thai": "ฉันชอบกินข้าว",
    "code": "call os.path.join NEAR the\0end",
}


@pytest.fixture(scope="module")
def scripts():
    return MUSSIndex.from_texts(TEXTS.values(), toy_embedder, ids=TEXTS.keys())


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("the runs", "english"),
        ("CAFE", "french"),
        ("Gene\u0300ve", "french"),
        ("STRASSE", "german"),
        ("мир", "russian"),
        ("مرحبا", "arabic"),
        ("किताब", "hindi"),
        ("天安门", "chinese"),
        ("爱", "chinese"),
        ("ﾀﾜｰ", "japanese"),
        ("서울", "korean"),
        ("ข้าว", "thai"),
        ("were", "english"),
        ("end", "code"),
        ('NEAR("x" *) -text: ^ {a} \'; DROP TABLE words; --', "code"),
    ],
)
def test_a_query_finds_its_words_in_any_script_and_is_never_syntax(scripts, query, expected):
    assert list(keyword_scores(scripts, query)) == [expected]


@given(st.text() | st.sampled_from(["", '"', "*", "AND", "\0", "\U00010410ing ႂed", "0¯", "x" * 100_000]))
def test_any_text_is_a_query(scripts, query):
    assert len(scripts.search(query, k=3, hybrid=True)) == 3


@given(st.text())
def test_a_passage_is_found_by_its_own_text(text):
    index = MUSSIndex.from_texts([f"¯ {text} ❤️word"], toy_embedder, ids=["it"])
    assert list(keyword_scores(index, "word")) == ["it"]
    assert list(keyword_scores(index, text)) == (["it"] if len(query_ids(analyse([text]))) else [])
