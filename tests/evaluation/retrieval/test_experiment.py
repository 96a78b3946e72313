import json

import numpy as np
import pytest
from scipy import stats

from muss_rag.errors import InputError
from muss_rag.evaluation import Dataset, evaluate_retrieval
from muss_rag.evaluation.retrieval.methods import METHODS
from muss_rag.evaluation.retrieval.typos import with_typo
from tests.evaluation.beir import repetitive, write_beir
from tests.support import call_muss, toy_embedder


def shared_words(query, texts):
    return [len(set(query.split()) & set(text.split())) for text in texts]


def test_one_run_gives_every_row(tmp_path):
    folders = [repetitive(tmp_path / "tuned"), repetitive(tmp_path / "<b>untuned", train=False)]
    out = tmp_path / "out"
    rows = evaluate_retrieval(folders, embedder=toy_embedder, reranker=shared_words, copies=True, out=out)

    assert len(json.loads((out / "results.json").read_text())) == len(rows)
    found = {(row["dataset"], row["method"], row["k"]): row for row in rows}
    datasets = [name + kind for kind in ("", "+copies") for name in ("tuned", "<b>untuned", "mean")]
    methods = [
        *METHODS.keys() - {"hybrid"},
        *(f"{name}_tuned" for name, method in METHODS.items() if method.grid),
    ]
    assert set(found) == {(dataset, name, k) for dataset in datasets for name in methods for k in (3, 5, 10)}

    top, ours = found["mean", "top_k", 5], found["mean", "default", 5]
    assert (top["queries"], top["aspect_recall"], top["ndcg"]) == (9, 0.5, 1)
    assert top["redundancy"] == pytest.approx(1)
    assert ours["aspect_recall"] == 1
    assert ours["vs_top_k"]["aspect_recall"] == (0.5, 0.5, 0.5)
    assert set(ours["vs_top_k"]) == {"aspect_recall", "alpha_ndcg", "ndcg", "redundancy", "latency_ms"}
    assert ours["recall_by_lambda"][-1] == (1, 0.5)
    assert (ours["label"], top["lead_of_muss"]) == ("MUSS", (0.5, 0.5, 0.5))
    for name, control in (("default", "hybrid_top_k"), ("reranked", "reranked_top_k")):
        assert found["mean", name, 5]["aspect_recall"] > found["mean", control, 5]["aspect_recall"]
    assert found["<b>untuned", "langchain_mmr_tuned", 5]["settings"]["lambda_mult"] < 1

    html = (out / "report.html").read_text(encoding="utf-8")
    assert html.index("MUSS finds 100.0% of the answer in 5 passages, and top-k 50.0%") < html.index("<img")
    assert html.index("<img") < html.index("<table") < html.index("more than top-k on 9 of 9 queries")
    assert "<b>" not in html
    assert "best on the rest: &lt;b&gt;untuned, &lt;b&gt;untuned+copies." in html


def test_the_mean_counts_each_dataset_alike():
    passages = {"a": "apple", "b": "pear"}
    right = Dataset.from_labels(passages, {"apple": ["a"], "pear": ["b"], "apple apple": ["a"]}, "right")
    wrong = Dataset.from_labels(passages, {"apple": ["b"]}, "wrong")
    rows = evaluate_retrieval([right, wrong], embedder=toy_embedder, methods=[], ks=[1])
    assert {row["dataset"]: row["aspect_recall"] for row in rows} == {"right": 1, "wrong": 0, "mean": 0.5}


def test_intervals_hold_for_all_the_methods_together():
    labels = {"apple": ["a"], "pear": ["b"], "the pear": ["a"], "a pear": ["a"], "the apple": ["b"]}
    dataset = Dataset.from_labels({"a": "apple", "b": "pear"}, labels)

    def embedder(texts):
        return np.array([[1.0, text == "pear"] for text in texts])

    for methods in (["bm25"], ["bm25", "vrsd", "mmr", "dartboard"]):
        rows = evaluate_retrieval(dataset, embedder=embedder, methods=methods, ks=[1])
        [row] = [row for row in rows if row["method"] == "bm25"]
        expected = stats.ttest_1samp([0, 0, -1, -1, 0], 0).confidence_interval(1 - 0.05 / len(methods))
        assert row["vs_top_k"]["aspect_recall"] == pytest.approx((-0.4, *expected))


def test_every_method_gets_the_mistyped_and_the_lower_case_queries(tmp_path):
    embedded = []

    def embedder(texts):
        embedded.extend(texts)
        return toy_embedder(texts)

    dataset = Dataset.from_labels({"a": "Geraniums", "b": "Hydrangeas"}, {"Hydrangeas": ["b"]})
    options = {"methods": "default,store,bm25", "ks": [1], "typos": True, "lowercase": True}
    rows = evaluate_retrieval(dataset, embedder=embedder, out=tmp_path, **options)
    found = {row["dataset"]: row["aspect_recall"] for row in rows if row["method"] == "bm25"}
    assert found == {"data": 1, "data+typos": 0, "data+lowercase": 1}
    assert {"hydrangeas", with_typo("Hydrangeas", {})} < set(embedded)
    assert "With a typo in each query: MUSS" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_in_lower_case_a_rival_keeps_its_tuned_settings(tmp_path):
    rows = evaluate_retrieval(
        repetitive(tmp_path), embedder=toy_embedder, methods="langchain_mmr", ks=[5], lowercase=True
    )
    clean, lower = (row["settings"] for row in rows if row["method"] == "langchain_mmr_tuned")
    assert clean == lower
    assert clean["lambda_mult"] < 1


def test_limits(tmp_path):
    options = {"embedder": toy_embedder, "methods": "mmr", "ks": [3], "limit": 2, "tuning_limit": 0}
    rows = evaluate_retrieval(repetitive(tmp_path), **options)
    assert [(row["method"], row["queries"]) for row in rows] == [("top_k", 2), ("mmr", 2)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reranker": shared_words}, "no method uses it"),
        ({"limit": 0}, "limit must be"),
        ({"ks": 5}, "ks must be a list"),
        ({"ks": [0]}, "k must be"),
        ({"data": {"a": "apple"}}, "data must be a BEIR folder"),
        ({"data": [Dataset.from_labels({"a": "apple"}, {"apple": ["a"]})] * 2}, "a name of its own"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        evaluate_retrieval(**{"data": repetitive(tmp_path), "methods": "default", **options})


@pytest.mark.slow
def test_the_command_with_the_real_embedder_and_cross_encoder(tmp_path, capsys):
    passages = {
        "cat": "Cats purr when content.",
        "tax": "Taxes are due in April.",
        "sea": "The moon makes tides.",
    }
    queries = {"q": "Why does my kitten rumble?", "r": "When must I pay the government?"}
    folder = write_beir(tmp_path / "plain", passages, queries, test=[("q", "cat", 1), ("r", "tax", 1)])
    command = ["eval", "retrieval", folder, "--out", tmp_path / "out"]

    refused = call_muss(capsys, *command, "--split", "train")
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert "no split 'train'" in refused.stderr
    assert not (tmp_path / "out").exists()

    done = call_muss(capsys, *command, "--methods", "bm25,reranked", "-k", 1)
    rows = json.loads((tmp_path / "out" / "results.json").read_text())
    assert {row["method"]: row["aspect_recall"] for row in rows} == {"top_k": 1, "bm25": 0, "reranked": 1}
    assert "−100.0" in done.stdout
