"""Each set's conversion, on a few invented records in that set's own layout."""

import csv
import io
import json
import zipfile

import pytest

from muss_rag.evaluation.datasets import converters
from muss_rag.evaluation.retrieval.dataset import load_beir

LONG = " ".join(f"w{n:03}" for n in range(400))
FIRST, SECOND, THIRD = LONG[:799], LONG[600:1399], LONG[1200:]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def table(*rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


@pytest.fixture
def converted(tmp_path):
    """Converts the files, given by name, and returns the folder. What is not text is written as JSON."""

    def convert(converter, **files):
        for name, content in files.items():
            text = content if isinstance(content, str | bytes) else json.dumps(content)
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        converter(*(tmp_path / name for name in files)).write(tmp_path / "set")
        return tmp_path / "set"

    return convert


def answers(folder, split):
    """For each query, the texts that give each of its aspects."""
    dataset = load_beir(folder, split)
    return {
        query.text: [
            [dataset.passages[id] for id, given in query.aspects.items() if aspect in given]
            for aspect in sorted(query.aspects_in(query.aspects))
        ]
        for query in dataset.queries
    }


def test_perspectrum(converted):
    groups = [[[1, 2], [3]], [[3]], [[1]], []]
    folder = converted(
        converters.perspectrum,
        splits={"0": "dev", "1": "train", "2": "test", "3": "dev"},
        claims=[
            {"cId": n, "text": f"claim {n}", "perspectives": [{"pids": ids} for ids in each]}
            for n, each in enumerate(groups)
        ],
        pool=[{"pId": n, "text": text} for n, text in enumerate(["unused", "yes", "aye", "no"])],
    )
    assert answers(folder, "dev") == {"claim 0": [["yes", "aye"], ["no"]]}
    assert answers(folder, "train") == {"claim 1": [["no"]]}
    assert not (folder / "qrels" / "test.tsv").exists()


def test_qasc(converted):
    question = {"id": "q", "question": {"stem": "Why?", "choices": []}, "answerKey": "A"}
    folder = converted(
        converters.qasc,
        dev=lines([question | {"fact1": "Ice melts.", "fact2": " Sun warms. "}]),
        train=[{"question": f"t{n}?", "fact 1": "ice melts", "fact 2": f"Fact {n}"} for n in range(9)],
    )
    assert answers(folder, "dev") == {"Why?": [["Ice melts."], ["Sun warms."]]}
    assert answers(folder, "train") == {f"t{n}?": [["Ice melts."], [f"Fact {n}"]] for n in (0, 8)}
    assert len(load_beir(folder).passages) == 11
    assert json.loads((folder / "questions.jsonl").read_text()) == question


TITLED = [{"title": "Oslo", "text": "A city."}, {"title": "Tromsø", "text": "A town."}]


def test_hotpotqa(converted):
    rows = [(setting, n, f"q{n}", "Tromsø | Oslo") for n, setting in enumerate(["other", *["pooled"] * 3])]
    results = table(("setting", "example_id", "question", "gold_titles"), *rows)
    folder = converted(converters.hotpotqa, corpus=lines(TITLED), results=results)
    assert answers(folder, "dev") == {name: [["Tromsø\nA town."], ["Oslo\nA city."]] for name in ("q1", "q3")}


def test_2wiki(converted):
    folder = converted(
        converters.two_wiki, corpus=TITLED, questions=[{"question": "q", "ground_truth": ["Oslo"]}]
    )
    assert answers(folder, "train") == {"q": [["Oslo\nA city."]]}


def test_chunks(converted):
    text = LONG
    spans = {"first": (0, 50), "overlap": (650, 750), "mostly second": (770, 900)}
    rows = [
        (name, "book", json.dumps([{"start_index": a, "end_index": b, "content": text[a:b]}]))
        for name, (a, b) in spans.items()
    ]
    folder = converted(
        converters.chunks, questions=table(("question", "corpus_id", "references"), *rows), book=text
    )
    first, second, third = load_beir(folder).passages.values()
    assert (first, second, third) == (FIRST, SECOND, THIRD)
    assert answers(folder, "dev") == {"first": [[first]], "mostly second": [[second]]}
    assert answers(folder, "train") == {"overlap": [[first, second]]}


def test_privacyqa(converted):
    def asked(query, *spans):
        return {"query": query, "snippets": [{"file_path": "p/App: Notes.txt", "span": s} for s in spans]}

    tests = [
        asked("who  sees it?", [0, 50], [60, 90]),
        asked("all", [0, 1400]),
        asked("who sees it?", [1500, 1600]),
    ]
    folder = converted(converters.privacyqa, benchmark={"tests": tests}, **{"App_ Notes.txt": LONG})
    first, second, third = (f"App: Notes\n{text}" for text in (FIRST, SECOND, THIRD))
    assert answers(folder, "dev") == {"who sees it?": [[first], [third]]}
    assert answers(folder, "train") == {"all": [[first, second]]}
    assert set(load_beir(folder).sources.values()) == {"app"}


def test_qmsum(converted):
    def meeting(query, *contents):
        return {
            "meeting_transcripts": [{"speaker": "Chair", "content": content} for content in contents],
            "specific_query_list": [{"query": query, "relevant_text_span": [["1", "1"]]}],
        }

    folder = converted(
        converters.qmsum, records=lines([meeting("a", LONG, "Done."), meeting("b", "Hi.", "A  b.")])
    )
    [[last]] = answers(folder, "dev")["a"]
    assert last.endswith("w399\nChair: Done.\n")
    assert answers(folder, "train") == {"b": [["Chair: Hi.\nChair: A b.\n"]]}
    assert [query.source for query in load_beir(folder, "train").queries] == ["meeting-1"]


def test_faquad(converted, monkeypatch):
    def asked(id, question, *starts):
        return {
            "id": id,
            "question": question,
            "answers": [{"text": "w000", "answer_start": s} for s in starts],
        }

    # By SHA-256 the ids come in the order d, c, b, a.
    monkeypatch.setattr(converters, "FAQUAD_QUESTIONS", 2)
    later = [asked("c", "onde?", 500, 900), asked("d", "quem? ", 0), asked("a", "como?", 0)]
    paragraphs = [
        {"context": LONG[:999], "qas": [asked("b", "quem?", 0)]},
        {"context": LONG[1000:], "qas": later},
    ]
    folder = converted(converters.faquad, dataset={"data": [{"paragraphs": paragraphs}]})
    assert answers(folder, "dev") == {"quem?": [[FIRST]]}
    assert answers(folder, "train") == {"onde?": [[THIRD]]}


def test_mtrag(converted):
    def task(id, turn, answerability, collection, **quoted):
        contexts = [{"document_id": f"{name}-0-9", "text": text} for name, text in quoted.items()]
        fields = {"task_id": id, "turn": turn, "answerability": [answerability], "Collection": collection}
        return fields | {"input": [{"text": f"ask {id}"}], "contexts": contexts}

    documents = [{"document_id": "tax-0-9", "text": "Tax."}, {"document_id": "12_3-0-9", "text": "Wiki."}]
    tasks = [
        task("later", "2", "ANSWERABLE", "govt", fee="Fee."),
        task("vain", "1", "UNANSWERABLE", "govt", fee="Fee."),
        task("wiki", "1", "ANSWERABLE", "clapnq", town="Town."),
        task("part", "1", "PARTIAL", "fiqa", again="\nTax."),
    ]
    folder = converted(
        converters.mtrag,
        reference={"documents": documents},
        more=lines(tasks),
        rewrites=lines([{"_id": "x<::>1", "text": "|user|: fees?"}, {"_id": "x<::>2", "text": "|user|: b"}]),
        qrels="query-id\tcorpus-id\nx<::>1\tfee-0-9\nx<::>2\tfee-0-9\nx<::>2\tabsent-0-9\n",
    )
    assert load_beir(folder).sources == {"tax-0-9": "tax", "fee-0-9": "fee"}
    assert answers(folder, "dev") == {"fees?": [["Fee."]]}
    assert answers(folder, "train") == {"ask part": [["Tax."]]}


def test_ramdocs(converted):
    def record(question, *documents):
        fields = ("type", "text", "answer")
        return {"question": question, "documents": [dict(zip(fields, d, strict=True)) for d in documents]}

    records = [
        record("none", ("noise", "a  b", "?")),
        record("q", ("correct", "a\nb", "Yes"), ("correct", "c", "yes "), ("misinfo", "lie", "no")),
    ]
    folder = converted(converters.ramdocs, records=lines(records))
    assert list(load_beir(folder).passages.values()) == ["a b", "c"]
    assert answers(folder, "dev") == {"q": [["a b", "c"]]}


def test_scifact(converted):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as files:
        abstract = "['One,  two.'\n \"It's three.\"]"
        files.writestr("corpus_train.csv", table(("doc_id", "title", "abstract"), (7, "Title", abstract)))
        claims = [(1, "a", "[7]"), (1, "a", "[7]"), (2, "b", "[7]")]
        files.writestr("claims_validation.csv", table(("id", "claim", "cited_doc_ids"), *claims))
    folder = converted(converters.scifact, archive=archive.getvalue())
    assert answers(folder, "dev") == {"a": [["Title\nOne, two. It's three."]]}
    assert list(answers(folder, "train")) == ["b"]
