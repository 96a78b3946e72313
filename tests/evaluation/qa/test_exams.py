import json

import pytest

from muss_rag.embedding import cache_folder, resolve_embedder
from muss_rag.errors import InputError
from muss_rag.evaluation.datasets import EDITION
from muss_rag.evaluation.qa import paper
from muss_rag.evaluation.qa.exams import ExamReader
from muss_rag.evaluation.qa.questions import Question
from tests.evaluation.qa.server import Response, exam_records
from tests.support import toy_embedder

CHOICES = ("E. coli", "S. aureus", "42")
ARC = [{"label": label, "text": text} for label, text in zip("ABC", CHOICES, strict=True)]
LETTERED = [f"{choice['label']}) {choice['text']}" for choice in ARC]


def read(dataset, *, limit=50, corpus=None, unit=None):
    return ExamReader(limit, corpus, unit, resolve_embedder(toy_embedder), None).read_all([dataset])[0]


def written(folder, content, name=None):
    path = folder / (name or ("q.csv" if isinstance(content, str) else "q.jsonl"))
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "content",
    [
        {"question": "Which?", "choices": LETTERED, "correct_answer": "B) S. aureus"},
        {"question": "Which?", "choices": LETTERED, "correct_answer": "B) S. aureus, reworded"},
        {"question": {"stem": "Which?", "choices": ARC}, "answerKey": "B"},
        {"question": "Which?", "choices": {"text": CHOICES, "label": ["1", "2", "3"]}, "answerKey": "2"},
        {"question": "Which?", "options": dict(zip("abc", CHOICES, strict=True)), "answer": "B"},
        {"question": "Which?", "choices": [*CHOICES[:2], 42], "answer": "s. aureus"},
        "question,choices,answer\nWhich?,E. coli|S. aureus|42,B\n",
        "question,choices,answer\nWhich?,A) E. coli B) S. aureus C) 42,(b)\n",
        'question,choices,answer\nWhich?,"A. E. coli\nB. S. aureus\nC. 42",S. aureus\n',
        "question,choices,answer\nWhich?,\"['E. coli', 'S. aureus', '42']\",B\n",
        "\ufeffQuestion;A;B;C;D;N;Answer\nWhich?;E. coli;S. aureus;42;;7; b \n",
        "question,A,B,C,answer\nWhich?,A) E. coli,B) S. aureus,C) 42,B\n",
        "Question,Option 1,Option 2,Option 3,Correct answer\nWhich?,E. coli,S. aureus,42,2\n",
    ],
)
def test_every_layout_gives_the_same_question(tmp_path, content):
    assert read(written(tmp_path, content)).questions == [Question("Which?", CHOICES, "B")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("question,choices,answer\nQ?,x|y,A\nR?,x|y,C\n", "line 3: the answer 'C' is none of the choices"),
        ("question,choices,answer\nQ?,x|y,1\n", "one of A, B"),
        ("question,choices,answer\nQ?,x|y,\n", "the answer '' is none"),
        ("question,choices,answer\nQ?,O|A|B,B\n", r"Write both, as in 'C\) B'"),
        ("question,option 1,option 2,answer\nQ?,2,1,2\n", "text of another"),
        ("question,choices,answer\nQ?,x,A\n", "needs 2 to 26 choices"),
        ("question,choices,answer\n,x|y,A\n", "question is empty"),
        ("question,answer\nQ?,A\n", "no column 'choices'"),
        ({"question": {"stem": "Q?", "choices": 3}, "answerKey": "A"}, "needs 2 to 26 choices, got 3"),
    ],
)
def test_a_bad_record_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, content))


def test_an_empty_choice_keeps_its_place_and_is_reported(tmp_path, caplog):
    exam = read(written(tmp_path, {"question": "Q?", "choices": ["A) ", "B) y"], "answer": "B) y"}))
    assert exam.questions == [Question("Q?", ("", "y"), "B")]
    assert "line 1: a choice is empty" in caplog.text


def test_the_corpus_is_every_records_sentences_with_repeats(tmp_path):
    records = [{**record, "documentation": " Dr. Lee ran it.  It failed! "} for record in exam_records()[:2]]
    path = written(tmp_path, records)
    exam = read(path, limit=1)
    assert (len(exam.questions), exam.size, exam.corpus) == (1, 2, ["Dr. Lee ran it.", "It failed!"] * 2)
    assert read(path, unit="chunks").corpus == ["Dr. Lee ran it.  It failed!"] * 2


def test_a_separate_corpus_replaces_the_documentation(tmp_path):
    written(tmp_path, exam_records(), "questions.json")
    written(tmp_path, {"_id": "1", "title": "Otters", "text": "They swim. They float."}, "corpus.jsonl")
    notes = written(tmp_path, "Herons wade. Geckos climb.", "notes.txt")

    assert read(tmp_path).corpus == ["Otters\nThey swim. They float."]
    assert read(tmp_path, corpus=notes, unit="sentences").corpus == ["Herons wade.", "Geckos climb."]


def test_a_file_named_like_the_papers_is_not_taken_for_it(tmp_path):
    assert not read(written(tmp_path, exam_records(), "stackexchange.json")).published


def test_qasc_is_read_by_name_unless_a_folder_of_questions_has_that_name(tmp_path, monkeypatch):
    for folder, count in (
        (cache_folder() / "datasets" / EDITION / "qasc", 3),
        (tmp_path / "own" / "qasc", 2),
    ):
        folder.mkdir(parents=True)
        (folder / "questions.jsonl").write_text("\n".join(map(json.dumps, exam_records()[:count])))
        written(folder, {"_id": "f0", "title": "", "text": "Otters swim."}, "corpus.jsonl")
    (tmp_path / "qasc").mkdir()  # as an earlier run with --out qasc leaves it
    monkeypatch.chdir(tmp_path)
    exam = read("qasc")
    assert (exam.name, exam.size, exam.corpus, exam.prompt) == ("qasc", 3, ["Otters swim."], "letter")
    monkeypatch.chdir(tmp_path / "own")
    assert read("qasc").size == 2


def test_an_exam_is_downloaded_once(server):
    server.respond = lambda request: Response(exam_records())
    assert read("devops") == read("devops")
    assert [request.path for request in server.requests] == [f"/{paper.EXAMS['devops'].path}"]
    assert read("devops").size == 8


@pytest.mark.parametrize(
    "response",
    [
        None,
        Response(b"", 404),
        Response(b"<html>Sign in to the network</html>"),
        Response(json.dumps(exam_records()).encode(), headers={"Content-Length": 10**6}),
        Response([{"question": "Q?", "choices": ["x", "y"], "correct_answer": "x"}]),
    ],
)
def test_a_bad_download_leaves_nothing_and_says_what_to_do(server, response):
    server.respond = lambda request: response
    target = cache_folder() / "datasets" / "stackexchange.json"
    with pytest.raises(InputError) as raised:
        read("stackexchange")
    assert f"{server.url}/{paper.EXAMS['stackexchange'].path}" in str(raised.value)
    assert str(target) in str(raised.value)
    assert not list(target.parent.iterdir())

    target.write_text(json.dumps(exam_records()))
    assert read("stackexchange").published


@pytest.mark.parametrize(
    ("cell", "choices"),
    [
        ("cat||fox|hen", ("cat", "", "fox", "hen")),
        ("cat || dog || fox", ("cat", "dog", "fox")),
        ("A) ls | wc; B) pwd; C) cd", ("ls | wc", "pwd", "cd")),
        ("A) ls; pwd B) id C) cd", ("ls; pwd", "id", "cd")),
    ],
)
def test_the_choices_of_a_cell_keep_their_letters(tmp_path, cell, choices):
    (tmp_path / "a.csv").write_text(f'question,choices,answer\nWhich?,"{cell}",C\n')
    assert read(tmp_path / "a.csv").questions == [Question("Which?", choices, "C")]


def test_an_answer_whose_label_and_text_disagree_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("question,choices,answer\nWhich?,cat|dog|fox,A) fox\n")
    with pytest.raises(InputError, match="label of one choice and the text of another"):
        read(tmp_path / "a.csv")
