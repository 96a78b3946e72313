"""Small BEIR folders whose right answers are known."""

import json

from tests.support import toy_embedder


def write_beir(folder, passages, queries, **qrels):
    """`qrels` gives each split's rows: (query, passage, score) or (query, passage, score, aspect)."""
    (folder / "qrels").mkdir(parents=True)
    for name, texts in (("corpus", passages), ("queries", queries)):
        lines = (json.dumps({"_id": id, "text": text}) + "\n" for id, text in texts.items())
        (folder / f"{name}.jsonl").write_text("".join(lines))
    for split, rows in qrels.items():
        header = ("query-id", "corpus-id", "score", "aspect")[: len(rows[0])]
        lines = ("\t".join(map(str, row)) + "\n" for row in [header, *rows])
        (folder / "qrels" / f"{split}.tsv").write_text("".join(lines))
    return folder


def repetitive(folder, *, topics=6, train=True):
    """A topic has its closest passage five times over and one other, so top-5 finds one aspect of two."""
    passages, queries, rows = {}, {}, []
    words = iter(_words_that_do_not_collide(3 * topics))
    for topic, (subject, first, second) in enumerate(zip(words, words, words, strict=True)):
        queries[f"q{topic}"] = f"{subject} {subject} {first}"
        for number, text in enumerate(
            [f"{subject} {subject} {subject} {first}"] * 5 + [f"{subject} {second}"]
        ):
            passages[f"p{topic}-{number}"] = text
            rows.append((f"q{topic}", f"p{topic}-{number}", 1, number // 5))
    half = len(rows) // 2
    splits = {"train": rows[:half], "dev": rows[half:]} if train else {"dev": rows}
    return write_beir(folder, passages, queries, **splits)


def _words_that_do_not_collide(count):
    words = [f"w{number}" for number in range(1000)]
    return list(dict(zip(toy_embedder(words).argmax(axis=1), words, strict=True)).values())[:count]
