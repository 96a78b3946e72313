"""A copy is a passage that says the same, whatever its vector."""

import zlib

import numpy as np
import pytest

from muss_rag import InputError, MUSSIndex, rerank
from muss_rag.retrieval import copies
from tests.retrieval import ways

ORIGINAL = "Guests may borrow a bicycle for 3 hours, if Mr Adams agrees."
OTHERS = [f"The {thing} closes early." for thing in ("pool", "bar", "gym", "shop", "garden", "sauna")]


def at(cosine, axis):
    vector = np.zeros(256)
    vector[0], vector[axis] = cosine, np.sqrt(1 - cosine**2)
    return vector


def far_apart(texts):
    """Every text has a direction of its own, and those about bicycles are the nearer to the query."""
    return [
        at(1, 1)
        if text.endswith("?")
        else at(0.8 if "bicycle" in text.lower() else 0.6, 1 + zlib.crc32(text.encode()) % 255)
        for text in texts
    ]


def all_alike(texts):
    """The texts about bicycles have one vector, and the others have nothing to do with the query."""
    return [
        at(1, 1)
        if text.endswith("?")
        else at(0.8, 1)
        if "bicycle" in text
        else at(0.05, 2 + zlib.crc32(text.encode()) % 254)
        for text in texts
    ]


SAME = {
    "spacing": ORIGINAL.replace(" ", "   "),
    "line break": ORIGINAL.replace("borrow a", "borrow\nA"),
    "case": ORIGINAL.upper(),
    "punctuation": ORIGINAL.replace(",", " -").replace(".", "!"),
    "title": f"House rules\n{ORIGINAL}",
    "heading": f"# Hotel > Leisure\n{ORIGINAL}",
    "path": f"file_path: /srv/old/2019/borrow/rules.txt\n\n{ORIGINAL}",
}
DIFFERENT = {
    "number": ORIGINAL.replace("3", "5"),
    "decimal point": ORIGINAL.replace("3", ".3"),
    "name": ORIGINAL.replace("Adams", "Adam"),
    "negation": ORIGINAL.replace("may", "may not"),
    "opposite": ORIGINAL.replace("if", "unless"),
}
QUERY = "Can guests borrow a bicycle?"


@pytest.mark.parametrize("way", ways.WAYS)
def test_the_same_words_are_returned_once_whatever_their_vectors(way):
    hits = way([ORIGINAL, *SAME.values(), *OTHERS], far_apart)(QUERY, k=4)
    assert len(hits) == 4
    assert sum(place <= len(SAME) for place in hits) == 1


@pytest.mark.parametrize("hybrid", [None, False])
@pytest.mark.parametrize("kind", SAME)
def test_each_kind_of_copy(kind, hybrid):
    hits = ways.index([ORIGINAL, SAME[kind], *OTHERS], far_apart)(QUERY, k=4, hybrid=hybrid)
    assert len({0, 1} & set(hits)) == 1


@pytest.mark.parametrize("hybrid", [None, False])
@pytest.mark.parametrize("kind", DIFFERENT)
def test_an_unrelated_passage_never_takes_the_place_of_another_fact(kind, hybrid):
    hits = ways.index([ORIGINAL, DIFFERENT[kind], *OTHERS], all_alike)(QUERY, k=2, hybrid=hybrid)
    assert sorted(hits) == [0, 1]


@pytest.mark.parametrize("way", ways.WAYS)
def test_every_way_keeps_facts_that_share_a_vector(way):
    hits = way([*OTHERS, ORIGINAL, *DIFFERENT.values()], all_alike)(QUERY, k=4)
    assert min(hits) >= len(OTHERS)


def test_a_short_text_under_three_subjects_is_three_facts():
    texts = [f"# {model} bicycle > Warranty\nIt lasts five years." for model in ("Z900", "X100", "Q7")]
    search = ways.index([*texts, texts[0].upper(), *OTHERS], far_apart)
    assert sorted(place % 3 for place in search("How long is a bicycle's warranty?", k=4) if place < 4) == [
        0,
        1,
        2,
    ]


def test_a_long_text_under_two_headings_is_two_facts_if_the_query_asks_for_both():
    body = "It lasts five years from the day of purchase, and covers the frame, the fork and both wheels."
    texts = [f"# {model} bicycle > Warranty\n{body}" for model in ("Z900", "X100", "Q7")]
    search = ways.index([*texts, *OTHERS], far_apart)
    assert sum(place < 3 for place in search("How long is a bicycle's warranty?", k=4)) == 1
    assert {place for place in search("How long is it for Z900 and X100?", k=4) if place < 3} == {0, 1}


@pytest.mark.parametrize("text", ["", "...", "image", "This passage is a picture."])
@pytest.mark.parametrize("n_others", [5, 200])
def test_passages_without_words_of_their_own_are_told_apart_by_their_vectors(text, n_others):
    vectors = [at(0.8, 1), at(0.8, 1), at(0.75, 2), *(at(0.7 - n / 500, 3 + n) for n in range(n_others))]
    texts, ids = [text] * len(vectors), list(map(str, range(len(vectors))))
    index = MUSSIndex.from_texts(texts, ids=ids, vectors=vectors)
    assert [hit.id for hit in index.search_by_vector(at(1, 1), 3, text="a picture")] == ["0", "2", "3"]
    assert rerank(at(1, 1), vectors, 3, query="a picture", texts=texts).indices.tolist() == [0, 2, 3]


@pytest.mark.parametrize("block", [7, 4096])
def test_the_search_gets_past_more_copies_than_its_first_candidates(block, monkeypatch):
    monkeypatch.setattr(copies, "_BLOCK", block)
    vectors = [at(0.9, 1 + n % 200) for n in range(400)] + [at(0.5, 201 + n) for n in range(len(OTHERS))]
    index = MUSSIndex.from_texts([ORIGINAL] * 400 + OTHERS, vectors=vectors)
    texts = [hit.text for hit in index.search_by_vector(at(1, 1), 4)]
    assert texts[0] == ORIGINAL
    assert len(set(texts)) == 4


def test_copies_make_up_k_last_and_top_k_keeps_them():
    search = ways.index([ORIGINAL, ORIGINAL, OTHERS[0]], far_apart)
    assert search(QUERY, k=3) == [0, 2, 1]
    assert search(QUERY, k=3, lambda_mult=1) == [0, 1, 2]


def test_rerank_checks_its_words():
    with pytest.raises(InputError, match="Pass texts="):
        rerank(at(1, 1), [at(0.5, 2)], query="what")
    with pytest.raises(InputError, match="2 texts and 1 vectors"):
        rerank(at(1, 1), [at(0.5, 2)], texts=["one", "two"])
    with pytest.raises(InputError, match="must be a list"):
        rerank(at(1, 1), [at(0.5, 2)], texts="a")
