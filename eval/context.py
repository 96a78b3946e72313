"""Neighbours against more hits: what `context` finds within the same number of tokens.

python -m eval.context SET... --out eval/results/context.json
"""

import argparse
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from muss_rag import MUSSIndex
from muss_rag.cli.display.console import print_table, progress
from muss_rag.embedding import Embedder, resolve_embedder
from muss_rag.evaluation.datasets import dataset_folder
from muss_rag.evaluation.report import format_interval
from muss_rag.evaluation.retrieval.corpus import Corpus, KnownVectors
from muss_rag.evaluation.retrieval.dataset import load_beir
from muss_rag.evaluation.retrieval.metrics import aspect_recall
from muss_rag.evaluation.statistics import stratified_interval

BUDGETS, CONTEXTS = (1000,), (0, 1, 2)
# So many that the tokens end each search.
K = 15

# Each query's aspect recall and tokens, by the budget and the context.
Measured = dict[tuple[int, int], np.ndarray]


def measure(corpus: Corpus, embedder: Embedder) -> Measured:
    # With each passage as a page, a hit's citation says which passages it holds.
    metadatas = [{**metadata, "page": row} for row, metadata in enumerate(corpus.metadatas)]
    queries, count = KnownVectors(corpus), cache(embedder.count_tokens)
    index = MUSSIndex.from_texts(corpus.texts, queries, metadatas, vectors=corpus.vectors)

    def outcome(query: Any, **options: Any) -> tuple[float, int]:
        hits = index.search(query.text, K, filter=query.filter, length_function=count, **options)
        spans = [(hit.metadata["page"], hit.metadata.get("last_page", hit.metadata["page"])) for hit in hits]
        ids = [id for first, last in spans for id in corpus.ids[first : last + 1]]
        return aspect_recall(ids, query, len(ids)), sum(count(hit.text) for hit in hits)

    return {
        (budget, n): np.array(
            [outcome(each, max_tokens=budget, context=n) for each in corpus.dataset.queries]
        )
        for budget in BUDGETS
        for n in CONTEXTS
    }


def summarise(name: str, sets: list[Measured]) -> list[dict[str, Any]]:
    return [
        {
            "dataset": name,
            "queries": sum(len(each[budget, n]) for each in sets),
            "max_tokens": budget,
            "context": n,
            "recall": np.mean([each[budget, n][:, 0].mean() for each in sets]),
            "tokens": np.mean([each[budget, n][:, 1].mean() for each in sets]),
            "lead": stratified_interval([each[budget, n][:, 0] - each[budget, 0][:, 0] for each in sets]),
        }
        for budget, n in sets[0]
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help="sets whose passages have sources, and are in reading order")
    parser.add_argument("--split", default="dev")
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()

    embedder, measured = resolve_embedder(None), {}
    for name in arguments.sets:
        corpus = Corpus.embed(load_beir(dataset_folder(name), arguments.split), embedder, progress)
        measured[corpus.dataset.name] = measure(corpus, embedder)
    rows = [row for name, each in measured.items() for row in summarise(name, [each])]
    rows += summarise("mean", list(measured.values()))
    results = {"embedder": embedder.name, "split": arguments.split, "k": K, "rows": rows}
    arguments.out.write_text(json.dumps(results, indent=1) + "\n")
    cells = [
        (r["dataset"], r["max_tokens"], r["context"], f"{r['recall']:.1%}", format_interval(*r["lead"]))
        for r in rows
    ]
    print_table(None, ["set", "tokens", "context", "aspect recall", "lead over more hits"], cells)


if __name__ == "__main__":
    main()
