import json

import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.vectorstores import InMemoryVectorStore

from muss_rag import MUSSRetriever
from muss_rag.errors import InputError
from muss_rag.evaluation import compare
from tests.evaluation.shop import PASSAGES, RETURNS, SHOPS, shop_index


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shown(tmp_path):
    data = (tmp_path / "page.html").read_text("utf-8").partition('id="data">')[2].partition("</script>")[0]
    return json.loads(data)["questions"]


def test_each_column_is_what_its_search_returns_and_differences_come_first(tmp_path):
    index = shop_index()
    returns, shops = compare(index, [SHOPS, RETURNS], k=3)
    assert (returns["question"], shops["question"]) == (RETURNS, SHOPS)
    methods = {"top-k": {"lambda_mult": 1}, "hybrid top-k": {"lambda_mult": 1, "hybrid": True}, "MUSS": {}}
    assert returns["found"] == {
        name: [hit.id for hit in index.search(RETURNS, 3, **options)] for name, options in methods.items()
    }
    first = shown(tmp_path)[0]
    assert [hit["reason"] for hit in first["found"][2]] == [
        f"{pick.reason} · confidence {pick.hit.confidence:.0%}" for pick in index.explain(RETURNS, 3).picks
    ]
    assert ["window", "window-copy"] in [sorted(passage["ids"]) for passage in first["passages"]]


def test_the_pooled_order_does_not_follow_any_method(tmp_path):
    compare(shop_index(), [f"{RETURNS} {'!' * number}" for number in range(30)], k=3)
    assert len({question["found"][2][0]["passage"] for question in shown(tmp_path)}) > 2


def test_a_misspelt_question_is_searched_as_the_index_would(tmp_path):
    index, question = shop_index(), "Refnuds take how long?"
    [record] = compare(index, [question])
    assert record["found"]["MUSS"] == [hit.id for hit in index.search(question)]
    assert "was read as “refunds take" in shown(tmp_path)[0]["found"][2][0]["reason"].lower()


@pytest.mark.parametrize("reembed", [True, False])
def test_a_live_stores_page_has_reasons_and_only_what_the_retriever_may_return(tmp_path, reembed):
    store = InMemoryVectorStore.from_texts(list(PASSAGES.values()), DeterministicFakeEmbedding(size=8))
    retriever = MUSSRetriever.from_vectorstore(
        store, k=2, reembed=reembed, filter=lambda found: "hops" in found.page_content
    )
    [record] = compare(retriever, [SHOPS])
    assert record["found"]["MUSS"] == [document.id for document in retriever.invoke(SHOPS)]
    assert "has shops" in shown(tmp_path)[0]["found"][2][0]["reason"]
    assert [len(ids) for ids in record["found"].values()] == [2, 2, 2]
    assert all("hops" in passage["text"] for passage in shown(tmp_path)[0]["passages"])


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("q.txt", "Tea, hot?\r\n\r\n Café? \r\nTea, hot?", "utf-8-sig"),
        ("q.txt", "Tea, hot?\nCafé?\n", "utf-16"),
        ("q.csv", "id;Question\n1;Tea, hot?\n2;Café?", "utf-8"),
        ("q.jsonl", '{"query": "Tea, hot?"}\n{"query": "Café?"}', "utf-8"),
        ("q.json", '["Tea, hot?", "Café?"]', "utf-8"),
    ],
)
def test_questions_are_read_as_people_save_them(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert sorted(record["question"] for record in compare(shop_index(), name)) == ["Café?", "Tea, hot?"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"questions": [" "]}, "holds no question"),
        ({"questions": "missing.txt"}, "missing.txt"),
        ({"questions": [7]}, "must be a string"),
        ({"out": "questions.txt"}, "ends in .html"),
        ({"k": 0}, "k must be"),
        ({"fitler": {}}, "Did you mean 'filter'"),
        ({"model": "m"}, "model has no effect without a judge"),
        ({"dry_run": True}, "dry_run has no effect"),
        ({"judge": "gpt"}, "cross-encoder"),
        ({"judge": "cross-encoder", "judge_options": {"region": "x"}}, "region"),
        ({"judge": "cross-encoder", "labels": "labels.csv"}, "ends in .json"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        compare(shop_index(), **{"questions": [RETURNS], **arguments})
    assert not list(tmp_path.iterdir())
