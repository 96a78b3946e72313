"""Writing a converted set in the BEIR layout."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple


class LabelledQuery(NamedTuple):
    """`relevant` holds pairs of a passage's id and an aspect that it gives."""

    id: str
    text: str
    split: str
    relevant: Sequence[tuple[str, object]]
    source: str | None = None


@dataclass(frozen=True)
class Converted:
    """`passages` maps an id to a title and a text. `questions` is a multiple-choice exam on them, if any.

    `sources` names the document of each passage that is a chunk of one.
    """

    passages: Mapping[str, tuple[str, str]]
    queries: Sequence[LabelledQuery]
    questions: Sequence[Mapping[str, Any]] = field(default_factory=list)
    sources: Mapping[str, str] = field(default_factory=dict)

    def write(self, folder: Path) -> None:
        (folder / "qrels").mkdir(parents=True)
        corpus = (
            {"_id": id, "title": title, "text": text, "source": self.sources.get(id)}
            for id, (title, text) in self.passages.items()
        )
        _write_lines(folder / "corpus.jsonl", corpus)
        _write_lines(
            folder / "queries.jsonl",
            ({"_id": q.id, "text": q.text, "source": q.source} for q in self.queries),
        )
        if self.questions:
            _write_lines(folder / "questions.jsonl", self.questions)
        for split in {query.split for query in self.queries}:
            with (folder / "qrels" / f"{split}.tsv").open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, delimiter="\t", lineterminator="\n")
                writer.writerow(["query-id", "corpus-id", "score", "aspect"])
                for query in self.queries:
                    if query.split == split:
                        writer.writerows([query.id, passage, 1, aspect] for passage, aspect in query.relevant)


def _write_lines(path: Path, records: Iterable[Mapping[str, Any]]) -> None:
    filled = ({name: value for name, value in record.items() if value is not None} for record in records)
    lines = (json.dumps(record, ensure_ascii=False) + "\n" for record in filled)
    path.write_text("".join(lines), encoding="utf-8", newline="\n")
