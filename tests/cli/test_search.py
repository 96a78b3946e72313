import datetime
import json
import re

import numpy as np
import pytest
from langchain_core.vectorstores.utils import maximal_marginal_relevance

from muss_rag import MUSSIndex
from muss_rag.cli.display import console
from muss_rag.embedding import resolve_embedder
from muss_rag.retrieval.options import OPTION_NAMES
from tests.support import call_muss, toy_embedder

QUERY = "Should I grind fresh beans to brew good coffee?"
COPY = "To brew good coffee, grind fresh beans just before brewing."
MARKUP = "[/bold] [link=x]coffee[/link] :smile: $\\frac$ \x1b[2J\x1b]0;title\x07\r\x9b\u202e"
TEXTS = [
    *[COPY] * 3,
    *(
        f"Brew {drink} with {water} water."
        for drink in ("coffee", "tea", "beer")
        for water in ("hot", "soft")
    ),
    *(f"The {animal} sleeps in the {place}." for animal in ("cat", "dog", "owl") for place in "ABCDEF"),
    MARKUP,
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    metadatas = [{"source": f"file{row}.txt", "page": row} for row in range(len(TEXTS))]
    metadatas[-1] = {"source": MARKUP, "page": -1, "day": datetime.date(2024, 2, 29), "weight": float("nan")}
    folder = tmp_path_factory.mktemp("index")
    MUSSIndex.from_texts(TEXTS, metadatas=metadatas).save(folder)
    return folder


@pytest.fixture
def search(folder, capsys, monkeypatch):
    monkeypatch.setattr(console.out, "_width", 100)
    return lambda *flags, query=QUERY: call_muss(capsys, "search", folder, query, *flags)


def test_hits_are_shown_with_their_source(search):
    result = search("-k", 2)
    assert (result.returncode, result.stderr) == (0, "")
    assert re.match(rf"1\. file0.txt, page 0  score 0\.\d\d, cluster \d+\n{COPY}\n\n2\. ", result.stdout)


def test_a_loader_s_printed_page_number_is_the_one_shown(tmp_path, capsys):
    metadata = {"source": "a.pdf", "page": 0, "page_label": "iv"}
    MUSSIndex.from_texts([COPY], metadatas=[metadata]).save(tmp_path)
    assert call_muss(capsys, "search", tmp_path, QUERY).stdout.startswith("1. a.pdf, page iv ")


def test_json_has_the_hits_of_the_library(search, folder):
    assert json.loads(search("--json", "-k", 3, "--filter", '{"page": {"$gte": 0}}').stdout) == [
        {name: getattr(hit, name) for name in ("id", "text", "metadata", "score", "cluster", "confidence")}
        for hit in MUSSIndex.load(folder).search(QUERY, 3, filter={"page": {"$gte": 0}})
    ]


def test_json_is_strict_and_loses_no_text(search):
    printed = search("--json", "--filter", '{"page": -1}').stdout
    (hit,) = json.loads(printed)
    assert (hit["text"], hit["metadata"]["day"], hit["metadata"]["weight"]) == (MARKUP, "2024-02-29", None)
    assert printed.replace("\n", "").isprintable()


def test_every_search_option_reaches_the_index(search, monkeypatch):
    calls = []
    monkeypatch.setattr(
        MUSSIndex, "search", lambda _, query, k, **options: calls.append({"k": k, **options}) or []
    )
    search()
    search(
        *("-k", 7, "--filter", '{"page": 1}', "--lambda-mult", 0, "--cluster-lambda", 0.25),
        *("--n-selected-clusters", 2, "--k-per-cluster", 3, "--criterion", "min", "--score-threshold", 0),
        *("--preset", "paper", "--no-exact", "--no-hybrid", "--reranker", "name"),
        *("--max-per", "page=2", "--max-tokens", 50, "--no-second-hop", "--context", 2),
        *("--min-confidence", 0.2, "--no-spelling", "--weights", "window=2", "--weights", '{"cosine": 1}'),
    )
    assert calls[0] == {"k": 4}
    assert calls[1].keys() == set(OPTION_NAMES) - {"length_function"}  # A function has no flag.
    assert calls[1] == {
        "k": 7,
        "filter": {"page": 1},
        "lambda_mult": 0,
        "cluster_lambda": 0.25,
        "criterion": "min",
        "n_selected_clusters": 2,
        "k_per_cluster": 3,
        "score_threshold": 0,
        "preset": "paper",
        "exact": False,
        "hybrid": False,
        "reranker": "name",
        "max_per": {"page": 2},
        "max_tokens": 50,
        "second_hop": False,
        "context": 2,
        "min_confidence": 0.2,
        "spelling": False,
        "weights": {"window": 2, "cosine": 1},
    }


@pytest.mark.parametrize("defaults", [{}, {"hybrid": True, "n_selected_clusters": 1}, {"preset": "paper"}])
def test_compare_runs_the_real_rivals_and_marks_repeats(folder, tmp_path, capsys, defaults):
    index = MUSSIndex.load(folder)
    index.defaults = defaults
    index.save(tmp_path)
    columns = json.loads(call_muss(capsys, "search", tmp_path, QUERY, "--compare", "--json").stdout)
    query, vectors = resolve_embedder().embed_query(QUERY), index.vectors(index.ids())
    best = np.argsort(-(vectors @ query).round(6), kind="stable")[:20]
    mmr = best[maximal_marginal_relevance(query, vectors[best].tolist())]
    assert [hit["text"] for hit in columns["top-k"]] == [TEXTS[row] for row in best[:4]]
    assert [hit["text"] for hit in columns["mmr"]] == [TEXTS[row] for row in mmr]
    assert [hit["id"] for hit in columns["muss"]] == [hit.id for hit in index.search(QUERY)]
    assert [hit["repeats"] for hit in columns["top-k"]] == [None, 0, 0, None]


def test_compare_filters_every_column(search):
    columns = json.loads(search("--compare", "--json", "--filter", '{"page": {"$gte": 9}}').stdout)
    assert [[hit["metadata"]["page"] >= 9 for hit in hits] for hits in columns.values()] == [[True] * 4] * 3


@pytest.mark.parametrize(("width", "side_by_side"), [(100, True), (78, True), (60, False), (20, False)])
def test_compare_fits_the_terminal(search, monkeypatch, width, side_by_side):
    monkeypatch.setattr(console.out, "_width", width)
    printed = search("--compare").stdout
    assert max(map(len, printed.splitlines())) <= width
    assert bool(re.search(r"top-k: 2 repeats.*MMR: .*MUSS: 0 repeats", printed)) == side_by_side
    assert "MUSS: 0 repeats" in printed
    assert printed.count("REPEAT of 1") >= 2


def test_explain_says_what_was_passed_over_for_which_pick(search):
    clusters, picks, passed_over = re.split("Picks|Passed over", search("--explain").stdout)
    assert re.search(r"cluster +size +relevance +sent +picked", clusters)
    assert re.search(
        r"1\. the most relevant; has .*grind.*novelty 1\.00\)\s+To brew good coffee", picks, re.DOTALL
    )
    assert len(re.findall(r"2 copies of pick 1 .*1\.00 to pick 1\)\s+To brew good coffee", passed_over)) == 1
    report = json.loads(search("--explain", "--json").stdout)
    assert [pick["hit"] for pick in report["picks"]] == json.loads(search("--json").stdout)
    assert report["passed_over"][0]["for_pick"] == 0


def test_explain_gives_the_signals_and_the_corrected_words(search, folder):
    query = "What should I do just before brewinng cofee?"
    explanation = MUSSIndex.load(folder).explain(query)
    printed = " ".join(search("--explain", query=query).stdout.split())
    assert "cofee was read as coffee" in printed
    for pick in explanation.picks:
        name, added = max(pick.signals.items(), key=lambda signal: abs(signal[1]))
        assert f"gain {sum(pick.signals.values()):.2f}: {name} {added:+.2f}" in printed
    report = json.loads(search("--explain", "--json", query=query).stdout)
    assert report["corrections"] == {"brewinng": "brewing", "cofee": "coffee"}
    assert report["picks"][0]["signals"] == pytest.approx(explanation.picks[0].signals)
    assert "read as" not in search("--explain", "--no-spelling", query=query).stdout


def test_weights_and_min_confidence_say_what_is_wrong(search):
    assert search("--min-confidence", 1).stderr == "No passage matches with a confidence of 1 or more.\n"
    for wrong, cause in (
        ("window", "window=2"),
        ("{", "window=2"),
        ("windw=1", "'window'"),
        ("window=nan", "finite"),
    ):
        result = search("--weights", wrong)
        assert (result.returncode, cause in result.stderr) == (1, True)
    assert "two numbers" in search("--weights", "window=1", "--weights", "window=2").stderr


def test_limits_have_flags(search):
    def texts(*flags):
        return [hit["text"] for hit in json.loads(search("--json", "-k", 9, *flags).stdout)]

    assert len(texts("--max-per", "source=1", "--max-per", "page=1")) == 9
    assert 0 < sum(map(resolve_embedder().count_tokens, texts("--max-tokens", 30))) <= 30
    assert search("--max-tokens", 2).stderr == "No passage matches and fits in 2 tokens.\n"
    assert "caps nothing" in search("--max-per", "sorce=1").stderr
    for wrong in ("source", "source=two", "=2", "source=0"):
        result = search("--max-per", wrong)
        assert (result.returncode, "max" in result.stderr) == (1, True)


def test_what_the_index_stores_can_be_turned_off(folder, tmp_path, capsys):
    index = MUSSIndex.load(folder)
    index.defaults = {"reranker": str(tmp_path / "no-model"), "filter": {"page": 4}}
    index.save(tmp_path / "tuned")
    for flag, n_hits in (("--no-reranker", 1), ("--no-defaults", 4)):
        assert (
            len(json.loads(call_muss(capsys, "search", tmp_path / "tuned", QUERY, "--json", flag).stdout))
            == n_hits
        )


def test_plot_draws_text_as_text(search, tmp_path):
    result = search("--plot", tmp_path / "new" / "why.svg", query=f"{QUERY} $\\frac$")
    drawing = (tmp_path / "new" / "why.svg").read_text()
    assert result.returncode == 0
    assert all(words in drawing for words in ("pick 1, novelty 1.00", "passed over, cosine 1.00", "$\\frac$"))


@pytest.mark.parametrize("flags", [[], ["--compare"], ["--explain"]])
def test_markup_and_control_codes_are_shown_not_obeyed(search, monkeypatch, flags):
    monkeypatch.setattr(console.out, "_width", 400)
    printed = search("--filter", '{"page": -1}', *flags).stdout
    assert "[/bold] [link=x]coffee[/link] :smile:" in printed
    assert "\\x1b[2J" in printed
    assert printed.replace("\n", "").isprintable()


@pytest.mark.parametrize("flags", [[], ["--compare", "--explain"]])
def test_no_match_is_no_error(search, flags):
    result = search("--filter", '{"page": 999}', *flags)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "No passage matches.\n")
    assert json.loads(search("--filter", '{"page": 999}', "--json").stdout) == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-k", 0], "got 0"),
        (["-k", "many"], "integer"),
        (["--lambda-mult", 2], "lambda_mult"),
        (["--criterion", "best"], "novelty"),
        (["--lamda-mult", 1], "--lambda-mult"),
        (["--filter", "page=1"], "not a JSON object"),
        (["--filter", "[" * 100_000], "nested too deeply"),
        (["--filter", '{"page": {"$near": 1}}'], "$near"),
        (["--plot", "why.txt"], ".png"),
    ],
)
def test_bad_options_get_one_line(search, flags, message):
    result = search(*flags)
    (line,) = result.stderr.splitlines()
    assert (result.returncode > 0, result.stdout) == (True, "")
    assert line.startswith("error: ")
    assert message in line


def test_an_empty_query_and_an_embedder_out_of_reach(search, capsys, tmp_path):
    assert "query is empty" in search(query=" ").stderr
    MUSSIndex.from_texts(["a"], toy_embedder).save(tmp_path)
    assert "toy_embedder" in call_muss(capsys, "search", tmp_path, "a").stderr
