import asyncio

import numpy as np
import pytest

from muss_rag import InputError, MUSSIndex
from tests.index.corpora import Counting, contents, numbered_index
from tests.support import toy_embedder


def test_update_replaces_the_metadata_and_keeps_the_rest(tmp_path):
    index = MUSSIndex(toy_embedder)
    metadatas = [{"old": 1, "_ref_doc_id": "d"}, {"old": 2}, {"old": 3}]
    index.add(
        ["one", "two", "three"],
        metadatas,
        ["a", "b", "c"],
        payloads=[1, 2, 3],
        embedded_texts=["x", "y", "z"],
    )
    vectors = index.vectors(["a", "b"])
    index.save(tmp_path)
    index = MUSSIndex.load(tmp_path)  # Without its embedder.
    index.update(["b", "a"], metadatas=[None, {"new": 1}])
    index.save(tmp_path)
    index = MUSSIndex.load(tmp_path, toy_embedder)
    assert index.get(["a", "b"]) == [("a", "one", {"new": 1, "_ref_doc_id": "d"}, 1), ("b", "two", {}, 2)]
    assert (index.vectors(["a", "b"]) == vectors).all()
    assert (index.ids({"new": 1}), index.ids({"old": {"$gt": 0}})) == (["a"], ["c"])
    assert index.search("y", 1)[0].id == "b"


@pytest.mark.parametrize(
    ("ids", "metadatas", "message"),
    [
        (["p1", "nobody"], [{}, {}], "No passage has the id 'nobody'"),
        (["p1", "p1"], [{}, {}], "given 2 times"),
        (["p1", "p2"], [{}], "2 ids and 1 metadatas"),
        (["p1", "p2"], [{}, {"a": {1}}], r"metadatas\[1\] cannot be stored"),
        (["p1"], {"a": 1}, "metadatas"),
        (["p1"], None, "metadatas"),
        ("p1", [{}], "ids"),
    ],
)
def test_a_bad_update_changes_nothing(ids, metadatas, message):
    index = numbered_index(5)
    before = contents(index)
    with pytest.raises(InputError, match=message):
        index.update(ids, metadatas)
    assert contents(index) == before


@pytest.mark.parametrize("is_async", [False, True])
def test_an_upsert_embeds_only_the_texts_that_changed(is_async):
    index = MUSSIndex.from_texts(["one", "two", "three"], embedder := Counting(), ids=["a", "b", "c"])
    embedder.seen.clear()
    texts, ids, seen = ["four", "three", "deux", "one"], ["d", "c", "b", "a"], [None, None, None, "uno"]
    arguments = {"texts": texts, "metadatas": [{"new": 1}] * 4, "ids": ids, "embedded_texts": seen}
    assert (asyncio.run(index.aadd(**arguments)) if is_async else index.add(**arguments)) == ids
    assert embedder.seen == ["four", "deux", "uno"]
    assert np.allclose(index.vectors(ids), toy_embedder(["four", "three", "deux", "uno"]))

    counted = []
    index.add(**{**arguments, "metadatas": [{"new": 2}] * 4}, progress=counted.append)
    assert (len(embedder.seen), sum(counted), index.ids({"new": 2})) == (3, 4, ids)


def test_a_replacement_leaves_each_passage_of_its_document_its_own_vector():
    words = ["one", "two", "three", "four", "five", "six"]
    index = MUSSIndex.from_texts(words, toy_embedder, [{"source": "s"}] * 6, words)
    index.add(["five", "seven", "two"], [{"source": "s", "new": 1}] * 3, ["five", "seven", "two"])
    assert np.allclose(index.vectors(index.ids()), toy_embedder(index.ids()))
    assert [each.text for each in index.get(index.ids())] == index.ids()
    assert sorted(index.ids()) == sorted([*words, "seven"])
