"""The public sets and the generated cases, as labelled searches and as the fitter's examples."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from eval.cases import cases
from muss_rag import MUSSIndex
from muss_rag._runtime import no_progress
from muss_rag.embedding import resolve_embedder
from muss_rag.evaluation.cache import cached_embeddings
from muss_rag.evaluation.datasets import dataset_folder
from muss_rag.evaluation.fitting import Example
from muss_rag.evaluation.retrieval.corpus import Corpus
from muss_rag.evaluation.retrieval.dataset import load_beir, sample
from muss_rag.index.search import IndexSource, sources
from muss_rag.retrieval.given import GivenList
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.pipeline import Trace, retrieve
from muss_rag.retrieval.signals.table import NAMES
from muss_rag.stores.live import FIRST_POOL

K = 5


class Search(NamedTuple):
    """A query on an index whose ids are numbers. `aspects` are those that each relevant passage gives."""

    index: MUSSIndex
    text: str
    vector: np.ndarray
    aspects: Mapping[int, frozenset[Any]]
    filter: Any = None

    @property
    def n_aspects(self) -> int:
        return len(frozenset().union(*self.aspects.values()))

    def recall(self, k: int = K, **options: Any) -> float:
        hits = self.index.search_by_vector(self.vector, k, text=self.text, filter=self.filter, **options)
        return len(frozenset().union(*(self.aspects.get(int(hit.id), ()) for hit in hits))) / self.n_aspects

    def traced(self, in_store: bool = False, **options: Any) -> tuple[Trace, list[frozenset[Any]]]:
        """The search, and the aspects of each passage in its ranking. A store offers only its nearest."""
        checked = CheckedOptions.of({"k": K, "filter": self.filter, **options})
        [source] = sources(self.index._snapshot, self.vector[None], [self.text], checked, _count_tokens)
        if in_store:
            trace, rows = _over_nearest(source, self.vector, checked)
        else:
            trace = retrieve(source, checked)
            rows = trace.found.ranking.rows
        return trace, [self.aspects.get(key, frozenset()) for key in source.scope.keys(rows).tolist()]

    def example(self, weights: np.ndarray, in_store: bool = False) -> Example:
        trace, aspects = self.traced(in_store, weights=by_name(weights))
        assert trace.found.table is not None
        return Example.of(
            trace.found.table, [aspects[at] for at in trace.found.pool.positions], self.n_aspects
        )


def _count_tokens(text: str) -> int:
    return resolve_embedder(None).count_tokens(text)


def _over_nearest(
    index: IndexSource, vector: np.ndarray, options: CheckedOptions
) -> tuple[Trace, np.ndarray]:
    nearest = index.candidates(index.scope.best(vector[None], FIRST_POOL, exact=True)[0])
    rows = nearest.rows
    store = GivenList(index.text, resolve_embedder(None)).hold(
        index.vectors(rows), nearest.cosines, texts=index.texts(rows), metadatas=index.metadatas(rows)
    )
    store._terms = index.terms(rows)  # The same terms, without analysing the texts again.
    trace = retrieve(store, options)
    return trace, rows[trace.found.ranking.rows]


def by_name(weights: np.ndarray) -> dict[str, float]:
    return {name: round(weight, 3) for name, weight in zip(NAMES, weights.tolist(), strict=True)}


@cache
def corpus_of(name: str, embedder: str | None = None) -> Corpus:
    """Its `queries` are the `dev` split and its `train` the other, either of which may be empty."""
    folder = dataset_folder(name)
    splits = {path.stem: load_beir(folder, path.stem) for path in (folder / "qrels").glob("*.tsv")}
    dev, train = (splits[split].queries if split in splits else [] for split in ("dev", "train"))
    dataset = replace(next(iter(splits.values())), queries=dev, train=train)
    return Corpus.embed(dataset, resolve_embedder(embedder), no_progress)


def searches_of(name: str, split: str, limit: int | None = None, embedder: str | None = None) -> list[Search]:
    corpus = corpus_of(name, embedder)
    rows = {id: row for row, id in enumerate(corpus.ids)}
    return [
        Search(
            corpus.index,
            query.text,
            corpus.query_vectors[query.text],
            {rows[id]: aspects for id, aspects in query.aspects.items()},
            query.filter,
        )
        for query in sample(corpus.dataset.train if split == "train" else corpus.dataset.queries, limit)
    ]


def generated(kind: str, split: str) -> Iterator[Search]:
    embedder, made = resolve_embedder(None), cases(kind, split)
    texts = list({passage for case in made for passage in case.passages})
    vectors = dict(zip(texts, cached_embeddings(embedder, texts), strict=True))
    for case in made:
        rows = range(len(case.passages))
        own = np.array([vectors[passage] for passage in case.passages])
        index = MUSSIndex.from_texts(case.passages, embedder, case.metadatas, rows, own, n_clusters=1)
        [text] = index._respelled([case.query], CheckedOptions())
        aspects = {
            row: frozenset(at for at, gives in enumerate(case.aspects) if row in gives) for row in rows
        }
        [vector] = cached_embeddings(embedder, [text], queries=True)
        yield Search(index, text, vector, {row: given for row, given in aspects.items() if given})
