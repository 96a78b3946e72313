"""Time muss-rag and its peers in one run: python eval/benchmark [CASE...] [--corpus SET]..."""

import argparse
import json
import platform
import sys
from importlib.metadata import version
from pathlib import Path

import build_cases
import query_cases
import selection_cases
import serving_cases
from corpora import SETS
from harness import Row, Setting
from matplotlib.figure import Figure
from threadpoolctl import threadpool_info

from muss_rag import warm_up
from muss_rag._runtime import cache_folder, core_count

CASES = {
    case.__name__: case
    for case in (
        selection_cases.reranking,
        selection_cases.select_100k,
        selection_cases.clustering,
        query_cases.query_candidates,
        query_cases.query_words,
        query_cases.query_growth,
        query_cases.query_agreement,
        query_cases.query_vectors,
        query_cases.query_threads,
        query_cases.query_filters,
        selection_cases.select_2m,
        build_cases.build_files,
        build_cases.build_generator,
        build_cases.build_again,
        build_cases.first_query,
        serving_cases.serving,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument(
        "--corpus", action="append", help="a public set or a BEIR folder; all sets by default"
    )
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "results/benchmark")
    parser.add_argument(
        "--scratch", type=Path, default=cache_folder() / "benchmark", help="keeps corpora and indexes (25 GB)"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on every corpus size")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}: choose from {', '.join(CASES)}")

    warm_up()
    arguments.out.mkdir(parents=True, exist_ok=True)
    setting = Setting(arguments.scratch, arguments.scale, tuple(arguments.corpus or SETS))
    setting.scratch.mkdir(parents=True, exist_ok=True)
    for name in arguments.cases or CASES:
        rows = [_shown(row) for row in CASES[name](setting)]
        (arguments.out / f"{name}.json").write_text(json.dumps({**_machine(), "rows": rows}, indent=1) + "\n")
        if name == "select_2m":
            _plot_time_against_n(rows, arguments.out / "time-against-n.png")


def _shown(row: Row) -> Row:
    row = {name: float(f"{value:.5g}") if isinstance(value, float) else value for name, value in row.items()}
    print(
        " | ".join(value if isinstance(value, str) else f"{name} {value}" for name, value in row.items()),
        flush=True,
    )
    return row


def _machine() -> Row:
    packages = {"numpy", "numba", "faiss-cpu", "pyversity", "langchain-core", "llama-index-core"}
    packages |= {"bm25s", "tantivy", "lancedb"} & sys.modules.keys()
    pools = {
        f"{p['prefix']} {p.get('architecture', '')}: {p['num_threads']} threads" for p in threadpool_info()
    }
    return {
        "machine": f"{platform.machine()}, {core_count()} cores",
        "thread_pools": sorted(pools),
        "versions": {package: version(package) for package in sorted(packages)},
    }


def _plot_time_against_n(rows: list[Row], path: Path) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for method in dict.fromkeys(row["method"] for row in rows):
        own = [row for row in rows if row["method"] == method]
        axes.plot([row["n"] / 1e6 for row in own], [row["ms"] for row in own], marker="o", label=method)
    axes.set(xlabel="million rows of 1,024 dimensions", ylabel="milliseconds", title="Selecting 500", ylim=0)
    axes.legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
