"""muss index"""

import sys
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

from typer import Argument, Option

from muss_rag.errors import InputError

# Embedding this many passages takes long enough for the compiler's time to matter little.
_LONG_JOB = 500


def command(
    sources: Annotated[list[Path], Argument(metavar="SOURCE", help="Files and folders.")],
    folder: Annotated[Path, Option("--out", metavar="INDEX", help="The index to create or update.")],
    embedder: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="A sentence-transformers model, or the faster all-MiniLM-L6-v2-int8. "
            "Default: the index's, or all-MiniLM-L6-v2.",
        ),
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Of the files that are not UTF-8, such as cp1251.")
    ] = None,
    text_column: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The tables' column of text, or several with commas between."),
    ] = None,
    id_column: Annotated[str | None, Option(metavar="COLUMN", help="The tables' column of ids.")] = None,
    exclude: Annotated[
        list[str] | None,
        Option(metavar="PATTERN", help="Files to leave out, such as 'drafts/**'. Can be repeated."),
    ] = None,
    reader: Annotated[
        list[str] | None,
        Option(metavar="SUFFIX=MODULE:FUNCTION", help="Read such files with your function. Can be repeated."),
    ] = None,
    n_clusters: Annotated[
        int | None, Option(min=1, metavar="N", help="Cluster afresh into this many. Default: by size.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Embed on Dask: 'local' or tcp://HOST:PORT.")
    ] = None,
) -> None:
    """Build an index from files and folders, or update it.

    Only changed files are read, and only new text is embedded. What is gone from these sources is
    dropped, and passages from other sources stay. An interrupted run resumes when it is run again.

    A file remembers its options. If one table needs other columns than the rest, index it once by itself.
    """
    from muss_rag.cli.display.console import counted, plain, progress
    from muss_rag.sources.sync import sync_index

    readers = dict(map(_imported_reader, reader or []))
    with ExitStack() as stack:
        embed_batches = None
        if scheduler is not None:
            from muss_rag import distributed

            stack.enter_context(distributed.connect(scheduler))
            embed_batches = distributed.embed_batches
        report = sync_index(
            sources,
            folder,
            embedder,
            encoding=encoding,
            text_column=text_column,
            id_column=id_column,
            exclude=exclude or (),
            readers=readers,
            n_clusters=n_clusters,
            embed_batches=embed_batches,
            progress=progress,
        )
    index = report.index
    skipped = f", skipped {len(report.skipped):,}" if report.skipped else ""
    print(
        f"Read {counted(report.files, 'file')}{skipped}. "
        f"Passages: {report.embedded:,} new, {report.unchanged:,} unchanged, {report.removed:,} removed.\n"
        f"{plain(folder)} holds {counted(len(index), 'passage')} in {counted(index.n_clusters, 'cluster')}."
    )
    if report.embedded >= _LONG_JOB:
        from muss_rag import warm_up

        with progress("Compiling, so that later searches need not", None):
            warm_up()


def _imported_reader(given: str) -> tuple[str, Any]:
    suffix, _, name = given.partition("=")
    if not suffix or ":" not in name:
        raise InputError(f"--reader {given} is incomplete. Write it as .tex=package.module:function.")
    # Last, so that no file in the working directory can stand in for an installed package.
    sys.path.append(str(Path.cwd()))
    try:
        return suffix, resolve_name(name)
    except Exception as error:
        raise InputError(
            f"--reader {given} cannot be imported ({type(error).__name__}: {error}). "
            "Name a function of a module that is installed, or is in the working directory."
        ) from error
