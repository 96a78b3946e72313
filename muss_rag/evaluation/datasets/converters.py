"""Each public set's own files, turned into passages and labelled queries."""

import ast
import csv
import hashlib
import io
import json
import re
import zipfile
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any

from muss_rag.evaluation.datasets.beir import Converted, LabelledQuery
from muss_rag.evaluation.datasets.chunking import Chunks

# A shorter excerpt may well stand elsewhere in its text with another meaning.
SHORTEST_REPEAT = 40
FAQUAD_QUESTIONS = 400

Labelled = tuple[str, str, list[Any]]
"""A query's id, its text, and pairs of a relevant passage and an aspect."""

_PYTHON_STRING = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")


def perspectrum(splits: Path, claims: Path, pool: Path) -> Converted:
    """An aspect is one of a claim's groups of perspectives."""
    split_of = _json(splits)
    queries = []
    for claim in _json(claims):
        id, groups = str(claim["cId"]), enumerate(claim["perspectives"])
        relevant = [(str(passage), aspect) for aspect, group in groups for passage in group["pids"]]
        if split_of[id] != "test" and relevant:
            queries.append(LabelledQuery(id, claim["text"], split_of[id], relevant))
    return Converted({str(entry["pId"]): ("", entry["text"]) for entry in _json(pool)}, queries)


def qasc(dev: Path, train: Path) -> Converted:
    """The corpus is both facts of every record. Every eighth training question is kept."""
    dev_records, train_records = _json_lines(dev), _json(train)
    facts = [record[name] for record in dev_records for name in ("fact1", "fact2")]
    facts += [record[name] for record in train_records for name in ("fact 1", "fact 2")]
    texts: dict[str, str] = {}
    for fact in facts:
        texts.setdefault(_bare(fact), fact.strip())
    ids = {bare: f"f{number}" for number, bare in enumerate(sorted(texts))}

    def labels(*both: str) -> list[tuple[str, object]]:
        return [(ids[bare], aspect) for aspect, bare in enumerate(dict.fromkeys(map(_bare, both)))]

    queries = [
        LabelledQuery(f"t{number}", r["question"], "train", labels(r["fact 1"], r["fact 2"]))
        for number, r in enumerate(train_records[::8])
    ]
    queries += [
        LabelledQuery(r["id"], r["question"]["stem"], "dev", labels(r["fact1"], r["fact2"]))
        for r in dev_records
    ]
    questions = [{name: record[name] for name in ("id", "question", "answerKey")} for record in dev_records]
    return Converted({id: ("", texts[bare]) for bare, id in ids.items()}, queries, questions)


def hotpotqa(corpus: Path, results: Path) -> Converted:
    """Every second question that was asked of the pooled corpus."""
    passages, ids = _titled(_json_lines(corpus))
    queries = []
    for row in [row for row in _csv(results.read_bytes()) if row["setting"] == "pooled"][::2]:
        relevant = [(ids[title], aspect) for aspect, title in enumerate(row["gold_titles"].split(" | "))]
        queries.append(LabelledQuery(row["example_id"], row["question"], "dev", relevant))
    return Converted(passages, queries)


def two_wiki(corpus: Path, questions: Path) -> Converted:
    passages, ids = _titled(_json(corpus))
    queries = [
        LabelledQuery(f"q{number}", r["question"], "train", [(ids[t], ids[t]) for t in r["ground_truth"]])
        for number, r in enumerate(_json(questions))
    ]
    return Converted(passages, queries)


def chunks(questions: Path, *documents: Path) -> Converted:
    """An aspect is an excerpt. A chunk gives it if it holds over half of it, or of a repeat of it."""
    texts = {path.stem: path.read_text(encoding="utf-8") for path in documents}
    cut, labelled = Chunks(texts), []
    for number, row in enumerate(_csv(questions.read_bytes())):
        name = row["corpus_id"]
        relevant = [
            (id, aspect)
            for aspect, excerpt in enumerate(json.loads(row["references"]))
            for span in _occurrences(excerpt, texts[name])
            for id in cut.holding(name, span, or_inside=False)
        ]
        labelled.append((f"{name}-{number}", row["question"], relevant))
    return cut.with_queries(_split_alternately(labelled))


def ramdocs(records: Path) -> Converted:
    """Passages written to mislead are left out. An aspect is an answer."""
    ids: dict[str, str] = {}
    labelled = []
    for number, record in enumerate(_json_lines(records)):
        relevant = []
        for document in record["documents"]:
            if document["type"] != "misinfo":
                id = ids.setdefault(_squeezed(document["text"]), f"p{len(ids)}")
                if document["type"] == "correct":
                    relevant.append((id, document["answer"].strip().lower()))
        labelled.append((f"q{number}", record["question"], relevant))
    return Converted({id: ("", text) for text, id in ids.items()}, _split_alternately(labelled))


def scifact(archive: Path) -> Converted:
    """The validation claims, with the abstracts that they cite."""
    with zipfile.ZipFile(archive) as files:
        abstracts, claims = _csv(files.read("corpus_train.csv")), _csv(files.read("claims_validation.csv"))
    passages = {}
    for row in abstracts:
        # The cell is a printed NumPy array: quoted sentences with no commas between them.
        sentences = map(ast.literal_eval, _PYTHON_STRING.findall(row["abstract"]))
        passages[row["doc_id"]] = row["title"], _squeezed(" ".join(sentences))
    labelled = [
        (id, row["claim"], [(cited, cited) for cited in re.findall(r"\d+", row["cited_doc_ids"])])
        for id, row in {row["id"]: row for row in claims}.items()
    ]
    return Converted(passages, _split_alternately(labelled))


def privacyqa(benchmark: Path, *policies: Path) -> Converted:
    """An aspect is a marked span. A question that is asked again is merged with the first."""

    def name_of(path: str | Path) -> str:
        return re.split(r"[ _:]", Path(path).stem)[0].lower()

    # A file's name has an underscore where the app's has a colon.
    titles = {name_of(path): path.stem.replace("_", ":") for path in policies}
    cut = Chunks({name_of(path): path.read_text(encoding="utf-8") for path in policies}, titles)
    asked: dict[str, tuple[int, list[Any]]] = {}
    for number, test in enumerate(_json(benchmark)["tests"]):
        spans = [(name_of(each["file_path"]), each["span"]) for each in test["snippets"]]
        asked.setdefault(_squeezed(test["query"]), (number, []))[1].extend(spans)
    labelled = [(f"q{number}", text, cut.labels(spans)) for text, (number, spans) in asked.items()]
    return cut.with_queries(_split_alternately(labelled))


def qmsum(records: Path) -> Converted:
    """An aspect is a marked stretch of turns. A query is confined to its meeting."""
    meetings = _json_lines(records)
    turns = [
        [f"{t['speaker']}: {_squeezed(t['content'])}\n" for t in m["meeting_transcripts"]] for m in meetings
    ]
    cut = Chunks({f"meeting-{number}": "".join(lines) for number, lines in enumerate(turns)})
    labelled = []
    for number, meeting in enumerate(meetings):
        name, starts = f"meeting-{number}", [0, *accumulate(map(len, turns[number]))]
        for place, query in enumerate(meeting["specific_query_list"]):
            spans = [(name, (starts[int(a)], starts[int(b) + 1] - 1)) for a, b in query["relevant_text_span"]]
            labelled.append((f"m{number}-{place}", query["query"], cut.labels(spans)))
    queries = _split_alternately(labelled)
    return cut.with_queries([query._replace(source=cut.sources[query.relevant[0][0]]) for query in queries])


def faquad(dataset: Path) -> Converted:
    """The one aspect is the answer, as any labeller marked it. The questions are a fixed sample."""
    articles = {f"doc-{n}": article["paragraphs"] for n, article in enumerate(_json(dataset)["data"])}
    cut = Chunks({name: "\n\n".join(each["context"] for each in articles[name]) for name in articles})
    labelled = []
    for name, paragraphs in articles.items():
        offset = 0
        for paragraph in paragraphs:
            for question in paragraph["qas"]:
                marked = ((offset + each["answer_start"], len(each["text"])) for each in question["answers"])
                labels = cut.labels((name, (start, start + length)) for start, length in marked)
                labelled.append((question["id"], question["question"], [(id, 0) for id, _ in labels]))
            offset += len(paragraph["context"]) + 2
    distinct = _without_repeats(labelled)
    drawn = sorted((id for id, *_ in distinct), key=lambda id: hashlib.sha256(id.encode()).digest())
    kept = set(drawn[:FAQUAD_QUESTIONS])
    return cut.with_queries(_split_alternately(each for each in distinct if each[0] in kept))


def mtrag(reference: Path, unanswerable: Path, *rewrites_and_qrels: Path) -> Converted:
    """The corpus is the passages that the two reference files quote, less Wikipedia's."""
    first, tasks = _json(reference), _json_lines(unanswerable)
    tasks = [task for task in tasks if task["Collection"] != "clapnq"]
    quoted = [each for each in first["documents"] if not re.match(r"\d+_", each["document_id"])]
    quoted += [each for task in tasks for each in task["contexts"]]
    ids: dict[str, str] = {}
    merged = {
        each["document_id"]: ids.setdefault(each["text"].strip(), each["document_id"]) for each in quoted
    }
    turns = []
    for rewrites, qrels in zip(rewrites_and_qrels[::2], rewrites_and_qrels[1::2], strict=True):
        rows = _csv(qrels.read_bytes(), "\t")
        for turn in _json_lines(rewrites):
            chosen = [row["corpus-id"] for row in rows if row["query-id"] == turn["_id"]]
            turns.append((turn["_id"], turn["text"].removeprefix("|user|: "), chosen))
    turns += [
        (task["task_id"], task["input"][0]["text"], [each["document_id"] for each in task["contexts"]])
        for task in tasks
        if int(task["turn"]) == 1 and task["answerability"][0] in ("ANSWERABLE", "PARTIAL")
    ]
    labelled = [
        (id.replace("<::>", "-"), text, [(merged[passage], merged[passage]) for passage in chosen])
        for id, text, chosen in turns
        if all(passage in merged for passage in chosen)
    ]
    passages, sources = (
        {id: ("", text) for text, id in ids.items()},
        {id: id.split("-")[0] for id in ids.values()},
    )
    return Converted(passages, _split_alternately(_without_repeats(labelled)), sources=sources)


def _without_repeats(labelled: Iterable[Labelled]) -> list[Labelled]:
    """Of the queries with one text, the first."""
    first_with: dict[str, Labelled] = {}
    for id, text, relevant in labelled:
        first_with.setdefault(_squeezed(text), (id, _squeezed(text), relevant))
    return list(first_with.values())


def _split_alternately(labelled: Iterable[Labelled]) -> list[LabelledQuery]:
    """For a set that has no splits. Queries with no relevant passage are dropped first."""
    answerable = [(id, text, list(dict.fromkeys(relevant))) for id, text, relevant in labelled if relevant]
    return [
        LabelledQuery(id, text, "train" if number % 2 else "dev", relevant)
        for number, (id, text, relevant) in enumerate(answerable)
    ]


def _occurrences(excerpt: dict[str, Any], text: str) -> list[tuple[int, int]]:
    spans = {(excerpt["start_index"], excerpt["end_index"])}
    if len(excerpt["content"]) >= SHORTEST_REPEAT:
        spans.update(found.span() for found in re.finditer(re.escape(excerpt["content"]), text))
    return sorted(spans)


def _titled(records: list[Any]) -> tuple[dict[str, tuple[str, str]], dict[str, str]]:
    """The passages by id, and their ids by title."""
    passages = {f"p{number}": (record["title"], record["text"]) for number, record in enumerate(records)}
    return passages, {title: id for id, (title, _) in passages.items()}


def _squeezed(text: str) -> str:
    return " ".join(text.split())


def _bare(fact: str) -> str:
    return " ".join(re.findall(r"[a-z0-9]+", fact.lower()))


def _json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def _json_lines(path: Path) -> list[Any]:
    return [json.loads(line) for line in path.read_bytes().splitlines() if line.strip()]


def _csv(data: bytes, delimiter: str = ",") -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline=""), delimiter=delimiter))
