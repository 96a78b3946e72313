import shutil

import pytest

from muss_rag.errors import InputError
from muss_rag.evaluation import Dataset
from muss_rag.evaluation.retrieval.dataset import load_beir
from muss_rag.evaluation.retrieval.metrics import aspect_recall
from tests.evaluation.beir import write_beir

PASSAGES = {"007": "one", "7": "two", "x": "three"}
QUERIES = {"q": "first?", "r": "second?"}


def test_without_aspects_each_relevant_passage_is_its_own(tmp_path):
    rows = [("q", "007", 2), ("q", "7", 1), ("q", "x", 0), ("r", "x", 0)]
    [query] = load_beir(write_beir(tmp_path, PASSAGES, QUERIES, dev=rows)).queries
    assert (query.text, query.grades) == ("first?", {"007": 2, "7": 1})
    assert aspect_recall(["007", "x"], query, 2) == 0.5


def test_a_passage_may_give_several_aspects_or_name_none(tmp_path):
    rows = [("q", "007", 1, "7"), ("q", "007", 1, "b"), ("q", "x", 1, "b"), ("q", "7", 1, "")]
    [query] = load_beir(write_beir(tmp_path, PASSAGES, QUERIES, dev=rows)).queries
    assert [aspect_recall([passage], query, 1) for passage in PASSAGES] == [2 / 3, 1 / 3, 1 / 3]


def test_a_title_goes_before_its_text(tmp_path):
    write_beir(tmp_path, {}, QUERIES, dev=[("q", 1, 1)])
    lines = '{"_id": 1, "title": "T", "text": "a"}\n{"_id": 2, "title": "", "text": "b"}'
    (tmp_path / "corpus.jsonl").write_text(lines)
    assert load_beir(tmp_path).passages == {"1": "T\na", "2": "b"}


def test_no_reported_query_is_tuned_on(tmp_path):
    write_beir(tmp_path, PASSAGES, QUERIES, dev=[("q", "7", 1)], train=[("q", "7", 1), ("r", "x", 1)])
    assert [query.id for query in load_beir(tmp_path).train] == ["r"]
    assert not load_beir(tmp_path, "train").train


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_the_same(tmp_path, encoding):
    expected = load_beir(
        write_beir(tmp_path, PASSAGES, QUERIES, dev=[("q", "007", 1, "é"), ("q", "7", 1, 2)])
    )
    for path in tmp_path.rglob("*.*"):
        path.write_text(path.read_text() + "\n", encoding=encoding, newline="\r\n")
    assert load_beir(tmp_path) == expected


@pytest.mark.parametrize(
    ("path", "text", "message"),
    [
        ("corpus.jsonl", None, "has no corpus.jsonl"),
        ("queries.jsonl", None, "has no queries.jsonl"),
        ("qrels/dev.tsv", None, "no split 'dev'.*It has: train"),
        ("qrels/dev.tsv", "query-id\tcorpus-id\tscore\nq\tgone\t1", r"dev.tsv names passages .*: 'gone'\."),
        ("qrels/train.tsv", "query-id\tcorpus-id\tscore\nr\tgone\t1", "train.tsv names passages"),
        ("qrels/dev.tsv", "query-id\tcorpus-id\tscore\nlost\t7\t1", "names queries .*'lost'"),
        ("qrels/dev.tsv", "query-id\tcorpus-id\tscore\nq\t7\t0", "marks no passage as relevant"),
        ("qrels/dev.tsv", "query-id\tcorpus-id\tscore\nq\t7\thigh", "line 2.*'high'"),
        ("qrels/dev.tsv", "query-id\tscore\nq\t1", "no column 'corpus-id'"),
        ("corpus.jsonl", '{"_id": "7", "text": "a"}\n' * 2, "ids more than once: '7'"),
    ],
)
def test_a_bad_folder_is_told_what_is_wrong(tmp_path, path, text, message):
    write_beir(tmp_path, PASSAGES, QUERIES, dev=[("q", "7", 1)], train=[("r", "x", 1)])
    (tmp_path / path).unlink()
    if text:
        (tmp_path / path).write_text(text)
    with pytest.raises(InputError, match=message):
        load_beir(tmp_path, "dev")


def test_a_missing_folder_is_named(tmp_path):
    shutil.rmtree(write_beir(tmp_path, PASSAGES, QUERIES) / "qrels")
    with pytest.raises(InputError, match=r"qrels/dev\.tsv is missing"):
        load_beir(tmp_path)
    with pytest.raises(InputError, match="nowhere is not a folder"):
        load_beir(tmp_path / "nowhere")


def test_labels_from_python():
    listed, grouped = Dataset.from_labels(
        PASSAGES, {"a?": [7, "x"], "b?": {"7": "same", "x": "same"}}
    ).queries
    assert (aspect_recall(["7"], listed, 1), aspect_recall(["7"], grouped, 1)) == (0.5, 1)
    for labels, message in [
        ({"a?": ["gone"]}, "'gone'"),
        ({"a?": "007"}, "must be a list"),
        ({}, "one query"),
    ]:
        with pytest.raises(InputError, match=message):
            Dataset.from_labels(PASSAGES, labels)


def test_a_line_without_its_text_or_id_is_named(tmp_path, caplog):
    (tmp_path / "qrels").mkdir()
    (tmp_path / "qrels/dev.tsv").write_text("query-id\tcorpus-id\tscore\nq\ta\t1\n")
    (tmp_path / "queries.jsonl").write_text('{"_id": "q", "text": "tea"}')
    (tmp_path / "corpus.jsonl").write_text('{"_id": "a", "text": "tea"}\n{"_id": "b", "body": "milk"}')
    assert load_beir(tmp_path).passages == {"a": "tea", "b": ""}
    assert "corpus.jsonl, line 2 has no text" in caplog.text
    (tmp_path / "corpus.jsonl").write_text('{"_id": "a", "text": "tea"}\n{"text": "milk"}')
    with pytest.raises(InputError, match="line 2 has no _id"):
        load_beir(tmp_path)
