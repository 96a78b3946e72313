"""Time muss-rag and its peers in one run: python eval/benchmark [CASE...] [--corpus SET]..."""

import argparse
import json
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

import build_cases
import process_cases
import query_cases
import selection_cases
import serving_cases
from corpora import SETS
from harness import Row, Setting
from threadpoolctl import threadpool_info

from muss_rag import warm_up
from muss_rag._compiled import always_compile
from muss_rag._runtime import cache_folder, core_count

CASES = {
    case.__name__: case
    for case in (
        query_cases.query_candidates,
        query_cases.query_words,
        query_cases.query_threads,
        query_cases.query_filters,
        selection_cases.reranking,
        selection_cases.select_100k,
        process_cases.one_search,
        build_cases.embedding,
        build_cases.build_again,
        serving_cases.serving,
        selection_cases.select_2m,
        build_cases.build_files,
    )
}
# What the cases keep on disk. A case makes what it lacks, so this only takes that time out of its run.
PREPARATIONS = {
    "inputs": (query_cases.peers_indexes, selection_cases.catalogs, build_cases.documents),
    "releases": (process_cases.released_index,),
    "indexes": (query_cases.our_indexes,),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument(
        "--corpus", action="append", help="a public set or a BEIR folder; six sets by default"
    )
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "results/benchmark")
    parser.add_argument(
        "--scratch", type=Path, default=cache_folder() / "benchmark", help="keeps corpora and indexes (20 GB)"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on every corpus size")
    parser.add_argument("--prepare", action="append", choices=PREPARATIONS, help="make these, time nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}: choose from {', '.join(CASES)}")

    arguments.out.mkdir(parents=True, exist_ok=True)
    setting = Setting(arguments.scratch, arguments.scale, tuple(arguments.corpus or SETS))
    setting.scratch.mkdir(parents=True, exist_ok=True)
    if arguments.prepare:
        always_compile()
        for name in arguments.prepare:
            for make in PREPARATIONS[name]:
                make(setting)
        return
    warm_up()
    for name in arguments.cases or CASES:
        started = perf_counter()
        rows = [_shown(row) for row in CASES[name](setting)]
        (arguments.out / f"{name}.json").write_text(json.dumps({**_machine(), "rows": rows}, indent=1) + "\n")
        print(f"{name} took {perf_counter() - started:.0f} s.", flush=True)


def _shown(row: Row) -> Row:
    row = {name: float(f"{value:.5g}") if isinstance(value, float) else value for name, value in row.items()}
    print(
        " | ".join(value if isinstance(value, str) else f"{name} {value}" for name, value in row.items()),
        flush=True,
    )
    return row


def _machine() -> Row:
    packages = {"numpy", "numba", "faiss-cpu", "pyversity", "langchain-core", "llama-index-core"}
    packages |= {"bm25s", "tantivy"} & sys.modules.keys()
    pools = {
        f"{p['prefix']} {p.get('architecture', '')}: {p['num_threads']} threads" for p in threadpool_info()
    }
    return {
        "machine": f"{platform.machine()}, {core_count()} cores",
        "thread_pools": sorted(pools),
        "versions": {package: version(package) for package in sorted(packages)},
    }


if __name__ == "__main__":
    main()
