"""The report says so when MUSS loses."""

import math

import numpy as np

from muss_rag.evaluation import Dataset
from muss_rag.evaluation.retrieval.corpus import Corpus
from muss_rag.evaluation.retrieval.examples import Contest, wins_and_losses
from muss_rag.evaluation.retrieval.methods import label_of
from muss_rag.evaluation.retrieval.summary import featured, verdict


def rows(dataset, margin=0.01, **recalls):
    gains = {name: recall - recalls["top_k"] for name, recall in recalls.items()}
    return [
        {"dataset": dataset, "method": name, "label": label_of(name), "k": 5, "aspect_recall": recalls[name]}
        | {"vs_top_k": {"aspect_recall": (gain, gain - margin, gain + margin)}}
        | {"lead_of_muss": recalls.get("default", 0) - recalls[name] + np.array([0, -margin, margin])}
        for name, gain in gains.items()
    ]


def test_the_verdict_names_the_strongest_rival_and_the_sets_that_were_lost():
    results = rows("a", top_k=0.5, default=0.48) + rows("b", top_k=0.5, default=0.72)
    results += rows("mean", top_k=0.5, default=0.6, hybrid_top_k=0.62, vrsd=0.4, vrsd_tuned=0.65, bm25=0.3)
    results += rows("mean+copies", top_k=0.3, default=0.4, vrsd=0.45)
    assert verdict(results) == (
        "MUSS finds 60.0% of the answer in 5 passages, and top-k 50.0%: 10.0 points more (95% interval: "
        "9.0 to 11.0). The strongest other rival (VRSD, tuned) finds 65.0%: MUSS finds 5.0 points less "
        "(95% interval: 4.0 to 6.0). MUSS is behind top-k on a (−2.0). With copies: MUSS 40.0%; VRSD 45.0%; "
        "top-k 30.0%."
    )


def test_top_k_on_our_own_scores_is_a_rival():
    results = rows("a", top_k=0.5, default=0.6, paper=0.9, hybrid_top_k=0.605, score_fusion=0.55)
    assert verdict(results).endswith(
        "rival (top-k on MUSS's scores) finds 60.5%: these queries do not tell the two apart."
    )


def test_the_verdict_claims_no_more_than_the_interval_allows():
    assert "5.0 points less (95% interval: 4.0 to 6.0)" in verdict(rows("a", top_k=0.5, default=0.45))
    for margin in (0.06, math.nan):
        assert verdict(rows("a", margin, top_k=0.5, default=0.55)).endswith("do not tell the two apart.")
    assert verdict(rows("a", top_k=0.5, vrsd=0.4, bm25=0.6)).startswith("BM25 finds 60.0%")
    assert verdict(rows("a", top_k=0.5)) == "Top-k finds 50.0% of the answer in 5 passages."


def test_the_plot_has_the_best_rivals_each_once_and_all_of_our_own_rows():
    recalls = {"top_k": 0.5, "paper": 0.1, "vrsd": 0.9, "vrsd_tuned": 0.8, "bm25": 0.7, "mmr_tuned": 0.6}
    shown = featured(rows("a", **recalls, dartboard=0.55, hybrid_top_k=0.2))
    assert [row["method"] for row in shown] == ["vrsd", "bm25", "mmr_tuned", "top_k", "hybrid_top_k", "paper"]


def test_examples_show_the_passages_of_a_win_and_of_a_loss():
    labels = {"won?": ["a", "b"], "tied?": ["a"], "lost?": ["c"]}
    corpus = Corpus(Dataset.from_labels({"a": "ale", "b": "beer", "c": "cider"}, labels), np.eye(3), {})
    won, lost = wins_and_losses([Contest(corpus, [[1, 0]] * 3, [[0, 2]] * 3)], 2)
    assert won.parts[0].startswith("MUSS found more than top-k on 1 of 3 queries.")
    assert [example.question for example in (*won.parts[1:], *lost.parts[1:])] == ["won?", "lost?"]
    assert won.parts[1].sides == {
        "MUSS: 2 of 2": [("beer", "aspect 2"), ("ale", "aspect 1")],
        "top-k: 1 of 2": [("ale", "aspect 1"), ("cider", "")],
    }
