"""Passages with labelled queries: from a BEIR folder, or from Python."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from muss_rag.errors import InputError
from muss_rag.evaluation.labels import beir_file, beir_splits, read_labels, read_texts, some
from muss_rag.evaluation.retrieval.metrics import Query

log = logging.getLogger(__name__)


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
    corpus = beir_file(folder, "corpus.jsonl")
    queries = read_labels(folder, split, encoding=encoding).queries
    passages, sources = read_texts(corpus, encoding)
    check_passages(queries, passages, folder / "qrels" / f"{split}.tsv", corpus)
    train = []
    if split != "train" and "train" in beir_splits(folder):
        reported = {query.id for query in queries}
        train = [q for q in read_labels(folder, "train", encoding=encoding).queries if q.id not in reported]
        check_passages(train, passages, folder / "qrels" / "train.tsv", corpus)
    if not sources and any(query.source for query in (*queries, *train)):
        log.warning("No passage of %s has a source, so the queries' sources confine no search.", corpus)
        queries, train = ([replace(query, source=None) for query in split] for split in (queries, train))
    if astray := [
        q.id for q in (*queries, *train) if q.source and q.source not in map(sources.get, q.grades)
    ]:
        raise InputError(
            f"{folder / 'queries.jsonl'} confines queries to a source that has none of their relevant "
            f"passages: {some(astray)}. Mend their source, or remove it."
        )
    return Dataset(folder.resolve().name, passages, queries, train, sources)


def check_passages(queries: Iterable[Query], known: Collection[str], labels: object, corpus: object) -> None:
    """Refuse labels that no search could satisfy."""
    if absent := [passage for query in queries for passage in query.grades if passage not in known]:
        raise InputError(
            f"{labels} names passages that are not in {corpus}: {some(absent)}. "
            "Add them, or remove their labels."
        )


def sample(queries: Sequence[Query], limit: int | None) -> list[Query]:
    """At most `limit` queries, the same ones each time. Drawn at random, for files are often sorted."""
    return [queries[row] for row in sorted(np.random.default_rng(0).permutation(len(queries))[:limit])]
