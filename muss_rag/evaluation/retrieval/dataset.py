"""Passages with labelled queries: from a BEIR folder, or from Python."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from muss_rag.errors import InputError
from muss_rag.evaluation.retrieval.metrics import Query
from muss_rag.sources import read_table

log = logging.getLogger(__name__)

_LAYOUT = "A BEIR folder holds corpus.jsonl, queries.jsonl and qrels/<split>.tsv."


@dataclass(frozen=True)
class Dataset:
    """Passages with labelled queries, for `evaluate_retrieval`. `from_labels` is the short way to make one.

    Attributes:
        name: What the results call it.
        passages: Each passage's text, by its id.
        queries: The queries to report on.
        train: Other queries, on which the rivals are tuned.
        sources: For a passage that is a chunk of a document, that document's name, by the passage's id.
    """

    name: str
    passages: Mapping[str, str]
    queries: Sequence[Query]
    train: Sequence[Query] = ()
    sources: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_labels(
        cls, passages: Mapping[str, str], labels: Mapping[str, Collection[str]], name: str = "data"
    ) -> "Dataset":
        """A dataset from texts and the passages that answer each query.

        Args:
            passages: Each passage's text, by its id.
            labels: For each query's text, a list of ids or a mapping from id to aspect. Passages with the
                same aspect give the same piece of the answer. In a list, each is a piece of its own.
            name: What the results call it.

        Returns:
            The dataset, with no training queries.

        Raises:
            InputError: There is no query, or one has no labels or names a passage that is not there.
        """
        if not isinstance(passages, Mapping) or not isinstance(labels, Mapping) or not labels:
            raise InputError("passages must map ids to texts, and labels at least one query to passage ids.")
        queries = []
        for text, relevant in labels.items():
            if isinstance(relevant, str) or not relevant:
                raise InputError(f"The labels of {text!r} must be a list of passage ids, got {relevant!r}.")
            named = relevant if isinstance(relevant, Mapping) else {passage: passage for passage in relevant}
            aspects = {str(passage): frozenset([str(aspect)]) for passage, aspect in named.items()}
            queries.append(Query(text, text, dict.fromkeys(aspects, 1.0), aspects))
        texts = {str(passage): text for passage, text in passages.items()}
        check_passages(queries, texts, "labels", "passages")
        return cls(name, texts, queries)


def load_beir(folder: str | Path, split: str = "dev", *, encoding: str | None = None) -> Dataset:
    """A passage is its title, a newline and its text. `train` is read too, where it is another split."""
    folder = Path(folder)
    corpus = _existing(folder, "corpus.jsonl")
    queries = load_queries(folder, split, encoding=encoding)
    passages, sources = _read_texts(corpus, encoding)
    check_passages(queries, passages, folder / "qrels" / f"{split}.tsv", corpus)
    train = []
    if split != "train" and "train" in _splits(folder):
        reported = {query.id for query in queries}
        train = [q for q in load_queries(folder, "train", encoding=encoding) if q.id not in reported]
        check_passages(train, passages, folder / "qrels" / "train.tsv", corpus)
    if not sources and any(query.source for query in (*queries, *train)):
        log.warning("No passage of %s has a source, so the queries' sources confine no search.", corpus)
        queries, train = ([replace(query, source=None) for query in split] for split in (queries, train))
    if astray := [
        q.id for q in (*queries, *train) if q.source and q.source not in map(sources.get, q.grades)
    ]:
        raise InputError(
            f"{folder / 'queries.jsonl'} confines queries to a source that has none of their relevant "
            f"passages: {_some(astray)}. Mend their source, or remove it."
        )
    return Dataset(folder.resolve().name, passages, queries, train, sources)


def load_queries(folder: str | Path, split: str, *, encoding: str | None = None) -> list[Query]:
    """The split's queries that have a relevant passage, which is one with a score above 0."""
    folder = Path(folder)
    texts, sources = _read_texts(_existing(folder, "queries.jsonl"), encoding)
    if split not in _splits(folder):
        known = ", ".join(_splits(folder))
        cure = f"It has: {known}. Name one with --split." if known else _LAYOUT
        raise InputError(f"{folder} has no split {split!r}: qrels/{split}.tsv is missing. {cure}")
    path = folder / "qrels" / f"{split}.tsv"
    table = read_table(path, encoding=encoding)
    query_ids = table.texts(table.find("query-id", "qid"))
    passage_ids = table.texts(table.find("corpus-id", "doc-id"))
    scores = table.numbers(table.find("score", "relevance"))
    aspect_column = table.optional("aspect")
    names = table.texts(aspect_column) if aspect_column else [""] * len(query_ids)

    grades: dict[str, dict[str, float]] = defaultdict(dict)
    aspects: dict[str, dict[str, frozenset[str]]] = defaultdict(lambda: defaultdict(frozenset))
    for query, passage, score, name in zip(query_ids, passage_ids, scores, names, strict=True):
        query, passage = query.strip(), passage.strip()
        if score > 0:
            grades[query][passage] = max(float(score), grades[query].get(passage, 0))
            # A passage with no aspect is its own, which must not merge with an aspect named like its id.
            aspects[query][passage] |= {f"aspect {name.strip()}" if name.strip() else f"passage {passage}"}
    if not grades:
        raise InputError(f"{path} marks no passage as relevant: give those that are a score above 0.")
    if absent := [query for query in grades if not texts.get(query)]:
        raise InputError(f"{path} names queries that have no text in queries.jsonl: {_some(absent)}.")
    return [Query(id, texts[id], grades[id], dict(aspects[id]), sources.get(id)) for id in grades]


def check_passages(queries: Iterable[Query], known: Collection[str], labels: object, corpus: object) -> None:
    """Refuse labels that no search could satisfy."""
    if absent := [passage for query in queries for passage in query.grades if passage not in known]:
        raise InputError(
            f"{labels} names passages that are not in {corpus}: {_some(absent)}. "
            "Add them, or remove their labels."
        )


def sample(queries: Sequence[Query], limit: int | None) -> list[Query]:
    """At most `limit` queries, the same ones each time. Drawn at random, for files are often sorted."""
    return [queries[row] for row in sorted(np.random.default_rng(0).permutation(len(queries))[:limit])]


def _splits(folder: Path) -> list[str]:
    return sorted(path.stem for path in (folder / "qrels").glob("*.tsv"))


def _existing(folder: Path, name: str) -> Path:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. {_LAYOUT}")
    if not (folder / name).is_file():
        raise InputError(f"{folder} has no {name}. {_LAYOUT}")
    return folder / name


def _read_texts(path: Path, encoding: str | None) -> tuple[dict[str, str], dict[str, str]]:
    """By id, the texts, and the sources of those that have one."""
    table = read_table(path, encoding=encoding)
    ids = [name.strip() for name in table.texts(table.find("_id"))]
    if "" in ids:
        raise InputError(f"{table.where(ids.index(''))} has no _id. Give each line its own.")
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise InputError(f"{path} uses ids more than once: {_some(repeated)}. Give each line its own.")
    texts = table.texts(table.find("text"))
    if column := table.optional("title"):
        titles = table.texts(column)
        texts = [f"{title}\n{text}" if title else text for title, text in zip(titles, texts, strict=True)]
    if empty := [row for row, text in enumerate(texts) if not text.strip()]:
        log.warning("%s has no text (%d such rows in all).", table.where(empty[0]), len(empty))
    sources = zip(ids, table.texts(column), strict=True) if (column := table.optional("source")) else ()
    return dict(zip(ids, texts, strict=True)), {id: source for id, source in sources if source}


def _some(ids: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(ids))
    shown = ", ".join(map(repr, distinct[:5]))
    return shown if len(distinct) <= 5 else f"{shown} and {len(distinct) - 5:,} more"
