"""Passages with labelled queries: from a BEIR folder, or from Python."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from muss_rag.errors import InputError
from muss_rag.evaluation.labels import beir_file, beir_splits, read_labels, read_texts, some
from muss_rag.evaluation.retrieval.metrics import Query
from muss_rag.index import MUSSIndex
from muss_rag.index.storage.manifest import MANIFEST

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
        index: The index that holds the passages, if any. Its vectors, metadata and stored options are used.
    """

    name: str
    passages: Mapping[str, str]
    queries: Sequence[Query]
    train: Sequence[Query] = ()
    sources: Mapping[str, str] = field(default_factory=dict)
    index: MUSSIndex | None = None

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

    def with_stand_ins(self, stand_ins: Mapping[str, Sequence[str]]) -> "Dataset":
        """The same, where each labelled id passes its labels on to the passages that can stand in for it."""

        def relabel(query: Query) -> Query:
            original = {each: id for id in query.grades for each in stand_ins.get(id, [id])}
            grades = {each: query.grades[id] for each, id in original.items()}
            return replace(
                query, grades=grades, aspects={each: query.aspects[id] for each, id in original.items()}
            )

        return self.with_queries(relabel)

    def with_queries(self, change: Callable[[Query], Query]) -> "Dataset":
        """The same with each query changed, those for training too."""
        return replace(self, queries=[*map(change, self.queries)], train=[*map(change, self.train)])


def load_beir(
    path: str | Path,
    split: str | None = None,
    *,
    corpus: Path | MUSSIndex | None = None,
    encoding: str | None = None,
) -> Dataset:
    """From a BEIR folder or, with the passages in `corpus`, from any labels that `read_labels` reads.

    A passage is its title, a newline and its text. A folder's `train` is read too, where it is another split.
    """
    path = Path(path)
    if corpus is None and (path.is_file() or (path / MANIFEST).exists()):
        raise InputError(
            f"{path} is not a BEIR folder. Labels alone need their passages: run muss eval retrieval LABELS "
            "--index INDEX, or --corpus FILE (corpus=... in Python)."
        )
    corpus = beir_file(path, "corpus.jsonl") if corpus is None else corpus
    labels, train = read_labels(path, split, usual="dev", encoding=encoding), []
    if labels.path.stem != "train" and "train" in beir_splits(path):
        reported = {query.id for query in labels.queries}
        train = [q for q in read_labels(path, "train", encoding=encoding).queries if q.id not in reported]
    dataset = Dataset(path.resolve().name, {}, labels.queries, train)
    if isinstance(corpus, MUSSIndex):
        dataset = _over_index(dataset, corpus)
        holder = "the index" + ", within its stored filter" * bool(corpus.defaults.get("filter"))
    else:
        passages, sources = read_texts(corpus, encoding)
        dataset, holder = replace(dataset, passages=passages, sources=sources), str(corpus)
    check_passages(dataset.queries, dataset.passages, labels.path, holder)
    check_passages(dataset.train, dataset.passages, path / "qrels" / "train.tsv", holder)
    return _with_checked_sources(dataset, path)


def _over_index(dataset: Dataset, index: MUSSIndex) -> Dataset:
    """A stored filter binds every method, and any part of a long record counts as the record."""
    stored, parts = index.get(index.ids(index.defaults.get("filter"))), defaultdict(list)
    for passage in stored:
        if "record_id" in passage.metadata:
            parts[str(passage.metadata["record_id"])].append(passage.id)
    sources = {each.id: str(source) for each in stored if (source := each.metadata.get("source"))}
    passages = {each.id: each.text for each in stored}
    return replace(dataset, passages=passages, sources=sources, index=index).with_stand_ins(parts)


def _with_checked_sources(dataset: Dataset, path: Path) -> Dataset:
    confined = [query for query in (*dataset.queries, *dataset.train) if query.source]
    if confined and not dataset.sources:
        log.warning("No passage has a source, so those of the queries in %s confine no search.", path)
        return dataset.with_queries(lambda query: replace(query, source=None))
    if astray := [
        query.id for query in confined if query.source not in map(dataset.sources.get, query.grades)
    ]:
        raise InputError(
            f"{path} confines queries to a source that has none of their relevant passages: {some(astray)}. "
            "Mend their source, or remove it."
        )
    return dataset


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
