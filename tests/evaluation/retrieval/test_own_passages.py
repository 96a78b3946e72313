"""Labels in one file, with an index or a table as their passages."""

import json

import numpy as np
import pytest

from muss_rag import MUSSIndex
from muss_rag.errors import InputError
from muss_rag.evaluation import Dataset, evaluate_retrieval
from tests.evaluation.beir import write_beir
from tests.support import call_muss, toy_embedder

PASSAGES = {
    "refund": ("refunds are paid within two weeks", {"team": "shop"}),
    "faq": ("refunds are paid by card", {"team": "shop"}),
    "7#1": ("the opening hours", {"team": "desk", "record_id": "7"}),
    "7#2": ("parking is free", {"team": "desk", "record_id": "7"}),
}


@pytest.fixture
def index():
    texts, metadatas = zip(*PASSAGES.values(), strict=True)
    return MUSSIndex.from_texts(texts, toy_embedder, metadatas, list(PASSAGES))


def recalls(labels, k=1, **options):
    rows = evaluate_retrieval(labels, methods="default", ks=[k], **options)
    return {(row["dataset"], row["method"]): row["aspect_recall"] for row in rows}


def saved(path, text):
    path.write_text(text)
    return path


def test_the_labels_that_the_page_saves(tmp_path, index):
    records = [
        {"question": "refunds are paid", "relevant": [["refund", "faq"]], "labelled_by": "model-labelled: m"},
        {"question": "unanswered", "relevant": [], "not_relevant": ["faq"]},
    ]
    labels = saved(tmp_path / "labels.json", json.dumps(records))
    found = recalls(labels, corpus=index, copies=True, out=tmp_path)
    assert found == {
        (name, m): 1 for name in ("labels.json", "labels.json+copies") for m in ("top_k", "default")
    }
    assert "The labels (model-labelled: m) cover only" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_any_part_counts_as_its_record(tmp_path, index):
    labels = saved(tmp_path / "a.csv", "question,passage_id\nis parking free,7\nopening hours,7\n")
    assert set(recalls(labels, corpus=index).values()) == {1}


def test_the_stored_vectors_are_used(tmp_path):
    swapped = toy_embedder(["pear", "apple"])
    index = MUSSIndex.from_texts(["apple", "pear"], toy_embedder, ids=["a", "p"], vectors=np.array(swapped))
    assert recalls(saved(tmp_path / "a.csv", "question,id\napple,p\n"), corpus=index)["a.csv", "top_k"] == 1


def test_stored_options_apply_to_muss_and_a_stored_filter_to_all(tmp_path, index):
    labels = saved(tmp_path / "a.csv", "question,id\nrefunds are paid,refund\nrefunds are paid,faq\n")
    index.defaults = {"max_per": {"team": 1}}
    assert recalls(labels, 2, corpus=index) == {("a.csv", "top_k"): 1, ("a.csv", "default"): 0.5}
    index.defaults = {"filter": {"team": "desk"}}
    with pytest.raises(InputError, match="not in the index, within its stored filter: 'refund', 'faq'"):
        recalls(labels, corpus=index)
    labels = saved(tmp_path / "a.csv", "question,id\nrefunds are paid,7\n")
    assert set(recalls(labels, corpus=index).values()) == {1}


@pytest.mark.filterwarnings("error")
def test_stored_weights_hold_for_every_search_of_the_index_that_reads_words(tmp_path, index):
    labels = saved(tmp_path / "a.csv", "question,id\nrefunds are paid,7\n")
    options = {"methods": "default,hybrid_top_k,reranked*", "reranker": lambda query, texts: [0] * len(texts)}
    for weights, recall in ({}, 0), ({"cosine": -100, "nearest": -100}, 1):
        index.defaults = {"weights": weights}
        rows = evaluate_retrieval(labels, corpus=index, ks=[1], **options)
        assert [row["aspect_recall"] for row in rows] == [0, *[recall] * 4]


def test_a_stored_context_is_left_out_since_a_label_names_one_passage(tmp_path):
    texts = ["tea is hot", "tea is wet", "gin"]
    index = MUSSIndex.from_texts(texts, toy_embedder, [{"source": "a.md"}] * 3, ["hot", "wet", "gin"])
    index.defaults = {"context": 1}
    labels = saved(tmp_path / "a.csv", "question,id\ntea,hot\ntea,wet\n")
    assert recalls(labels, 2, corpus=index)["a.csv", "default"] == 1


def test_a_saved_index_a_table_and_a_folder_with_one_split(tmp_path, index):
    index.save(tmp_path / "index")
    folder = write_beir(tmp_path / "set", {}, {"q": "paid by card"}, test=[("q", "faq", 1)])
    table = saved(tmp_path / "passages.csv", "Doc ID,content\nrefund,two weeks\nfaq,paid by card\n")
    for corpus in (tmp_path / "index", table):
        assert set(recalls(folder, corpus=corpus, embedder=toy_embedder).values()) == {1}


def test_mistakes_are_told_their_cure(tmp_path, index, capsys):
    labels = saved(tmp_path / "a.csv", "question,id\nrefunds,faq\n")
    index.save(tmp_path / "index")
    for arguments in ([labels], [tmp_path / "index", labels]):
        assert "LABELS --index INDEX" in call_muss(capsys, "eval", "retrieval", *arguments).stderr
    with pytest.raises(InputError, match="its own embedder"):
        recalls(labels, corpus=index, embedder=toy_embedder)
    with pytest.raises(InputError, match="its own passages"):
        recalls(Dataset.from_labels({"a": "apple"}, {"apple": ["a"]}), corpus=index)
    with pytest.raises(InputError, match="a MUSSIndex or a path, got dict"):
        recalls(labels, corpus={})
