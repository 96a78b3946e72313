"""`muss tune`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    index: Annotated[Path, Argument(metavar="INDEX", help="The index's folder.")],
    folder: Annotated[
        Path,
        Argument(
            metavar="LABELS", help="A file of labels, or a BEIR folder, that names the index's passages."
        ),
    ],
    split: Annotated[
        str, Option(help="Tune on qrels/SPLIT.tsv. A folder's only split stands in for train.")
    ] = "train",
    k: Annotated[int, Option("-k", help="The number of hits that your searches ask for.")] = 4,
    reranker: Annotated[str | None, Option(help="A cross-encoder to try as well.")] = None,
    limit: Annotated[int, Option(help="Use a random sample of at most this many queries.")] = 500,
    encoding: Annotated[str | None, Option(help="The files' encoding, where it is ambiguous.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Leave the index as it is.")] = False,
) -> None:
    """Teach an index your corpus: learn its weights and options from labelled queries."""
    from muss_rag.cli.display.console import out, plain, progress
    from muss_rag.evaluation import tune
    from muss_rag.evaluation.report import format_interval
    from muss_rag.index import MUSSIndex

    loaded = MUSSIndex.load(index)
    tuning = tune(
        loaded, folder, split=split, k=k, reranker=reranker, limit=limit, encoding=encoding, progress=progress
    )
    verdict = "Kept the defaults: what was learned gains nothing on queries that it has not seen."
    if tuning.adopted and dry_run:
        verdict = "Without --dry-run these options would be stored."
    elif tuning.adopted:
        loaded.save(index)
        verdict = "Stored these options as the index's defaults."
    lines = [
        f"Aspect recall@{k} as it stands: {tuning.recall_before:.1%} on {tuning.queries} queries",
        f"What was learned: {'; '.join(tuning.changes) or 'no notable change'}",
        f"Cross-validated gain in points, with its 95% interval: {format_interval(*tuning.gain)}",
        f"The same, averaged over the first 1 to {k} hits: {format_interval(tuning.sooner, None, None)}",
        verdict,
    ]
    out.print(plain("\n".join(lines)), soft_wrap=True)
