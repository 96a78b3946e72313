"""`MUSSRetriever.from_vectorstore` against a store's own top-k and MMR, on pgvector with HNSW and on Chroma.

python -m eval.stores SET... --out eval/results/stores
"""

import argparse
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

os.environ["MUSS_BACKGROUND_COMPILE"] = "0"  # Or the first queries would be timed as plain Python.

import numpy as np
from chromadb.config import Settings
from langchain_chroma import Chroma
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.retrievers import BaseRetriever
from langchain_core.vectorstores import VectorStore
from langchain_postgres import PGVector
from sqlalchemy import create_engine, text

from muss_rag import MUSSRetriever
from muss_rag.cli.display.console import print_table, progress
from muss_rag.embedding import Embedder, resolve_embedder
from muss_rag.evaluation.datasets import dataset_folder
from muss_rag.evaluation.report import (
    Section,
    Table,
    bar_chart,
    format_interval,
    prepare_report,
    write_report,
)
from muss_rag.evaluation.retrieval.corpus import Corpus, KnownVectors
from muss_rag.evaluation.retrieval.dataset import load_beir, sample
from muss_rag.evaluation.retrieval.metrics import aspect_recall
from muss_rag.evaluation.statistics import stratified_interval
from muss_rag.stores.live import FIRST_POOL
from tests.servers import postgres

K = 5
OURS = "from_vectorstore"
BATCH = 2000

Retrievers = dict[str, BaseRetriever]
Measured = dict[str, np.ndarray]
"""For each method, a row a query: its aspect recall, its milliseconds, and how many texts it embedded."""


class CountedVectors(Embeddings):
    """Only a second hop's query is really embedded, so that its time is part of that option's cost."""

    def __init__(self, corpus: Corpus, embedder: Embedder | None) -> None:
        self._known, self._queries = KnownVectors(corpus), corpus.query_vectors
        self.embedder, self.n_embedded = embedder, 0

    def embed_documents(self, texts: list[str]) -> list[list[float]]:
        self.n_embedded += len(texts)
        return self._known.embed_passages(texts).tolist()

    def embed_query(self, text: str) -> list[float]:
        self.n_embedded += 1
        return (self._known if text in self._queries else self.embedder).embed_query(text).tolist()


class TextSearchOnly(VectorStore):
    """A store as one without an adapter shows itself: a search by text, and no vectors."""

    def __init__(self, store: VectorStore) -> None:
        self.store, self.model = store, store.embeddings

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        return self.store.similarity_search(query, k, **kwargs)

    @classmethod
    def from_texts(cls, *given: Any, **named: Any) -> NoReturn:
        raise NotImplementedError


def fill(store: VectorStore, corpus: Corpus) -> None:
    for start in range(0, len(corpus.ids), BATCH):
        store.add_texts(corpus.texts[start : start + BATCH], ids=corpus.ids[start : start + BATCH])


def at_their_defaults(store: VectorStore) -> Retrievers:
    return {
        "top-k": store.as_retriever(search_kwargs={"k": K}),
        "MMR": store.as_retriever(search_type="mmr", search_kwargs={"k": K}),
        OURS: MUSSRetriever.from_vectorstore(store, k=K),
    }


def on_chroma(corpus: Corpus, model: CountedVectors) -> Retrievers:
    store = Chroma("evaluation", model, client_settings=Settings(anonymized_telemetry=False))
    store.reset_collection()
    fill(store, corpus)
    without_adapter = TextSearchOnly(store)
    return at_their_defaults(store) | {
        f"{OURS}, no adapter": MUSSRetriever.from_vectorstore(without_adapter, k=K),
        f"{OURS}, reembed=False": MUSSRetriever.from_vectorstore(without_adapter, k=K, reembed=False),
    }


def on_pgvector(corpus: Corpus, model: CountedVectors, address: str) -> Retrievers:
    url, dimension = f"postgresql+psycopg://{address}", corpus.vectors.shape[1]
    # On so few rows the planner might sort them all. This makes it use the graph, as on a large table.
    settings = "-c enable_sort=off -c jit=off"
    engine = create_engine(url, connect_args={"options": settings})
    with engine.begin() as connection:
        connection.execute(text("DROP TABLE IF EXISTS langchain_pg_embedding"))
    fill(store := PGVector(model, connection=engine, embedding_length=dimension), corpus)
    with engine.begin() as connection:
        connection.execute(text("SET LOCAL maintenance_work_mem = '512MB'"))
        connection.execute(
            text("CREATE INDEX ON langchain_pg_embedding USING hnsw (embedding vector_cosine_ops)")
        )
        connection.execute(text("ANALYZE"))
    # With the default ef_search, its MMR would get only 40 of the candidates that it asks for.
    deeper = create_engine(url, connect_args={"options": f"{settings} -c hnsw.ef_search={FIRST_POOL}"})
    deep_store = PGVector(model, connection=deeper, embedding_length=dimension)
    return at_their_defaults(store) | {
        "top-k, deep": deep_store.as_retriever(search_kwargs={"k": K}),
        "MMR, deep": deep_store.as_retriever(
            search_type="mmr", search_kwargs={"k": K, "fetch_k": FIRST_POOL}
        ),
        f"{OURS}, fetch_k=20": MUSSRetriever.from_vectorstore(store, k=K, fetch_k=20),
        f"{OURS}, second_hop": MUSSRetriever.from_vectorstore(store, k=K, second_hop=True),
    }


def measure(corpus: Corpus, retrievers: Retrievers, model: CountedVectors, limit: int | None) -> Measured:
    queries, measured = sample(corpus.dataset.queries, limit), defaultdict(list)
    for retriever in retrievers.values():
        retriever.invoke(queries[0].text)
    with progress(f"{corpus.dataset.name}: searching", len(queries)) as advance:
        for number, query in enumerate(queries):
            # Whoever searches first reads the pages in for the others, so the order is shuffled.
            for method in np.random.default_rng(number).permutation(list(retrievers)).tolist():
                model.n_embedded, started = 0, time.perf_counter()
                ids = [str(document.id) for document in retrievers[method].invoke(query.text)]
                elapsed = time.perf_counter() - started
                measured[method].append((aspect_recall(ids, query, K), 1000 * elapsed, model.n_embedded))
            advance(1)
    return {method: np.array(measured[method]) for method in retrievers}


def summarise(store: str, dataset: str, sets: list[Measured]) -> Iterator[dict[str, Any]]:
    """Each set counts alike. `behind` is how far a method falls short of ours, with a paired 95% interval."""
    for method in sets[0]:
        gaps = [each[OURS][:, 0] - each[method][:, 0] for each in sets]
        _, milliseconds, embedded = np.concatenate([each[method] for each in sets]).T
        yield {
            "store": store,
            "dataset": dataset,
            "method": method,
            "k": K,
            "queries": len(milliseconds),
            "aspect_recall": np.mean([each[method][:, 0].mean() for each in sets]),
            "median_ms": np.median(milliseconds),
            "texts_embedded": embedded.mean(),
            **dict(zip(("behind", "behind_low", "behind_high"), stratified_interval(gaps), strict=True)),
        }


def report(rows: list[dict[str, Any]], method: str, folder: Path) -> None:
    columns = ["store", "dataset", "method", f"aspect recall@{K}", f"lead of {OURS}", "median ms"]
    cells = [
        [
            *(row[name] for name in columns[:3]),
            f"{100 * row['aspect_recall']:.1f}",
            format_interval(row["behind"], row["behind_low"], row["behind_high"]) * (row["method"] != OURS),
            f"{row['median_ms']:.1f}",
        ]
        for row in rows
    ]
    table = Table(columns, cells, text_columns=3)
    means = {row["method"]: row for row in rows if (row["store"], row["dataset"]) == ("pgvector", "mean")}
    ours, top_k, mmr = (
        f"{means[name]['aspect_recall']:.1%} in {means[name]['median_ms']:.0f} ms"
        for name in (OURS, "top-k", "MMR")
    )
    verdict = f"On pgvector, MUSS finds {ours}. The store's top-k finds {top_k}, and its MMR {mmr}."
    bars = {name: (row["aspect_recall"], np.nan, np.nan) for name, row in means.items()}
    plot = bar_chart(f"aspect recall@{K} in %", bars, [name for name in bars if name.startswith(OURS)])
    sections = [Section("", [plot]), Section("Each store and set", [method, table])]
    write_report(folder, "MUSS on live stores", rows, sections, verdict=verdict)
    print_table(method, columns, cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help="public sets by name, or folders in the BEIR layout")
    parser.add_argument("--split", default="dev")
    parser.add_argument("--embedder", help="a sentence-transformers model; the built-in one if left out")
    parser.add_argument("--limit", type=int, help="queries a set")
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()

    prepare_report(arguments.out)
    embedder = resolve_embedder(arguments.embedder)
    results: dict[str, dict[str, Measured]] = defaultdict(dict)
    with postgres() as address:
        for name in arguments.sets:
            corpus = Corpus.embed(load_beir(dataset_folder(name), arguments.split), embedder, progress)
            model = CountedVectors(corpus, embedder)
            stores = {"pgvector": on_pgvector(corpus, model, address), "Chroma": on_chroma(corpus, model)}
            for store, retrievers in stores.items():
                results[store][corpus.dataset.name] = measure(corpus, retrievers, model, arguments.limit)
    rows = []
    for store, sets in results.items():
        rows += [row for name, measured in sets.items() for row in summarise(store, name, [measured])]
        rows += summarise(store, "mean", list(sets.values()))
    method = (
        f"{embedder.name}, the {arguments.split} split, {os.cpu_count()} cores. Intervals are paired, 95%."
    )
    report(rows, method, arguments.out)


if __name__ == "__main__":
    main()
