import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from muss_rag.errors import InputError
from muss_rag.evaluation import evaluate_qa
from muss_rag.evaluation.qa import paper
from muss_rag.evaluation.qa.questions import Question
from muss_rag.evaluation.qa.scoring import guessing
from muss_rag.evaluation.qa.settings import list_settings
from muss_rag.index import MUSSIndex
from tests.evaluation.qa.server import Response, animal_in, converse, exam_records, reader
from tests.support import toy_embedder

pytestmark = pytest.mark.slow
EXPERIMENTS = Path(__file__).parents[3] / "eval" / "qa"


def answers(out, method):
    records = map(json.loads, (out / "answers.jsonl").read_text().splitlines())
    return [record for record in records if record["method"] == method]


def test_the_papers_table_stands_beside_the_published_figures(eval_qa, server, out):
    server.respond = lambda r: converse(reader(r.prompt)) if r.body else Response(exam_records())
    run = eval_qa("devops", "stackexchange", "--llm", "bedrock", "--limit", 2)

    assert run.returncode == 0, run.stderr
    rows = {(row["dataset"], row["method"]): row for row in json.loads((out / "results.json").read_text())}
    assert len(rows) == 30
    assert sum("paper_accuracy" in row for row in rows.values()) == 24
    assert rows["stackexchange", "muss"]["paper_accuracy"] == 0.656
    assert rows["devops", "muss cluster_lambda=0.7"]["paper_accuracy"] == 0.596
    assert (rows["devops", "mmr"]["seeds"], rows["devops", "muss"]["seeds"]) == (1, 5)
    assert rows["devops", "muss"]["options"] == {**paper.OPTIONS, "k_per_cluster": 3}
    assert "65.6 ± 1.0" in run.stdout
    assert "The paper's corpus has 4,722 sentences, and this one 16 sentences." in run.stdout
    assert "but for embedder=all-MiniLM-L6-v2, limit=2." in run.stdout


def test_the_figures_follow_from_the_file_of_answers(exam, out):
    rows = evaluate_qa(exam, reader, methods="top_k,mmr,random", embedder=toy_embedder, seeds=4, out=out)

    top_k, _, random = rows
    drawn = np.zeros((8, 4))
    for record in answers(out, "random"):
        drawn[record["number"] - 1, record["seed"]] = record["reply"] == record["answer"]
    best = [float(record["reply"] == record["answer"]) for record in answers(out, "top_k")]
    assert random["accuracy"] == drawn.mean() < top_k["accuracy"]
    assert random["standard_error"] == pytest.approx(stats.sem(drawn.mean(axis=0)))
    assert random["standard_error"] > 0
    interval = stats.ttest_rel(drawn.mean(axis=1), best).confidence_interval()
    assert random["against_top_k"] == pytest.approx([drawn.mean() - np.mean(best), *interval])
    assert "against_mmr" in random
    assert "paper_accuracy" not in random
    assert len({tuple(record["passages"]) for record in answers(out, "random")}) > 20


def test_picks_follow_the_papers_quality_and_the_index(exam, out):
    def embedder(texts):  # no ties
        return [np.random.default_rng(list(text.encode())).normal(size=8) for text in texts]

    evaluate_qa(exam, reader, methods="mmr,default,hybrid_top_k", embedder=embedder, seeds=1, out=out)

    corpus = [s for r in exam_records() for s in r["documentation"].replace(". ", ".\n").splitlines()]
    index = MUSSIndex.from_texts(corpus, embedder)
    for mmr, default in zip(answers(out, "mmr"), answers(out, "default"), strict=True):
        *vectors, query = [vector / np.linalg.norm(vector) for vector in embedder([*corpus, mmr["question"]])]
        distance = lambda a, b: np.linalg.norm(a - b)  # noqa: E731
        picks = []
        for _ in range(3):
            gains = [
                2 - distance(x, query) + np.mean([distance(x, vectors[pick]) for pick in picks] or 0)
                for x in vectors
            ]
            picks.append(next(row for row in np.argsort(gains)[::-1] if row not in picks))
        assert mmr["passages"] == [corpus[row] for row in picks]
        assert default["passages"] == [hit.text for hit in index.search(default["question"], k=3)]
    for control in answers(out, "hybrid_top_k"):
        hits = index.search(control["question"], k=3, hybrid=True, lambda_mult=1)
        assert control["passages"] == [hit.text for hit in hits]


def test_the_default_protocol_is_the_papers(exam, out):
    evaluate_qa(exam, reader, methods=["none"], prompt="paper", out=out)
    assert "Protocol: the paper&#39;s." in (out / "report.html").read_text()
    evaluate_qa(exam, reader, methods=["none"], out=out)
    assert "Protocol: the paper&#39;s, but for prompt=letter." in (out / "report.html").read_text()


@pytest.mark.parametrize("name", paper.EXAMS)
def test_the_papers_exams_get_its_query_and_its_prompt_to_the_letter(server, name):
    record = {
        "question": " Who sleeps? ",
        "documentation": "Owls\nhunt. The otter sleeps.",
        "choices": ["A) the otter ", "B)  the owl"],
        "correct_answer": "A) the otter ",
    }
    server.respond = lambda request: Response([record])
    embedded, prompts = [], []

    def embedder(texts):
        embedded.extend(texts)
        return toy_embedder(texts)

    evaluate_qa(name, lambda prompt: prompts.append(prompt) or "A", methods="top_k", embedder=embedder)

    query = " Who sleeps? \nSelect one of the following answers:\nA) the otter \nB)  the owl\n"
    assert query in embedded
    assert prompts == [
        "<task>\nYou will be given a question and additional information to consider.\n"
        "This information might or might not be relevant to the question.\n"
        "Your task is to answer the question.\nOnly use additional information if it's relevant.\n</task>\n"
        "<additional_information>\nOwls\nhunt.\nThe otter sleeps.\n</additional_information>\n"
        f"<question>\n{query}</question>\n<output_format>\n"
        "In your response, only include the answer itself. No tags, no other words.\n</output_format>\n"
    ]


def test_the_strict_score_takes_the_bare_letter_in_either_case_and_drops_empty_replies(exam):
    replies = iter(["a", " B\n", "C)", "", " "])
    (row,) = evaluate_qa(exam, lambda prompt: next(replies), methods="none", limit=5)
    assert (row["accuracy"], row["strict_accuracy"]) == (3 / 5, 2 / 4)


def test_the_report_opens_with_its_verdict_and_shows_questions_won_and_lost(exam, out):
    def model(prompt):  # It is right about one question only where the passages do not help.
        if animal_in(prompt) == "otter":
            return "D" if "The otter sleeps" in prompt else "A"
        return reader(prompt)

    top_k, random = evaluate_qa(
        exam, model, methods="top_k,random", k=1, seeds=1, embedder=toy_embedder, out=out
    )

    right = [[record["right"] for record in answers(out, method)] for method in ("random", "top_k")]
    won, lost = (sum(a > b for a, b in zip(*pair, strict=True)) for pair in (right, right[::-1]))
    assert min(won, lost) > 0
    page = (out / "report.html").read_text()
    verdict = f"{random['accuracy']:.1%} of 8 questions correctly with random, and {top_k['accuracy']:.1%}"
    assert page.index(verdict) < page.index("<img") < page.index("<table")
    assert page.count("<img") == 1
    assert f"On {won} of 8 questions the model was right with random and wrong with top-k." in page
    assert f"On {lost} of 8 questions the model was right with top-k and wrong with random." in page
    shown = page[page.index("where random won") : page.index("where random lost")]
    assert "The otter sleeps in the attic." in shown
    assert "top-k: D) the dock" in shown


def test_guessing_baselines():
    questions = [Question("?", ("x", "yy"), "B"), Question("?", ("xx", "yy", "z", "w"), "B")]
    questions += [Question("?", ("x", "yy"), "A")] * 3
    assert guessing(questions) == {"chance": 0.45, "commonest_letter": 0.6, "longest_choice": 0.3}


def test_passages_and_replies_stay_text_in_the_report(tmp_path, out):
    exam = tmp_path / "markup.json"
    exam.write_text(
        json.dumps([{**exam_records()[0], "documentation": "<script>passage()</script> {{ 7*7 }}"}])
    )
    evaluate_qa(exam, lambda prompt: "<img src=x>", methods=["top_k"], embedder=toy_embedder, out=out)

    page = (out / "report.html").read_text()
    assert "&lt;script&gt;passage()&lt;/script&gt; {{ 7*7 }}" in page
    assert "&lt;img src=x&gt;" in page
    assert "<script" not in page


@pytest.mark.parametrize(
    ("name", "count", "label"),
    [
        ("lambda", 31, "muss lambda_mult=0.1 cluster_lambda=0.9"),
        ("clusters", 8, "muss lambda_mult=0.7 cluster_lambda=0.7 n_clusters=50 n_selected_clusters=20"),
        ("ablations", 10, "muss add_top_k=False"),
    ],
)
def test_the_shipped_experiments_run(eval_qa, exam, results, name, count, label):
    run = eval_qa(exam, "--llm", "bedrock", "--experiment", EXPERIMENTS / f"{name}.toml", "--limit", 2)
    assert run.returncode == 0, run.stderr
    assert len(results()) == count
    assert {"against_top_k", "against_mmr"} <= results()[label].keys()


def test_an_override_reaches_the_methods_that_take_it():
    overrides = {"k": 5, "cluster_lambda": 0.2, "lambda_mult": 0}
    options = {setting.label: setting.options for setting in list_settings(None, None, overrides)}
    assert len(options) == 11
    assert options["muss"] == {**paper.OPTIONS, **overrides, "k_per_cluster": 5}
    assert options["mmr"] == {"k": 5, "lambda_mult": 0, "criterion": "mean"}
    assert options["top_k"] == options["default"] == {"k": 5}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--methods", "topk"], "'top_k'"),
        (["--methods", ","], "at least one method"),
        (["--methods", "top_k,default", "--lambda-mult", 0.7], "lambda_mult would change none"),
        (["--lambda-mult", 2], "from 0 to 1"),
        (["--n-clusters", 0], "n_clusters"),
        (["--limit", 0], "limit"),
        (["--seeds", 0], "seeds"),
        (["--concurrency", 0], "concurrency"),
        (["--timeout", "nan"], "timeout"),
        (["--max-calls", -1], "max_calls"),
        (["--passages", "words"], "'sentences'"),
        (["--prompt", "short"], "'paper'"),
        (["--llm", "claude"], "'bedrock'"),
        (["--llm", "local", "--region", "us-east-1"], "The local client has no option region"),
        (["--llm", "openai", "--model", "llama"], "--base-url"),
        (["--methods", "mmr", "--experiment", "x.toml"], "not both"),
        (["--experiment", "absent.toml"], "absent.toml"),
        (["--corpus", "absent.csv"], "absent.csv"),
        (["--text-column", "notes"], "no column 'notes'"),
        (["--timeout", "inf"], "up to a day, got inf"),
        (["devop"], "nor one of devops, stackexchange"),
    ],
)
def test_a_bad_option_is_refused_before_any_call(eval_qa, exam, server, options, message):
    run = eval_qa(exam, "--llm", "bedrock", *options)
    assert (run.returncode, server.requests) == (1, [])
    assert message in run.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[grid]]\nmethods = "mmr"\nn_clusters = [5]', "mmr has no option n_clusters"),
        ('[[grid]]\nmethods = "muss"\nlambda_mult = []', "one value for each option"),
        ('[[grid]]\nmethods = "muss"\nadd_top_k = "no"', "add_top_k"),
        ('methods = ["mmr"]', r"\[\[grid\]\]"),
        ("[[grid", "TOML"),
    ],
)
def test_a_bad_experiment_is_explained(tmp_path, text, message):
    (tmp_path / "sweep.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        list_settings(None, tmp_path / "sweep.toml", {})


def test_questions_without_passages_ask_for_a_corpus(tmp_path):
    (tmp_path / "q.csv").write_text("question,choices,answer\nQ?,x|y,A\n")
    with pytest.raises(InputError, match="--corpus"):
        evaluate_qa(tmp_path / "q.csv", reader)


def test_a_corpus_folder_is_read_as_an_index_reads_it(eval_qa, exam, out, tmp_path):
    (folder := tmp_path / "manuals").mkdir()
    (folder / "facts.csv").write_text("fact,author\nThe otter sleeps in the attic.,Lee\n")
    (folder / "logo.png").write_bytes(bytes(range(256)) * 4)
    arguments = [exam, "--llm", "bedrock", "--methods", "top_k", "--limit", 1, "--corpus"]
    assert eval_qa(*arguments, folder / "facts.csv").returncode == 0
    [row] = json.loads((out / "answers.jsonl").read_text())["passages"]
    assert "fact: The otter sleeps in the attic." in row
    assert "author: Lee" in row

    run = eval_qa(*arguments, folder, "--text-column", "fact")
    assert (run.returncode, f"Skipped: {folder / 'logo.png'} is not text" in run.stderr) == (0, True)
    assert json.loads((out / "answers.jsonl").read_text())["passages"] == ["The otter sleeps in the attic."]
