"""`muss eval retrieval`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    datasets: Annotated[
        list[str],
        Argument(
            metavar="DATASET...",
            help="Files of labels, BEIR folders (corpus.jsonl, queries.jsonl and qrels/), or public sets: "
            "perspectrum, qasc, hotpotqa, chunks, ramdocs, scifact, 2wiki, privacyqa, qmsum, faquad, mtrag.",
        ),
    ],
    out: Annotated[Path | None, Option(help="Folder for results.json and report.html.")] = None,
    corpus: Annotated[
        Path | None,
        Option(
            "--index",
            "--corpus",
            help="The passages that the labels name: an index, or a table of ids and texts.",
        ),
    ] = None,
    split: Annotated[
        str,
        Option(help="Report on qrels/SPLIT.tsv. A lone split stands in for dev. Rivals tune on train."),
    ] = "dev",
    methods: Annotated[
        str | None,
        Option(help="Such as 'default,*_fusion' (default is MUSS). Default: all but the reranked ones."),
    ] = None,
    k: Annotated[list[int] | None, Option("-k", help="Hits a query; repeatable. Default: 3, 5, 10.")] = None,
    embedder: Annotated[
        str | None, Option(help="A sentence-transformers model. Default: all-MiniLM-L6-v2.")
    ] = None,
    reranker: Annotated[str | None, Option(help="Also measure MUSS with this cross-encoder.")] = None,
    copies: Annotated[bool, Option("--copies", help="Measure each set again with changed copies.")] = False,
    typos: Annotated[bool, Option("--typos", help="And again with a slip in each query.")] = False,
    lowercase: Annotated[bool, Option("--lowercase", help="And again with queries in lower case.")] = False,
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
        corpus=corpus,
        split=split,
        methods=methods,
        ks=k or (3, 5, 10),
        embedder=embedder,
        reranker=reranker,
        copies=copies,
        typos=typos,
        lowercase=lowercase,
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
