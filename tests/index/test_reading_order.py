from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muss_rag import MUSSIndex
from muss_rag.index.scan.scope import Scope
from tests.support import toy_embedder


def indexed(metadatas):
    ids = list("abcdefghij"[: len(metadatas)])
    return MUSSIndex.from_texts([f"text {id}" for id in ids], toy_embedder, metadatas, ids)


def chains(index, filter=None):
    """The ids of each run of neighbours, as one string."""
    scope = Scope(index._snapshot, filter)
    rows, order, found = scope.rows().tolist(), scope.order, set()
    ids = dict(zip(rows, [passage.id for passage in scope.passages(np.array(rows))], strict=True))
    for row in rows:
        if order.before[row] < 0:
            chain = [row]
            while order.after[chain[-1]] >= 0:
                chain.append(order.after[chain[-1]])
            assert all(order.before[second] == first for first, second in pairwise(chain))
            assert len(set(order.documents[chain])) == 1
            found.add("".join(ids[each] for each in chain))
    return found


def of_one_source(**positions):
    rows = zip(*positions.values(), strict=True)
    return [{"source": "s", **dict(zip(positions, row, strict=True))} for row in rows]


@pytest.mark.parametrize(
    ("metadatas", "expected"),
    [
        ([None, {"n": 1}, {"source": None}, {"source": None}, {"source": ""}, {"source": ""}], "a b c d e f"),
        ([{"source": "x"}, {"source": 7}, {}, {"source": "x"}, {"source": 7}], "ad be c"),
        ([{"source": ["x", "y"]}, {"source": "y"}, {"source": ["x", "y"]}], "ac b"),
        ([{"_ref_doc_id": "x"}, {"source": "x"}, {"_ref_doc_id": "x"}], "ac b"),
        ([{"source": "s", "_ref_doc_id": "x"}, {"source": "s", "_ref_doc_id": "y"}], "ab"),
        (of_one_source(start_line=[10, 9, 100, 9]), "bdac"),
        (of_one_source(page=[2, 1, 2, 1], start_index=[50, 70, 0, 0]), "dbca"),
        (of_one_source(start_index=[0, 50, 0, 40]), "abcd"),
        (of_one_source(start_line=[9, None, 1]), "abc"),
        (of_one_source(sheet=["x", "y", "x", "y"], row=[2, 1, 1, 2]), "ca bd"),
    ],
)
def test_documents_and_positions(metadatas, expected):
    assert chains(indexed(metadatas)) == set(expected.split())


def test_a_filter_leaves_a_gap_and_a_deletion_closes_it():
    index = indexed(of_one_source(n=range(6)))
    assert chains(index, {"n": {"$ne": 2}}) == {"ab", "def"}
    assert chains(index, lambda metadata: metadata["n"] != 3) == {"abc", "ef"}
    index.delete(["c"])
    assert chains(index) == {"abdef"}


def test_new_passages_stand_between_the_replacements_that_they_come_with():
    index = indexed(of_one_source(n=range(4)))
    index.add(["one", "two", "three"], of_one_source(n=range(3)), ["a", "X", "c"])
    assert chains(index) == {"abXcd"}
    index.add(list("12345"), of_one_source(n=range(5)), list("dcXba"))
    assert chains(index) == {"dcXba"}


NAMES = st.lists(st.sampled_from("abcdefghijklmnopqrstuvwx"), min_size=1, max_size=5, unique=True)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from(["add", "upsert", "update", "delete", "recluster"]), NAMES)))
def test_the_order_is_that_of_a_plain_list_after_any_changes(steps):
    def metadata(id):
        """One document has no positions, one has pages, and one has a line for each passage."""
        kind = ord(id) % 3
        return {"source": str(kind), **[{}, {"page": ord(id) % 2}, {"start_line": -ord(id)}][kind]}

    index, plain = MUSSIndex(toy_embedder), []
    for number, (step, ids) in enumerate([("add", list("abcdefghijkl")), *steps]):
        known, new = [id for id in ids if id in plain], [id for id in ids if id not in plain]
        if step in ("add", "upsert"):
            some = new if step == "add" else known[:1]
            index.add([f"{id} {number}" for id in some], map(metadata, some), some)
            plain += new if step == "add" else []
        elif step == "update":
            index.update(known, [{**metadata(id), "step": number} for id in known])
        elif step == "delete":
            index.delete(known)
            plain = [id for id in plain if id not in known]
        else:
            index.recluster()
        in_order = sorted(plain, key=lambda id: list(metadata(id).values()))
        documents = {"".join(id for id in in_order if ord(id) % 3 == kind) for kind in range(3)}
        assert not plain or chains(index) == documents - {""}
