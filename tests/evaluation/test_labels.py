import json

import pytest

from muss_rag.errors import InputError
from muss_rag.evaluation.labels import read_labels
from muss_rag.evaluation.retrieval.metrics import aspect_recall
from tests.evaluation.beir import write_beir


def read(tmp_path, name, text, **options):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return read_labels(tmp_path / name, **options)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", 'question,passage_id\n"Tea, hot?",007\nMilk?,c\n"Tea, hot?",b\n'),
        ("a.csv", "Our labels\n\nID;Query;Doc ID\n1;Tea, hot?;007\n2;Tea,\xa0hot? ;b\n3;Milk?;c\n"),
        ("a.csv", 'question,passage ids\n"Tea, hot?",007; b\nMilk?,c\n'),
        ("a.csv", "question,id\n\"Tea, hot?\",\"['007', 'b']\"\nMilk?,['c']\n"),
        ("a.csv", "question;id\nTea, hot?;['007' 'b']\nMilk?;['c']\n"),
        ("a.csv", "question;doc_id;chunk_id\nTea, hot?;tea.md;007\nTea, hot?;tea.md;b\nMilk?;milk.md;c\n"),
        ("a.csv", "question;passage_id;passage_id\nTea, hot?;007;b\nMilk?;c;\n"),
        ("a.csv", "question;Chunk ID;Chunk ID 2\nTea, hot?;007;b\nMilk?;;c\n"),
        ("a.jsonl", '{"query": "Tea, hot?", "doc_ids": ["007", "b"]}\n{"query": "Milk?", "doc_id": "c"}'),
        ("a.csv", "id;question;ids\n1;Tea, hot?;007|b\n2;Milk?;c\n"),
        ("a.csv", "question;id;relevant\nTea, hot?;007;1\nTea, hot?;b;1\nMilk?;b;\nMilk?;c;1\n"),
        ("a.csv", "question;id;label\nTea, hot?;007;1\nTea, hot?;b;yes\nMilk?;b;0\nMilk?;c;x\n"),
        ("a.tsv", "query\tid\trelevant\nTea, hot?\t007\tYes\nTea, hot?\tb\tx\nMilk?\tb\t\nMilk?\tc\tTRUE\n"),
        ("a.tsv", "query\tid\tscore\nTea, hot?\t007\t1\nTea, hot?\tb\t1\nMilk?\tb\t0\nMilk?\tc\t1\n"),
        ("a.jsonl", '{"query": "Tea, hot?", "relevant": ["007", "b"]}\n{"query": "Milk?", "relevant": "c"}'),
        (
            "a.jsonl",
            '{"question": "Tea, hot?", "doc_ids": ["007", "b"], "relevant": true}\n'
            '{"question": "Milk?", "doc_ids": ["c"], "relevant": true}\n'
            '{"question": "Milk?", "doc_ids": ["b"], "relevant": false}',
        ),
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, name, text):
    tea, milk = read(tmp_path, name, text).queries
    assert (tea.text, tea.grades, milk.text, milk.grades) == (
        "Tea, hot?",
        {"007": 1, "b": 1},
        "Milk?",
        {"c": 1},
    )
    assert aspect_recall(["b"], tea, 1) == 0.5


def test_saved_labels_keep_groups_rejections_unanswered_questions_and_who_labelled(tmp_path, caplog):
    records = [
        {
            "question": "Tea?",
            "relevant": [["a", "b,1"], ["c"]],
            "not_relevant": ["d"],
            "labelled_by": "person",
        },
        {"question": "Gin?", "relevant": [], "not_relevant": ["a"], "labelled_by": "model-labelled: m"},
    ]
    [tea], [gin], _ = read(tmp_path, "labels.json", json.dumps(records))
    assert [aspect_recall(found, tea, 2) for found in (["a", "b,1"], ["b,1", "c"], ["d"])] == [0.5, 1, 0]
    assert (tea.rejected, tea.labelled_by) == ({"d"}, "person")
    assert (gin.text, gin.grades, gin.rejected, gin.labelled_by) == ("Gin?", {}, {"a"}, "model-labelled: m")
    assert not caplog.text


@pytest.mark.parametrize(
    ("cell", "ids"),
    [
        ("['1' '2']", ["1", "2"]),
        ("['1'\n '2']", ["1", "2"]),
        ("[ 1 12]", ["1", "12"]),
        ("[1, 12]", ["1", "12"]),
        ("['a 1 2', 'b']", ["a 1 2", "b"]),
        ("[draft] 1 2", ["[draft] 1 2"]),
    ],
)
def test_a_list_or_an_array_that_a_data_frame_wrote_keeps_its_ids_apart(tmp_path, cell, ids):
    assert list(read(tmp_path, "a.csv", f'question,id\nTea?,"{cell}"').queries[0].grades) == ids


def test_passages_with_one_fact_say_the_same(tmp_path):
    [tea] = read(tmp_path, "a.csv", "question,passage,fact\nTea?,1,hot\nTea?,2,hot\nTea?,3,wet").queries
    assert aspect_recall(["1", "2"], tea, 2) == 0.5


def test_a_folder_with_one_split_uses_it(tmp_path, caplog):
    write_beir(tmp_path, {}, {"q": "Tea?", "r": "Gin?"}, test=[("q", "a", 1), ("q", "b", 0)])
    [tea], _, path = read_labels(tmp_path)
    assert (tea.text, tea.rejected, path.name) == ("Tea?", {"b"}, "test.tsv")
    assert "its only one, 'test', is used" in caplog.text
    with pytest.raises(InputError, match="no split 'train'"):
        read_labels(tmp_path, "train")
    (tmp_path / "qrels/train.tsv").write_text("query-id\tcorpus-id\tscore\nr\ta\t1")
    assert read_labels(tmp_path).queries[0].text == "Gin?"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("question,answer\nTea?,hot", {}, "no column 'passage_id'"),
        ("topic,id\nTea?,a", {}, "no column 'question'"),
        ("question,id\nTea?,a\n,b", {}, "line 3: column 'question' is empty"),
        ("question,doc_id,relevant\nTea?,a,maybe", {}, "line 2.*'maybe'"),
        ("question,id,relevant\nTea?,a,no", {}, "marks no passage as relevant"),
        ("question,id\nTea?,a", {"split": "dev"}, "Leave out --split"),
    ],
)
def test_a_bad_table_is_told_what_is_wrong(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "a.csv", text, **options)
