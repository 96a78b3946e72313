"""`muss eval retrieval`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    datasets: Annotated[
        list[str],
        Argument(
            metavar="DATASET...",
            help="BEIR folders (corpus.jsonl, queries.jsonl and qrels/), or public sets to download: "
            "perspectrum, qasc, hotpotqa, chunks, ramdocs, scifact, 2wiki, privacyqa, qmsum, faquad, mtrag.",
        ),
    ],
    out: Annotated[Path | None, Option(help="Folder for results.json and report.html.")] = None,
    split: Annotated[str, Option(help="Report on qrels/SPLIT.tsv. Rivals are tuned on train.")] = "dev",
    methods: Annotated[
        str | None,
        Option(help="Such as 'default,*_fusion' (default is MUSS). Without it, all that are installed."),
    ] = None,
    k: Annotated[list[int] | None, Option("-k", help="Hits a query; repeatable. Default: 3, 5, 10.")] = None,
    embedder: Annotated[
        str | None, Option(help="A sentence-transformers model. Default: all-MiniLM-L6-v2.")
    ] = None,
    reranker: Annotated[str | None, Option(help="Default: cross-encoder/ms-marco-MiniLM-L6-v2.")] = None,
    copies: Annotated[bool, Option("--copies", help="Measure each set again with changed copies.")] = False,
    limit: Annotated[int | None, Option(help="Report on a random sample of this many queries a set.")] = None,
    tuning_limit: Annotated[int, Option(help="Tune rivals on this many queries a set; 0 for none.")] = 200,
    encoding: Annotated[str | None, Option(help="The files' encoding, where it is ambiguous.")] = None,
) -> None:
    """Compare MUSS with top-k and other libraries on labelled queries."""
    from muss_rag.cli.display.console import note, plain, print_table, progress
    from muss_rag.evaluation import evaluate_retrieval
    from muss_rag.evaluation.retrieval.summary import overviews, verdict

    rows = evaluate_retrieval(
        datasets,
        split=split,
        methods=methods,
        ks=k or (3, 5, 10),
        embedder=embedder,
        reranker=reranker,
        copies=copies,
        limit=limit,
        tuning_limit=tuning_limit,
        encoding=encoding,
        out=out,
        progress=progress,
    )
    for table in overviews(rows):
        print_table(table.caption, table.columns, table.rows)
    print(f"\n{plain(verdict(rows))}")
    if out is not None:
        note(f"Wrote {out / 'report.html'} and {out / 'results.json'}")
