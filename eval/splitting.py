"""How much of the answers the default search finds, by how the texts were split.

python eval/splitting.py --documentation starlette-0.41.3.tar.gz --out eval/results/splitting.json

The five texts, their questions and excerpts are those behind the public set `chunks` (Smith and Troynikov
2024). The documentation is that of Starlette's source archive, with model-labelled questions.
"""

import argparse
import csv
import json
import re
import tarfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from langchain_text_splitters import Language, RecursiveCharacterTextSplitter
from llama_index.core.node_parser import MarkdownNodeParser, SentenceSplitter
from llama_index.core.schema import Document, MetadataMode

from muss_rag import MUSSIndex
from muss_rag.embedding import resolve_embedder
from muss_rag.evaluation.cache import cached_embeddings
from muss_rag.evaluation.datasets.converters import SHORTEST_REPEAT
from muss_rag.evaluation.datasets.download import datasets_folder, download
from muss_rag.evaluation.datasets.public import PUBLIC_SETS
from muss_rag.evaluation.statistics import paired_interval
from muss_rag.sources import read_passages
from muss_rag.sources.documents import joining

BUDGET = 1000
# Answers in documentation are short, and the whole of it is small.
DOCUMENTATION_BUDGET, DOCUMENTATION_K = 500, 4
# The first of these that fills the budget is a question's k.
NUMBERS_OF_HITS = (10, 40)
SIZES = (0, 32, 64, 128)
OURS = "muss-rag"
EMBEDDER = resolve_embedder(None)
WINDOW = EMBEDDER.window

Split = Callable[[Path], list[str]]


def ours(path: Path, least_size: int = joining.LEAST_SIZE) -> list[str]:
    with patch.object(joining, "LEAST_SIZE", least_size):
        return [passage.text for passage in read_passages(path, EMBEDDER)]


def without_context(path: Path) -> list[str]:
    return [re.sub(r"\A# .*\n", "", text) for text in ours(path)]


def langchain(path: Path, overlap: float = 0) -> list[str]:
    splitter = RecursiveCharacterTextSplitter(
        chunk_size=WINDOW, chunk_overlap=round(overlap * WINDOW), length_function=EMBEDDER.count_tokens
    )
    return splitter.split_text(path.read_text(encoding="utf-8"))


def langchain_for_markdown(path: Path) -> list[str]:
    splitter = RecursiveCharacterTextSplitter.from_language(
        Language.MARKDOWN, chunk_size=WINDOW, chunk_overlap=0, length_function=EMBEDDER.count_tokens
    )
    return splitter.split_text(path.read_text(encoding="utf-8"))


def llama_index(path: Path, overlap: float = 0) -> list[str]:
    return sentence_splitter(overlap).split_text(path.read_text(encoding="utf-8"))


def llama_index_by_section(path: Path) -> list[str]:
    """Each piece is embedded with the path of its headings, as LlamaIndex does it."""
    sections = MarkdownNodeParser()([Document(text=path.read_text(encoding="utf-8"))])
    return [node.get_content(MetadataMode.EMBED) for node in sentence_splitter(0)(sections)]


def sentence_splitter(overlap: float) -> SentenceSplitter:
    return SentenceSplitter(
        chunk_size=WINDOW,
        chunk_overlap=round(overlap * WINDOW),
        tokenizer=lambda text: range(EMBEDDER.count_tokens(text)),
    )


# Each rival runs with no overlap, and with the share of a chunk that its defaults overlap by.
ON_THE_TEXTS: dict[str, Split] = {
    OURS: ours,
    **{f"least size {size}": partial(ours, least_size=size) for size in SIZES if size != joining.LEAST_SIZE},
    "LangChain": langchain,
    "LangChain, overlap": partial(langchain, overlap=0.05),
    "LlamaIndex": llama_index,
    "LlamaIndex, overlap": partial(llama_index, overlap=0.2),
}
ON_THE_ARTICLES: dict[str, Split] = {
    OURS: ours,
    "without context": without_context,
    "LangChain": langchain,
    "LlamaIndex": llama_index,
    "LlamaIndex, by section": llama_index_by_section,
}
ON_THE_DOCUMENTATION: dict[str, Split] = {
    OURS: ours,
    "least size 0": partial(ours, least_size=0),
    "LangChain": langchain,
    "LangChain, Markdown": langchain_for_markdown,
    "LlamaIndex": llama_index,
    "LlamaIndex, by section": llama_index_by_section,
}


def letters(text: str) -> str:
    """Only letters and digits are counted, since splitters differ in the white space and marks they keep."""
    return re.sub(r"[\W_]+", "", text)


class Question(NamedTuple):
    """`excerpts` has, for each excerpt, the positions of its letters: a row for each time that it occurs."""

    text: str
    split: str
    source: str
    excerpts: list[np.ndarray]


class Texts:
    """Files and their questions. A position counts letters from the start of the first file."""

    def __init__(self, paths: list[Path], table: Path, original: dict[str, str]) -> None:
        self.letters = {path: letters(path.read_text(encoding="utf-8")) for path in paths}
        self.starts = dict(zip(paths, np.cumsum([0, *map(len, self.letters.values())]), strict=False))
        by_name = {path.stem: path for path in paths}
        self.questions = []
        with table.open(encoding="utf-8", newline="") as file:
            for number, row in enumerate(csv.DictReader(file)):
                if path := by_name.get(name := row["corpus_id"]):
                    found = [self._excerpt(path, original[name], e) for e in json.loads(row["references"])]
                    split = "train" if number % 2 else "dev"
                    self.questions.append(Question(row["question"], split, name, found))

    def _excerpt(self, path: Path, original: str, excerpt: dict[str, Any]) -> np.ndarray:
        wanted = letters(excerpt["content"])
        starts = [len(letters(original[: excerpt["start_index"]]))]
        assert self.letters[path].startswith(wanted, starts[0])
        if len(excerpt["content"]) >= SHORTEST_REPEAT:
            starts = [found.start() for found in re.finditer(wanted, self.letters[path])]
        return self.starts[path] + np.add.outer(starts, np.arange(len(wanted)))

    def places(self, path: Path, passages: list[str]) -> Iterator[np.ndarray]:
        """The position of each letter of each passage, or −1 for one that the file does not have."""
        source, cursor = self.letters[path], 0
        for passage in passages:
            whole = letters(passage)
            # A passage starts where the last one ended, or overlaps it. Failing that, it repeats a line.
            start = source.rfind(whole, max(0, cursor - len(whole)), cursor + len(whole))
            places = [np.empty(0, int)]
            for line in [whole] if start >= 0 else map(letters, passage.split("\n")):
                start = source.rfind(line, 0, cursor + len(line))
                if start < 0:
                    start = source.find(line, cursor, cursor + 5000)
                span = self.starts[path] + start + np.arange(len(line))
                places.append(span if start >= 0 else np.full(len(line), -1))
                cursor = max(cursor, start + len(line) if start >= 0 else 0)
            yield np.concatenate(places)


def rankings(files: dict[Path, list[str]], questions: list[str], budget: int) -> list[np.ndarray]:
    """For each question, the numbers of the default search's hits among the passages of all the files."""
    passages = [passage for found in files.values() for passage in found]
    index = MUSSIndex(EMBEDDER)
    index.add(
        passages,
        [{"source": path.name} for path, found in files.items() for _ in found],
        ids=list(map(str, range(len(passages)))),
        vectors=cached_embeddings(EMBEDDER, passages),
    )
    orders, unfilled = {}, list(range(len(questions)))
    for k in NUMBERS_OF_HITS:
        found = dict(zip(unfilled, index.search_batch([questions[at] for at in unfilled], k), strict=True))
        orders |= {at: np.array([int(hit.id) for hit in hits]) for at, hits in found.items()}
        unfilled = [
            at for at, hits in found.items() if sum(EMBEDDER.count_tokens(h.text) for h in hits) < budget
        ]
    return list(orders.values())


def shares_found(texts: Texts, split: Split) -> tuple[np.ndarray, dict[str, Any]]:
    """For each question, the share of its excerpts in the hits, up to the budget."""
    files = {path: split(path) for path in texts.letters}
    passages = [passage for found in files.values() for passage in found]
    places = [each for path, found in files.items() for each in texts.places(path, found)]
    tokens = np.array([EMBEDDER.count_tokens(passage) for passage in passages])
    orders = rankings(files, [question.text for question in texts.questions], BUDGET)
    shares = []
    for question, order in zip(texts.questions, orders, strict=True):
        left = BUDGET - (np.cumsum(tokens[order]) - tokens[order])
        # The last passage is cut to the budget, so that long passages are not at a loss.
        seen = np.concatenate(
            [
                places[row][: len(places[row]) * room // max(tokens[row], 1)]
                for row, room in zip(order[left > 0], left[left > 0], strict=True)
            ]
        )
        shares.append(np.concatenate([np.isin(e, seen).any(axis=0) for e in question.excerpts]).mean())
    located = np.count_nonzero(np.unique(np.concatenate(places)) >= 0) / sum(map(len, texts.letters.values()))
    return np.array(shares), {"passages": len(passages), "tokens": tokens.mean(), "located": located}


def compare(name: str, texts: Texts, splitters: dict[str, Split], splits: list[str]) -> Iterator[dict]:
    measured = {splitter: shares_found(texts, split) for splitter, split in splitters.items()}
    sources = np.array([question.source for question in texts.questions])
    for split in splits:
        asked = np.array([split in ("all", question.split) for question in texts.questions])
        for splitter, (shares, facts) in measured.items():
            yield {
                "texts": name,
                "split": split,
                "splitter": splitter,
                "questions": int(asked.sum()),
                "least_size": joining.LEAST_SIZE,
                **facts,
                "found": shares[asked].mean(),
                "our_lead": paired_interval(measured[OURS][0][asked], shares[asked]),
                "by_text": {s: shares[asked & (sources == s)].mean() for s in sorted(set(sources))},
            }


def answered(paths: list[Path], questions: list[dict[str, str]], split: Split) -> dict[str, Any]:
    """Whether each answer is in a hit from its file: among the first few, and within the budget."""
    files = {path: split(path) for path in paths}
    passages = [(path.name, passage) for path, found in files.items() for passage in found]
    asked = [question["question"] for question in questions]

    def has_answer(question: dict[str, str], order: np.ndarray, room: float = np.inf) -> bool:
        for name, text in (passages[row] for row in order):
            size = EMBEDDER.count_tokens(text)
            seen = text if size <= room else text[: int(len(text) * max(room, 0) / size)]
            if name == question["file"] and letters(question["answer"]) in letters(seen):
                return True
            room -= size
        return False

    many = rankings(files, asked, DOCUMENTATION_BUDGET)
    # Up to 10, a larger k only adds hits.
    few = [order[:DOCUMENTATION_K] for order in many]
    return {
        "passages": len(passages),
        "median_words": float(np.median([len(text.split()) for _, text in passages])),
        "tokens_at_k": np.mean(
            [sum(EMBEDDER.count_tokens(passages[row][1]) for row in order) for order in few]
        ),
        "at_k": np.array(list(map(has_answer, questions, few)), float),
        "found": np.array(list(map(partial(has_answer, room=DOCUMENTATION_BUDGET), questions, many)), float),
    }


def compare_on_documentation(folder: Path) -> Iterator[dict]:
    paths = sorted(folder.glob("*/docs/*.md"))
    with Path(__file__).with_name("documentation_questions.csv").open(encoding="utf-8", newline="") as file:
        questions = list(csv.DictReader(file))
    by_name = {path.name: letters(path.read_text(encoding="utf-8")) for path in paths}
    assert all(letters(question["answer"]) in by_name[question["file"]] for question in questions)
    measured = {name: answered(paths, questions, split) for name, split in ON_THE_DOCUMENTATION.items()}
    for splitter, facts in measured.items():
        yield facts | {
            "texts": "documentation",
            "split": "documentation",
            "splitter": splitter,
            "files": len(paths),
            "questions": len(questions),
            "at_k": facts["at_k"].mean(),
            "found": facts["found"].mean(),
            "our_lead": paired_interval(measured[OURS]["found"], facts["found"]),
        }


def as_markdown(wikitext: str) -> str:
    """`= = Heading = =` becomes `## Heading`, and each line a paragraph. No letter changes."""
    marked = re.sub(r"(?m)^ ((?:= )+)(.*?)(?: =)+ $", lambda m: f"{'#' * m[1].count('=')} {m[2]}", wikitext)
    return "\n\n".join(line.strip() for line in marked.split("\n"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--documentation", type=Path, required=True, help="Starlette's source archive")
    arguments = parser.parse_args()
    folder = datasets_folder() / "downloads" / "chunks"
    table, *paths = (download(file, folder / file.name) for file in PUBLIC_SETS["chunks"].files)
    original = {path.stem: path.read_text(encoding="utf-8") for path in paths}
    rows = list(compare("five", Texts(paths, table, original), ON_THE_TEXTS, ["train", "dev"]))
    with TemporaryDirectory() as scratch:
        articles = Path(scratch, "wikitexts.md")
        articles.write_text(as_markdown(original["wikitexts"]), encoding="utf-8")
        rows += compare("articles", Texts([articles], table, original), ON_THE_ARTICLES, ["all"])
        with tarfile.open(arguments.documentation) as archive:
            archive.extractall(scratch, filter="data")
        rows += compare_on_documentation(Path(scratch))
    for row in rows:
        print(f"{row['texts']:13} {row['split']:13} {row['splitter']:24} {100 * row['found']:.1f}")
    arguments.out.write_text(json.dumps(rows, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
